"""What a job will cost before the tool goes in: signal, frequency, gain and time.

See docs/planning.md.
"""

import math
from dataclasses import dataclass, field, replace

from dsp.detection.diffusion import unsettled_words
from dsp.detection.planning import BENCH_LEVEL_V_PER_RTHZ, expected_sigma_v
from dsp.earth import Casing, Tool, cylinder_response, skin_limit_hz
from dsp.earth.parts import require_within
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
_LEAST_SHARE = 0.125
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
    algorithm: Algorithm = "compensated"
    word_rate_hz: float = 60.0
    frequency_hz: float | None = None
    """``None`` takes the best that the casing allows."""
    bridges: int = 1
    """With two, the stages run at the same time."""
    noise_v_per_rthz: float = BENCH_LEVEL_V_PER_RTHZ
    overhead_s: float = OVERHEAD_S
    return_current_a: float | None = None
    """What flows in the measurement stage, if not ``current_a``."""

    def __post_init__(self) -> None:
        require_within("the current", self.current_a, 1e-3, 1000.0, "A")
        require_within("the return current", self.measuring_current_a, 1e-3, 1000.0, "A")
        require_within("the number of bridges", self.bridges, 1, 2)
        require_within("the noise level", self.noise_v_per_rthz, 1e-12, 1e-3, "V/sqrt(Hz)")
        require_within("the overhead", self.overhead_s, 0.0, 86_400.0, "s")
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

    @property
    def drive_hz(self) -> float:
        allowed = drive_frequencies_hz(self.casing, self.word_rate_hz)
        asked = allowed[0] if self.frequency_hz is None else self.frequency_hz
        return min(allowed, key=lambda hz: abs(hz - asked))

    @property
    def peak_v(self) -> float:
        """The largest signal at an amplifier. Two bridges add the measurement's half current."""
        both = self.bridges == 2 and self.algorithm == "compensated"
        half_a = self.measuring_current_a / 2
        peak_a = self.current_a + half_a if both else max(self.current_a, half_a)
        return compensation_v(self.casing, self.tool, peak_a)


@dataclass(frozen=True)
class StationPlan:
    """One station in uniform rock. Drive is the time that current flows, without the overhead."""

    voltages: StageVoltages
    noise_v_rts: float
    """The difference's sigma after one second of both stages."""
    opening_s: float
    """Drive that goes on checking the current paths, and gives no precision."""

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
    """Predict a station from the cylindrical solution and two channels of bench noise."""
    casing, rate_hz, drive_hz = instrument.casing, instrument.word_rate_hz, instrument.drive_hz
    response = cylinder_response(resistivity_ohmm, casing, instrument.tool)
    v = StageVoltages.from_response(response, instrument.measuring_current_a, instrument.algorithm)
    scale = instrument.current_a / instrument.measuring_current_a
    v = replace(
        v,
        comp_current_a=instrument.current_a,
        comp_upper_v=scale * v.comp_upper_v,
        comp_lower_v=scale * v.comp_lower_v,
    )
    # The compensation's noise enters the result times this: about a half, or next to nothing.
    weight = math.hypot(v.upper_v / v.comp_upper_v, v.lower_v / v.comp_lower_v) / math.sqrt(2)
    dropped, level = settle_words(casing, rate_hz), instrument.noise_v_per_rthz
    measurement = expected_sigma_v(drive_hz, 1.0, rate_hz, dropped, level)
    if instrument.bridges == 2:  # an octave lower, and it loses the words at both drives' edges
        compensation = expected_sigma_v(drive_hz / 2, 1.0, rate_hz, 2 * dropped, level)
        variance = measurement**2 + (weight * compensation) ** 2
    else:
        share = min(
            max(weight, _LEAST_SHARE), 1.0
        )  # the compensation's time over the measurement's
        variance = measurement**2 * (1 + share) * (1 + weight**2 / share)
    opening = _OPENING_PERIODS + _WALL_PERIODS * (instrument.algorithm == "sum_of_fields")
    return StationPlan(v, math.sqrt(2 * variance), opening / drive_hz)
