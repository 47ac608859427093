"""The links over which a running daemon is commanded: its socket, HTTP and Modbus."""

from service.control.links import serving

__all__ = ["serving"]
