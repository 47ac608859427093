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


def _response(readings: Floats, tool: Tool) -> ArrayResponse:
    """The lower electrode's field is the mirror image of the upper's."""
    segments_ohm, potentials_ohm = readings[: tool.taps - 1], readings[tool.taps - 1 :]
    return ArrayResponse(
        ArrayTaps(segments_ohm, potentials_ohm),
        ArrayTaps(-segments_ohm[::-1], potentials_ohm[::-1]),
    )


def _spectrum(
    resistivity_ohmm: float, conductance_s_m: float, radius_m: float, tool: Tool
) -> Floats:
    t_squared, admittance, _ = _quadrature(radius_m, tool)
    real = admittance.real - conductance_s_m * resistivity_ohmm * t_squared
    return np.asarray(-resistivity_ohmm * admittance.imag / (real**2 + admittance.imag**2))


@lru_cache(maxsize=32)
def _tap_weights(radius_m: float, tool: Tool, tap: int) -> Floats:
    response, pair = _response(_quadrature(radius_m, tool)[2], tool), slice(tap - 1, tap + 1)
    summed, comp = response.sum_of_fields, response.compensation.segments_ohm[pair]
    difference = -np.diff(summed.segments_ohm[pair], axis=0)[0]
    return np.array([summed.potentials_ohm[tap], difference, comp.mean(axis=0)])


def uniform_readings(
    resistivity_ohmm: float, conductance_s_m: float, radius_m: float, tool: Tool, tap: int
) -> list[float]:
    """At an inner tap: its potential and its segments' difference for the sum of fields, which is
    what the ratio of the stages reads of either algorithm; and their mean in compensation."""
    spectrum = _spectrum(resistivity_ohmm, conductance_s_m, radius_m, tool)
    return list((_tap_weights(radius_m, tool, tap) @ spectrum).tolist())


def cylinder_array_response(resistivity_ohmm: float, casing: Casing, tool: Tool) -> ArrayResponse:
    """What every tap reads in endless pipe and uniform rock."""
    require_within("the resistivity", resistivity_ohmm, MIN_OHMM, MAX_OHMM, "ohm-m")
    spectrum = _spectrum(resistivity_ohmm, casing.conductance_s_m, casing.outer_radius_m, tool)
    return _response(_quadrature(casing.outer_radius_m, tool)[2] @ spectrum, tool)


def cylinder_response(resistivity_ohmm: float, casing: Casing, tool: Tool) -> Response:
    """What the middle three taps read in endless pipe and uniform rock."""
    return cylinder_array_response(resistivity_ohmm, casing, tool).at(tool.middle_tap)
