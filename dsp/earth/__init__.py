"""Forward models: what the tool reads in a described well. See docs/earth-models.md."""

from dsp.earth.cylinder import cylinder_array_response, cylinder_response
from dsp.earth.focused import Focus, FocusedArray, focus
from dsp.earth.line import LineModel
from dsp.earth.numerical import NumericalModel
from dsp.earth.parts import ArrayResponse, ArrayTaps, Casing, Response, Taps, Tool, skin_limit_hz
from dsp.earth.upscaling import beds_from_log
from dsp.earth.well import Bed, Cement, Collar, Invasion, OuterString, Thinning, Well

__all__ = [
    "ArrayResponse",
    "ArrayTaps",
    "Bed",
    "Casing",
    "Cement",
    "Collar",
    "Focus",
    "FocusedArray",
    "Invasion",
    "LineModel",
    "NumericalModel",
    "OuterString",
    "Response",
    "Taps",
    "Thinning",
    "Tool",
    "Well",
    "beds_from_log",
    "cylinder_array_response",
    "cylinder_response",
    "focus",
    "skin_limit_hz",
]
