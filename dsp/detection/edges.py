"""The mean shape of a record's edges, with drift, steps and spikes taken out."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from dsp.arrays import Bools, Floats, Ints
from dsp.detection.diffusion import WINDOW_WORDS

MAD_TO_SIGMA = 1.4826
_ON_TIME_WORDS = 0.03  # an edge further than this from the usual place has other words
_TRIMMED = 0.2  # of the edges at each extreme, which hold the spikes and the steps
_TRIMMED_SIGMA = 1.1  # what trimming costs in noise


@dataclass(frozen=True)
class Timeline:
    """Where each word lies after an edge. Times are in word periods.

    A pattern is one way in which current can run, and its level is 1, 0 or -1.
    """

    edge: Ints
    age: Floats
    edge_time: Floats
    levels: Floats
    """After each edge, a column for each pattern. An edge with no words switched them all off."""

    @classmethod
    def of(cls, time_s: Floats, patterns: Floats, edges_s: Floats, period_s: float) -> Self:
        """From each word's patterns, and the middle of each edge. No word may precede them all."""
        edge = np.maximum(np.searchsorted(edges_s, time_s, side="right") - 1, 0)
        levels = np.zeros((edges_s.size, patterns.shape[1]))
        levels[edge] = patterns
        return cls(edge, (time_s - edges_s[edge]) / period_s, edges_s / period_s, levels)

    @property
    def swings(self) -> Floats:
        """By how much each edge changed each pattern."""
        return np.diff(self.levels, axis=0, prepend=0.0)


@dataclass(frozen=True)
class Stack:
    """A unit step's words, less the level of the last few. NaN where they mostly clip."""

    age: Floats
    volts: Floats
    sigma_v: float

    def from_end(self, shape: Floats) -> Floats:
        """A model of the words, less the level of its own last few."""
        return np.asarray(shape - shape[..., -_late_words(self.age.size) :].mean(-1, keepdims=True))


def _late_words(count: int) -> int:
    return max(2, count // 4)


class Levels:
    """One channel's level at the end of each plateau. NaN marks a word that cannot be used."""

    def __init__(self, timeline: Timeline, volts: Floats, trimmed: Bools) -> None:
        """``trimmed`` marks each edge after which the offset was moved."""
        self._timeline, self._volts = timeline, volts
        edge, edges = timeline.edge, len(timeline.levels)
        self._place = place = np.maximum(timeline.age, 0).astype(np.int64)
        self._count = np.zeros(edges, np.int64)
        np.maximum.at(self._count, edge, place + 1)
        count = self._count[edge]
        late = (place >= count - np.maximum(2, count // 4)) & np.isfinite(volts)
        seen = np.bincount(edge[late], minlength=edges).astype(float)
        seen[seen == 0] = np.nan
        self._late_v = np.bincount(edge[late], volts[late], edges) / seen
        self._late_time = (
            timeline.edge_time + np.bincount(edge[late], timeline.age[late], edges) / seen
        )
        rise_v = np.diff(self._late_v, prepend=np.nan)
        self._clean = np.isfinite(rise_v) & ~trimmed
        self.amplitudes_v = _amplitudes(timeline.swings[self._clean], rise_v[self._clean])
        """Of each pattern, roughly; zero for one that never reverses."""

    @property
    def peak_v(self) -> float:
        """How far from zero the plateaus usually reach."""
        return float(np.quantile(np.abs(self._late_v[self._clean]), 0.9))

    def stack(self, pattern: int, among: Bools) -> Stack | None:
        """The mean reversal of one pattern, from these edges; ``None`` with fewer than two."""
        timeline, swing = self._timeline, self._timeline.swings[:, pattern]
        chosen = among & self._clean & (np.abs(swing) == 2)
        if not chosen.any():
            return None
        count = int(_middle(self._count[chosen]))
        phase = np.zeros(swing.size)
        phase[timeline.edge] = timeline.age - self._place
        chosen &= self._count == count
        chosen &= np.abs(phase - _middle(phase[chosen])) < _ON_TIME_WORDS
        if np.count_nonzero(chosen) < 2 or count < WINDOW_WORDS + 3:
            return None
        words = np.full((swing.size, count), np.nan)
        rows = chosen[timeline.edge]
        words[timeline.edge[rows], self._place[rows]] = self._departures_v(rows)
        words, swing = words[chosen] / swing[chosen, None], swing[chosen]
        # Each sign counts alike, so that whatever does not reverse with this pattern cancels.
        means = [_trimmed_mean(words[swing == sign]) for sign in np.unique(swing)]
        apart = np.abs(np.diff(words[:, WINDOW_WORDS:], axis=0))
        if not np.isfinite(apart).any():
            return None
        scatter_v = MAD_TO_SIGMA * float(np.nanmedian(apart)) / 2**0.5
        return Stack(
            age=np.arange(count) + phase[chosen].mean(),
            volts=np.mean(means, axis=0),
            sigma_v=_TRIMMED_SIGMA * scatter_v / swing.size**0.5,
        )

    def _departures_v(self, rows: Bools) -> Floats:
        """Each word less its plateau's end, and less the drift since the last plateau's end."""
        timeline = self._timeline
        offsets_v = self._late_v - timeline.levels @ self.amplitudes_v
        edge = timeline.edge[rows]
        slope = (offsets_v[edge] - offsets_v[edge - 1]) / (
            self._late_time[edge] - self._late_time[edge - 1]
        )
        to_go = self._late_time[edge] - timeline.edge_time[edge] - timeline.age[rows]
        return np.asarray(self._volts[rows] - self._late_v[edge] + slope * to_go)


def _middle(values: Floats | Ints) -> float:
    """A median that is one of the values."""
    return float(np.sort(values)[values.size // 2])


def _amplitudes(swings: Floats, rises_v: Floats) -> Floats:
    """Each kind of edge has a usual rise, which is its swings' worth and a steady drift."""
    kinds, kind = np.unique(swings, axis=0, return_inverse=True)
    if len(kinds) < 2:
        return np.zeros(swings.shape[1])
    usual_v = np.array([np.median(rises_v[kind == index]) for index in range(len(kinds))])
    weights = np.sqrt(np.bincount(kind))
    columns = np.column_stack([kinds, np.ones(len(kinds))])
    return np.asarray(np.linalg.lstsq(columns * weights[:, None], usual_v * weights)[0][:-1])


def _trimmed_mean(words: Floats) -> Floats:
    """Of each column; NaN where most of it is missing, since the rest is then no fair sample."""
    count = np.isfinite(words).sum(axis=0)
    rank, cut = np.arange(len(words))[:, None], (_TRIMMED * count).astype(np.int64)
    kept = (rank >= cut) & (rank < count - cut)
    mean = np.where(kept, np.sort(words, axis=0), 0.0).sum(axis=0) / np.maximum(kept.sum(axis=0), 1)
    return np.where(2 * count > len(words), mean, np.nan)
