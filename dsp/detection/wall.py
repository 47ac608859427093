"""The casing's wall, measured from a station's own edges.

The steep words of an edge give each segment's time constant, and the next words the tail that
is left. Theory only says what to expect: a tail's size and pace are fitted in each stage, since
a real wall is curved and its permeability depends on the field. Times are in word periods.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Self

import numpy as np

from dsp.arrays import Bools, Floats, Ints
from dsp.detection.edge import WINDOW_WORDS, decay, departures, late_decay, step, unsettled_words

# Stacking the edges
MAD_TO_SIGMA = 1.4826
_ON_TIME_WORDS = 0.03  # an edge further than this from the usual place has other words
_TRIMMED = 0.2  # of the edges at each extreme, which hold the spikes and the steps
_TRIMMED_SIGMA = 1.1  # what trimming costs in noise

# Their tails
_ONE_MODE = 2.0  # time constants after an edge, from which the wall's faster modes are gone
_SIZE_DOUBT = 0.1  # how far a real pipe's tail may be from a flat wall's
_SHAPE_DOUBT = 0.005  # of each word's tail: steel is not uniform along a segment
_LEAST_DOUBT = 1e-7  # of the step, which keeps a noise-free record's sums in range
_REACH = 0.7  # how far the logarithm of a time constant may move from that of the steep words
_ROUNDS = 6
_LEAST_SLOW = 5e-4  # of the amplitude, over the words kept
_SLOW_SIGMAS = 6.0

# Their steep words
LEAST_KEPT_WORDS = 3
_TAUS = np.geomspace(0.01, 30, 48)  # in words: all that the edges are compared with
_LEAST_SIGNAL_V = 3e-6  # below this, the leak and the pick-up shape the edge too
_FLAT_WALL = 0.04  # how far a real pipe's lag may be from the series'
_EDGE_TIME_WORDS = 0.01  # how well an edge's time is known
_OVERLOADED = 0.35  # how far off a time constant may be, if it comes from an overshoot
_LEAST_ROOM = 0.05  # of the range: the clamps lie a little beyond it
_MOST_DOUBT = 0.25  # of a time constant that is worth reporting


@dataclass(frozen=True)
class Timeline:
    """Where each word lies after an edge. Times are in word periods.

    A pattern is one way in which current can run, and its level is 1, 0 or -1.
    """

    edge: Ints
    age: Floats
    edge_time: Floats
    levels: Floats
    """After each edge, a column for each pattern. An edge with no words switched them all off."""

    @classmethod
    def of(cls, time_s: Floats, patterns: Floats, edges_s: Floats, period_s: float) -> Self:
        """From each word's patterns, and the middle of each edge. No word may precede them all."""
        edge = np.maximum(np.searchsorted(edges_s, time_s, side="right") - 1, 0)
        levels = np.zeros((edges_s.size, patterns.shape[1]))
        levels[edge] = patterns
        return cls(edge, (time_s - edges_s[edge]) / period_s, edges_s / period_s, levels)

    @property
    def swings(self) -> Floats:
        """By how much each edge changed each pattern."""
        return np.diff(self.levels, axis=0, prepend=0.0)


@dataclass(frozen=True)
class Stack:
    """A unit step's words, less the level of the last few. NaN where they mostly clip."""

    age: Floats
    volts: Floats
    sigma_v: float

    def from_end(self, shape: Floats) -> Floats:
        """A model of the words, less the level of its own last few."""
        return np.asarray(shape - shape[..., -_late_words(self.age.size) :].mean(-1, keepdims=True))


