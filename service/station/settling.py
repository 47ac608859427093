"""What a recording's own edges say of the wall, and so which words to keep and how to mend them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dsp.amplifiers import Spectrum
from dsp.arrays import Floats
from dsp.detection import expected_sigma_v
from dsp.detection.wall import LEAST_KEPT_WORDS, Levels, Pattern, Timeline, Wall, fit_wall
from dsp.resistivity import Algorithm
from dsp.resistivity.stage_fit import StageFit
from service.station.recording import POTENTIAL, Recording, Stage

_MOST_FURTHER_WORDS = 4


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

    def __init__(
        self,
        recording: Recording,
        volts: Floats,
        segments: Sequence[int],
        algorithm: Algorithm,
        noise: Spectrum,
    ) -> None:
        """``volts`` has every word that can be believed, settled or not, and NaN for the rest."""
        self._wall: Wall | None = None
        self._segments = list(segments)
        self.tails_v = np.zeros(volts.shape)
        """What to take off each word of every channel."""
        self.words = recording.settle_words
        """How many to leave out after each edge."""
        self.too_slow = False
        """Whether the half-period is too short for this wall."""
        self.times_s: list[float | None] = [None] * recording.segments

        patterns = np.zeros((len(recording.time_s), len(Pattern)))
        for stage, pattern in first_bridge_patterns(algorithm).items():
            rows = recording.rows_of(stage)
            patterns[rows] = patterns_of(recording.polarity[rows], pattern)
        rows = np.asarray(patterns.any(axis=1))
        if not (rows.any() and recording.frequency_hz and segments):
            return
        edges_s, period_s = recording.edges_s[:, 1:].mean(axis=1), recording.period_s
        timeline = Timeline.of(recording.time_s[rows], patterns[rows], edges_s, period_s)
        trimmed = np.zeros(edges_s.size + 1, np.bool_)
        trimmed[np.searchsorted(edges_s, recording.trims[:, 0])] = True
        limit_v = recording.limit_codes * recording.volts_per_code[0]
        self._wall = wall = fit_wall(timeline, volts[rows][:, segments], trimmed[1:], limit_v)
        if wall is None:
            return
        self.tails_v[np.ix_(np.flatnonzero(rows), np.array(segments))] = wall.tails_v(timeline)
        if wall.slow:
            potential = Levels(timeline, volts[rows, POTENTIAL], trimmed[1:])
            self.tails_v[rows, POTENTIAL] = wall.held_back_v(timeline, potential.amplitudes_v)
        most = recording.half_words - LEAST_KEPT_WORDS
        least = max(min(wall.unsettled_words, most), recording.settle_words)
        self.too_slow = wall.unsettled_words > least
        for segment, time_s in zip(segments, wall.settling_s(period_s), strict=True):
            self.times_s[segment] = time_s
        drive = (recording.frequency_hz, recording.drive_s, 1 / period_s)

        def variance_v2(words: int) -> float:
            """A word more left out adds to the noise, and takes from the doubt about the tail."""
            noise_v = expected_sigma_v(*drive, words, noise.level_v_per_rthz, noise.corner_hz)
            return noise_v**2 + np.median(_doubts_v2(wall, measuring_pattern(algorithm), words))

        choices = range(least, max(min(least + _MOST_FURTHER_WORDS, most), least) + 1)
        self.words = min(choices, key=variance_v2)

    def allowed_for(self, fit: StageFit, pattern: Pattern) -> StageFit:
        """A stage's amplitudes, with the doubt about the tails that were taken off its words."""
        if (wall := self._wall) is None:
            return fit
        rough_v, doubts_v2 = np.zeros((2, fit.volts.size))
        if wall.slow and pattern is not Pattern.COMPENSATION:
            # The slow tail came off at rough amplitudes, so what they miss is still held back.
            rough_v[self._segments] = [segment.amplitudes_v[pattern] for segment in wall.segments]
            fit = fit.stretched(rough_v, 1 / (1 - wall.slow.deficit(self.words)))
        doubts_v2[self._segments] = _doubts_v2(wall, pattern, self.words)
        return fit.widened(doubts_v2)


def _doubts_v2(wall: Wall, pattern: Pattern, words: int) -> list[float]:
    tails = (segment.tails.get(pattern) for segment in wall.segments)
    return [tail.variance_v2(words) if tail else 0.0 for tail in tails]
