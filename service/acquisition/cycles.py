"""How a station's drive time is divided between its stages."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from dsp.detection import Tone
from dsp.detection.planning import compensation_share
from dsp.resistivity import Algorithm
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

LEAST_UNITS = 2  # in the first cycle, periods on each side, which the live estimate needs to start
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

    algorithm: Algorithm
    two_bridges: bool
    half_words: int
    period_s: float

    @classmethod
    def of(cls, config: Config, frequency_hz: float) -> Self:
        """For a config's algorithm and bridges."""
        return cls(
            algorithm=config.station.opening_algorithm,
            two_bridges=config.board.wiring.second_bridge is not None,
            half_words=half_period_words(config, frequency_hz),
            period_s=converter_setup(config).period_s,
        )

    @property
    def measurement_path(self) -> CurrentPath:
        """Where the selector sends the measurement's current."""
        summed = self.algorithm == "sum_of_fields"
        return CurrentPath.SUM_OF_FIELDS if summed else CurrentPath.MEASUREMENT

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

    def cycle(self, weight: float, wanted_s: float, left_s: float, first: bool) -> list[Burst]:
        """One cycle of about ``wanted_s`` and at most ``left_s``; empty if none fits.

        The compensation's noise enters the result times ``weight``, which sets its share of the
        time, half before the measurement and half after. Both stages are then centred on the same
        instant in every cycle, and a slow drift in gain cancels wherever the station ends.
        """
        least = LEAST_UNITS if first else 1
        room = int(left_s / self.duration_s(1) + 1e-6)
        periods = math.ceil(min(wanted_s, LONGEST_CYCLE_S) / self.duration_s(1))
        if room - periods < 4:  # what would be left is too little for a cycle of its own
            periods = room
        if self.two_bridges:
            units = min(max(math.ceil(periods / 2), LEAST_UNITS), room // 2)
            both = self._burst(Stage.BOTH, self.measurement_path, BOTH_BRIDGES, units)
            return [both] if units >= least else []
        if room < 4 * least:
            return []
        share = compensation_share(weight)
        periods = min(max(periods, 6 * least), room)
        sides = min(max(round(share * periods / 2), least), periods // 4)
        side = self._burst(Stage.COMPENSATION, CurrentPath.COMPENSATION, FIRST_BRIDGE, sides)
        middle = self._burst(
            Stage.MEASUREMENT, self.measurement_path, FIRST_BRIDGE, periods - 2 * sides
        )
        return [side, middle, side]

    def _burst(
        self, stage: Stage, path: CurrentPath, pattern: tuple[tuple[int, int], ...], periods: int
    ) -> Burst:
        return Burst(stage, path, pattern, periods, self.half_words)
