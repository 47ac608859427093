"""What the accumulator's Kalman filter keeps, and how it is tuned.

A kernel cannot change a tuple, so the figures that change are fields of one-row record arrays.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from dsp.arrays import Bools, Floats

# The terms: two amplitudes, three of drift, two of flicker noise, the noise that the converter's
# filter shares between neighbouring cells, then each tone's cosine and sine, each with its rate.
AMPLITUDE, OTHER, LEVEL, SLOPE, CURVE, SLOW, FAST, SHARED, TONES = range(9)

UNKNOWN = 1e10  # the variance of a term about which nothing is known
ALIAS_ABOVE_HZ = 5.0  # such a tone may be the mains' alias, whose phase restarts with the words

# Two first-order terms and the shared one are within 5 % of the bench spectrum above 0.5 Hz.
SLOW_RATE, FAST_RATE = 2 * math.pi * 0.53, 2 * math.pi * 4.2
SHARING = 0.27
_FLICKER = 23.6 / 9.2  # each one's variance, for each hertz of the corner

_FINE_CELL_S = 1 / 60
_CELLS_PER_PULSE = 3
_FAST_HZ = 1.6  # a faster drive needs every word to know its noise soon enough
_DRIFT_BAND = 0.3  # of the drive frequency: drift is followed up to here
_TONE_BAND, _WIDEST_HZ = 0.1, 0.3  # of its distance from the drive: a tone is followed this far

Fields = Any  # a record array, whose fields a type checker cannot see

_NOISE = [
    ("time_s", float),  # of the latest cell
    ("words", int),  # folded in so far
    ("cells", int),  # whose innovations have been squared
    ("squares", float),
    ("recent", float),  # a running mean of the squares, which sets the gate
    ("pull", float),  # of this pulse on the amplitude
    ("weight", float),  # the variance expected of that pull
    ("last_pull", float),
    ("last_weight", float),
    ("pairs", int),  # of neighbouring pulses
    ("pair_squares", float),
    ("pair_weights", float),
]
_CELL = [("words", int), ("sum_s", float), ("sum_v", float), ("sum_other", float)]
_CLOCK = [
    ("stamp_s", float),  # of the latest word, or minus infinity after a break
    ("time_s", float),  # the same, by counting
    ("word_periods", int),
    ("since_edge", int),
    ("sign", float),
    ("pulses", float),
]
_FAULTS = [("stray_words", int), ("spikes", int), ("steps", int), ("offset_lost", bool)]


class Words(NamedTuple):
    """Rows of equal length."""

    time_s: Floats
    polarity: Floats
    voltage_v: Floats
    nuisance: Floats
    usable: Bools


class Belief(NamedTuple):
    """All that has been learnt from the words, and so all that may have to be taken back."""

    mean: Floats
    covariance: Floats
    noise: Fields


class Filter(NamedTuple):
    """The tuning, then the belief, then the work in hand."""

    word_s: float
    cell_words: int
    tones_hz: Floats
    followed_hz: float
    """The width of the bands in which noise is taken for drift or a tone."""
    prior: Floats
    """Each term's variance before any word."""
    wander: Floats
    """The variance that each term gains in a second."""
    belief: Belief
    at_break: Belief
    clock: Fields
    faults: Fields
    cell: Fields
    regressor: Floats
    """What each term adds to the open cell."""
    cross: Floats
    """Each term's covariance with the open cell."""


def new_filter(word_s: float, drive_hz: float, tones_hz: Floats, corner_hz: float) -> Filter:
    """A filter that knows nothing yet, suited to the word rate and the drive."""
    size = TONES + 4 * tones_hz.size
    prior, wander, regressor = np.full(size, UNKNOWN), np.zeros(size), np.zeros(size)
    prior[[SLOW, FAST]] = _FLICKER * corner_hz
    prior[SHARED] = SHARING / (2 * word_s)
    regressor[[LEVEL, SLOW]] = 1.0

    # A random walk of order n outweighs the noise below the frequency whose power 2n this is.
    drift_hz = _DRIFT_BAND * drive_hz
    wander[CURVE] = (2 * math.pi * drift_hz) ** 6 * (1 + corner_hz / drift_hz) / 2
    band_hz = np.clip(_TONE_BAND * np.abs(tones_hz - drive_hz), 0.02, _WIDEST_HZ)
    wander[TONES + 1 :: 2] = np.repeat((2 * np.pi * band_hz) ** 4 * (1 + corner_hz / tones_hz), 2)

    if tones_hz.size or drive_hz > _FAST_HZ:
        cell_words = round(_FINE_CELL_S / word_s)
    else:
        cell_words = round(0.5 / (drive_hz * _CELLS_PER_PULSE * word_s)) - 1
    return Filter(
        word_s=word_s,
        cell_words=max(cell_words, 1),
        tones_hz=tones_hz,
        followed_hz=float(drift_hz + 2 * band_hz.sum()),
        prior=prior,
        wander=wander,
        belief=Belief(np.zeros(size), np.diag(prior), _record(_NOISE)),
        at_break=Belief(np.zeros(size), np.diag(prior), _record(_NOISE)),
        clock=_record(_CLOCK, stamp_s=-math.inf, sign=math.nan),
        faults=_record(_FAULTS, offset_lost=True),
        cell=_record(_CELL),
        regressor=regressor,
        cross=np.zeros(size),
    )


def _record(fields: list[tuple[str, Any]], **values: float) -> Fields:
    record = np.zeros(1, np.dtype(fields, align=True))
    for name, value in values.items():
        record[name] = value
    return record
