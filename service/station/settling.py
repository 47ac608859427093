"""What a recording's own edges say of the wall, and so which words to keep and how to mend them."""

import numpy as np
from numpy.typing import NDArray

from dsp.arrays import Bools, Floats
from dsp.detection.edges import Levels, Timeline
from dsp.detection.wall import LEAST_KEPT_WORDS, Pattern, Wall, fit_wall
from dsp.resistivity import Algorithm
from dsp.resistivity.stage_fit import Pair
from service.station.recording import POTENTIAL, Recording, Stage


def measuring_pattern(algorithm: Algorithm) -> Pattern:
    """How the measurement's current runs."""
    return Pattern.SUM_OF_FIELDS if algorithm == "sum_of_fields" else Pattern.MEASUREMENT


def patterns_of(polarity: NDArray[np.int8], first_bridge: Pattern) -> Floats:
    """Each word's level in every pattern. A second bridge always compensates."""
    patterns = np.zeros((len(polarity), len(Pattern)))
    patterns[:, Pattern.COMPENSATION] = polarity[:, 1]
    patterns[:, first_bridge] += polarity[:, 0]
    return patterns


def first_bridge_patterns(algorithm: Algorithm) -> dict[Stage, Pattern]:
    """What the first bridge drives in each stage that a result comes from."""
    measuring = dict.fromkeys(
        (Stage.MEASUREMENT, Stage.BOTH, Stage.POTENTIAL), measuring_pattern(algorithm)
    )
    return measuring | {Stage.COMPENSATION: Pattern.COMPENSATION, Stage.WALL: Pattern.MEASUREMENT}


class Settling:
    """The wall at one station. If its edges cannot show it, acquisition's choice of words holds."""

    def __init__(self, recording: Recording, sound: Bools, algorithm: Algorithm) -> None:
        """``sound`` says of each code whether it can be believed, settled or not."""
        self._wall: Wall | None = None
        self.tails_v = np.zeros(recording.codes.shape)
        """What to take off each word of the three channels."""
        self.words = recording.settle_words
        """How many to leave out after each edge."""
        self.too_slow = False
        """Whether the half-period is too short for this wall."""
        self.times_s: tuple[float | None, float | None] = (None, None)

        patterns = np.zeros((len(recording.time_s), len(Pattern)))
        for stage, pattern in first_bridge_patterns(algorithm).items():
            rows = recording.rows_of(stage)
            patterns[rows] = patterns_of(recording.polarity[rows], pattern)
        rows = np.asarray(patterns.any(axis=1))
        if not (rows.any() and recording.frequency_hz):
            return
        edges_s, period_s = recording.edges_s[:, 1:].mean(axis=1), recording.period_s
        timeline = Timeline.of(recording.time_s[rows], patterns[rows], edges_s, period_s)
        trimmed = np.zeros(edges_s.size + 1, np.bool_)
        trimmed[np.searchsorted(edges_s, recording.trims[:, 0])] = True
        volts = np.where(sound, recording.volts(), np.nan)[rows]
        limit_v = recording.limit_codes * recording.volts_per_code[0]
        self._wall = wall = fit_wall(timeline, volts[:, :POTENTIAL], trimmed[1:], limit_v)
        if wall is None:
            return
        self.tails_v[rows, :POTENTIAL] = wall.tails_v(timeline)
        if wall.slow:
            potential = Levels(timeline, volts[:, POTENTIAL], trimmed[1:])
            self.tails_v[rows, POTENTIAL] = wall.held_back_v(timeline, potential.amplitudes_v)
        most = round(0.5 / (recording.frequency_hz * period_s)) - LEAST_KEPT_WORDS
        self.words = max(min(wall.unsettled_words, most), recording.settle_words)
        self.too_slow = wall.unsettled_words > self.words
        self.times_s = wall.settling_s(period_s)

    def allowed_for(self, pair: Pair, pattern: Pattern) -> Pair:
        """A stage's amplitudes, with the doubt about the tails that were taken off its words."""
        if (wall := self._wall) is None:
            return pair
        if wall.slow and pattern is not Pattern.COMPENSATION:
            # The slow tail came off at rough amplitudes, so what they miss is still held back.
            rough_v = [float(segment.amplitudes_v[pattern]) for segment in wall.segments]
            short = wall.slow.deficit(self.words)
            pair = pair.stretched(rough_v, 1 / (1 - short))
        tails = (segment.tails.get(pattern) for segment in wall.segments)
        return pair.widened(*(tail.variance_v2(self.words) if tail else 0.0 for tail in tails))
