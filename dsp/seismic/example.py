"""A made-up land line: flat beds, two dipping ones that cross, ground roll, statics and noise."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dsp.arrays import Floats
from dsp.seismic.gather import Gather

INTERVAL_S, SAMPLES = 0.004, 501
CDP_SPACING_M = 12.5
OFFSETS_M = 75.0 * np.array([step for step in range(-8, 25) if step])
# Time at the middle of the line, time gained per CDP, and amplitude.
_BEDS = ((0.4, 0, 1.0), (0.7, 0, -0.8), (1.1, 0.004, 0.8), (1.1, -0.006, 0.8), (1.7, 0, -1.0))
_CROSSING_CDPS = 80  # the dipping beds repeat, so that a line may be any length
_WAVELET_HZ, _NOISE = 28.0, 0.5


@dataclass(frozen=True)
class ExampleGather:
    cdp: int
    gather: Gather
    statics_s: Floats
    """To be added to each trace's times."""


def true_velocity_m_per_s(time_s: float) -> float:
    """The stacking velocity of a bed at that time."""
    return 1500 + 800 * time_s


def _traces(cdp: int, times_s: Floats, rng: np.random.Generator) -> Floats:
    distances_m = np.abs(OFFSETS_M)[:, None]
    traces = _NOISE * rng.standard_normal(times_s.shape)
    for middle_s, dip_s, amplitude in _BEDS:
        time_s = middle_s + dip_s * ((cdp - 1) % _CROSSING_CDPS - _CROSSING_CDPS // 2)
        late_s = times_s - np.hypot(time_s, distances_m / true_velocity_m_per_s(time_s))
        square = (np.pi * _WAVELET_HZ * late_s) ** 2
        traces += amplitude * (1 - 2 * square) * np.exp(-square)
    cycles = 8 * (times_s - distances_m / 450)
    traces += 5 * np.exp(-(cycles**2) / 2) * np.sin(2 * np.pi * cycles)
    gains = rng.lognormal(0, 0.5, distances_m.shape) * (rng.random(distances_m.shape) > 0.03)
    return np.asarray(traces * gains)


def example_line(cdps: int, seed: int) -> Iterator[ExampleGather]:
    """Gathers one at a time."""
    rng = np.random.default_rng(seed)
    for cdp in range(1, cdps + 1):
        statics_s = rng.integers(-12, 13, len(OFFSETS_M)) / 1e3
        traces = _traces(cdp, INTERVAL_S * np.arange(SAMPLES) + statics_s[:, None], rng)
        yield ExampleGather(cdp, Gather(traces, OFFSETS_M, INTERVAL_S), statics_s)
