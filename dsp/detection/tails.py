"""What is left of an edge once its steep part has passed. Times are in word periods."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dsp.arrays import Floats
from dsp.detection.diffusion import WINDOW_WORDS, decay, unsettled_words
from dsp.detection.edges import Stack, Timeline

_ONE_MODE = 2.0  # time constants after an edge, from which the wall's faster modes are gone
_SIZE_DOUBT = 0.1  # how far a real pipe's tail may be from a flat wall's
_SHAPE_DOUBT = 0.005  # of each word's tail: steel is not uniform along a segment
_LEAST_DOUBT = 1e-7  # of the step, which keeps a noise-free record's sums in range
_REACH = 0.7  # how far the logarithm of a time constant may move from that of the steep words
_ROUNDS = 6
_LEAST_SLOW = 5e-4  # of the amplitude, over the words kept
_SLOW_SIGMAS = 6.0


@dataclass(frozen=True)
class Tail:
    """The slowest mode of one segment's wall, after a unit step."""

    size_v: float
    tau: float
    covariance: Floats
    """Of the size in volts and the logarithm of tau."""
    age: Floats
    """Of the words of a whole plateau."""

    @property
    def doubt(self) -> float:
        """The standard deviation of the logarithm of tau."""
        return math.sqrt(self.covariance[1, 1])

    def volts(self, age: Floats) -> Floats:
        """The tail in whole words of these ages. It is quick, for the real-time loop."""
        first_v = self.size_v * (self.tau * -math.expm1(-1 / self.tau)) ** WINDOW_WORDS
        return first_v * np.exp(np.minimum(WINDOW_WORDS - age, 0.0) / self.tau)

    def variance_v2(self, first: int) -> float:
        """What the tail's uncertainty adds to an amplitude from the words from ``first`` on."""
        slopes = 2 * _slopes(self.age[min(first, self.age.size - 1) :], self.size_v, self.tau)
        mean = slopes.mean(axis=1)
        return float(mean @ self.covariance @ mean)


def _slopes(age: Floats, size_v: float, tau: float) -> Floats:
    """How the words change with the size, and with the logarithm of tau."""
    shape = decay(age, tau)
    return np.array([shape, size_v * (decay(age, tau * 1.0001) - shape) / 1e-4])


def fit_tail(stack: Stack, size_v: float, steep: tuple[float, float], overloads: float) -> Tail:
    """Fit a tail that theory expects to have this size, and the steep words this tau and doubt.

    The amplifier may be overloaded for ``overloads`` time constants after the edge.
    """
    tau, doubt = steep
    clear = stack.age - WINDOW_WORDS >= max(_ONE_MODE, overloads) * tau
    used = clear & np.isfinite(stack.volts)
    seen_v = stack.volts[used]
    noise_v = max(stack.sigma_v, _LEAST_DOUBT * abs(size_v))
    weights = 1 / (noise_v**2 + (_SHAPE_DOUBT * seen_v) ** 2)
    expected = np.array([size_v, math.log(tau)])
    scale = np.array([_SIZE_DOUBT * abs(size_v), doubt])
    moved = np.zeros(2)  # from what is expected, in standard deviations
    for _ in range(_ROUNDS):
        size_v, log_tau = expected + scale * moved
        slopes = stack.from_end(_slopes(stack.age, size_v, math.exp(log_tau)))[:, used]
        scaled = slopes * scale[:, None]
        covariance = np.linalg.inv(np.eye(2) + (scaled * weights) @ scaled.T)
        change = covariance @ ((scaled * weights) @ (seen_v - size_v * slopes[0]) - moved)
        moved += change / max(1.0, abs(change[1]) * doubt / 0.2)  # the tail is steep in tau
        moved[1] = np.clip(moved[1], -_REACH / doubt, _REACH / doubt)
        if np.abs(change).max() < 1e-3:
            break
    size_v, log_tau = expected + scale * moved
    return Tail(float(size_v), math.exp(log_tau), covariance * np.outer(scale, scale), stack.age)


@dataclass(frozen=True)
class SlowTail:
    """A part of the current that arrives late, as behind the inductance of the return loop."""

    size: float
    """In a run of reversals, over the amplitude at a plateau's end. Negative if the part lags."""
    tau: float
    age: Floats

    def volts(self, timeline: Timeline, steps_v: Floats) -> Floats:
        """What it adds to each word, given each edge's step. One edge's outlasts the next."""
        fading = np.exp(-np.diff(timeline.edge_time, prepend=-np.inf) / self.tau)
        left_v = steps_v * (1 + math.exp(-self.age.size / self.tau))
        for edge in range(1, left_v.size):
            left_v[edge] += left_v[edge - 1] * fading[edge]
        return np.asarray(self.size * left_v[timeline.edge] * decay(timeline.age, self.tau))

    def deficit(self, first: int) -> float:
        """The share by which the words from ``first`` on fall short, on average."""
        return float(
            -2 * self.size * decay(self.age[min(first, self.age.size - 1) :], self.tau).mean()
        )


def fit_slow_tail(segments: Sequence[tuple[Stack, float, float]]) -> SlowTail | None:
    """From each segment's stack, amplitude and tau: a tail that outlasts the wall's, if any."""
    stack, wall_tau = segments[0][0], max(tau for *_, tau in segments)
    count = stack.age.size
    if any(other.age.size != count for other, *_ in segments):
        return None
    left = np.mean(
        [s.volts / volts + 2 * s.from_end(decay(s.age, tau)) for s, volts, tau in segments], axis=0
    )
    sigma = max(s.sigma_v / abs(volts) for s, volts, _ in segments)
    used = (np.arange(count) >= unsettled_words(wall_tau)) & np.isfinite(left)
    fastest = max(3 * wall_tau, 1.0)
    if np.count_nonzero(used) < 4 or fastest >= count:
        return None
    if abs(left[used].mean()) < max(_LEAST_SLOW, _SLOW_SIGMAS * sigma):
        return None
    taus = np.geomspace(fastest, count, 400)
    shapes = stack.from_end(decay(stack.age, taus[:, None]))[:, used]
    sizes = shapes @ left[used] / (shapes**2).sum(axis=1)
    best = int(((sizes[:, None] * shapes - left[used]) ** 2).sum(axis=1).argmin())
    return (
        SlowTail(float(sizes[best]), float(taus[best]), stack.age) if abs(sizes[best]) < 1 else None
    )
