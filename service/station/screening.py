"""Which of a recording's words may be used, and what the others say about the station."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from dsp.amplifiers import Spectrum
from dsp.arrays import Bools, Floats, Ints
from dsp.detection import Tone, find_tones
from dsp.detection.channels import Channels, Screened
from dsp.detection.wall import MAD_TO_SIGMA
from dsp.flags import Flag
from dsp.resistivity import Algorithm
from dsp.resistivity.stage_fit import Words
from service.station.recording import ABSENT, POTENTIAL, Recording, Stage, settle_time_s
from service.station.settling import Settling

CYCLES = (Stage.COMPENSATION, Stage.MEASUREMENT, Stage.BOTH)
# Shares of a station's words or edges, beyond which it is flagged.
MOST_CLIPPED, MOST_LOST, MOST_LATE = 0.02, 0.05, 0.1
HOPELESSLY_CLIPPED = 0.5
# In codes. Between them lies the converter's own noise, which saturation does not silence.
AUDIBLE_CODES, MOST_SILENT_CODES = 330, 270
QUIET_FRACTION = 0.1  # of the scatter heard with the current off
LEAST_SILENT_WORDS = 4  # fewer can be quiet by chance
SHUNT_WORDS = 3
SAME_TONE_HZ = 0.15
LEAST_LEAP_V = 0.5e-6
LEAP_WORDS = 2  # how far apart one leap may be placed in two channels
ALIKE = 0.05
SCRAPED_SHARE = 0.75  # of the segments: in the others, the leap may be small by chance


def _last_before(events_s: Floats, time_s: Floats) -> Ints:
    return np.searchsorted(events_s, time_s, side="right") - 1


def tones_heard(time_s: Floats, volts: Floats, segments: Sequence[int]) -> list[Tone]:
    """With the current off, strongest first.

    A faint one shows best in a difference, but a strong one may happen to cancel there.
    """
    if len(segments) < 2:
        return []
    one_v, other_v = volts[:, segments[0]], volts[:, segments[1]]
    found = (*find_tones(time_s, one_v - other_v), *find_tones(time_s, one_v))
    tones: list[Tone] = []
    for tone in sorted(found, key=lambda tone: -tone.amplitude_v):
        if all(abs(tone.frequency_hz - known.frequency_hz) > SAME_TONE_HZ for known in tones):
            tones.append(tone)
    return tones


class Screening:
    """A recording with every word judged. Arrays have a column for each channel."""

    def __init__(self, recording: Recording, noise: Spectrum, algorithm: Algorithm) -> None:
        self._recording, self._noise, self._algorithm = recording, noise, algorithm
        self._channels: dict[tuple[Stage, ...], Channels | None] = {}
        codes = recording.codes
        # The chip now and then gives an exact zero in place of a word.
        read = (codes != ABSENT) & (codes != recording.zero_code) & ~recording.suspect[:, None]
        read[:, recording.lost_segments] = False
        self._edge = _last_before(recording.edges_s[:, 1], recording.time_s)
        self._driven = recording.rows_of(*CYCLES, Stage.ZERO, Stage.SHORTED, Stage.POTENTIAL)
        railed = np.abs(codes - recording.zero_code) >= recording.limit_codes
        railed[:, POTENTIAL] = np.isin(codes[:, POTENTIAL], (0, recording.top_code))
        judged = read & (self._driven & self._settled(recording.settle_words))[:, None]
        clipped = railed | self._saturated(judged)
        self.clipped = (clipped & judged).sum(axis=0) / np.maximum(judged.sum(axis=0), 1)
        """The share of each channel's settled words that a rail or saturation has spoilt."""
        self._volts = np.where(read & ~clipped, recording.volts(), np.nan)
        self.segments = [
            segment
            for segment in range(recording.segments)
            if segment not in recording.lost_segments and self.clipped[segment] < HOPELESSLY_CLIPPED
        ]
        """Those that are worth fitting."""
        self.settling = Settling(recording, self._volts, self.segments, algorithm, noise)

    def words(self, *stages: Stage, potential: bool = False) -> Words | None:
        """The words of these stages, less the wall's tails; ``None`` if they are too few.

        The drives are the first bridge outside the compensation, and then the compensation.
        """
        recording, rows = self._recording, self._recording.rows_of(*stages)
        if stages not in self._channels:
            self._channels[stages] = self._lay_out(rows)
        if (channels := self._channels[stages]) is None:
            return None
        columns = slice(POTENTIAL, None) if potential else slice(POTENTIAL)
        volts = (self._volts - self.settling.tails_v)[rows, columns]
        usable = np.isfinite(volts) & self._settled(self.settling.words)[rows, None]
        first_s, last_s = recording.time_s[rows][[0, -1]]
        trims_s = [at_s for at_s in recording.trims[:, 0].tolist() if first_s < at_s < last_s]
        return Words(channels, volts, usable, () if potential else trims_s, self._heard_hz)

    def settle_again(self, screened: dict[int, Screened]) -> None:
        """Measure the wall without the cycles' tones, which are far larger than its last tail."""
        if any(faults.tones_v.any() for faults in screened.values()):
            volts, rows = self._volts.copy(), self._recording.rows_of(*CYCLES)
            for segment, faults in screened.items():
                volts[rows, segment] -= faults.tones_v
            self.settling = Settling(
                self._recording, volts, self.segments, self._algorithm, self._noise
            )

    def shunt_v(self, stage: Stage) -> float | None:
        """The shunt's amplitude on one path, from the end of each plateau, if it was read."""
        rows = self._recording.rows_of(stage) & self._settled(self.settling.words)
        rows &= np.isfinite(self._volts[:, POTENTIAL])
        signs, volts = self._recording.polarity[rows].sum(axis=1), self._volts[rows, POTENTIAL]
        ends = [volts[signs == sign][-SHUNT_WORDS:] for sign in (1, -1)]
        if not all(end.size for end in ends):
            return None
        return abs(float(np.median(ends[0]) - np.median(ends[1]))) / 2

    def flags_at(self, tap: int) -> set[Flag]:
        """What acquisition, the discarded words and the late edges say of one depth."""
        recording = self._recording
        raised = {
            Flag.CLIPPED: self.clipped[[tap - 1, tap, POTENTIAL]].max() > MOST_CLIPPED,
            Flag.LOST_WORDS: recording.lost_words > MOST_LOST * len(recording.time_s),
            Flag.LATE_EDGES: recording.late_edges > MOST_LATE * len(recording.edges_s),
        }
        return {*recording.flags_at(tap), *(flag for flag, found in raised.items() if found)}

    def _lay_out(self, rows: Bools) -> Channels | None:
        recording = self._recording
        first, second = recording.polarity[rows].T.astype(float)
        compensating = recording.rows_of(Stage.COMPENSATION)[rows]
        drives = np.column_stack([first * ~compensating, first * compensating + second])
        if not drives[:, 0].any():
            return None
        halves = [recording.half_words, recording.half_words * (2 if second.any() else 1)]
        count = 2 if drives[:, 1].any() else 1
        time_s = recording.time_s[rows]
        return Channels.of(time_s, drives[:, :count], halves[:count], self._noise.corner_hz)

    def _settled(self, words: int) -> Bools:
        recording = self._recording
        trim = _last_before(recording.trims[:, 0], recording.time_s)
        # Where there was no earlier event, the index is -1 and finds the minus infinity.
        disturbed_s = np.maximum(
            np.append(recording.edges_s[:, 2], -np.inf)[self._edge],
            np.append(recording.trims[:, 0], -np.inf)[trim],
        )
        return np.asarray(
            recording.time_s - disturbed_s >= settle_time_s(words, recording.period_s)
        )

    @cached_property
    def _heard_hz(self) -> list[float]:
        rows = self._recording.rows_of(Stage.LISTEN)
        heard = tones_heard(self._recording.time_s[rows], self._volts[rows], self.segments)
        return [tone.frequency_hz for tone in heard]

    def _saturated(self, judged: Bools) -> Bools:
        """A saturated amplifier passes no noise, even at a level well inside the range."""
        recording = self._recording
        listening = recording.rows_of(Stage.LISTEN) & ~recording.suspect
        saturated = np.zeros(judged.shape, np.bool_)
        for segment in range(recording.segments):
            codes, rows = recording.codes[:, segment].astype(float), judged[:, segment]
            if rows.any() and (heard := _scatter(codes[listening])) > AUDIBLE_CODES:
                _, first, count = np.unique(self._edge[rows], return_index=True, return_counts=True)
                span = np.maximum.reduceat(codes[rows], first)
                span -= np.minimum.reduceat(codes[rows], first)
                silent = span < min(QUIET_FRACTION * heard, MOST_SILENT_CODES)
                saturated[rows, segment] = np.repeat(silent & (count >= LEAST_SILENT_WORDS), count)
        return saturated


def _scatter(values: Floats) -> float:
    """The word-to-word noise, whatever the drift and the spikes."""
    if values.size < LEAST_SILENT_WORDS:
        return 0.0
    steps = np.diff(values)
    return MAD_TO_SIGMA * float(np.median(np.abs(steps - np.median(steps)))) / math.sqrt(2)


def scraped(words: Words, screened: dict[int, Screened]) -> bool:
    """Whether the contact potentials all leapt at once, as they do when the taps slide.

    One tap's own leap goes into the segments beside it with opposite signs, and a leap of the
    current goes into all alike. Neither is a move.
    """
    steps_v = np.array([faults.steps_v for faults in screened.values()])
    place = np.cumsum(words.usable.any(axis=1))  # one leap may show on either side of an edge
    for row in np.flatnonzero(steps_v.any(axis=0)):
        leaps_v = steps_v[:, np.abs(place - place[row]) <= LEAP_WORDS].sum(axis=1)
        sizes_v = np.abs(leaps_v[np.abs(leaps_v) > LEAST_LEAP_V])
        everywhere = sizes_v.size >= max(2, SCRAPED_SHARE * len(screened))
        if everywhere and np.ptp(sizes_v) > ALIKE * sizes_v.max():
            return True
    return False
