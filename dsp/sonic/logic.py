"""Decide, firing by firing, which measurement of the transit time to believe."""

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import Literal

import numpy as np

from dsp.arrays import Floats
from dsp.errors import DataError
from dsp.sonic.correlation import Match
from dsp.sonic.detectors import Timing

_AGREEMENT = 0.2  # periods between a crossing's transit time and the correlation's
_WEAK = 0.008  # a first arrival less precise than this gives way to a clearly better second


class Arrival(StrEnum):
    """What gave a value. LAS files hold its position here, from 1: only ever append."""

    FIRST = "first"
    SECOND = "second"
    CORRELATION = "correlation"
    HELD = "held"


class SonicFlag(StrEnum):
    """A flag's bit in a LAS file is its position here: only ever append."""

    INVALID = "invalid"  # nothing passed: the value is held, or null
    NO_SIGNAL = "no_signal"
    SKIP = "skip"
    OUT_OF_WINDOW = "out_of_window"
    MISCORRELATED = "miscorrelated"
    WEAK = "weak"
    BOUNDARY = "boundary"  # outside the window, but the waveforms bear it out
    UNCONFIRMED = "unconfirmed"  # the waveforms match too poorly to check the value
    IMPRECISE = "imprecise"
    LATE = "late"  # a receiver may have missed the first arrival and timed a shear wave


@dataclass(frozen=True)
class Rules:
    """The patents' switches. None leaves a choice to the data."""

    test: Literal["window", "skip", "each"] = "window"
    window_periods: float | None = None
    reference_s_per_m: float | None = None
    test_second: bool = True
    correlate: bool = True
    most_held: int = 10
    peaks: bool = False
    half_cycle: int = 1
    polarity: Literal[-1, 1] | None = None
    low_threshold: float | None = None
    high_threshold: float | None = None
    gate_s: float | None = None
    period_s: float | None = None

    def __post_init__(self) -> None:
        sizes = {
            "window": self.window_periods,
            "reference": self.reference_s_per_m,
            "low threshold": self.low_threshold,
            "high threshold": self.high_threshold,
            "period": self.period_s,
            "half-cycle": self.half_cycle,
        }
        for name, size in sizes.items():
            if size is not None and not 0 < size < math.inf:
                raise DataError(f"the {name} must be a number above zero")
        if self.window > 1:
            raise DataError("the window must be at most one period: 0.7 or 70% is usual")

    @property
    def window(self) -> float:
        return self.window_periods or (0.45 if self.test == "each" else 0.7)


@dataclass(frozen=True)
class Decision:
    transit_s: float
    sigma_s: float
    arrival: Arrival | None
    flags: tuple[SonicFlag, ...]


class _Pair:
    """One detector on both receivers."""

    def __init__(self, near: Timing, far: Timing) -> None:
        self.transit_s = far.time_s - near.time_s
        self.sigma_s = np.hypot(near.sigma_s, far.sigma_s)
        self.moved_s = np.maximum(_change(near.time_s), _change(far.time_s))


def _change(times_s: Floats) -> Floats:
    """How far each time lies from the last one measured."""
    known = np.flatnonzero(np.isfinite(times_s))
    change = np.zeros(len(times_s))
    change[known[1:]] = np.abs(np.diff(times_s[known]))
    return change


class Judge:
    """Give ``decide`` the firings in order: it remembers the last valid value."""

    def __init__(
        self,
        timings: tuple[tuple[Timing, Timing], tuple[Timing, Timing]],
        match: Match,
        rules: Rules,
        scale: tuple[float, float],
    ) -> None:
        """``timings`` is (A, A'), (B, B'); ``scale`` is the period and the spacing."""
        (a, far_a), (b, far_b) = timings
        self._first, self._second = _Pair(a, far_a), _Pair(b, far_b)
        self._skipped = (a.armed_s < b.armed_s) != (far_a.armed_s < far_b.armed_s)
        self._match, self._rules = match, rules
        self._checked = match.trusted & rules.correlate
        self._period_s, self._spacing_m = scale
        self._last: Decision | None = None
        self._held = 0

    def _in_window(self, pair: _Pair, row: int, transit_s: float) -> bool:
        rules = self._rules
        if rules.test == "each":
            miss_s = pair.moved_s[row]
        elif rules.reference_s_per_m is not None:
            miss_s = transit_s - rules.reference_s_per_m * self._spacing_m
        else:
            miss_s = transit_s - self._last.transit_s if self._last else 0.0
        return bool(abs(miss_s) < rules.window * self._period_s)

    def _verdict(self, pair: _Pair, row: int, windowed: bool) -> SonicFlag | None:
        """None or BOUNDARY passes; any other flag is the reason to reject."""
        transit_s = pair.transit_s[row]
        if math.isnan(transit_s):
            return SonicFlag.NO_SIGNAL
        inside = transit_s > 0 and (not windowed or self._in_window(pair, row, transit_s))
        if not self._checked[row]:
            return None if inside else SonicFlag.OUT_OF_WINDOW
        if abs(transit_s - self._match.lag_s[row]) < _AGREEMENT * self._period_s:
            return None if inside else SonicFlag.BOUNDARY
        return SonicFlag.MISCORRELATED if inside else SonicFlag.OUT_OF_WINDOW

    def _measure(self, row: int) -> Decision:
        rules, first, second = self._rules, self._first, self._second
        passing = (None, SonicFlag.BOUNDARY)
        on_first = self._verdict(first, row, rules.test != "skip")
        on_second = self._verdict(second, row, rules.test_second)
        if self._skipped[row] and on_first != SonicFlag.NO_SIGNAL:
            on_first = SonicFlag.SKIP
        limit_s = max(_WEAK * first.transit_s[row], 1.3 * second.sigma_s[row])
        if on_first in passing and on_second in passing and first.sigma_s[row] > limit_s:
            on_first = SonicFlag.WEAK
        if on_first in passing:
            marks = (on_first,) if on_first else ()
            return Decision(first.transit_s[row], first.sigma_s[row], Arrival.FIRST, marks)
        flags = tuple(flag for flag in SonicFlag if flag in (on_first, on_second))
        if on_second in passing:
            return Decision(second.transit_s[row], second.sigma_s[row], Arrival.SECOND, flags)
        if self._checked[row]:
            match = self._match
            return Decision(match.lag_s[row], match.sigma_s[row], Arrival.CORRELATION, flags)
        return Decision(math.nan, math.nan, None, (SonicFlag.INVALID, *flags))

    def decide(self, row: int) -> Decision:
        decision = self._measure(row)
        if decision.arrival is not None:
            self._last, self._held = decision, 0
            return decision
        self._held += 1
        if self._last is None or self._held > self._rules.most_held:
            return decision
        return Decision(self._last.transit_s, self._last.sigma_s, Arrival.HELD, decision.flags)
