"""What raw words show of a channel's health, for the self-test."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp.amplifiers import Spectrum
from dsp.arrays import Floats
from dsp.detection import find_tones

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


def listen_to(time_s: Floats, words_v: Floats, rate_hz: float, corner_hz: float) -> Heard:
    """The noise of an amplifier with this 1/f corner, without its tones, spikes and steps."""
    tones = find_tones(time_s, words_v)
    turns = 2 * np.pi * np.outer(time_s, [tone.frequency_hz for tone in tones])
    # From word to word, a spike, a step or a lost word is an outlier, and a ramp is a constant.
    model = np.diff(np.column_stack([time_s, np.sin(turns), np.cos(turns)]), axis=0)
    steps_v, usual = np.diff(words_v), np.diff(time_s) < 1.5 / rate_hz
    for _ in range(3):
        left_v = steps_v - model @ np.linalg.lstsq(model[usual], steps_v[usual], rcond=None)[0]
        usual = np.abs(left_v) <= CLEAR * np.median(np.abs(left_v))
    window = np.hanning(len(left_v))
    frequency_hz = np.fft.rfftfreq(len(left_v), 1 / rate_hz).astype(np.float64)
    band = (frequency_hz >= NOISE_BAND_HZ[0]) & (frequency_hz <= NOISE_BAND_HZ[1])
    cycles = frequency_hz[band] / rate_hz
    shape = Spectrum(1.0, corner_hz).density(frequency_hz[band]) * np.sinc(cycles) ** 3
    spectrum_v = np.fft.rfft(left_v * usual * window)[band] / (2 * np.sin(np.pi * cycles) * shape)
    powers = 2 * np.abs(spectrum_v) ** 2 / (rate_hz * np.sum(window**2))
    level = math.sqrt(np.median(powers) / math.log(2))  # the median of an exponential
    strongest = max(((tone.amplitude_v, tone.frequency_hz) for tone in tones), default=(0.0, 0.0))
    return Heard(level, float(np.abs(left_v[usual]).mean()), *strongest)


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