def _late_words(count: int) -> int:
    return max(2, count // 4)


class Levels:
    """One channel's level at the end of each plateau. NaN marks a word that cannot be used."""

    def __init__(self, timeline: Timeline, volts: Floats, trimmed: Bools) -> None:
        """``trimmed`` marks each edge after which the offset was moved."""
        self._timeline, self._volts = timeline, volts
        edge, edges = timeline.edge, len(timeline.levels)
        self._place = place = np.maximum(timeline.age, 0).astype(np.int64)
        self._count = np.zeros(edges, np.int64)
        np.maximum.at(self._count, edge, place + 1)
        count = self._count[edge]
        late = (place >= count - np.maximum(2, count // 4)) & np.isfinite(volts)
        seen = np.bincount(edge[late], minlength=edges).astype(float)
        seen[seen == 0] = np.nan
        self._late_v = np.bincount(edge[late], volts[late], edges) / seen
        self._late_time = (
            timeline.edge_time + np.bincount(edge[late], timeline.age[late], edges) / seen
        )
        rise_v = np.diff(self._late_v, prepend=np.nan)
        self._clean = np.isfinite(rise_v) & ~trimmed
        self.amplitudes_v = _amplitudes(timeline.swings[self._clean], rise_v[self._clean])
        """Of each pattern, roughly; zero for one that never reverses."""

    @property
    def peak_v(self) -> float:
        """How far from zero the plateaus usually reach."""
        return float(np.quantile(np.abs(self._late_v[self._clean]), 0.9))

    def stack(self, pattern: int, among: Bools) -> Stack | None:
        """The mean reversal of one pattern, from these edges; ``None`` with fewer than two."""
        timeline, swing = self._timeline, self._timeline.swings[:, pattern]
        chosen = among & self._clean & (np.abs(swing) == 2)
        if not chosen.any():
            return None
        count = int(_middle(self._count[chosen]))
        phase = np.zeros(swing.size)
        phase[timeline.edge] = timeline.age - self._place
        chosen &= self._count == count
        chosen &= np.abs(phase - _middle(phase[chosen])) < _ON_TIME_WORDS
        if np.count_nonzero(chosen) < 2 or count < WINDOW_WORDS + 3:
            return None
        words = np.full((swing.size, count), np.nan)
        rows = chosen[timeline.edge]
        words[timeline.edge[rows], self._place[rows]] = self._departures_v(rows)
        words, swing = words[chosen] / swing[chosen, None], swing[chosen]
        # Each sign counts alike, so that whatever does not reverse with this pattern cancels.
        means = [_trimmed_mean(words[swing == sign]) for sign in np.unique(swing)]
        apart = np.abs(np.diff(words[:, WINDOW_WORDS:], axis=0))
        if not np.isfinite(apart).any():
            return None
        scatter_v = MAD_TO_SIGMA * float(np.nanmedian(apart)) / 2**0.5
        return Stack(
            age=np.arange(count) + phase[chosen].mean(),
            volts=np.mean(means, axis=0),
            sigma_v=_TRIMMED_SIGMA * scatter_v / swing.size**0.5,
        )

    def _departures_v(self, rows: Bools) -> Floats:
        """Each word less its plateau's end, and less the drift since the last plateau's end."""
        timeline = self._timeline
        offsets_v = self._late_v - timeline.levels @ self.amplitudes_v
        edge = timeline.edge[rows]
        slope = (offsets_v[edge] - offsets_v[edge - 1]) / (
            self._late_time[edge] - self._late_time[edge - 1]
        )
        to_go = self._late_time[edge] - timeline.edge_time[edge] - timeline.age[rows]
        return np.asarray(self._volts[rows] - self._late_v[edge] + slope * to_go)


def _middle(values: Floats | Ints) -> float:
    """A median that is one of the values."""
    return float(np.sort(values)[values.size // 2])


def _amplitudes(swings: Floats, rises_v: Floats) -> Floats:
    """Each kind of edge has a usual rise, which is its swings' worth and a steady drift."""
    kinds, kind = np.unique(swings, axis=0, return_inverse=True)
    if len(kinds) < 2:
        return np.zeros(swings.shape[1])
    usual_v = np.array([np.median(rises_v[kind == index]) for index in range(len(kinds))])
    weights = np.sqrt(np.bincount(kind))
    columns = np.column_stack([kinds, np.ones(len(kinds))])
    return np.asarray(np.linalg.lstsq(columns * weights[:, None], usual_v * weights)[0][:-1])


def _trimmed_mean(words: Floats) -> Floats:
    """Of each column; NaN where most of it is missing, since the rest is then no fair sample."""
    count = np.isfinite(words).sum(axis=0)
    rank, cut = np.arange(len(words))[:, None], (_TRIMMED * count).astype(np.int64)
    kept = (rank >= cut) & (rank < count - cut)
    mean = np.where(kept, np.sort(words, axis=0), 0.0).sum(axis=0) / np.maximum(kept.sum(axis=0), 1)
    return np.where(2 * count > len(words), mean, np.nan)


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
        """The tail in whole words of these ages."""
        return self.size_v * late_decay(age, self.tau)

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


class Pattern(IntEnum):
    """The ways in which current runs past the taps."""

    MEASUREMENT = 0  # from outside the wall, so the taps lag
    COMPENSATION = 1  # back by a wire inside the pipe, so they overshoot
    SUM_OF_FIELDS = 2  # the first, less half of the second


@dataclass(frozen=True)
class Segment:
    """The pipe between two taps."""

    tau: float
    """In word periods."""
    doubt: float
    """The standard deviation of its logarithm."""
    amplitudes_v: Floats
    tails: dict[Pattern, Tail]


@dataclass(frozen=True)
class Wall:
    """Every segment, and any slower settling of the current itself."""

    segments: tuple[Segment, ...]
    slow: SlowTail | None

    @property
    def slowest_tau(self) -> float:
        """The longest time constant that any segment shows, in word periods."""
        return max(
            max([segment.tau, *(tail.tau for tail in segment.tails.values())])
            for segment in self.segments
        )

    @property
    def unsettled_words(self) -> int:
        """How many words after each edge must be left out, even with the tails taken off."""
        return unsettled_words(self.slowest_tau)

    def settling_s(self, period_s: float) -> tuple[float | None, ...]:
        """Each segment's time constant, or ``None`` if its edges hardly show it."""
        return tuple(s.tau * period_s if s.doubt < _MOST_DOUBT else None for s in self.segments)

    def tails_v(self, timeline: Timeline) -> Floats:
        """What to take off each word, with a column for each segment."""
        swings = timeline.swings[timeline.edge]
        volts = np.zeros((len(swings), len(self.segments)))
        for column, segment in zip(volts.T, self.segments, strict=True):
            for pattern, tail in segment.tails.items():
                if swings[:, pattern].any():
                    column += swings[:, pattern] * tail.volts(timeline.age)
            column += self.held_back_v(timeline, segment.amplitudes_v)
        return volts

    def held_back_v(self, timeline: Timeline, amplitudes_v: Floats) -> Floats:
        """What the slow tail adds to a channel. It is in the way to the surface alone."""
        if self.slow is None:
            return np.zeros(timeline.age.size)
        outward = [Pattern.MEASUREMENT, Pattern.SUM_OF_FIELDS]
        return self.slow.volts(timeline, timeline.swings[:, outward] @ amplitudes_v[outward])


def _fed_v(pattern: Pattern, amplitudes_v: Floats) -> tuple[float, float]:
    """How much of a pattern's signal is fed from outside the wall, and how much from inside."""
    inside_v = float(amplitudes_v[Pattern.COMPENSATION]) * (0.0, 1.0, -0.5)[pattern]
    return float(amplitudes_v[pattern]) - inside_v, inside_v


def _best_tau(misfit: Floats, taus: Floats) -> float:
    """The foot of the parabola through the least misfit and its neighbours."""
    best = min(max(int(misfit.argmin()), 1), taus.size - 2)
    before, here, after = misfit[best - 1 : best + 2]
    bend = before - 2 * here + after
    shift = np.clip((before - after) / (2 * bend), -1, 1) if bend > 0 else 0.0
    return float(taus[best] * (taus[1] / taus[0]) ** shift)


def _steep_tau(stack: Stack, pattern: Pattern, amplitudes_v: Floats) -> tuple[float, float] | None:
    """A segment's time constant from the steep words of one pattern's edge, and its doubt."""
    outside_v, inside_v = _fed_v(pattern, amplitudes_v)
    if max(abs(outside_v), abs(inside_v)) < _LEAST_SIGNAL_V:
        return None
    place = np.arange(stack.age.size)
    used = np.isfinite(stack.volts)
    if inside_v:  # the overshoot overloads the amplifier, and the first words feel that most
        used &= (place >= WINDOW_WORDS - 1) & (place < 3 * WINDOW_WORDS)
    else:
        used &= place <= max(WINDOW_WORDS, int(np.argmax(stack.volts / outside_v > -0.1)) + 1)
    if np.count_nonzero(used) < 3:
        return None
    age, seen_v = stack.age[used], stack.volts[used] + amplitudes_v[pattern]

    def misfit(taus: Floats) -> Floats:
        outside, inside = departures(age, taus)
        model_v = outside_v * (step(age) + outside) + inside_v * (step(age) + inside)
        if not inside_v:  # a slower tail may hold a part of the step back
            model_v *= (model_v @ seen_v / ((model_v**2).sum(axis=1) + 1e-300))[:, None]
        return np.asarray(((model_v - seen_v) ** 2).sum(axis=1))

    near = _best_tau(misfit(_TAUS), _TAUS) * np.geomspace(0.85, 1 / 0.85, 9)
    tau = _best_tau(misfit(near), near)
    timing = math.hypot(_EDGE_TIME_WORDS, 2 * stack.sigma_v / abs(outside_v or inside_v))
    lag = math.pi**2 / 6 * tau
    return tau, min(math.hypot(_OVERLOADED if inside_v else _FLAT_WALL, timing / lag), 1.0)


@dataclass(frozen=True)
class _Edges:
    """What one channel's edges look like."""

    stacks: dict[Pattern, Stack]
    amplitudes_v: Floats
    room_v: float
    """Between its plateaus and clipping."""


def _edges_of(timeline: Timeline, volts: Floats, trimmed: Bools, limit_v: float) -> _Edges:
    levels = Levels(timeline, volts, trimmed)
    alone = timeline.swings[:, Pattern.COMPENSATION] == 0  # with a second bridge, every other edge
    every = ((p, levels.stack(p, alone | (p is Pattern.COMPENSATION))) for p in Pattern)
    stacks = {pattern: stack for pattern, stack in every if stack}
    room_v = max(limit_v - levels.peak_v, _LEAST_ROOM * limit_v) if stacks else limit_v
    return _Edges(stacks, levels.amplitudes_v, room_v)


def _segment(edges: _Edges) -> Segment | None:
    stacks, amplitudes_v = edges.stacks, edges.amplitudes_v
    order = (Pattern.MEASUREMENT, Pattern.SUM_OF_FIELDS, Pattern.COMPENSATION)
    found = (_steep_tau(stacks[p], p, amplitudes_v) for p in order if p in stacks)
    if (steep := next(filter(None, found), None)) is None:
        return None
    tails = {}
    for pattern, stack in stacks.items():
        outside_v, inside_v = _fed_v(pattern, amplitudes_v)
        size_v = 2 * (inside_v - outside_v)
        if abs(size_v) > _LEAST_SIGNAL_V:
            overloads = math.log(2 * abs(size_v) / edges.room_v) if inside_v else 0.0
            tails[pattern] = fit_tail(stack, size_v, steep, overloads)
    if steep[1] > _MOST_DOUBT and tails:
        surest = min(tails.values(), key=lambda tail: tail.doubt)
        steep = surest.tau, surest.doubt
    return Segment(*steep, amplitudes_v, tails)


def _without(slow: SlowTail, edges: _Edges, segment: Segment) -> Segment:
    """The segment fitted again, to the part of the measurement's step that comes promptly."""
    plain = Pattern.MEASUREMENT
    stack, prompt_v = edges.stacks[plain], edges.amplitudes_v.copy()
    late_v = prompt_v[plain] * slow.size * (step(stack.age) - decay(stack.age, slow.tau))
    prompt = replace(stack, volts=stack.volts + stack.from_end(late_v))
    prompt_v[plain] += late_v[-1] - stack.from_end(late_v)[-1]
    again = _segment(_Edges(edges.stacks | {plain: prompt}, prompt_v, edges.room_v))
    return replace(again or segment, amplitudes_v=edges.amplitudes_v)


def fit_wall(timeline: Timeline, taps_v: Floats, trimmed: Bools, limit_v: float) -> Wall | None:
    """Measure the wall; ``None`` if the edges are too few or too damaged to show it.

    ``taps_v`` has a column for each segment, unsettled words included and NaN for the rest that
    cannot be used. ``trimmed`` marks the edges after which an offset was moved, and words clip
    at ``limit_v``.
    """
    channels = [_edges_of(timeline, volts, trimmed, limit_v) for volts in taps_v.T]
    segments = [segment for edges in channels if (segment := _segment(edges))]
    if len(segments) < len(channels):
        return None
    plain, pairs = Pattern.MEASUREMENT, list(zip(channels, segments, strict=True))
    if any(plain not in segment.tails for segment in segments):
        return Wall(tuple(segments), None)
    slow = fit_slow_tail([(e.stacks[plain], e.amplitudes_v[plain], s.tau) for e, s in pairs])
    if slow:
        segments = [_without(slow, edges, segment) for edges, segment in pairs]
    return Wall(tuple(segments), slow)
