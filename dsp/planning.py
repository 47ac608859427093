"""What a job will cost before the tool goes in: signal, frequency, gain and time.

See docs/planning.md.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from dsp.amplifiers import Spectrum
from dsp.detection.edge import unsettled_words
from dsp.detection.planning import (
    BENCH_CORNER_HZ,
    BENCH_LEVEL_V_PER_RTHZ,
    compensation_share,
    expected_sigma_v,
    summing_is_quieter,
)
from dsp.earth import Casing, Tool, skin_limit_hz
from dsp.earth.cylinder import cylinder_array_response
from dsp.earth.parts import ArrayResponse, require_within
from dsp.errors import DataError
from dsp.resistivity import Algorithm, StageVoltages

__all__ = [
    "Instrument",
    "StationPlan",
    "best_gain",
    "compensation_v",
    "drive_frequencies_hz",
    "headroom_v",
    "plan_station",
    "settle_words",
    "supply_needed_v",
]

GAINS = (10_000, 20_000)
REFERENCE_V = 2.5
TRIM_STEP_V = 4.7e-6
MAX_FREQUENCY_HZ = 4.0
OVERHEAD_S = 8.0
SPARE_RANGE = 0.2  # of the converter's range, kept for drift and worn pipe
BRIDGE_OHM = 1.0  # two FETs, the selector's contacts and the electrodes
REGULATOR_V = 3.0  # what a linear regulator needs across itself
_LEAST_HALF_PERIOD_WORDS = 8
_SLOWEST_HZ = 0.25
_OPENING_PERIODS = 4
_WALL_PERIODS = 2  # the sum of fields hides the wall, which is then measured by itself


def settle_words(casing: Casing, word_rate_hz: float) -> int:
    """How many words to drop after each reversal, for the converter's filter and the wall."""
    require_within("the word rate", word_rate_hz, 1.0, 2000.0, "Hz")
    return unsettled_words(casing.settling_time_s * word_rate_hz)


def drive_frequencies_hz(casing: Casing, word_rate_hz: float) -> tuple[float, ...]:
    """Every allowed drive, with whole words in a half-period. The first is fastest and quietest."""
    most_hz = skin_limit_hz(casing, "compensation")
    if most_hz < 0.01:
        raise DataError(f"this casing's skin effect allows only {most_hz:.2g} Hz, too slow to log")
    return whole_word_drives_hz(most_hz, settle_words(casing, word_rate_hz), word_rate_hz)


def whole_word_drives_hz(most_hz: float, dropped: int, word_rate_hz: float) -> tuple[float, ...]:
    """The drives up to ``most_hz`` that keep more words than they drop, fastest first."""
    least = max(
        _LEAST_HALF_PERIOD_WORDS,
        2 * dropped + 2,
        math.ceil(word_rate_hz / (2 * min(most_hz, MAX_FREQUENCY_HZ)) - 1e-9),
    )
    most = max(2 * least, math.floor(word_rate_hz / (2 * _SLOWEST_HZ)))
    return tuple(word_rate_hz / (2 * words) for words in range(least, most + 1))


def compensation_v(casing: Casing, tool: Tool, current_a: float) -> float:
    """The largest signal that a segment carries: the whole current through nominal pipe."""
    return current_a * tool.spacing_m / casing.conductance_s_m


def supply_needed_v(current_a: float, cable_resistance_ohm: float) -> float:
    """The least supply that drives a current round a return loop of this resistance."""
    require_within("the current", current_a, 1e-3, 1000.0, "A")
    require_within("the cable's resistance", cable_resistance_ohm, 0.0, 1e4, "ohm")
    return current_a * (cable_resistance_ohm + BRIDGE_OHM) + REGULATOR_V


