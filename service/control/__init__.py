"""The links over which a running daemon is commanded: its socket, HTTP and Modbus."""

from service.control.client import Client, NoDaemonError
from service.control.links import serving

__all__ = ["Client", "NoDaemonError", "serving"]
