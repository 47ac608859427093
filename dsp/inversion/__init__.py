"""One layered earth, fitted to a whole survey. See docs/inversion.md."""

from dsp.inversion.blocking import Boundary, blocked_log
from dsp.inversion.interval import Hints
from dsp.inversion.results import FittedBed, Inversion
from dsp.inversion.survey import invert

__all__ = ["Boundary", "FittedBed", "Hints", "Inversion", "blocked_log", "invert"]