def supplied_current_a(supply_v: float, cable_resistance_ohm: float) -> float:
    """The most current that a supply drives round a loop of this resistance."""
    require_within("the supply", supply_v, REGULATOR_V + 0.1, 1e4, "V")
    require_within("the cable's resistance", cable_resistance_ohm, 0.0, 1e4, "ohm")
    return (supply_v - REGULATOR_V) / (cable_resistance_ohm + BRIDGE_OHM)


def headroom_v(
    signal_v: float,
    gain: float,
    trim_step_v: float = TRIM_STEP_V,
    reference_v: float = REFERENCE_V,
) -> float:
    """The input range that is left after the signal and one trim step. Below zero, words clip."""
    return reference_v / gain - abs(signal_v) - trim_step_v


def best_gain(signal_v: float) -> int | None:
    """The highest gain that leaves a fifth of the range, else the lowest if it does not clip."""
    roomy = [g for g in GAINS if headroom_v(signal_v, g) >= SPARE_RANGE * REFERENCE_V / g]
    return max(roomy, default=GAINS[0] if headroom_v(signal_v, GAINS[0]) > 0 else None)


@dataclass(frozen=True)
class Instrument:
    """How the tool will be run."""

    casing: Casing = field(default_factory=Casing)
    tool: Tool = field(default_factory=Tool)
    current_a: float = 2.0
    algorithm: Algorithm | Literal["auto"] = "compensated"
    word_rate_hz: float = 60.0
    frequency_hz: float | None = None
    """``None`` takes the best that the casing allows."""
    bridges: int = 1
    """With two, the stages run at the same time."""
    noise_v_per_rthz: float = BENCH_LEVEL_V_PER_RTHZ
    overhead_s: float = OVERHEAD_S
    return_current_a: float | None = None
    """What flows in the measurement stage, if not ``current_a``."""
    noise: Spectrum | None = None
    """A segment's whole noise, in place of the INA101's shape at ``noise_v_per_rthz``."""
    zero_test_s: float = 0.0

    def __post_init__(self) -> None:
        require_within("the current", self.current_a, 1e-3, 1000.0, "A")
        require_within("the return current", self.measuring_current_a, 1e-3, 1000.0, "A")
        require_within("the number of bridges", self.bridges, 1, 2)
        require_within("the noise level", self.noise_v_per_rthz, 1e-12, 1e-3, "V/sqrt(Hz)")
        require_within("the overhead", self.overhead_s, 0.0, 86_400.0, "s")
        require_within("the zero test", self.zero_test_s, 0.0, 86_400.0, "s")
        allowed = drive_frequencies_hz(self.casing, self.word_rate_hz)
        if (asked := self.frequency_hz) is not None and not math.isclose(
            asked, self.drive_hz, rel_tol=0.005
        ):
            raise DataError(
                f"{asked:g} Hz is not an allowed drive: this casing takes {allowed[-1]:.3g} to "
                f"{allowed[0]:.3g} Hz, in whole words; the nearest is {self.drive_hz:.4g} Hz"
            )

    @property
    def measuring_current_a(self) -> float:
        return self.current_a if self.return_current_a is None else self.return_current_a

    @cached_property
    def channel_v_rts(self) -> tuple[float, float]:
        """One segment's least sigma after a second: of the measurement, and of the compensation."""
        noise = self.noise or Spectrum(self.noise_v_per_rthz, BENCH_CORNER_HZ)
        dropped = settle_words(self.casing, self.word_rate_hz)
        # A second bridge runs an octave lower, and loses the words at both drives' edges.
        measurement, compensation = (
            expected_sigma_v(
                self.drive_hz / slower,
                1.0,
                self.word_rate_hz,
                slower * dropped,
                noise.level_v_per_rthz,
                noise.corner_hz,
            )
            for slower in (1, self.bridges)
        )
        return measurement, compensation

    @cached_property
    def drive_hz(self) -> float:
        allowed = drive_frequencies_hz(self.casing, self.word_rate_hz)
        asked = allowed[0] if self.frequency_hz is None else self.frequency_hz
        return min(allowed, key=lambda hz: abs(hz - asked))

    @property
    def peak_v(self) -> float:
        """The largest signal at an amplifier. Two bridges add the measurement's half current."""
        both = self.bridges == 2 and self.algorithm != "sum_of_fields"
        half_a = self.measuring_current_a / 2
        peak_a = self.current_a + half_a if both else max(self.current_a, half_a)
        return compensation_v(self.casing, self.tool, peak_a)


