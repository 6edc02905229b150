"""A device that libmodbus serves, to one client after another: python libmodbus.py LIBRARY PORT"""

import ctypes
import sys

library, port = sys.argv[1:]
modbus, pointer = ctypes.CDLL(library), ctypes.c_void_p
modbus.modbus_new_tcp.restype = modbus.modbus_mapping_new.restype = pointer
context = pointer(modbus.modbus_new_tcp(b"127.0.0.1", int(port)))
tables = pointer(modbus.modbus_mapping_new(100, 100, 100, 100))
listener = ctypes.c_int(modbus.modbus_tcp_listen(context, 1))
request = ctypes.create_string_buffer(260)
print("serving", flush=True)
while modbus.modbus_tcp_accept(context, ctypes.byref(listener)) >= 0:
    while (length := modbus.modbus_receive(context, request)) >= 0:
        modbus.modbus_reply(context, request, length, tables)
    modbus.modbus_close(context)
