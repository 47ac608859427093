"""The drive's sign, from a logic signal or a signed current with noise on it."""

import numpy as np

from dsp.arrays import Bools, Floats, Ints
from dsp.errors import DataError

_NEAR = 0.35  # of half the swing
_LEAST_NEAR = 0.8  # the share of samples that lie at a level; a sine has 0.62
_GLITCH_RUNS = 6  # where plateaus are this long, a lone sample of the other sign is noise


def signs_of(signal: Floats) -> tuple[Floats, str]:
    """1, -1 and 0 for current off, with NaN kept; and a note, unless they were written so."""
    known = ~np.isnan(signal)
    values = signal[known]
    levels = np.unique(values).tolist()
    if len(levels) < 2:
        raise DataError("the polarity never changes, so there is nothing to detect")
    if levels in ([-1, 1], [-1, 0, 1]):
        return signal, ""
    if levels == [0, 1]:
        return 2 * signal - 1, ""
    low, high = _levels(values)
    scaled = (2 * values - low - high) / (high - low)
    rests = abs(low + high) < _NEAR * (high - low) and _rests(scaled)
    nearest = np.clip(np.rint(scaled), -1, 1) if rests else np.where(scaled > 0, 1.0, -1.0)
    settled = (np.abs(scaled - nearest) < _NEAR) | (np.abs(scaled) > 1)
    runs = _runs(nearest[settled])
    if settled.mean() < _LEAST_NEAR or len(runs) < 2 or _chatters(runs):
        raise DataError(
            "polarity must be a signal of two levels, or a signed current that may also be off; "
            f"this one wanders between {values.min():g} and {values.max():g}"
        )
    if np.quantile(np.repeat(runs, runs), 0.2) >= _GLITCH_RUNS:
        settled[settled] = np.repeat(runs, runs) > 1
    # An edge starts where the signal leaves a level, so a sample on its way belongs to the next.
    at = np.flatnonzero(settled)
    signs = signal.copy()
    signs[known] = nearest[at[np.minimum(np.searchsorted(at, np.arange(len(values))), len(at) - 1)]]
    shown = [f"{round(level / (high - low), 2) * (high - low) + 0:.3g}" for level in (high, low)]
    off = ", and 0 as off" if rests else ""
    return signs, f"polarity levels of {shown[0]} and {shown[1]} are taken as +1 and -1{off}"


def _levels(values: Floats) -> tuple[float, float]:
    """The lowest and highest plateau, whatever spikes and overshoot there are."""
    low, high = np.quantile(values, [0.02, 0.98])
    if low == high:
        raise DataError("the polarity hardly ever changes, so there is nothing to detect")
    for _ in range(3):
        quarter = (high - low) / 4
        low, high = (
            np.median(values[values < low + quarter]),
            np.median(values[values > high - quarter]),
        )
    return float(low), float(high)


def _rests(scaled: Floats) -> bool:
    """Whether the signal stays at zero, and does not merely pass through it."""
    size = np.abs(scaled)
    idle: Bools = size < 0.25
    if not idle.sum() > 2 * np.count_nonzero(~idle & (size < 0.75)):
        return False
    return bool(np.median(np.repeat(runs := _runs(idle), runs)[idle]) >= 2)


def _chatters(runs: Ints) -> bool:
    """As the last bit of a channel with nothing on it does."""
    return bool(np.median(np.repeat(runs, runs)) < 4 and np.ptp(runs) > 4)


def _runs(values: Floats | Bools) -> Ints:
    """The length of each stretch of equal values."""
    return np.diff(np.flatnonzero(np.concatenate([[True], values[1:] != values[:-1], [True]])))
