"""Arrays in, results out. No files, clocks or devices. See docs/python.md."""

from dsp.errors import DataError
from dsp.flags import Flag

# The subpackages load only when asked for, so that `safe` never needs numpy.
__all__ = [
    "DataError",
    "Flag",
    "detection",
    "earth",
    "em",
    "petro",
    "planning",
    "resistivity",
    "seismic",
    "sonic",
]
