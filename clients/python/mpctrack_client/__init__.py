"""The plant's side of mpctrack: send a measurement, get a move."""

from mpctrack_client._client import Client
from mpctrack_client._errors import Error, NoPlanError, RefusedError
from mpctrack_client.wire import Alarm, Reply

__all__ = ["Alarm", "Client", "Error", "NoPlanError", "RefusedError", "Reply"]
