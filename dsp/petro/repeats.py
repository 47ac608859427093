"""Repeated measurements of one quantity."""

import math
from dataclasses import dataclass

import numpy as np

from dsp.arrays import Floats

DISAGREE_BELOW = 0.003
"""Repeats disagree when noise alone would scatter them so widely less often than this."""


@dataclass(frozen=True)
class Mean:
    """A weighted mean, and how well its parts agree."""

    value: float
    sigma: float
    """Widened to the observed scatter when the parts disagree."""
    scatter: float
    """Observed over expected scatter: about 1 when the parts agree; NaN for one part."""
    agree: bool


def weighted_mean(values: Floats, sigmas: Floats) -> Mean:
    """The inverse-variance mean. Without usable sigmas, the plain mean and its scatter."""
    count = len(values)
    if count == 1:
        return Mean(float(values[0]), float(sigmas[0]), math.nan, True)
    if not (sigmas > 0).all():
        return Mean(float(values.mean()), float(values.std(ddof=1) / count**0.5), math.nan, True)
    from scipy.special import chdtrc

    weights = sigmas**-2.0
    value = float(np.average(values, weights=weights))
    chi_square = float(weights @ (values - value) ** 2)
    scatter = math.sqrt(chi_square / (count - 1))
    agree = bool(chdtrc(count - 1, chi_square) >= DISAGREE_BELOW)
    return Mean(value, float(weights.sum() ** -0.5) * (1 if agree else scatter), scatter, agree)
