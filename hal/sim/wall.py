"""How a step of current spreads through the casing's wall, as the converter's filter shows it.

The wall is cut into rings and solved numerically, with its curvature. The instrument assumes a
series for a flat wall, so neither can hide a mistake in the other.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from dsp.arrays import Floats

RINGS = 128
POINTS = 256  # of the response, in a word period
SETTLED_TIME_CONSTANTS = 20
_MOST_POINTS = 1 << 16  # a wall slower than this allows gets a coarser response


@dataclass(frozen=True)
class Diffusion:
    """One segment of pipe, and the face of its wall at which the current starts."""

    tau_s: float
    thickness: float
    """The wall over the outer radius."""
    from_inside: bool
    """So it is where a wire inside the pipe brings the current back. The taps then overshoot."""


@lru_cache(maxsize=4)
def _modes(thickness: float, from_inside: bool) -> tuple[Floats, Floats]:
    """Each mode's decay rate times tau, and its size at the inner face, for a unit step."""
    faces = np.linspace(1 - thickness, 1, RINGS + 1)
    areas = (faces[:-1] + faces[1:]) / 2
    gradient = np.diff(np.eye(RINGS), axis=0) / np.sqrt(areas) * RINGS / math.pi
    rates, vectors = np.linalg.eigh(gradient.T @ (faces[1:-1, None] * gradient))
    shapes = vectors / np.sqrt(areas)[:, None]
    return rates[1:], (areas.sum() * shapes[0] * shapes[0 if from_inside else -1])[1:]


def _points(wall: Diffusion, period_s: float) -> int:
    words = 4 + SETTLED_TIME_CONSTANTS * wall.tau_s / period_s
    return max(1, min(POINTS, int(_MOST_POINTS / words)))


@lru_cache(maxsize=8)
def _at_the_taps(wall: Diffusion, period_s: float) -> Floats:
    """The response's mean between each point and the next."""
    points = _points(wall, period_s)
    step = period_s / points / wall.tau_s
    response = np.ones(4 * points + math.ceil(SETTLED_TIME_CONSTANTS / step))
    for rate, size in zip(*_modes(wall.thickness, wall.from_inside), strict=True):
        count = min(len(response), math.ceil(1.5 * SETTLED_TIME_CONSTANTS / (rate * step)))
        mean = -math.expm1(-rate * step) / (rate * step)
        response[:count] += size * mean * np.exp(-rate * step * np.arange(count))
    return response


class FilteredStep:
    """The words' response to a unit step, which the amplifier cuts off at ``ceiling``.

    The cut comes before the filter, so it falsifies words that are themselves well in range.
    """

    def __init__(self, wall: Diffusion, period_s: float, ceiling: float) -> None:
        points = _points(wall, period_s)
        lead = np.full(3 * points, -1.0)
        left = np.concatenate([lead, np.minimum(_at_the_taps(wall, period_s), ceiling) - 1])
        for _ in range(3):
            total = np.cumsum(left)
            left = (total[points:] - total[:-points]) / points
        self._left: list[float] = left.tolist()
        self._per_s = points / period_s

    def __call__(self, age_s: float) -> float:
        place = age_s * self._per_s - 2  # the first entry's window ends two points after the step
        index = math.floor(place)
        if index < 0 or index + 1 >= len(self._left):
            return float(index >= 0)
        here, after = self._left[index], self._left[index + 1]
        return 1 + here + (after - here) * (place % 1)


filtered_step = lru_cache(maxsize=64)(FilteredStep)
