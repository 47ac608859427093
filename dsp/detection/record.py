"""A record laid on its word grid, with each word's place in the drive.

The grid is recovered from time stamps that may be rounded, late or missing.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from dsp.arrays import Bools, Floats, Ints
from dsp.errors import DataError
from dsp.jit import kernel

MOST_WORDS = 20_000_000
LEAST_WORDS = 24
BLOCK_WORDS = 2900  # a block is fitted densely, so this fixes the cost per word

_LARGEST = 1e100  # whose square is still a number
_GAP_WEIGHT = 0.2  # of a gap's length, towards the length of its block
_GAP_WORDS = 10.5  # a longer silence ends a burst, unless it is short beside a half-period
_MOST_SLOTS_PER_ROW = 8
_MOST_CLIPPED = 0.02  # of the settled words; clipped spikes stay below this and do no harm


def _cut(arrays: object, slots: slice) -> dict[str, Any]:
    return {name: of[slots] for name, of in vars(arrays).items() if isinstance(of, np.ndarray)}


@dataclass(frozen=True)
class Drive:
    """One square wave. Its arrays have an entry for each slot of the grid."""

    polarity: Floats
    since: Ints  # words since the last edge
    until: Ints  # words left before the next
    swing: Floats  # half the last change of polarity
    next_swing: Floats
    opening: Bools  # in a burst's first half-period, whose edge was not seen
    half_words: float
    frequency_hz: float

    @classmethod
    def of(cls, time_s: Floats, polarity: Floats, fresh: Bools, word_s: float) -> Self:
        """Find the edges of a polarity, and their rate."""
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
        return cls(
            polarity=polarity,
            since=since,
            until=lengths[run] - 1 - since,
            swing=swing[run],
            next_swing=np.roll(np.where(opening, 0.0, swing), -1)[run],
            opening=opening[run],
            half_words=half,
            frequency_hz=frequency_hz if math.isfinite(frequency_hz) else 0.5 / (half * word_s),
        )

    def repeating(self, values: Floats, slots: Bools) -> Floats:
        """The part of the values at ``slots`` that follows every edge alike, with its sign."""
        since, swing = self.since[slots], self.swing[slots]
        mean = np.bincount(since, swing * values) / np.maximum(np.bincount(since, swing**2), 1e-9)
        return np.asarray(mean[since] * swing)


@dataclass(frozen=True)
class Record:
    """One channel's words. Its arrays have an entry for each slot of the grid."""

    time_s: Floats
    row: Ints  # of the caller's arrays; -1 where a word was lost
    voltage_v: Floats  # zero where lost
    present: Bools
    allowed: Bools  # the caller has not ruled the word out
    fresh: Bools  # opens a burst
    jump: Bools  # the offset is known to be free from here on
    nuisance: Floats
    edges: Drive  # all that disturb the words
    drives: tuple[Drive, ...]  # whose amplitudes are wanted
    word_s: float
    span_s: tuple[float, float]  # of the whole record, in a stretch of it too

    def __len__(self) -> int:
        return self.time_s.size

    @property
    def slowest(self) -> Drive:
        """The drive that drift comes nearest to."""
        return min(self.drives, key=lambda drive: drive.frequency_hz)

    def part(self, slots: slice) -> "Record":
        """A stretch of the record."""
        edges, *drives = (replace(of, **_cut(of, slots)) for of in (self.edges, *self.drives))
        return replace(self, **_cut(self, slots), edges=edges, drives=tuple(drives))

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

    def holding(self, voltage_v: Floats, usable: Bools) -> "Record":
        """The same timeline with another channel's words, given by the caller's rows."""
        present = (self.row >= 0) & np.isfinite(voltage_v[self.row])
        return replace(
            self,
            voltage_v=np.where(present, voltage_v[self.row], 0.0),
            present=present,
            allowed=self.allowed & (usable[self.row] | (self.row < 0)),
        )

    def without_edges(self) -> "Record":
        """For a search that is to model nothing but each plateau's level."""
        edges = replace(self.edges, half_words=1.0)
        return replace(self, edges=edges, drives=(edges,))

    def repeating(self, values: Floats, slots: Bools) -> Floats:
        """The part of the values at ``slots`` that follows the edges of any drive."""
        return np.asarray(sum(drive.repeating(values, slots) for drive in self.drives))

    def words_lost(self) -> int:
        """Lost words, apart from those at an edge, which the caller may have dropped on purpose."""
        lost = ~self.present & self.allowed
        stretch = np.cumsum(~lost)
        at_edge = np.zeros(stretch[-1] + 1, bool)
        at_edge[stretch[lost & ((self.edges.until == 0) | (self.edges.since == 0))]] = True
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


