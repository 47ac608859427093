"""Configuration, the station sequence, the store, files and control. See docs/python.md."""

from service.errors import InputError, ServiceError
from service.station.results import StationResult, Survey

# The subpackages load only when asked for, so that `safe` never needs numpy.
__all__ = [
    "InputError",
    "ServiceError",
    "StationResult",
    "Survey",
    "config",
    "control",
    "daemon",
    "export",
    "reprocess",
    "store",
    "systemd",
]
