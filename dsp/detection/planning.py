"""What noise to expect before there is a record, and which drive frequency suffers least."""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import overload

import numpy as np
from scipy.linalg import solve, toeplitz

from dsp.arrays import Floats
from dsp.detection.result import Tone
from dsp.errors import DataError

BENCH_LEVEL_V_PER_RTHZ = 8.1e-9
BENCH_CORNER_HZ = 9.2

LEAST_WEIGHT = 0.09  # a period on either side of a cycle must still show any movement
_MOST_WORDS = 256  # per half-period; a finer grid no longer changes the bound
_TYPICAL_S = 32.0
_FITTED_HZ = 0.25  # fitting out a tone this near doubles a short station's variance
_TONE_WIDTH_HZ = 0.06  # a tone this near cannot be told from the drive in a typical record


@overload
def bench_noise_density(
    frequency_hz: float, level_v_per_rthz: float = ..., corner_hz: float = ...
) -> float: ...
@overload
def bench_noise_density(
    frequency_hz: Floats, level_v_per_rthz: float = ..., corner_hz: float = ...
) -> Floats: ...
def bench_noise_density(
    frequency_hz: float | Floats,
    level_v_per_rthz: float = BENCH_LEVEL_V_PER_RTHZ,
    corner_hz: float = BENCH_CORNER_HZ,
) -> float | Floats:
    """The amplifier's one-sided input noise, in volts per root hertz."""
    if not np.all(np.asarray(frequency_hz) > 0):
        raise DataError("a noise density needs a frequency above zero")
    density: float | Floats = level_v_per_rthz * (1 + corner_hz / frequency_hz) ** 0.5
    return density


def word_spectrum(
    frequency_hz: Floats, word_rate_hz: float, corner_hz: float = BENCH_CORNER_HZ
) -> Floats:
    """Noise power of unit level after the sinc-cubed filter, with its aliases folded in."""
    images = np.abs(frequency_hz + word_rate_hz * np.arange(-2, 3)[:, None])
    power = bench_noise_density(images, 1.0, corner_hz) ** 2 * np.sinc(images / word_rate_hz) ** 6
    return np.asarray(power.sum(axis=0))


def expected_sigma_v(
    frequency_hz: float,
    duration_s: float,
    word_rate_hz: float = 60,
    settle_words: int = 3,
    level_v_per_rthz: float = BENCH_LEVEL_V_PER_RTHZ,
    corner_hz: float = BENCH_CORNER_HZ,
) -> float:
    """The Cramer-Rao bound in such noise; infinite if settling takes the whole half-period."""
    if not all(0 < value < math.inf for value in (frequency_hz, duration_s, word_rate_hz)):
        raise DataError("the drive frequency, duration and word rate must be above zero")
    if settle_words < 0:
        raise DataError("the number of settling words cannot be negative")
    half = word_rate_hz / (2 * frequency_hz)
    coarser = max(1.0, half / _MOST_WORDS)
    words = round(half / coarser)
    kept = words - round(settle_words / coarser)
    if kept < 1:
        return math.inf
    information = _information(words, kept, frequency_hz, corner_hz)
    return level_v_per_rthz / math.sqrt(information * 2 * frequency_hz * duration_s)


@lru_cache(maxsize=256)
def _information(words: int, kept: int, frequency_hz: float, corner_hz: float) -> float:
    """In one half-period, in noise of unit level."""
    # Only the odd harmonics reach the estimate, so one half-period holds the whole problem.
    odd = np.arange(1, 2 * words, 2)
    harmonics_hz = np.minimum(odd, 2 * words - odd) * frequency_hz
    power = word_spectrum(harmonics_hz, 2 * words * frequency_hz, corner_hz) * frequency_hz
    covariance = np.cos(np.pi / words * np.outer(np.arange(kept), odd)) @ power
    information = solve(toeplitz(covariance), np.ones(kept), assume_a="pos").sum()
    return float(information)


def compensation_share(weight: float) -> float:
    """The compensation's part of one bridge's time, if its noise counts ``weight`` times."""
    weight = min(max(abs(weight), LEAST_WEIGHT), 1.0)
    return weight / (1 + weight)


def summing_is_quieter(downward: float) -> bool:
    """Whether the sum of fields leaves less current under the taps than one electrode does.

    One electrode sends the share ``downward`` past them, and both together a half less. So the
    sum wins wherever the current splits evenly, and loses near the shoe, where little goes down.
    """
    return abs(downward - 0.5) < abs(downward)


def alias_hz(frequency_hz: float, word_rate_hz: float) -> float:
    """Where a frequency appears in words taken at that rate."""
    return abs(frequency_hz - word_rate_hz * round(frequency_hz / word_rate_hz))


def _leak_v2(drive_hz: float, tone: Tone, word_rate_hz: float, noise_v2: float) -> float:
    """The variance that a tone adds: all its power on a harmonic, next to none once resolved.

    However strong it is, fitting it out costs no more than the noise in a band around it.
    """
    odd = np.arange(1, max(2.0, word_rate_hz / (2 * drive_hz)), 2)
    apart_hz = np.abs(odd * drive_hz - alias_hz(tone.frequency_hz, word_rate_hz)) + 1e-9
    left_v2 = (np.pi / 4 * tone.amplitude_v) ** 2 / 2 / (1 + (apart_hz / _TONE_WIDTH_HZ) ** 2) ** 3
    return float(np.sum(np.minimum(left_v2, noise_v2 * (_FITTED_HZ / apart_hz) ** 4) / odd**2))


def choose_frequency(
    candidates_hz: Iterable[float],
    tones: Sequence[Tone],
    word_rate_hz: float,
    settle_words: int,
    level_v_per_rthz: float = BENCH_LEVEL_V_PER_RTHZ,
    corner_hz: float = BENCH_CORNER_HZ,
) -> float:
    """The candidate with the least expected noise; of equals, the first."""
    noise, variances = (level_v_per_rthz, corner_hz), {}
    for drive_hz in map(float, candidates_hz):
        noise_v2 = expected_sigma_v(drive_hz, _TYPICAL_S, word_rate_hz, settle_words, *noise) ** 2
        leaks_v2 = (_leak_v2(drive_hz, tone, word_rate_hz, noise_v2) for tone in tones)
        variances[drive_hz] = noise_v2 + sum(leaks_v2)
    if not any(map(math.isfinite, variances.values())):
        raise DataError("no candidate drive frequency leaves a settled word in a half-period")
    return min(variances, key=variances.__getitem__)
