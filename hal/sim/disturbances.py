"""Everything at a pair of taps that does not depend on the drive."""

from collections.abc import Sequence

import numpy as np

from dsp.amplifiers import Spectrum
from dsp.arrays import Floats
from hal.sim.settings import Noise
from hal.sim.sinc3 import NOISE_BLOCK_WORDS, AmplifierNoise, tone_gain

PUMP_RANGE_HZ = (0.3, 8.0)
STEP_RANGE_S = (6.0, 30.0)  # after set-down, so that it falls within most stations' drive


def draw_pump_hz(noise: Noise, rng: np.random.Generator) -> float:
    """The pump's frequency for one station, which all channels share."""
    return noise.pump_hz or float(rng.uniform(*PUMP_RANGE_HZ))


class SharedNoise:
    """The noise across one tap's contact: the same for whoever reads it at the same time."""

    def __init__(self, rng: np.random.Generator, spectrum: Spectrum) -> None:
        self._source = AmplifierNoise(rng, spectrum.level_v_per_rthz, spectrum.corner_hz)
        self._words_v: dict[float, Floats] = {}  # by the word period

    def words_v(self, age_s: Floats, period_s: float) -> Floats:
        """Consecutive words, which end this long after the tool was set down."""
        first, known_v = max(round(age_s[0] / period_s), 0), self._words_v.get(period_s, age_s[:0])
        while len(known_v) < first + len(age_s):
            known_v = np.concatenate([known_v, self._source.take(NOISE_BLOCK_WORDS, period_s)])
        self._words_v[period_s] = known_v
        return known_v[first : first + len(age_s)]


class Disturbances:
    """One channel's disturbances at one station, as they leave the converter's filter.

    ``taps`` is the noise across its two contacts, which its neighbours see with the other sign.
    """

    def __init__(
        self,
        noise: Noise,
        rng: np.random.Generator,
        start_s: float,
        pump_hz: float,
        amplifier: Spectrum,
        taps: Sequence[SharedNoise] = (),
    ) -> None:
        self._noise = noise
        self._rng = rng
        self._start_s = start_s
        self._offset_v = rng.uniform(-1, 1) * noise.offset_v
        self._ramp_v_per_s = rng.uniform(-1, 1) * noise.ramp_v_per_s
        self._settling_v = rng.choice((-1, 1)) * noise.settling_v
        self._tones = [
            (amplitude_v, frequency_hz, rng.uniform(0, 2 * np.pi))
            for amplitude_v, frequency_hz in (
                (noise.pump_v, pump_hz),
                (noise.mains_v, noise.mains_hz),
            )
            if amplitude_v
        ]
        self._amplifier = AmplifierNoise(rng, amplifier.level_v_per_rthz, amplifier.corner_hz)
        self._taps = taps
        self.step_s = start_s + float(rng.uniform(*STEP_RANGE_S))
        self.step_v = float(rng.choice((-1, 1))) * noise.step_v

    def words_v(self, end_s: Floats, period_s: float) -> Floats:
        """The values of consecutive words that end at these times, all but the step."""
        noise, count = self._noise, len(end_s)
        age_s = np.maximum(end_s - 1.5 * period_s - self._start_s, 0)
        total_v = self._amplifier.take(count, period_s) + self._offset_v
        for sign, tap in zip((1, -1), self._taps, strict=False):
            total_v += sign * tap.words_v(end_s - self._start_s, period_s)
        total_v += self._ramp_v_per_s * age_s + self._settling_v * np.exp(-age_s / noise.settling_s)
        for amplitude_v, frequency_hz, phase in self._tones:
            gain = tone_gain(frequency_hz, period_s)
            total_v += amplitude_v * gain * np.sin(2 * np.pi * frequency_hz * age_s + phase)
        if noise.spike_fraction:
            hit = self._rng.random(count) < noise.spike_fraction
            total_v += hit * self._rng.choice((-1, 1), count) * noise.spike_v
        return total_v
