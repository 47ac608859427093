"""The casing's wall, measured from a station's own edges.

The steep words of an edge give each segment's time constant, and the next words the tail that
is left. Theory only says what to expect: a tail's size and pace are fitted in each stage, since
a real wall is curved and its permeability depends on the field.
"""

import math
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from dsp.arrays import Bools, Floats
from dsp.detection.diffusion import WINDOW_WORDS, decay, departures, step, unsettled_words
from dsp.detection.edges import Levels, Stack, Timeline
from dsp.detection.tails import SlowTail, Tail, fit_slow_tail, fit_tail

LEAST_KEPT_WORDS = 3
_TAUS = np.geomspace(0.01, 30, 48)  # in words: all that the edges are compared with
_LEAST_SIGNAL_V = 3e-6  # below this, the leak and the pick-up shape the edge too
_FLAT_WALL = 0.04  # how far a real pipe's lag may be from the series'
_EDGE_TIME_WORDS = 0.01  # how well an edge's time is known
_OVERLOADED = 0.35  # how far off a time constant may be, if it comes from an overshoot
_LEAST_ROOM = 0.05  # of the range: the clamps lie a little beyond it
_MOST_DOUBT = 0.25  # of a time constant that is worth reporting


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
