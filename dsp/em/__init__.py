"""Electromagnetic waveform matching: which conductors explain a receiver coil's voltage."""

from dsp.em.geometry import Geometry
from dsp.em.matching import match_record
from dsp.em.options import Options
from dsp.em.record import Record
from dsp.em.references import HorizontalSheet, Loop, OreSphere, SteepSheet
from dsp.em.survey import measure_reference

__all__ = [
    "Geometry",
    "HorizontalSheet",
    "Loop",
    "Options",
    "OreSphere",
    "Record",
    "SteepSheet",
    "match_record",
    "measure_reference",
]
