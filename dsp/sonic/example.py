"""A made-up log: sharp beds, crosstalk, loud later waves, and a far receiver that fades."""

import numpy as np

from dsp.arrays import Floats
from dsp.sonic.record import Record

SPACING_M = 0.3
_OFFSET_M, _INTERVAL_S, _SAMPLES = 0.9, 4e-6, 400
_TOP_M, _STEP_M, _FIRINGS = 1500.0, 0.05, 400
# The top of each bed below the first firing, and its slowness.
_BEDS_M_US_PER_M = ((0, 220), (5, 320), (9, 260), (12, 180), (13, 280), (17, 240))
_FREQUENCY_HZ, _NOISE, _FAR_GAIN, _FADING = 20e3, 0.025, 0.7, 0.15
_MUD_S, _TUBE_S_PER_M = 50e-6, 720e-6
_LOST = slice(300, 303)  # the far receiver records only noise


def _wavelet(cycles: Floats) -> Floats:
    """A weak negative half-cycle, and then stronger ones."""
    age = np.maximum(cycles, 0)
    return np.asarray(-np.sin(2 * np.pi * age) * (age / 1.2) ** 2 * np.exp(2 - age / 0.6))


def example_log(seed: int) -> tuple[Floats, Floats, Record, Record]:
    """The depths, the true slowness in s/m, and the near and far waveforms."""
    rng = np.random.default_rng(seed)
    down_m = _STEP_M * np.arange(_FIRINGS, dtype=float)
    tops_m, beds = np.transpose(_BEDS_M_US_PER_M)
    slowness = 1e-6 * (beds[np.searchsorted(tops_m, down_m, "right") - 1] + 6 * np.sin(2 * down_m))
    times_s = _INTERVAL_S * np.arange(_SAMPLES)
    far_gains = _FAR_GAIN * np.where(rng.random(_FIRINGS) < _FADING, 0.5, 1.0)
    far_gains[_LOST] = 0.0
    # Compressional, shear and tube waves: amplitude, share of the frequency, and slowness.
    waves = ((1, 1.0, slowness), (4, 0.8, 1.75 * slowness), (10, 0.4, 0 * slowness + _TUBE_S_PER_M))
    records = []
    for distance_m, gains in ((_OFFSET_M, np.ones(_FIRINGS)), (_OFFSET_M + SPACING_M, far_gains)):
        traces = _NOISE * rng.standard_normal((_FIRINGS, _SAMPLES))
        traces += 3 * np.exp(-times_s / 15e-6) * np.sin(2 * np.pi * 35e3 * times_s)
        for amplitude, share, s_per_m in waves:
            age_s = times_s - _MUD_S - distance_m * s_per_m[:, None]
            traces += amplitude * gains[:, None] * _wavelet(share * _FREQUENCY_HZ * age_s)
        records.append(Record(traces, _INTERVAL_S))
    return _TOP_M + down_m, slowness, records[0], records[1]
