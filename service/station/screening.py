"""Which of a recording's words may be used, and what the others say about the station."""

from functools import cached_property

import numpy as np

from dsp.arrays import Bools, Floats, Ints
from dsp.detection import find_tones
from dsp.detection.plateaus import QUIET_FRACTION, Plateaus, jumps, scatter
from dsp.flags import Flag
from dsp.resistivity import Algorithm, StageVoltages
from dsp.resistivity.stage_fit import Words
from hal.ad7714 import MID_SCALE, TOP_CODE
from service.station.recording import (
    ABSENT,
    LOWER,
    POTENTIAL,
    UPPER,
    Recording,
    Stage,
    settle_time_s,
)
from service.station.settling import Settling

TAP_STAGES = (Stage.COMPENSATION, Stage.MEASUREMENT, Stage.BOTH, Stage.ZERO, Stage.SHORTED)
# Shares of a station's words or edges, beyond which it is flagged.
MOST_CLIPPED, MOST_LOST, MOST_LATE = 0.02, 0.05, 0.1
# In codes. Between them lies the converter's own noise, which saturation does not silence.
AUDIBLE_CODES, MOST_SILENT_CODES = 330, 270
SHUNT_WORDS = 3


def _last_before(events_s: Floats, time_s: Floats) -> Ints:
    return np.searchsorted(events_s, time_s, side="right") - 1


