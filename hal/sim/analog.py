"""One analog channel, from the taps to the converter's filtered input.

The part that the drive cannot affect is made in blocks of words. Edges and trims come
unannounced, so they are added to each word from the filter's exact step response.
"""

import math
from dataclasses import dataclass

import numpy as np

from hal.sim.disturbances import Disturbances
from hal.sim.sinc3 import step_response
from hal.sim.wall import SETTLED_TIME_CONSTANTS, Diffusion, FilteredStep, filtered_step

BLOCK_WORDS = 512
THERMAL_PERIOD_S = 3600.0  # drifts swing with this period, so that they stay bounded
ONE_EDGE_S = 1e-3  # steps this close, such as the two ends of the dead time, overshoot as one
OPEN_INPUT_V = 20e-6  # rms pick-up on a tap that has lost the casing


@dataclass(frozen=True)
class Amplifier:
    """One channel's true figures. Offsets are referred to its input."""

    gain: float = 1.0
    gain_drift_per_s: float = 0.0
    offset_v: float = 0.0
    drift_v_per_s: float = 0.0
    saturation_v: float = math.inf
    clamp_v: float = math.inf
    """Where the converter's protection cuts its output off."""
    bow_per_v: float = 0.0
    bend_per_v2: float = 0.0
    """The output's square and cube are added in these proportions."""


@dataclass
class _Step:
    at_s: float
    change_v: float
    tau_s: float
    wall: Diffusion | None
    response: FilteredStep | None = None


class AnalogChannel:
    """A signal, disturbances and a trim, through an amplifier."""

    def __init__(self, amplifier: Amplifier) -> None:
        self.amplifier = amplifier
        self.swing_v = amplifier.saturation_v
        self.gain_shift = 0.0
        """A share that is added to the gain, for now."""
        self._levels_v: dict[str, float] = {}
        self._settled_v = 0.0
        self._steps: list[_Step] = []
        self._cold_s = 0.0
        self._open_rng: np.random.Generator | None = None
        self._disturbances: Disturbances | None = None
        self._block_start_s = self._block_period_s = math.nan
        self._block: list[tuple[float, float]] = []

    def set_level(
        self, name: str, level_v: float, at_s: float, settling: float | Diffusion = 0.0
    ) -> None:
        """Step one of the named voltages that add up at the input, with a lag or through a wall."""
        if not (change_v := level_v - self._levels_v.get(name, 0.0)):
            return
        self._levels_v[name] = level_v
        if not isinstance(settling, Diffusion):
            self._steps.append(_Step(at_s, change_v, settling, None))
            return
        for step in self._steps:
            together = step.wall == settling and at_s - step.at_s < ONE_EDGE_S
            if together and step.change_v * change_v > 0:
                step.change_v += change_v
                step.at_s += (at_s - step.at_s) * change_v / step.change_v
                return
        self._steps.append(_Step(at_s, change_v, settling.tau_s, settling))

    def disturb(self, disturbances: Disturbances, cold_s: float = 0.0) -> None:
        """Start a station. The amplifier's drifts run from ``cold_s``."""
        self._cold_s = cold_s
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
        input_v = background_v + self._driven_v(end_s, period_s, background_v)
        if self._open_rng:
            input_v += self._open_rng.normal(0, OPEN_INPUT_V)
        output_v, amplifier = gain * (1 + self.gain_shift) * input_v, self.amplifier
        output_v *= 1 + output_v * (amplifier.bow_per_v + output_v * amplifier.bend_per_v2)
        return output_v if abs(output_v) < self.swing_v else math.copysign(self.swing_v, output_v)

    @staticmethod
    def _in_block(position: float) -> bool:
        return 0 <= position < BLOCK_WORDS - 0.5 and abs(position - round(position)) < 1e-4

    def _driven_v(self, end_s: float, period_s: float, background_v: float) -> float:
        moving_v = 0.0
        for step in tuple(self._steps):
            age_s = end_s - step.at_s
            if age_s >= 3 * period_s + SETTLED_TIME_CONSTANTS * step.tau_s:
                self._settled_v += step.change_v
                self._steps.remove(step)
            elif age_s > 0 and step.wall:
                if step.response is None:
                    ceiling = self._ceiling(step.change_v, background_v)
                    step.response = filtered_step(step.wall, period_s, ceiling)
                moving_v += step.change_v * step.response(age_s)
            elif age_s > 0:  # rounded, so that the response's cache is hit
                age = round(age_s / period_s, 5)
                moving_v += step.change_v * step_response(age, step.tau_s / period_s)
        return self._settled_v + moving_v

    def _ceiling(self, change_v: float, background_v: float) -> float:
        """How far a step can overshoot, as a multiple of itself. Rounded, for the cache."""
        level_v = background_v + sum(self._levels_v.values())
        limit_v = min(self.swing_v, self.amplifier.clamp_v) / self.amplifier.gain
        room = (limit_v - (level_v if change_v > 0 else -level_v)) / abs(change_v)
        return 1 + round(min(max(room, 0.1), 20.0), 1)

    def _fill_block(self, first_end_s: float, period_s: float) -> None:
        amplifier = self.amplifier
        end_s = first_end_s + period_s * np.arange(BLOCK_WORDS)
        turn = 2 * np.pi / THERMAL_PERIOD_S
        warmth_s = np.sin(turn * (end_s - self._cold_s)) / turn
        background_v = amplifier.offset_v + amplifier.drift_v_per_s * warmth_s
        if self._disturbances:
            background_v += self._disturbances.words_v(end_s, period_s)
        gain = amplifier.gain * (1 + amplifier.gain_drift_per_s * warmth_s)
        self._block = list(zip(background_v.tolist(), gain.tolist(), strict=True))
        self._block_start_s, self._block_period_s = first_end_s, period_s
