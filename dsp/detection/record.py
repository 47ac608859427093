"""A record laid on its word grid, with each word's place in the drive."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dsp.arrays import Bools, Floats, Ints
from dsp.detection.grid import word_grid
from dsp.errors import DataError

MOST_WORDS = 20_000_000
LEAST_WORDS = 24
BLOCK_WORDS = 2900  # a block is fitted densely, so this fixes the cost per word

_LARGEST = 1e100  # whose square is still a number
_GAP_WEIGHT = 0.2  # of a gap's length, towards the length of its block


@dataclass(frozen=True)
class Record:
    """Arrays with one entry for each slot of the grid."""

    time_s: Floats
    polarity: Floats
    voltage_v: Floats  # zero where lost
    present: Bools
    allowed: Bools  # the caller has not ruled the word out
    fresh: Bools  # opens a burst
    jump: Bools  # the offset is known to be free from here on
    nuisance: Floats
    since: Ints  # words since the last edge
    until: Ints  # words left before the next
    swing: Floats  # half the last change of polarity
    next_swing: Floats
    opening: Bools  # in a burst's first half-period, whose edge was not seen
    word_s: float
    half_words: float
    frequency_hz: float

    def __len__(self) -> int:
        return self.time_s.size

    def part(self, slots: slice) -> "Record":
        """A stretch of the record."""
        cut: dict[str, Any] = {
            name: value[slots]
            for name, value in vars(self).items()
            if isinstance(value, np.ndarray)
        }
        return replace(self, **cut)

    def blocks(self) -> Iterator["Record"]:
        """Stretches of about equal length, none too long to fit at once."""
        gap_words = np.diff(self.time_s, prepend=self.time_s[0]) / self.word_s
        cost = 1 + _GAP_WEIGHT * gap_words * self.fresh
        far = np.flatnonzero(cost > BLOCK_WORDS / 2)
        cost[far] = 1
        for start, stop in pairwise([0, *far, len(self)]):
            total = np.cumsum(cost[start:stop])
            shares = np.linspace(0, total[-1], math.ceil(total[-1] / BLOCK_WORDS) + 1)
            for first, last in pairwise(start + np.searchsorted(total, shares, side="right")):
                if last > first:
                    yield self.part(slice(first, last))

    def repeating(self, values: Floats, slots: Bools) -> Floats:
        """The part of the values at ``slots`` that follows every edge alike, with its sign."""
        since, swing = self.since[slots], self.swing[slots]
        mean = np.bincount(since, swing * values) / np.maximum(np.bincount(since, swing**2), 1e-9)
        return np.asarray(mean[since] * swing)

    def words_lost(self) -> int:
        """Lost words, apart from those at an edge, which the caller may have dropped on purpose."""
        lost = ~self.present & self.allowed
        stretch = np.cumsum(~lost)
        at_edge = np.zeros(stretch[-1] + 1, bool)
        at_edge[stretch[lost & ((self.until == 0) | (self.since == 0))]] = True
        return int(np.count_nonzero(lost & ~at_edge[stretch]))


def _typical(values: Floats | Ints) -> float:
    """The mean of those near the median."""
    middle = np.partition(values, values.size // 2)[values.size // 2]
    return float(values[np.abs(values - middle) <= 0.3 * middle].mean())


def _drive_hz(time_s: Floats, polarity: Floats, starts: Ints, fresh: Bools) -> float:
    """From the spacing of like edges within a burst; NaN if no burst has two."""
    burst, spans = np.cumsum(fresh), []
    for sign in (1, -1):
        edges = starts[(polarity[starts] == sign) & ~fresh[starts]]
        spans.append(np.diff(time_s[edges])[np.diff(burst[edges]) == 0])
    period_s = np.concatenate(spans)
    return 1 / _typical(period_s) if period_s.size else math.nan


def place_edges(time_s: Floats, polarity: Floats, fresh: Bools, word_s: float) -> Record:
    """A record of this drive, with no words in it yet."""
    size = time_s.size
    turns = fresh | (np.diff(polarity, prepend=polarity[0]) != 0)
    starts, run = np.flatnonzero(turns), np.cumsum(turns) - 1
    lengths, level = np.diff(starts, append=size), polarity[starts]
    opening = fresh[starts]
    swing = (level - np.where(opening, 0.0, np.roll(level, 1))) / 2
    whole = lengths[(level != 0) & ~opening]
    half = _typical(whole) if whole.size else float(size)
    frequency_hz = _drive_hz(time_s, polarity, starts, fresh)
    since = np.arange(size) - starts[run]
    return Record(
        time_s=time_s,
        polarity=polarity,
        voltage_v=np.zeros(size),
        present=np.zeros(size, bool),
        allowed=np.ones(size, bool),
        fresh=fresh,
        jump=fresh,
        nuisance=np.zeros((size, 0)),
        since=since,
        until=lengths[run] - 1 - since,
        swing=swing[run],
        next_swing=np.roll(np.where(opening, 0.0, swing), -1)[run],
        opening=opening[run],
        word_s=word_s,
        half_words=half,
        frequency_hz=frequency_hz if math.isfinite(frequency_hz) else 0.5 / (half * word_s),
    )


def _checked(columns: dict[str, ArrayLike]) -> list[Floats]:
    try:
        arrays = [np.asarray(values, dtype=float) for values in columns.values()]
    except (TypeError, ValueError) as error:
        raise DataError(f"{', '.join(columns)} must hold numbers") from error
    for name, values in zip(columns, arrays, strict=True):
        if values.ndim not in ((1, 2) if name == "nuisance" else (1,)):
            raise DataError(f"{name} must have one entry for each word")
        if len(values) != len(arrays[0]):
            raise DataError(f"{name} has {len(values)} entries for {len(arrays[0])} times")
    if len(arrays[0]) > MOST_WORDS:
        raise DataError(f"a record may hold at most {MOST_WORDS:,} words")
    return arrays


def build_record(
    words: tuple[ArrayLike, ArrayLike, ArrayLike],
    usable: ArrayLike | None = None,
    nuisance: ArrayLike | None = None,
) -> Record | None:
    """Lay out time, polarity and voltage; None if there are too few words."""
    size = np.size(words[0])
    time_s, polarity, voltage_v, allowed, extra = _checked(
        dict(zip(("time", "polarity", "voltage"), words, strict=True))
        | {"usable": np.ones(size) if usable is None else usable}
        | {"nuisance": np.zeros((size, 0)) if nuisance is None else nuisance}
    )
    extra = extra[:, None] if extra.ndim == 1 else extra
    rows = np.flatnonzero((np.abs(time_s) < _LARGEST) & ~np.isnan(polarity))
    time_s, polarity = time_s[rows], polarity[rows]
    if np.any(odd := (polarity != 0) & (np.abs(polarity) != 1)):
        raise DataError(f"polarity must be 1, 0 or -1, not {polarity[odd][0]:g}")
    if rows.size < LEAST_WORDS:
        return None
    runs_s = np.diff(time_s[np.flatnonzero(np.diff(polarity))])
    grid = word_grid(time_s, float(np.quantile(runs_s, 0.3)) if runs_s.size else 0.0)
    # A slot without a row copies the row before it, which puts a hidden edge as late as it can be.
    held = np.repeat(np.arange(rows.size), np.diff(grid.slot, append=len(grid.fresh)))
    has_row = np.diff(held, prepend=-1) > 0
    voltage_v, extra = voltage_v[rows[held]], extra[rows[held]]
    present = has_row & (np.abs(voltage_v) < _LARGEST) & np.isfinite(extra).all(axis=1)
    return replace(
        place_edges(grid.time_s, polarity[held], grid.fresh, grid.word_s),
        voltage_v=np.where(present, voltage_v, 0.0),
        present=present,
        allowed=(allowed[rows[held]] != 0) | ~has_row,
        nuisance=np.where(present[:, None], extra, 0.0),
    )
