"""What electrodes near the well cost a reading that does not allow for them."""

from dataclasses import replace
from functools import lru_cache

from dsp.earth import Bed, NumericalModel, Tool, Well
from dsp.resistivity.kfactor import apply_k, modelled_readings, self_k

_COARSE = 0.5


@lru_cache(maxsize=256)
def _read_ohmm(well: Well, tool: Tool, depth_m: float) -> float | None:
    readings = modelled_readings(NumericalModel(well, tool, _COARSE), depth_m, "compensated")
    reading = readings[tool.middle_tap - 1]
    return apply_k(reading, self_k(reading)).resistivity_ohmm


def electrode_error(well: Well, tool: Tool, depth_m: float, resistivity_ohmm: float) -> float:
    """A station's relative error from the well's electrodes, in uniform rock up to the surface.

    It is -1 if they leave no reading at all.
    """
    near = replace(well, beds=(Bed(0.0, resistivity_ohmm),), cement=None, outer=None)
    far = replace(near, return_distance_m=None, reference_distance_m=None)
    if near == far:
        return 0.0
    near_ohmm, far_ohmm = (_read_ohmm(one, tool, depth_m) for one in (near, far))
    return near_ohmm / far_ohmm - 1 if near_ohmm and far_ohmm else -1.0
