"""What raw words show of a channel's health, for the self-test."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp.arrays import Floats
from dsp.detection.planning import word_spectrum
from dsp.detection.spectrum import noise_spectrum, quiet_screens

NOISE_BAND_HZ = (1.5, 8.0)
CLEAR = 8.0  # times the usual difference between neighbouring values
LEAST_LEAP_V = 2e-6  # more than a pump moves a level by


@dataclass(frozen=True)
class Heard:
    """A channel with the current off."""

    level_v_per_rthz: float
    """The white level of its noise."""
    scatter_v: float
    """Its ``scatter``, without the tones."""
    tone_v: float
    """The amplitude of its strongest tone, in the words."""
    tone_hz: float


def listen_to(time_s: Floats, words_v: Floats, rate_hz: float, corner_hz: float) -> Heard | None:
    """The noise of an amplifier with this 1/f corner; ``None`` if the words cannot be screened."""
    screens = list(quiet_screens(time_s, words_v, corner_hz))
    found = noise_spectrum(
        screens, partial(word_spectrum, word_rate_hz=rate_hz, corner_hz=corner_hz)
    )
    if found is None:
        return None
    band = (found.frequency_hz >= NOISE_BAND_HZ[0]) & (found.frequency_hz <= NOISE_BAND_HZ[1])
    powers = (found.density_v_per_rthz / found.expected_v_per_rthz)[band] ** 2
    return Heard(
        math.sqrt(np.average(powers, weights=found.bins[band])),
        scatter(screen.residual[screen.good] for screen in screens),
        *max(
            ((tone.amplitude_v, tone.frequency_hz) for tone, _ in found.tones), default=(0.0, 0.0)
        ),
    )


def scatter(runs: Iterable[ArrayLike]) -> float:
    """The mean step from word to word within each run, without any spikes."""
    steps = np.abs(np.concatenate([[], *map(np.diff, runs)]))
    return float(steps[steps <= CLEAR * np.median(steps)].mean()) if steps.size else math.nan


def leaps(levels_v: Floats) -> int:
    """How many channels leapt. Levels are (time, channel), and may alternate."""
    if len(levels_v) < 6:
        return 0
    changes_v = levels_v[2:] - levels_v[:-2]
    changes_v = np.abs(changes_v - np.median(changes_v, axis=0))
    leapt = changes_v > np.maximum(CLEAR * np.median(changes_v, axis=0), LEAST_LEAP_V)
    return int(leapt.any(axis=0).sum())


def stray_words(codes: NDArray[np.int32], zero_code: int) -> int:
    """How many words are exactly zero, between two that are far to one side of it."""
    away = codes - zero_code
    side = np.sign(away) * (np.abs(away) > CLEAR * max(scatter([codes]), 1.0))
    return int(np.count_nonzero((away[1:-1] == 0) & (side[:-2] * side[2:] > 0)))
