"""Where every child process starts. See `processes.spawn`."""

import gc
import sys
from importlib import import_module

from mpctrack.daemon.processes import die_with

die_with(int(sys.argv[2]))
gc.disable()  # imports leave little garbage, and looking for it would slow a restart
import_module(sys.argv[1]).main(*map(int, sys.argv[3:]))
