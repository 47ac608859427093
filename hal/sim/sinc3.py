"""The converter's sinc-cubed filter in closed form, for tones, steps and noise."""

import math
from functools import lru_cache

import numpy as np

from dsp.arrays import Floats

NOISE_BLOCK_WORDS = 4096  # also the noise filter's length: 1/f holds down to a minute's period
_ALIASES = np.arange(-4, 5)[:, np.newaxis]


def tone_gain(frequency_hz: float, period_s: float) -> float:
    """The gain at one frequency, about the middle of the filter's three periods."""
    return float(np.sinc(frequency_hz * period_s) ** 3)


@lru_cache(maxsize=4096)
def step_response(age: float, tau: float) -> float:
    """The output ``age`` after a step that settles with time constant ``tau``, both in periods.

    The filter is three running means, so this is a third difference of the triple integral.
    """

    def integral(x: float) -> float:
        if x <= 0:
            return 0.0
        return x**3 / 6 - tau * x**2 / 2 + tau**2 * x + (tau and tau**3 * math.expm1(-x / tau))

    if age < 3:
        return integral(age) - 3 * integral(age - 1) + 3 * integral(age - 2)
    return 1 - (tau and (tau * -math.expm1(-1 / tau)) ** 3 * math.exp((3 - age) / tau))


@lru_cache(maxsize=8)
def _noise_filter(period_s: float, corner_hz: float) -> Floats:
    """Turns unit white words into those that one volt per root hertz gives, aliases included."""
    cycles = np.fft.rfftfreq(NOISE_BLOCK_WORDS)
    cycles[0] = cycles[1]
    folded = np.abs(cycles + _ALIASES)
    density = ((1 + corner_hz * period_s / folded) * np.sinc(folded) ** 6).sum(axis=0)
    taps = np.fft.fftshift(np.fft.irfft(np.sqrt(density / (2 * period_s))))
    return np.asarray(taps, dtype=np.float64)


class AmplifierNoise:
    """An endless record of white and 1/f noise, as it leaves the filter, made in blocks."""

    def __init__(self, rng: np.random.Generator, level_v_per_rthz: float, corner_hz: float) -> None:
        self._rng = rng
        self._level_v_per_rthz = level_v_per_rthz
        self._corner_hz = corner_hz
        self._white = rng.standard_normal(NOISE_BLOCK_WORDS)
        self._ready = np.empty(0)
        self._period_s = 0.0

    def take(self, words: int, period_s: float) -> Floats:
        """The next ``words`` values, at most a block."""
        if period_s != self._period_s:
            self._period_s, self._ready = period_s, np.empty(0)
        if len(self._ready) < words:
            self._ready = np.concatenate([self._ready, self._next_block()])
        taken, self._ready = self._ready[:words], self._ready[words:]
        return taken

    def _next_block(self) -> Floats:
        fresh = self._rng.standard_normal(NOISE_BLOCK_WORDS)
        both, self._white = np.concatenate([self._white, fresh]), fresh
        response = np.fft.rfft(_noise_filter(self._period_s, self._corner_hz), len(both))
        block = np.fft.irfft(np.fft.rfft(both) * response)[NOISE_BLOCK_WORDS:]
        return np.asarray(self._level_v_per_rthz * block, dtype=np.float64)