@dataclass(frozen=True)
class StationPlan:
    """One station. Drive is the time that current flows, without the overhead."""

    voltages: StageVoltages
    noise_v_rts: float
    """The difference's sigma after one second of both stages."""
    opening_s: float
    """Drive that goes on checking the current paths, and gives no precision."""
    zero_sigma_v: float = 0.0
    """What the zero test leaves in the difference, at every station alike."""

    @property
    def difference_v(self) -> float:
        v = self.voltages
        return v.upper_v - v.lower_v * v.comp_upper_v / v.comp_lower_v

    def precision(self, drive_s: float) -> float:
        """Sigma over the resistivity, after that much drive."""
        useful_s = drive_s - self.opening_s
        return self.noise_v_rts / self.difference_v / useful_s**0.5 if useful_s > 0 else math.inf

    def drive_s(self, precision: float) -> float:
        """The drive that reaches a precision."""
        require_within("the precision", precision, 1e-6, 1.0)
        return self.opening_s + (self.noise_v_rts / self.difference_v / precision) ** 2


def plan_station(instrument: Instrument, resistivity_ohmm: float) -> StationPlan:
    """Predict the tool's middle depth in uniform rock, from the cylindrical solution."""
    response = cylinder_array_response(resistivity_ohmm, instrument.casing, instrument.tool)
    return plan_set_down(instrument, response)[instrument.tool.middle_tap - 1]


def plan_set_down(instrument: Instrument, response: ArrayResponse) -> list[StationPlan]:
    """Predict every depth of a set-down, with the algorithm and shares that the tool would take."""
    compensation_ohm, algorithm = response.compensation.segments_ohm, instrument.algorithm
    if algorithm == "auto":
        downward = float(np.mean(response.upper_source.segments_ohm / compensation_ohm))
        algorithm = "sum_of_fields" if summing_is_quieter(downward) else "compensated"
    taps = response.upper_source if algorithm == "compensated" else response.sum_of_fields
    current_a, comp_a = instrument.measuring_current_a, instrument.current_a
    # The compensation's noise enters the result times this: about a half, or next to nothing.
    ratios = current_a * taps.segments_ohm / (comp_a * compensation_ohm)
    share = compensation_share(math.sqrt(np.mean(ratios**2)))
    shares = (1 - share, share) if instrument.bridges == 1 else (1.0, 1.0)
    measurement, compensation = np.square(instrument.channel_v_rts) / shares
    opening = _OPENING_PERIODS + _WALL_PERIODS * (algorithm == "sum_of_fields")
    zero_v2 = instrument.channel_v_rts[0] ** 2 / (instrument.zero_test_s or math.inf)
    plans = []
    for tap in range(1, instrument.tool.taps - 1):
        pair, comp = ratios[tap - 1 : tap + 1], response.compensation.at(tap)
        v = replace(
            StageVoltages.from_taps(comp, taps.at(tap), current_a, algorithm),
            comp_current_a=comp_a,
            comp_upper_v=comp_a * comp.upper_ohm,
            comp_lower_v=comp_a * comp.lower_ohm,
        )
        noise_v_rts = math.sqrt(np.sum(measurement + pair**2 * compensation))
        # Crosstalk is in both stages, so the ratios cancel that share of its error.
        zero_sigma_v = math.sqrt(zero_v2 * np.sum((1 - pair) ** 2))
        plans.append(StationPlan(v, noise_v_rts, opening / instrument.drive_hz, zero_sigma_v))
    return plans
