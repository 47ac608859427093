"""Find what does not belong in a block: wild words at the edges, spikes, steps and tones.

Each round is an unweighted fit. The grossest fault is dealt with first, because it hides the
others, and words are judged afresh in every round, so one dropped by mistake comes back.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dsp.arrays import Bools, Floats, Ints
from dsp.detection.design import (
    EARLY_BINS,
    Design,
    LeastSquares,
    frequency_error,
    tone_columns,
)
from dsp.detection.edge import latest_settling
from dsp.detection.planning import alias_hz
from dsp.detection.record import LEAST_WORDS
from dsp.detection.result import Tone
from dsp.detection.tones import ToneSearch
from dsp.jit import lean_kernel

_MOST_ROUNDS = 16
_MOST_STEPS = 12
_MOST_TONES = 10
_SPIKE = 5.5  # all in standard deviations
_BESIDE_SPIKE = 2.5
_STEP = 6.0
_LEAST_STEP = 4.0
_WILD = 3.5
_LONE_STEP = 1.8  # times the next largest rise
_STEP_WORDS = 4
_END_WORDS = 40
_FLOOR = 1e-5  # of the amplitude: a noise-free record is given this much, to keep sums in range


def spread(values: Floats) -> float:
    """The standard deviation about zero, from the smallest four fifths of the values."""
    rank = int(0.8 * (values.size - 1))
    sizes = np.abs(values)
    sizes.partition(rank)
    return float(sizes[rank]) / 1.2816


@lean_kernel
def _median_of_seven(padded: Floats, out: Floats) -> None:
    """A selection network, which has no branches: many times quicker than SciPy's filter."""
    for i in range(out.size):
        a, b = min(padded[i], padded[i + 1]), max(padded[i], padded[i + 1])
        c, d = min(padded[i + 2], padded[i + 3]), max(padded[i + 2], padded[i + 3])
        e, f, g = padded[i + 4], padded[i + 5], padded[i + 6]
        e, f = min(e, f), max(e, f)
        # Sort four and three; the fourth of their merger is the least of these maxima.
        a, c, b, d = min(a, c), max(a, c), min(b, d), max(b, d)
        b, c = min(b, c), max(b, c)
        e, f, g = min(e, g), max(e, min(f, g)), max(f, g)
        out[i] = min(min(d, max(c, e)), min(max(b, f), max(a, g)))


def _spikes(residual: Floats, floor_v: float) -> Bools:
    middle = np.empty(residual.size)
    _median_of_seven(np.concatenate([residual[3:0:-1], residual, residual[-2:-5:-1]]), middle)
    away = np.abs(residual - middle)
    scale = max(spread(away), spread(np.diff(residual)) / math.sqrt(2), floor_v)
    spikes: Bools = away > _SPIKE * scale
    shoulder = away > _BESIDE_SPIKE * scale  # the converter's filter spreads a spike over words
    spikes[1:] |= spikes[:-1] & shoulder[1:]
    spikes[:-1] |= spikes[1:] & shoulder[:-1]
    return spikes


def _steps(residual: Floats, floor_v: float) -> Ints:
    """The index of the first word after each of the largest steps."""
    total, width = np.concatenate([[0.0], np.cumsum(residual)]), _STEP_WORDS
    rise = np.abs(total[2 * width :] - 2 * total[width:-width] + total[: -2 * width]) / width
    top = int(rise.argmax())
    least = max(_STEP * max(spread(rise), floor_v), 0.3 * rise[top])
    if rise[top] <= least:  # a tone swells the spread, but unlike noise it has no rare extremes
        rival = np.max(rise, where=np.abs(np.arange(rise.size) - top) > width, initial=floor_v)
        return np.array([top + width] if rise[top] > _LONE_STEP * rival else [], np.int64)
    highest = sliding_window_view(np.pad(rise, width, mode="edge"), 2 * width + 1).max(axis=1)
    peaks = np.flatnonzero((rise > least) & (rise == highest))
    return np.asarray(peaks[np.argsort(-rise[peaks])[:4]] + width)


def _wild_words(place: Ints, wild: Bools, reach: int) -> int:
    """How many places from an edge it takes to cover those where words are often wild."""
    seen, often = (np.bincount(at, minlength=reach)[:reach] for at in (place, place[wild]))
    places = np.flatnonzero(often > np.maximum(0.2 * seen, np.minimum(2, 0.6 * seen)))
    return int(places[-1]) + 1 if places.size else 0


