"""How a station's drive time is divided between its stages."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from dsp.detection import Tone
from hal.selector import CurrentPath
from service.acquisition.drive_loop import Burst
from service.config.model import Config
from service.config.timing import CHECK_PERIODS, converter_setup, half_period_words, word_rate_hz
from service.station.recording import Stage

FIRST_BRIDGE = ((1, 0), (-1, 0))
SECOND_BRIDGE = ((0, 1), (0, -1))
# Square waves an octave apart are orthogonal, and the slower one's edges fall on the faster's,
# so that the second bridge costs no further words.
BOTH_BRIDGES = ((1, 1), (-1, 1), (1, -1), (-1, -1))

LEAST_WEIGHT = 0.125  # the compensation must still show the casing and any movement
LEAST_UNITS = 2
LONGEST_CYCLE_S = 16.0  # short beside thermal drift
POTENTIAL_PERIODS = 6
SHUNT_PERIODS = 1


def tones_in_the_way(config: Config, heard: Sequence[Tone]) -> list[Tone]:
    """What the drive must avoid. A second bridge, an octave down, meets tones an octave down."""
    if config.board.wiring.second_bridge is None:
        return list(heard)
    low = (tone for tone in heard if tone.frequency_hz < word_rate_hz(config) / 4)
    return [*heard, *(replace(tone, frequency_hz=2 * tone.frequency_hz) for tone in low)]


@dataclass(frozen=True)
class Cycles:
    """The bursts of one station, at one frequency."""

    measurement_path: CurrentPath
    two_bridges: bool
    half_words: int
    period_s: float

    @classmethod
    def of(cls, config: Config, frequency_hz: float) -> Self:
        """For a config's algorithm and bridges."""
        summed = config.station.algorithm == "sum_of_fields"
        return cls(
            measurement_path=CurrentPath.SUM_OF_FIELDS if summed else CurrentPath.MEASUREMENT,
            two_bridges=config.board.wiring.second_bridge is not None,
            half_words=half_period_words(config, frequency_hz),
            period_s=converter_setup(config).period_s,
        )

    def duration_s(self, periods: int) -> float:
        """How long this many periods of the first bridge take."""
        return periods * 2 * self.half_words * self.period_s

    def compensation_check(self) -> Burst:
        """Two periods through the compensation path."""
        if self.two_bridges:
            return self._burst(Stage.CHECK, self.measurement_path, SECOND_BRIDGE, CHECK_PERIODS)
        return self._burst(Stage.CHECK, CurrentPath.COMPENSATION, FIRST_BRIDGE, CHECK_PERIODS)

    def measurement_check(self) -> Burst:
        """Two periods through the measurement path."""
        return self._burst(Stage.CHECK, self.measurement_path, FIRST_BRIDGE, CHECK_PERIODS)

    def potential(self) -> Burst:
        """For a board on which the casing potential shares a converter."""
        return self._burst(Stage.POTENTIAL, self.measurement_path, FIRST_BRIDGE, POTENTIAL_PERIODS)

    def wall(self) -> Burst:
        """Two periods from the upper electrode to the surface, whatever the algorithm."""
        return self._burst(Stage.WALL, CurrentPath.MEASUREMENT, FIRST_BRIDGE, CHECK_PERIODS)

    def currents(self) -> list[Burst]:
        """Each path in turn, while a converter reads the shunt."""
        checks = (self.compensation_check(), self.measurement_check())
        stages = (Stage.COMPENSATION_CURRENT, Stage.RETURN_CURRENT)
        return [
            replace(check, stage=stage, periods=SHUNT_PERIODS)
            for check, stage in zip(checks, stages, strict=True)
        ]

    def shorted(self, duration_s: float) -> Burst:
        """The measurement's drive, for amplifiers whose inputs are shorted."""
        periods = int(duration_s / self.duration_s(1))
        return self._burst(Stage.SHORTED, self.measurement_path, FIRST_BRIDGE, max(periods, 1))

    def zero(self, duration_s: float) -> Burst:
        """The usual drive, into the dummy load."""
        pattern = BOTH_BRIDGES if self.two_bridges else FIRST_BRIDGE
        periods = int(duration_s / (len(pattern) * self.half_words * self.period_s))
        return self._burst(Stage.ZERO, CurrentPath.DUMMY_LOAD, pattern, max(periods, 1))

    def cycle(self, weight: float, wanted_s: float, left_s: float) -> list[Burst]:
        """One cycle of about ``wanted_s`` and at most ``left_s``; empty if none fits.

        The compensation's noise enters the result times ``weight``, so it gets that share of the
        measurement's time, half before it and half after. Both stages are then centred on the
        same instant in every cycle, and a steady drift in gain cancels wherever the station ends.
        """
        measuring = round(2 / min(max(weight, LEAST_WEIGHT), 1.0))
        unit_s = self.duration_s(2 if self.two_bridges else 2 + measuring)
        wanted = max(-int(-min(wanted_s, LONGEST_CYCLE_S) // unit_s), LEAST_UNITS)
        units = min(wanted, int(left_s / unit_s + 1e-6))
        if units < LEAST_UNITS:
            return []
        if self.two_bridges:
            return [self._burst(Stage.BOTH, self.measurement_path, BOTH_BRIDGES, units)]
        side = self._burst(Stage.COMPENSATION, CurrentPath.COMPENSATION, FIRST_BRIDGE, units)
        middle = self._burst(
            Stage.MEASUREMENT, self.measurement_path, FIRST_BRIDGE, measuring * units
        )
        return [side, middle, side]

    def _burst(
        self, stage: Stage, path: CurrentPath, pattern: tuple[tuple[int, int], ...], periods: int
    ) -> Burst:
        return Burst(stage, path, pattern, periods, self.half_words)