@dataclass(frozen=True)
class _Grid:
    """One slot for each word, lost or not. Bursts follow each other with no slots between."""

    slot: Ints  # of each row
    time_s: Floats  # of each slot
    fresh: Bools  # the slot opens a burst
    word_s: float


@kernel
def _count_words(time_s: Floats, word_s: float, gap_s: float, steps: Ints) -> None:
    """Count slots between rows against a smoothed clock, so one late stamp is not a lost word."""
    clock = time_s[0]
    for i in range(1, time_s.size):
        if time_s[i] - time_s[i - 1] > gap_s:
            clock, steps[i] = time_s[i], 1
        else:
            steps[i] = max(1, int((time_s[i] - clock) / word_s + 0.5))
            clock += steps[i] * word_s
            clock += 0.25 * (time_s[i] - clock)


def _lines(slot: Ints, time_s: Floats, burst: Ints) -> tuple[float, Floats]:
    """The word time that all bursts share, and the time of slot 0 on each burst's line."""
    rows = np.bincount(burst)
    mean_slot, mean_s = np.bincount(burst, slot) / rows, np.bincount(burst, time_s) / rows
    along = slot - mean_slot[burst]
    word_s = float(along @ (time_s - mean_s[burst]) / (along @ along))
    return word_s, mean_s - word_s * mean_slot


def _rough_word_s(apart_s: Floats) -> float:
    ticks = apart_s[apart_s > 0]
    if ticks.size < 0.02 * apart_s.size:
        raise DataError("the times hardly advance: they need more decimals")
    return float(apart_s[apart_s < 1.7 * np.median(ticks)].mean())


