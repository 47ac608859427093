"""The live detector: constant memory, for displays and for deciding when to stop."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from dsp.arrays import Floats, Ints
from dsp.detection.design import LeastSquares
from dsp.detection.edge import FILTER_WORDS
from dsp.detection.kalman import (
    ALIAS_ABOVE_HZ,
    AMPLITUDE,
    LEVEL,
    UNKNOWN,
    Filter,
    Words,
    accumulate,
    close_cell,
    new_filter,
)
from dsp.detection.planning import BENCH_CORNER_HZ
from dsp.detection.result import LEAST_PERIODS, Amplitude
from dsp.errors import DataError
from dsp.flags import Flag

MOST_TONES = 8
_PRIMING_WORDS = 30  # good ones, and three more for each tone
_PRIMING_PULSES = 4  # on one edge a step looks like the drive; two more edges outvote it
_PRIMING_REACH = 16  # words from either end of a pulse: the search for faults grows as the square
_MOST_WAITING = 4096
_LEAST_CELLS = 6
_MOST_FAULTS = 8
_FAULT = 12.0**2  # in variances of a word: flicker noise alone makes steps of half this size
# How far the logarithm of the noise power at the drive may be from what its whole band implies.
_COLOURS, _COLOUR_CHANCES = np.array([0.05, 0.7]), np.array([0.9, 0.1])


class Accumulator:
    """A running amplitude that follows drift and steps over spikes and steps.

    ``tones_hz`` are tones to take out, strongest first, as ``find_tones`` gives them.
    Below ``corner_hz`` the noise is expected to rise as 1/f.
    """

    def __init__(self, tones_hz: Iterable[float] = (), corner_hz: float = BENCH_CORNER_HZ) -> None:
        self._corner_hz = corner_hz
        self._tones_hz = np.array(list(tones_hz)[:MOST_TONES], dtype=float)
        if not np.all(np.isfinite(self._tones_hz) & (self._tones_hz > 0)):
            raise DataError("a tone's frequency must be above zero")
        # The first words wait here until they show the word rate, the drive and the noise.
        self._waiting: Words | None = None
        self._filter: Filter | None = None

    def add(
        self,
        time_s: ArrayLike,
        polarity: ArrayLike,
        voltage_v: ArrayLike,
        usable: ArrayLike | None = None,
        *,
        nuisance: ArrayLike | None = None,
    ) -> None:
        """Take the next words. Without ``usable``, four are left out after each edge.

        ``nuisance`` is a second waveform of unit size, such as another bridge's polarity, whose
        amplitude is fitted alongside.
        """
        times = np.ascontiguousarray(time_s, dtype=float)
        words = Words(
            times,
            np.ascontiguousarray(polarity, dtype=float),
            np.ascontiguousarray(voltage_v, dtype=float),
            np.zeros(times.size) if nuisance is None else np.ascontiguousarray(nuisance, float),
            np.ones(times.size, bool) if usable is None else np.ascontiguousarray(usable, bool),
        )
        if any(row.shape != (times.size,) for row in words):
            raise DataError("time, polarity, voltage and usable must be rows of equal length")
        settle_words = FILTER_WORDS if usable is None else 0
        taken = 0
        while self._filter is None and taken < times.size:
            self._start_if_ready(self._hold(_cut(words, taken, taken + 128)), settle_words)
            taken += 128
        if self._filter is not None:
            accumulate(self._filter, _cut(words, taken), settle_words)

    def mark_break(self) -> None:
        """Say that the offset may jump here: a trim step, or the gap between two bursts."""
        if self._filter is None:
            gap = np.full(1, np.nan)
            self._hold(Words(gap, gap, gap, gap, np.zeros(1, bool)))
        else:
            close_cell(self._filter)
            self._filter.clock["stamp_s"], self._filter.clock["since_edge"] = -math.inf, -1
            self._filter.faults["offset_lost"] = True

    def estimate(self) -> Amplitude:
        """The amplitude so far: NaN, flagged ``few_periods``, until the words can give one."""
        if (kalman := self._filter) is None:
            return Amplitude(math.nan, math.nan, (Flag.FEW_PERIODS,))
        belief, clock, faults = kalman.belief, kalman.clock[0], kalman.faults[0]
        periods, variance = float(clock["pulses"]) / 2, belief.covariance[AMPLITUDE, AMPLITUDE]
        if belief.noise[0]["cells"] < _LEAST_CELLS or variance > 1e-6 * UNKNOWN:
            return Amplitude(math.nan, math.nan, (Flag.FEW_PERIODS,), periods=periods)
        elapsed_s = int(clock["word_periods"]) * kalman.word_s
        return Amplitude(
            amplitude_v=float(belief.mean[AMPLITUDE]),
            sigma_v=math.sqrt(variance * _noise_level(kalman, elapsed_s)),
            flags=(Flag.FEW_PERIODS,) if periods < LEAST_PERIODS else (),
            frequency_hz=periods / elapsed_s,
            periods=periods,
            words_used=int(belief.noise[0]["words"]),
            word_rate_hz=1 / kalman.word_s,
            spikes=int(faults["spikes"]),
            steps=int(faults["steps"]),
        )

    def _hold(self, words: Words) -> Words:
        """Add to the waiting words, and return them all. A time of NaN stands for a break."""
        if self._waiting is not None:
            words = Words._make(map(np.concatenate, zip(self._waiting, words, strict=True)))
        self._waiting = _cut(words, -_MOST_WAITING)
        return self._waiting

    def _start_if_ready(self, words: Words, settle_words: int) -> None:
        """Tune the filter, once the waiting words show the word rate and the drive."""
        time_s, polarity = words.time_s, words.polarity
        index, turned = np.arange(time_s.size), np.diff(polarity, prepend=np.nan) != 0
        settled = index - np.maximum.accumulate(index * turned) >= settle_words
        words = words._replace(usable=words.usable & settled)
        finite = np.isfinite(time_s + polarity + words.voltage_v + words.nuisance)
        good, apart_s = np.flatnonzero(words.usable & finite), np.diff(time_s)
        needed = _PRIMING_WORDS + 3 * self._tones_hz.size
        if good.size < needed or not np.any(apart_s > 0):
            return
        pulse = np.cumsum(np.diff(polarity[good], prepend=np.nan) != 0)
        if pulse[-1] <= _PRIMING_PULSES and time_s.size < _MOST_WAITING:
            return

        single = apart_s < 1.6 * np.quantile(apart_s[apart_s > 0], 0.4)
        pulses_s = np.diff(time_s[turned])
        pulses_s = pulses_s[pulses_s > 0]
        pulse_s = np.median(pulses_s[1:]) if pulses_s.size > 1 else np.ptp(time_s[good])
        kalman = new_filter(
            float(np.abs(apart_s[single]).mean()), 0.5 / pulse_s, self._tones_hz, self._corner_hz
        )

        place = np.arange(good.size)
        first, beyond = np.searchsorted(pulse, pulse), np.searchsorted(pulse, pulse, "right")
        near_edge = np.minimum(place - first, beyond - 1 - place) < _PRIMING_REACH
        chosen = (place < max(needed, 48)) | (near_edge & (pulse <= _PRIMING_PULSES))
        self._start(kalman, words, good[chosen])

    def _start(self, kalman: Filter, words: Words, priming: Ints) -> None:
        """Find the faults among the ``priming`` words, then run all that waited past them."""
        breaks = np.isnan(words.time_s)
        time_s, polarity, voltage_v, other, _ = Words._make(row[priming] for row in words)
        drives, bursts = np.column_stack([polarity, other]), np.cumsum(breaks)[priming]
        primer = _prime(time_s, drives, voltage_v, bursts, self._tones_hz)
        kalman.belief.mean[AMPLITUDE] = primer.amplitude_v
        kalman.belief.mean[LEVEL] = voltage_v[0] - primer.amplitude_v * polarity[0]
        kalman.belief.noise["recent"] = 4 * primer.word_variance_v2 * kalman.word_s
        kalman.faults["spikes"], kalman.faults["steps"] = len(primer.spikes), len(primer.steps)
        words.usable[priming[primer.spikes]], breaks[priming[primer.steps]] = False, True
        self._waiting, self._filter = None, kalman
        for start, stop in pairwise([0, *np.flatnonzero(breaks), breaks.size]):
            self.mark_break()
            accumulate(kalman, _cut(words, start, stop), 0)


def _cut(words: Words, start: int, stop: int | None = None) -> Words:
    return Words._make(row[start:stop] for row in words)


def _noise_level(kalman: Filter, elapsed_s: float) -> float:
    """The noise power at the drive.

    All the cells measure it steadily, but only if it has the bench's colour. The pulses measure it
    whatever its colour, but roughly, so they count as far as they contradict the cells.
    """
    noise = dict(zip(kalman.belief.noise.dtype.names, kalman.belief.noise.item(), strict=True))
    # The filter takes the noise in the bands that it follows for drift or a tone.
    cells = max(noise["cells"] - 2 * kalman.followed_hz * elapsed_s, 0.6 * noise["cells"])
    level: float = noise["squares"] / (cells - 2)  # Student's t
    freedom = (noise["pairs"] - 1) / 1.5  # neighbouring pairs share a pulse
    if freedom < 2 or not (level > 0 and noise["pair_squares"] > 0):
        return level
    apart = math.log(noise["pair_squares"] / noise["pair_weights"] / level) + 1 / freedom
    spread = _COLOURS**2 + 2 / freedom
    evidence = -(apart**2) / (2 * spread)
    chance = _COLOUR_CHANCES * np.exp(evidence - evidence.max()) / np.sqrt(spread)
    return level * math.exp(apart * chance @ (_COLOURS**2 / spread) / chance.sum())


@dataclass(frozen=True)
class _Primer:
    """What a small robust fit finds in the first words, so that the filter starts on no fault."""

    amplitude_v: float
    word_variance_v2: float
    spikes: list[int]
    steps: list[int]  # the first word after each


def _prime(
    time_s: Floats, drives: Floats, voltage_v: Floats, bursts: Ints, tones_hz: Floats
) -> _Primer:
    """Fit good words. ``drives`` opens with the polarity, and ``bursts`` numbers each word's."""
    size, along = time_s.size, (time_s - time_s.mean()) / np.ptp(time_s)
    angle = 2 * np.pi * np.outer(time_s - time_s[0], tones_hz)
    waves = np.hstack([np.ones((size, 1)), np.cos(angle), np.sin(angle)])
    restarting = waves[:, [True, *np.tile(tones_hz > ALIAS_ABOVE_HZ, 2)]]
    later = [restarting * (bursts == burst)[:, None] for burst in np.unique(bursts)[1:3]]
    columns = np.hstack([drives, along[:, None] ** np.arange(1, 4), waves, *later])
    freedom = max(size - columns.shape[1], 2 * _MOST_FAULTS)
    faults = np.hstack([np.eye(size), np.tri(size)])
    left = LeastSquares(columns).remove(np.column_stack([faults, voltage_v - voltage_v[0]]))
    chosen, found, variance = [], 0, float(left[:, -1] @ left[:, -1]) / freedom
    for count in range(1, _MOST_FAULTS + 1):  # one fault may hide another, so try them all
        sizes = (left[:, :-1] ** 2).sum(axis=0) + 1e-9
        gains = (left[:, -1] @ left[:, :-1]) ** 2 / sizes
        chosen.append(worst := int(gains.argmax()))
        left -= np.outer(left[:, worst], left[:, worst] @ left / sizes[worst])
        rest = float(left[:, -1] @ left[:, -1]) / (freedom - count)
        if gains[worst] > _FAULT * rest:
            found, variance = count, rest
    chosen = chosen[:found]
    fit = LeastSquares(np.hstack([columns, faults[:, chosen]]))
    return _Primer(
        amplitude_v=float(fit.solve(voltage_v - voltage_v[0])[0]),
        word_variance_v2=variance,
        spikes=[index for index in chosen if index < size],
        steps=[index - size for index in chosen if index >= size],
    )
