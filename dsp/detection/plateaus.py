"""Checks on the plateaus between edges, for faults that leave every word looking valid."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from dsp.arrays import Bools, Floats, Ints

LEAST_WORDS = 4  # fewer can be quiet by chance
QUIET_FRACTION = 0.1  # of the scatter heard with the current off
LEAST_JUMP_V = 2e-6
JUMP_SIGMAS = 6.0
MAD_TO_SIGMA = 1.4826


@dataclass(frozen=True)
class Plateaus:
    """The runs of words that share a label, such as the number of the edge before them."""

    first: Ints
    count: Ints

    @classmethod
    def of(cls, labels: Ints) -> Self:
        """Group words by a label that never decreases."""
        _, first, count = np.unique(labels, return_index=True, return_counts=True)
        return cls(first, count)

    def _sorted(self, values: Floats) -> Floats:
        return values[np.lexsort((values, np.repeat(self.first, self.count)))]

    def medians(self, values: Floats) -> Floats:
        """Each plateau's level."""
        return self._sorted(values).take(self.first + self.count // 2)

    def silent(self, values: Floats, most: float) -> Bools:
        """For each word, whether its plateau spans less than ``most``.

        A saturated amplifier passes no noise, even at a level well inside the converter's range.
        """
        in_order = self._sorted(values)
        span = in_order[self.first + self.count - 1] - in_order[self.first]
        return np.repeat((span < most) & (self.count >= LEAST_WORDS), self.count)


def scatter(values: Floats) -> float:
    """The word-to-word noise, whatever the drift and the spikes."""
    if values.size < LEAST_WORDS:
        return 0.0
    steps = np.diff(values)
    return MAD_TO_SIGMA * float(np.median(np.abs(steps - np.median(steps)))) / math.sqrt(2)


def jumps(levels_v: Floats) -> Bools:
    """Whether the level leaps between each plateau and the next."""
    steps_v = np.diff(levels_v)
    if steps_v.size < LEAST_WORDS:
        return np.zeros(steps_v.size, np.bool_)
    limit_v = max(LEAST_JUMP_V, JUMP_SIGMAS * np.sqrt(2) * scatter(levels_v))
    return np.abs(steps_v - np.median(steps_v)) > limit_v