def _word_grid(time_s: Floats, half_s: float) -> _Grid:
    """Place rows on the grid. ``half_s`` is a rough half-period of the drive."""
    apart_s = np.diff(time_s)
    if apart_s.min() < 0:
        row = int(apart_s.argmin())
        raise DataError(f"the time runs backwards, from {time_s[row]:g} s to {time_s[row + 1]:g} s")
    word_s = _rough_word_s(apart_s)
    gap_s = max(_GAP_WORDS * word_s, 0.3 * half_s)
    coarse = np.count_nonzero(apart_s == 0) > 0.01 * apart_s.size  # stamps rounded past a word
    tick_s = float(np.median(apart_s[apart_s > 0])) if coarse else 0.0
    opens = np.concatenate([[True], apart_s > max(gap_s, 1.5 * tick_s)])
    burst = np.cumsum(opens) - 1
    slot = np.arange(time_s.size)
    for attempt in range(3):
        fitted_s, origin_s = _lines(slot, time_s, burst)
        error_s = np.abs(time_s - origin_s[burst] - fitted_s * slot)
        regular = error_s.max() < (
            0.75 * tick_s if coarse else 0.45 * fitted_s if attempt else 0.3 * fitted_s
        )
        if regular or coarse or attempt == 2:
            break
        steps = np.zeros(time_s.size, np.int64)
        _count_words(time_s, fitted_s if attempt else word_s, gap_s, steps)
        slot = np.cumsum(steps)
    if slot[-1] > _MOST_SLOTS_PER_ROW * slot.size:
        raise DataError("the times follow no regular word rate")
    every = np.arange(slot[-1] + 1)
    fresh = np.zeros(every.size, bool)
    fresh[slot[opens]] = True
    if regular or np.mean(error_s < 0.45 * fitted_s) > 0.99:
        times = origin_s[np.cumsum(fresh) - 1] + fitted_s * every
    else:
        times = np.interp(every, slot, time_s)
    return _Grid(slot, times, fresh, fitted_s)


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
    grid = _word_grid(time_s, float(np.quantile(runs_s, 0.3)) if runs_s.size else 0.0)
    # A slot without a row copies the row before it, which puts a hidden edge as late as it can be.
    held = np.repeat(np.arange(rows.size), np.diff(grid.slot, append=len(grid.fresh)))
    has_row = np.diff(held, prepend=-1) > 0
    voltage_v, extra = voltage_v[rows[held]], extra[rows[held]]
    present = has_row & (np.abs(voltage_v) < _LARGEST) & np.isfinite(extra).all(axis=1)
    drive = Drive.of(grid.time_s, polarity[held], grid.fresh, grid.word_s)
    return Record(
        time_s=grid.time_s,
        row=np.where(has_row, rows[held], -1),
        voltage_v=np.where(present, voltage_v, 0.0),
        present=present,
        allowed=(allowed[rows[held]] != 0) | ~has_row,
        fresh=grid.fresh,
        jump=grid.fresh,
        nuisance=np.where(present[:, None], extra, 0.0),
        edges=drive,
        drives=(drive,),
        word_s=grid.word_s,
        span_s=(float(grid.time_s[0]), float(grid.time_s[-1])),
    )


def with_drives(record: Record, levels: Floats, half_words: Sequence[int]) -> Record:
    """Name the drives that run in turn or together: by the caller's rows, a column for each.

    The pauses between their bursts would upset a count, so each one's half-period is given.
    """
    held = np.maximum.accumulate(record.row)

    def known(drive: Drive, half: int) -> Drive:
        running = drive.polarity != 0  # what it leaves when switched off falls in the pause
        return replace(
            drive,
            swing=drive.swing * running,
            next_swing=drive.next_swing * running,
            half_words=float(half),
            frequency_hz=0.5 / (half * record.word_s),
        )

    drives = tuple(
        known(Drive.of(record.time_s, polarity[held], record.fresh, record.word_s), half)
        for polarity, half in zip(levels.T, half_words, strict=True)
    )
    return replace(record, edges=known(record.edges, min(half_words)), drives=drives)


def _plateau(record: Record) -> Bools:
    return record.present & record.allowed & (record.edges.since >= record.edges.until)


def on_rails(record: Record, rails_v: tuple[float, float] | None) -> Bools:
    """Words at the known rails, or else at an extreme that recurs more than noise would let it."""
    if rails_v is not None:
        return record.present & (
            (record.voltage_v <= rails_v[0]) | (record.voltage_v >= rails_v[1])
        )
    rails = np.zeros(len(record), bool)
    for sign in (1, -1):
        values = np.where(record.present, sign * record.voltage_v, -np.inf)
        top = record.present & (values == values.max())
        if (count := np.count_nonzero(top)) >= 3:
            below = values[~top]
            if count > 3 * np.count_nonzero(below == below.max(initial=-np.inf)):
                rails |= top
    if rails.any():  # a noise-free record rests on its extremes too, but has nothing between
        others = record.voltage_v[_plateau(record) & ~rails]
        rails &= np.unique(others).size > min(64, max(4, others.size // 4))
    return rails


def plateau_is_clipped(record: Record, clipped: Bools) -> bool:
    """Whether clipping reaches the settled words, where leaving it out can bias the rest."""
    plateau = _plateau(record)
    return bool(np.count_nonzero(clipped & plateau) > _MOST_CLIPPED * np.count_nonzero(plateau))
