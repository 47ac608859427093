"""The cylindrical solution: an endless thin-walled pipe in uniform rock.

At axial wavenumber k the pipe takes S k^2 amperes per volt and metre, and the rock takes
2 pi k a K1(k a) / (rho K0(k a)). The potential is the cosine transform of one over their sum.
Turning that integral onto the imaginary axis, k = i t, replaces the cosine by exp(-t z): nothing
oscillates, and differences between taps are taken inside the integral without losing digits.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.special import hankel2

from dsp.arrays import Complexes, Floats
from dsp.earth.parts import ArrayResponse, ArrayTaps, Casing, Response, Tool, require_within
from dsp.earth.well import MAX_OHMM, MIN_OHMM

_LOG_STEP = 0.03  # the integrand's one peak is about 0.08 wide in ln t
_SLOWEST_PER_M = 1e-11


@lru_cache(maxsize=16)
def _quadrature(radius_m: float, tool: Tool) -> tuple[Floats, Complexes, Floats]:
    """t^2, the admittance of 1 ohm-m rock, and the weights of each segment and then each tap."""
    distances_m = tool.source_offset_m + tool.taps_m
    t = np.exp(np.arange(math.log(_SLOWEST_PER_M), math.log(40 / distances_m[0]), _LOG_STEP))
    x = t * radius_m
    admittance = 2 * np.pi * x * hankel2(1, x) / hankel2(0, x)
    taps = np.exp(-np.outer(distances_m, t))
    weights = np.r_[taps[:-1] * -np.expm1(-t * tool.spacing_m), taps] * (-t * _LOG_STEP / np.pi)
    return t**2, admittance, weights


def uniform_response(
    resistivity_ohmm: float, conductance_s_m: float, radius_m: float, tool: Tool
) -> ArrayResponse:
    """What every tap reads. The lower electrode's field is the mirror image of the upper's."""
    t_squared, admittance, weights = _quadrature(radius_m, tool)
    spectrum = 1 / (admittance / resistivity_ohmm - conductance_s_m * t_squared)
    readings = weights @ spectrum.imag
    segments_ohm, potentials_ohm = readings[: tool.taps - 1], readings[tool.taps - 1 :]
    return ArrayResponse(
        ArrayTaps(segments_ohm, potentials_ohm),
        ArrayTaps(-segments_ohm[::-1], potentials_ohm[::-1]),
    )


def cylinder_array_response(resistivity_ohmm: float, casing: Casing, tool: Tool) -> ArrayResponse:
    """What every tap reads in endless pipe and uniform rock."""
    require_within("the resistivity", resistivity_ohmm, MIN_OHMM, MAX_OHMM, "ohm-m")
    return uniform_response(resistivity_ohmm, casing.conductance_s_m, casing.outer_radius_m, tool)


def cylinder_response(resistivity_ohmm: float, casing: Casing, tool: Tool) -> Response:
    """What the middle three taps read in endless pipe and uniform rock."""
    return cylinder_array_response(resistivity_ohmm, casing, tool).at(tool.middle_tap)
