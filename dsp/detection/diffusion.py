"""A step of current diffusing through a flat steel wall, as a sinc-cubed filter shows it.

Times are in word periods. A word's age runs from the edge to the end of its filter's window.
"""

import math

import numpy as np

from dsp.arrays import Floats

WINDOW_WORDS = 3
_FIRST_WHOLE_AGE = 3.85  # of the first word whose whole window lies after the edge
_UNSEEN_TAIL = 8e-5  # of the amplitude: left in a word, if no earlier one shows the tail
_FITTED_TAIL = 1e-3  # taken out of a word, if earlier ones do
_MODES = np.arange(1, 17)


def unsettled_words(tau: float) -> int:
    """How many words after a reversal are left out, for the filter and for the wall."""
    tail = 4 * (tau * -math.expm1(-1 / tau)) ** 3
    tail *= math.exp((WINDOW_WORDS - _FIRST_WHOLE_AGE) / tau)
    if tail < _UNSEEN_TAIL:
        return WINDOW_WORDS
    return WINDOW_WORDS + max(1, math.ceil(tau * math.log(tail / _FITTED_TAIL)))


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
