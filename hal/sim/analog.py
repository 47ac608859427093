"""One analog channel, from the taps to the converter's filtered input.

The part that the drive cannot affect is made in blocks of words. Edges and trims come
unannounced, so they are added to each word from the filter's exact step response.
"""

import math
from dataclasses import dataclass

import numpy as np

from hal.sim.disturbances import Disturbances
from hal.sim.sinc3 import step_response

BLOCK_WORDS = 512
THERMAL_PERIOD_S = 3600.0  # drifts swing with this period, so that they stay bounded
SETTLED_TIME_CONSTANTS = 20
OPEN_INPUT_V = 20e-6  # rms pick-up on a tap that has lost the casing


@dataclass(frozen=True)
class Amplifier:
    """One channel's true figures. Offsets are referred to its input."""

    gain: float = 1.0
    gain_drift_per_s: float = 0.0
    offset_v: float = 0.0
    drift_v_per_s: float = 0.0
    saturation_v: float = math.inf


class AnalogChannel:
    """A signal, disturbances and a trim, through an amplifier."""

    def __init__(self, amplifier: Amplifier) -> None:
        self.amplifier = amplifier
        self.swing_v = amplifier.saturation_v
        self._levels_v: dict[str, float] = {}
        self._settled_v = 0.0
        self._steps: list[tuple[float, float, float]] = []
        self._open_rng: np.random.Generator | None = None
        self._disturbances: Disturbances | None = None
        self._block_start_s = self._block_period_s = math.nan
        self._block: list[tuple[float, float]] = []

    def set_level(self, name: str, level_v: float, at_s: float, tau_s: float = 0.0) -> None:
        """Step one of the named voltages that add up at the input."""
        if change_v := level_v - self._levels_v.get(name, 0.0):
            self._levels_v[name] = level_v
            self._steps.append((at_s, change_v, tau_s))

    def disturb(self, disturbances: Disturbances) -> None:
        """Start a station."""
        self._disturbances = disturbances
        self._block_period_s = math.nan
        self._steps.clear()
        self._levels_v.pop("step", None)
        self._settled_v = sum(self._levels_v.values())
        self.set_level("step", disturbances.step_v, disturbances.step_s)

    def float_input(self, rng: np.random.Generator | None) -> None:
        """Add the pick-up of an open input, drawn from ``rng``, or stop doing so."""
        self._open_rng = rng

    def word_v(self, end_s: float, period_s: float) -> float:
        """The filter's output for the word that ends at ``end_s``."""
        position = (end_s - self._block_start_s) / period_s
        if period_s != self._block_period_s or not self._in_block(position):
            self._fill_block(end_s, period_s)
            position = 0
        background_v, gain = self._block[round(position)]
        input_v = background_v + self._driven_v(end_s, period_s)
        if self._open_rng:
            input_v += self._open_rng.normal(0, OPEN_INPUT_V)
        output_v = gain * input_v
        return output_v if abs(output_v) < self.swing_v else math.copysign(self.swing_v, output_v)

    @staticmethod
    def _in_block(position: float) -> bool:
        return 0 <= position < BLOCK_WORDS - 0.5 and abs(position - round(position)) < 1e-4

    def _driven_v(self, end_s: float, period_s: float) -> float:
        moving_v = 0.0
        for step in tuple(self._steps):
            at_s, change_v, tau_s = step
            age_s = end_s - at_s
            if age_s >= 3 * period_s + SETTLED_TIME_CONSTANTS * tau_s:
                self._settled_v += change_v
                self._steps.remove(step)
            elif age_s > 0:  # rounded, so that the response's cache is hit
                age = int(age_s / period_s * 1e5) * 1e-5
                moving_v += change_v * step_response(age, tau_s / period_s)
        return self._settled_v + moving_v

    def _fill_block(self, first_end_s: float, period_s: float) -> None:
        amplifier = self.amplifier
        end_s = first_end_s + period_s * np.arange(BLOCK_WORDS)
        turn = 2 * np.pi / THERMAL_PERIOD_S
        warmth_s = np.sin(turn * end_s) / turn
        background_v = amplifier.offset_v + amplifier.drift_v_per_s * warmth_s
        if self._disturbances:
            background_v += self._disturbances.words_v(end_s, period_s)
        gain = amplifier.gain * (1 + amplifier.gain_drift_per_s * warmth_s)
        self._block = list(zip(background_v.tolist(), gain.tolist(), strict=True))
        self._block_start_s, self._block_period_s = first_end_s, period_s
