"""Electromagnetic waveform matching: which conductors explain a receiver coil's voltage."""

from dsp.em.geometry import Geometry
from dsp.em.matching import Options, match_record, measure_reference
from dsp.em.record import Record
from dsp.em.references import HorizontalSheet, Loop, OreSphere, SteepSheet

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
