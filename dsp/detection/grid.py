"""Recover the converter's regular word grid from time stamps that are rounded, late or missing."""

from dataclasses import dataclass

import numpy as np

from dsp.arrays import Bools, Floats, Ints
from dsp.errors import DataError
from dsp.jit import kernel

_GAP_WORDS = 10.5  # a longer silence ends a burst, unless it is short beside a half-period
_MOST_SLOTS_PER_ROW = 8


@dataclass(frozen=True)
class Grid:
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


def word_grid(time_s: Floats, half_s: float) -> Grid:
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
    return Grid(slot, times, fresh, fitted_s)