@dataclass(frozen=True)
class Faults:
    """What was found in one block of a channel, and so is in any sum that the channel is in."""

    jump: Bools
    spikes: Bools
    smeared: Bools  # words over which the converter's filter spreads a step
    tones_hz: list[float]


class Screen:
    """What has been found in a block so far. ``run`` fills it in."""

    def __init__(
        self,
        design: Design,
        mains_hz: tuple[float, ...],
        parts: Sequence[Faults] = (),
        heard_hz: Sequence[float] = (),
    ) -> None:
        """A block that is a sum of channels starts with the faults of those ``parts``.

        Tones that were ``heard_hz`` beforehand are fitted from the first round.
        """
        block = design.block
        self.design = design
        self.jump = np.any([block.jump, *(part.jump for part in parts)], axis=0)
        self._known_spikes = np.any([~block.present, *(part.spikes for part in parts)], axis=0)
        self._known_spikes &= block.present
        self._smeared = np.any([~block.present, *(part.smeared for part in parts)], axis=0)
        self._smears: dict[int, slice] = {}  # by the slot of each step found here
        self.good = self._open
        self.spikes = self._known_spikes
        self.voltage_v = block.voltage_v - block.voltage_v[self.good.argmax()]
        self.residual = self.voltage_v
        self.tones_hz: list[float] = []
        for tone_hz in (*heard_hz, *(hz for part in parts for hz in part.tones_hz)):
            if self._is_new(tone_hz) and len(self.tones_hz) < _MOST_TONES:
                self.tones_hz.append(tone_hz)
        self.usable = False
        self.floor_v = 0.0
        self.amplitudes_v = np.zeros(len(block.drives))  # roughly
        self.steps_v = np.zeros(len(block))  # of the unannounced steps, at the word after each
        self._mains_hz = mains_hz
        self._tones = np.zeros((0, 4))  # each one's coefficients
        self._offsets_v = np.zeros(0)  # each piece's
        self._tail_words = 0

    @property
    def _open(self) -> Bools:
        """The words that may be used, unless they prove wild or a spike."""
        words = self.design.block.allowed & ~self._smeared & ~self._known_spikes
        for smear in self._smears.values():
            words[smear] = False
        return np.asarray(words)

    def run(self) -> bool:
        """Screen the block. False if too few words are left to fit."""
        fit = self._search(steps=True)
        if fit and self._prune_steps(fit):
            fit = self._search(steps=False)
            if fit:
                self._prune_steps(fit)
        if fit:
            self._prune_tones()
        self.usable = bool(fit and self._enough(fit.columns))
        return self.usable

    def _search(self, steps: bool) -> LeastSquares | None:
        """Fit and look for faults until none is left, and return the last fit."""
        design, drives = self.design, self.amplitudes_v.size
        steady = np.hstack(
            [design.polarities, design.sharp_edges, design.arches, design.gain_drift, design.drift]
        )
        columns = np.hstack([steady, design.disturbances(self.jump, self.tones_hz)])
        for rounds_left in reversed(range(_MOST_ROUNDS)):
            fitted = self.good
            if not self._enough(columns):
                return None
            fit, voltage_v = LeastSquares(columns.compress(fitted, 0)), self.voltage_v[fitted]
            coefficients = fit.solve(voltage_v)
            self.residual = self.voltage_v - columns @ coefficients
            self.amplitudes_v = coefficients[:drives]
            signal_v = float(np.abs(self.amplitudes_v).max())
            self.floor_v = max(_FLOOR * signal_v, 1e-9 * np.abs(voltage_v).max(), 1e-30)
            self._tones = coefficients[steady.shape[1] :][: 4 * len(self.tones_hz)].reshape(-1, 4)
            self._offsets_v = coefficients[steady.shape[1] + self._tones.size :]
            if not rounds_left:
                break
            if self._judge_words(coefficients[drives:][: design.sharp_edges.shape[1]]):
                continue
            search = ToneSearch(
                design.block, fitted, fit, self._mains_hz, signal_v, self.floor_v, design.corner_hz
            )
            stepped = steps and self._add_steps(self.residual[self.good], self.good, columns)
            if not (self._retune() or stepped):
                # A tail that may be a tone waits until the tones are out.
                tail_words, sure = self._find_tail(0.05 * signal_v)
                if sure or not self._add_tones(search, steps):
                    if not tail_words:
                        break
                    self._tail_words = tail_words
                    self.good = self.good & (design.block.edges.since >= tail_words)
            columns = np.hstack([steady, design.disturbances(self.jump, self.tones_hz)])
        return fit

    def tones(self) -> tuple[Tone, ...]:
        """The tones found, strongest first."""
        rate_hz = 1 / self.design.block.word_s
        found = sorted(zip(self._sizes_v().tolist(), self.tones_hz, strict=True), reverse=True)
        return tuple(Tone(alias_hz(hz, rate_hz), volts) for volts, hz in found)

    def faults(self) -> Faults:
        """What was found."""
        smeared = self._smeared.copy()
        for smear in self._smears.values():
            smeared[smear] = True
        return Faults(self.jump, self.spikes, smeared, self.tones_hz)

    def tones_v(self) -> Floats:
        """What the tones add to every word, those left out too."""
        time_s, pairs = self.design.block.time_s, zip(self.tones_hz, self._tones, strict=True)
        return sum((tone_columns(time_s, hz) @ tone for hz, tone in pairs), np.zeros(time_s.size))

    @property
    def steps(self) -> int:
        """How many unannounced steps were found."""
        return int(np.count_nonzero(self.jump & ~self.design.block.jump))

    def noise_v(self) -> float:
        """The scatter of a word about the fit."""
        return max(spread(self.residual[self.good]), self.floor_v)

    def _enough(self, columns: Floats) -> bool:
        return bool(np.count_nonzero(self.good) >= max(LEAST_WORDS, columns.shape[1] + 6))

    def _sizes_v(self) -> Floats:
        return np.asarray(np.hypot(self._tones[:, 0], self._tones[:, 1]))

    def _judge_words(self, edge_v: Floats) -> bool:
        """Choose the good words anew. True if that changes the fit enough to need another."""
        edges, before = self.design.block.edges, self.good
        departure = self.residual + self.design.sharp_edges @ edge_v
        wild = np.abs(departure) > _WILD * self.noise_v()
        seen = self._open & ~edges.opening
        after = _wild_words(edges.since[seen], wild[seen], latest_settling(edges.half_words))
        after = max(after, self._tail_words)
        seen &= edges.since >= after
        reach = min(EARLY_BINS, int(edges.half_words / 6))
        early = _wild_words(edges.until[seen], wild[seen], reach)
        tame = self._open & (edges.since >= after) & (edges.until >= early)
        self.spikes = self._known_spikes.copy()
        if np.count_nonzero(tame) >= LEAST_WORDS:
            self.spikes[tame] = _spikes(self.residual[tame], self.floor_v)
        self.good = tame & ~self.spikes
        kept = self.residual[before & self.good]
        changed = (before & self.spikes) | (self.good & ~before)
        moved = np.concatenate([self.residual[changed], departure[before & ~tame]])
        regained = np.count_nonzero(self.good & ~before) > 0.02 * before.size
        return bool(regained or moved @ moved > 0.3 * (kept @ kept) or kept.size < LEAST_WORDS)

    def _find_tail(self, largest_v: float) -> tuple[int, bool]:
        """The words in a slow tail that had passed for noise, if any, and whether it is sure.

        Only one that stays under ``largest_v`` and ends in time is sure not to be a tone.
        """
        block, residual = self.design.block, self.residual[self.good]
        since, latest = block.edges.since[self.good], latest_settling(block.edges.half_words)
        swings = np.column_stack([drive.swing[self.good] for drive in block.drives])
        late = since >= latest
        if self.design.periods < 2 or late.all() or not np.any(swings[late]):
            return 0, False
        repeating = block.repeating(residual, self.good)
        level = swings @ LeastSquares(swings[late]).solve(repeating[late])
        scale = max(spread((residual - repeating)[late]), self.floor_v)
        wild = np.abs(residual - level) > _WILD * scale
        moving = _wild_words(since, wild, latest)
        if moving <= since.min():
            return 0, False
        return moving, bool(np.abs(repeating).max() <= largest_v and wild[late].mean() <= 0.05)

    def _add_steps(self, residual: Floats, at: Bools, columns: Floats | None = None) -> bool:
        slots = np.flatnonzero(at)
        found = _steps(residual, self.floor_v)[: _MOST_STEPS - self.steps]
        if columns is not None and found.size and min(found[0], slots.size - found[0]) < _END_WORDS:
            # At either end the drift bends to take a step in, and leaves rises where there is none.
            fit = LeastSquares(columns[at])
            found = np.array([fit.step_gains(fit.remove(residual)).argmax()])
        for index in found:
            self.jump[slots[index]] = True
            before, after = slots.take([index - 2, index + 1], mode="clip")
            self._smears[slots[index]] = slice(before, after + 1)
        self.good = self.good & self._open
        return bool(found.size)

    def _retune(self) -> bool:
        """Correct the frequencies. True if the old errors left more than the noise hides."""
        word_s, tones = self.design.block.word_s, zip(self._tones, self.tones_hz, strict=True)
        errors = np.array([frequency_error(tone, hz * word_s) for tone, hz in tones])
        if not errors.size or np.max(self._sizes_v() * errors**2 / 24) < 0.1 * self.noise_v():
            return False
        shift_hz = errors / (2 * np.pi * np.ptp(self.design.block.time_s))
        self.tones_hz = np.abs(self.tones_hz + shift_hz).tolist()
        return True

    def _is_new(self, tone_hz: float) -> bool:
        span_s = np.ptp(self.design.block.time_s)
        return all(abs(tone_hz - known_hz) * span_s >= 0.5 for known_hz in self.tones_hz)

    def _add_tones(self, search: ToneSearch, steps: bool) -> bool:
        residual, known = np.where(self.good, self.residual, 0.0)[search.good], len(self.tones_hz)
        while len(self.tones_hz) < min(_MOST_TONES, residual.size // 16):
            found = search.strongest(residual)
            if found is None or not self._is_new(found[0]):
                break
            tone_hz, rest = found
            if len(self.tones_hz) > known and search.locked(tone_hz):
                break  # it may be a tail that the other tones hid
            self.tones_hz.append(tone_hz)
            # A step that the tone hid would pass for more tones, and so would a strong tone's own
            # remains: both need a new fit first.
            stepped = steps and self._add_steps(rest, search.good)
            if stepped or rest @ rest < 0.05 * (residual @ residual):
                break
            residual = rest
        return len(self.tones_hz) > known

    def _prune_tones(self) -> None:
        """Forget tones that were only echoes of a fault found later."""
        if self.tones_hz:
            real = self._sizes_v() > 3 * self.noise_v() * math.sqrt(2 / np.count_nonzero(self.good))
            self.tones_hz, self._tones = np.array(self.tones_hz)[real].tolist(), self._tones[real]

    def _prune_steps(self, fit: LeastSquares) -> bool:
        """Likewise for steps, since a lost word makes a strong tone look like one.

        Steps on each edge of a short burst can stand in for its drive and so all seem large. They
        are therefore judged by their errors, and dropped one at a time. True if any was.
        """
        if not (before := self.steps):
            return False
        slots = 1 + np.flatnonzero(self.jump[1:])
        offsets = np.eye(fit.columns.shape[1])[-self._offsets_v.size :][: slots.size + 1]
        sums = np.diff(offsets, axis=0)
        empty = sums[:, ~fit.columns.any(axis=0)]  # a piece with no words has any offset
        covariance = fit.covariance(sums) + 1e9 * empty @ empty.T
        rises_v = np.diff(self._offsets_v[: slots.size + 1])
        doubted = ~self.design.block.jump[slots]
        least_v = _LEAST_STEP * self.noise_v()
        while doubted.any():
            clear_v = np.abs(rises_v) / np.sqrt(np.maximum(covariance.diagonal(), 1.0))
            worst = int(np.where(doubted, clear_v, np.inf).argmin())
            if clear_v[worst] >= least_v:
                break
            gain = covariance[:, worst] / max(covariance[worst, worst], 1e-300)
            rises_v = rises_v - gain * rises_v[worst]
            covariance = covariance - np.outer(gain, covariance[worst])
            doubted[worst] = self.jump[slots[worst]] = False
            self._smears.pop(slots[worst], None)
        self.steps_v[:] = 0.0
        self.steps_v[slots] = rises_v * doubted
        return self.steps < before
