"""The uniform earth that gives the pipe's measured potential, and what follows from it."""

import math
from dataclasses import dataclass
from functools import lru_cache

from dsp.earth import Tool
from dsp.earth.cylinder import uniform_readings

SLOPE = 0.535  # of log potential against log resistivity, nearly the same for every pipe
_RANGE_OHMM = (1e-2, 1e6)
_IMAGE_FADE = 1.35


@dataclass(frozen=True)
class UniformEarth:
    """A stand-in for the hundreds of metres of rock that the pipe's current spreads through."""

    resistivity_ohmm: float
    k_factor: float
    bypass: float
    """The share of the compensation current that goes round the taps."""


@lru_cache(maxsize=4)  # a station asks again as its pipe's conductance settles
def uniform_earth(
    potential_ohm: float, conductance_s_m: float, radius_m: float, tool: Tool, tap: int
) -> UniformEarth | None:
    """The rock that raises an endless pipe by ``potential_ohm``, or ``None`` if no rock does."""
    resistivity_ohmm = 3 * conductance_s_m * potential_ohm**2  # the line's answer, with K = 4/3
    for _ in range(60):
        if not _RANGE_OHMM[0] <= resistivity_ohmm <= _RANGE_OHMM[1]:
            break
        read_ohm, difference_ohm, comp_ohm = uniform_readings(
            resistivity_ohmm, conductance_s_m, radius_m, tool, tap
        )
        if read_ohm <= 0:
            break
        misfit = math.log(potential_ohm / read_ohm)
        if abs(misfit) < 1e-6:
            segment_s = conductance_s_m / tool.spacing_m
            k_factor = read_ohm * tool.spacing_m / (difference_ohm * segment_s) / resistivity_ohmm
            bypass = 1 - comp_ohm * segment_s
            return UniformEarth(resistivity_ohmm, k_factor, bypass)
        resistivity_ohmm *= math.exp(misfit / SLOPE)
    return None


def mirrored_share(
    earth: UniformEarth,
    potential_ohm: float,
    conductance_s_m: float,
    downward: float,
    depth_m: float,
) -> float:
    """The share of the potential that is the current's image above the surface.

    Within a decay length or two the image merges with the pipe's own end, which ``lopsided_k``
    allows for. The fade between the two is fitted to the numerical model.
    """
    decay_lengths = depth_m / (2 * conductance_s_m * potential_ohm)
    # Where little goes down, as near the shoe, the rock is less resistive than the potential says.
    above_ohmm: float = earth.resistivity_ohmm / max(2 * (1 - downward), 1.0) ** (1 / SLOPE)
    image_ohm = above_ohmm / (8 * math.pi * depth_m)
    return image_ohm / potential_ohm * -math.expm1(-_IMAGE_FADE * decay_lengths**2)


def lopsided_k(downward: float) -> float:
    """What to add to K when the share ``downward`` of the current, not half, goes down the pipe.

    K is ln(decay length / radius) / 2 pi plus a constant. Each half of the pipe has its own decay
    length, inversely as its share of the current, and counts by that share. This is exact at an
    even split, and also where one half takes nothing because the surface mirrors the other.
    """
    shares = [share for share in (downward, 1 - downward) if share > 0]
    return -sum(share * math.log(2 * share) for share in shares) / (2 * math.pi)
