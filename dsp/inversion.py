"""One layered earth, fitted to a whole survey. See docs/inversion.md."""

from dsp.survey.blocking import Boundary, blocked_log
from dsp.survey.inversion import FittedBed, Hints, Inversion, invert

__all__ = ["Boundary", "FittedBed", "Hints", "Inversion", "blocked_log", "invert"]
