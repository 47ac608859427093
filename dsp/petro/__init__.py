"""Petrophysics: from resistivity logs to saturation, contacts and swept rock."""

from dsp.petro.columns import find_column
from dsp.petro.interpretation import Interpretation, Method, interpret
from dsp.petro.matching import match_depths
from dsp.petro.profile import Profile
from dsp.petro.readings import Tolerance
from dsp.petro.resolution import match_resolution
from dsp.petro.rock import Rock
from dsp.petro.saturation import Archie, depletion_indicator, water_saturation

__all__ = [
    "Archie",
    "Interpretation",
    "Method",
    "Profile",
    "Rock",
    "Tolerance",
    "depletion_indicator",
    "find_column",
    "interpret",
    "match_depths",
    "match_resolution",
    "water_saturation",
]
