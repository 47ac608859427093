"""The one model of an edge: a step behind time constants, as a sinc-cubed filter shows it.

A station knows when its edges were and measures the wall's time constants in ``wall``. Whatever
is then left, or a capture's whole edge, is weighed against the same shapes in ``plateau``.

Times are in word periods. A word's age runs from the edge to the end of its filter's window.
"""

import math
from functools import lru_cache

import numpy as np

from dsp.arrays import Floats, Ints

WINDOW_WORDS = 3
TAILS_WORDS = (0.7, 1.5, 3.0, 6.0, 12.0, 24.0)  # time constants of slow settling
FILTER_WORDS = 4  # the converter's filter forgets a step within these
_FIRST_WHOLE_AGE = 3.85  # of the first word whose whole window lies after the edge
_UNSEEN_TAIL = 8e-5  # of the amplitude: left in a word, if no earlier one shows the tail
_FITTED_TAIL = 1e-3  # taken out of a word, if earlier ones do
_MODES = np.arange(1, 17)


def unsettled_words(tau: float) -> int:
    """How many words after a reversal are left out, for the filter and for the wall."""
    left = 4 * float(late_decay(np.array(_FIRST_WHOLE_AGE), tau))
    if left < _UNSEEN_TAIL:
        return WINDOW_WORDS
    return WINDOW_WORDS + max(1, math.ceil(tau * math.log(left / _FITTED_TAIL)))


def step(age: Floats) -> Floats:
    """The filter's own response to a unit step."""
    a, b, c = (np.maximum(np.minimum(age, WINDOW_WORDS) - back, 0.0) ** 3 for back in range(3))
    return np.asarray((a - 3 * b + 3 * c) / 6)


def decay(age: Floats, tau: Floats | float) -> Floats:
    """Its response to ``exp(-t / tau)``: the third difference of the triple integral."""
    within = np.minimum(age, WINDOW_WORDS)
    a, b, c = (
        tau * x**2 / 2 - tau**2 * x - tau**3 * np.expm1(-x / tau)
        for x in (np.maximum(within - back, 0.0) for back in range(3))
    )
    return np.asarray((a - 3 * b + 3 * c) * np.exp((within - age) / tau))


def lagging(age: Floats, tau: float, filtered: bool = True) -> Floats:
    """A unit step behind one time constant, as the filter shows it or as a plain sampler does."""
    if filtered:
        return step(age) - (decay(age, tau) if tau else 0.0)
    return np.asarray((age > 0) * (-np.expm1(-np.abs(age) / tau) if tau else 1.0))


def departures(age: Floats, tau: Floats) -> tuple[Floats, Floats]:
    """What the wall adds to a unit step, fed from outside and from inside: a row for each tau."""
    modes = 2 * decay(age[:, None], tau[:, None, None] / _MODES**2)
    outside = (-1.0) ** _MODES
    outside[-1] /= 2  # midway between two partial sums, which alternate about the limit
    inside = np.ones(_MODES.size)
    inside[-1] += _MODES[-1] - 0.5  # the modes left out are as brief, and fall as 1 / n^2
    return modes @ outside, modes @ inside


def late_decay(age: Floats, tau: float) -> Floats:
    """``decay`` in words whose whole window lies after the edge. It is quick, for real time."""
    first = (tau * -math.expm1(-1 / tau)) ** WINDOW_WORDS
    return first * np.exp(np.minimum(WINDOW_WORDS - age, 0.0) / tau)


def tail_terms(words: Floats | Ints, tau: float) -> Floats:
    """A tail that is 1 at word zero, and two more rows that let its time constant stray."""
    scaled = words / tau
    return np.exp(-scaled) * np.array([np.ones(scaled.size), 0.2 * scaled, 0.02 * scaled**2])


def latest_settling(half_words: float) -> int:
    """The place after an edge from which words are always kept."""
    return min(math.ceil(0.7 * half_words), int(half_words) - 1)


def edge_knots(half_words: float) -> Ints:
    """The places after an edge between which its shape is taken as straight, to the last word."""
    half = max(int(half_words), 1)
    stride = max(2, round(half / 9))
    knots = np.concatenate([np.arange(min(half, 7)), np.arange(8, half - stride // 2, stride)])
    knots[-1] = half - 1
    return knots


@lru_cache(maxsize=16)
def edge_basis(half: int) -> Floats:
    """For each word of a plateau, its share in the departure at each knot but the last."""
    knots = edge_knots(half)
    hats = [np.interp(np.arange(half), knots, unit) for unit in np.eye(knots.size)]
    return np.column_stack(hats)[:, :-1]
