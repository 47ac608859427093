"""From stage voltages to the rock's resistivity. See docs/resistivity.md."""

from dsp.resistivity.kfactor import KFactor, apply_k, self_k
from dsp.resistivity.reading import Reading, Setup
from dsp.resistivity.transverse import leak_sigma, read_station
from dsp.resistivity.voltages import Algorithm, ArrayVoltages, Resistivity, StageVoltages

__all__ = [
    "Algorithm",
    "ArrayVoltages",
    "KFactor",
    "Reading",
    "Resistivity",
    "Setup",
    "StageVoltages",
    "apply_k",
    "leak_sigma",
    "read_station",
    "self_k",
]