class Screening:
    """A recording with every word judged."""

    def __init__(self, recording: Recording, algorithm: Algorithm = "compensated") -> None:
        self._recording = recording
        time_s, codes = recording.time_s, recording.codes
        # The chip now and then gives an exact mid-scale in place of a word.
        present = (codes != ABSENT) & (codes != MID_SCALE)
        railed = np.abs(codes[:, :2] - MID_SCALE) >= recording.limit_codes
        sound = present & ~recording.suspect[:, None]
        sound[:, :2] &= ~railed
        self.settling = Settling(recording, sound, algorithm)
        self.volts = recording.volts() - self.settling.tails_v
        self._edge = _last_before(recording.edges_s[:, 1], time_s)
        self._trim = _last_before(recording.trims[:, 0], time_s)
        # Where there was no earlier event, the index is -1 and finds the minus infinity.
        disturbed_s = np.maximum(
            np.append(recording.edges_s[:, 2], -np.inf)[self._edge],
            np.append(recording.trims[:, 0], -np.inf)[self._trim],
        )
        settle_s = settle_time_s(self.settling.words, recording.period_s)
        settled = ~recording.suspect & (time_s - disturbed_s >= settle_s)

        self._driven = settled & recording.rows_of(*TAP_STAGES)
        self._clipped = railed.any(axis=1)
        self._clipped |= self._saturated(self._driven & present[:, :2].all(axis=1))
        self._taps_usable = self._driven & present[:, :2].all(axis=1) & ~self._clipped
        in_range = (codes[:, POTENTIAL] > 0) & (codes[:, POTENTIAL] < TOP_CODE)
        self._potential_usable = settled & present[:, POTENTIAL] & in_range
        self._potential_clipped = settled & present[:, POTENTIAL] & ~in_range

    def words(self, *stages: Stage, bridge: int = 0, potential: bool = False) -> Words:
        """The words of these stages, against one bridge's polarity."""
        recording = self._recording
        rows = recording.rows_of(*stages)
        if potential:
            rows &= recording.codes[:, POTENTIAL] != ABSENT
        time_s, polarity = recording.time_s[rows], recording.polarity[rows].astype(float)
        other = polarity[:, 1 - bridge]
        trims_s = np.empty(0) if potential or not rows.any() else recording.trims[:, 0]
        return Words(
            time_s=time_s,
            polarity=polarity[:, bridge],
            taps_v=self.volts[rows, POTENTIAL:] if potential else self.volts[rows, :POTENTIAL],
            usable=(self._potential_usable if potential else self._taps_usable)[rows],
            step_times_s=[at_s for at_s in trims_s.tolist() if time_s[0] < at_s < time_s[-1]],
            other_polarity=other if other.any() else None,
            heard_hz=self._heard_hz,
        )

    @cached_property
    def _heard_hz(self) -> list[float]:
        rows = self._recording.rows_of(Stage.LISTEN) & ~self._recording.suspect
        difference_v = self.volts[rows, UPPER] - self.volts[rows, LOWER]
        return [t.frequency_hz for t in find_tones(self._recording.time_s[rows], difference_v)]

    def shunt_v(self, stage: Stage) -> float | None:
        """The shunt's amplitude on one path, from the end of each plateau, if it was read."""
        rows = self._potential_usable & self._recording.rows_of(stage)
        signs, volts = self._recording.polarity[rows].sum(axis=1), self.volts[rows, POTENTIAL]
        ends = [volts[signs == sign][-SHUNT_WORDS:] for sign in (1, -1)]
        if not all(end.size for end in ends):
            return None
        return abs(float(np.median(ends[0]) - np.median(ends[1]))) / 2

    def flags(self) -> list[Flag]:
        """What the discarded words and the late edges amount to."""
        recording = self._recording
        clipped = (self._clipped & self._driven) | self._potential_clipped
        shares = {
            Flag.CLIPPED: (int(clipped.sum()), MOST_CLIPPED * int(self._driven.sum())),
            Flag.LOST_WORDS: (recording.lost_words, MOST_LOST * len(recording.time_s)),
            Flag.LATE_EDGES: (recording.late_edges, MOST_LATE * len(recording.edges_s)),
        }
        flags = [flag for flag, (count, most) in shares.items() if count > most]
        return flags + [Flag.UNSETTLED] * self.settling.too_slow

    def segment_ratio(self, bridge: int) -> float:
        """Roughly the upper segment's resistance over the lower's, from the compensation."""
        rows = self._taps_usable & self._recording.rows_of(Stage.COMPENSATION, Stage.BOTH)
        plateaus = Plateaus.of(self._edge[rows])
        reversed_ = np.diff(self._recording.polarity[rows, bridge][plateaus.first]) != 0
        if not reversed_.any():
            return 1.0
        upper_v, lower_v = (
            np.diff(plateaus.medians(self.volts[rows, channel]))[reversed_]
            for channel in (UPPER, LOWER)
        )
        ratio = float(np.median(upper_v / np.where(lower_v == 0, np.inf, lower_v)))
        return ratio if 0.1 < abs(ratio) < 10 else 1.0

    def scraped(self, voltages: StageVoltages) -> bool:
        """Whether both contact potentials leapt at once, as they do when the taps slide."""
        recording, rows = self._recording, self._taps_usable
        first, second = recording.polarity[rows].T
        compensating = recording.rows_of(Stage.COMPENSATION)[rows]
        measuring = np.outer(first * ~compensating, (voltages.upper_v, voltages.lower_v))
        comp_v = (voltages.comp_upper_v, voltages.comp_lower_v)
        offsets_v = (
            self.volts[rows, :2] - measuring - np.outer(first * compensating + second, comp_v)
        )
        plateaus = Plateaus.of(self._edge[rows])
        upper, lower = (jumps(plateaus.medians(column)) for column in offsets_v.T)
        untrimmed = np.diff(self._trim[rows][plateaus.first]) == 0
        adjacent = np.diff(self._edge[rows][plateaus.first]) <= 2  # a burst's end is an edge too
        return bool((upper & lower & untrimmed & adjacent).any())

    def _saturated(self, rows: Bools) -> Bools:
        recording = self._recording
        listening = recording.rows_of(Stage.LISTEN) & ~recording.suspect
        plateaus = Plateaus.of(self._edge[rows])
        saturated = np.zeros(len(rows), np.bool_)
        for codes in recording.codes[:, :2].T.astype(float):
            if (heard := scatter(codes[listening])) > AUDIBLE_CODES:
                most = min(QUIET_FRACTION * heard, MOST_SILENT_CODES)
                saturated[rows] |= plateaus.silent(codes[rows], most)
        return saturated
