"""The accumulator's filter: words are averaged into cells, and cells update a Kalman filter.

The filter's covariance is in units of the unknown noise level, so its gains suit any level, and
the level itself comes from the innovations, which are independent of the final amplitude.
A kernel cannot change a tuple, so the figures that change are fields of one-row record arrays.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from dsp.arrays import Bools, Floats
from dsp.jit import lean_kernel

# The terms: two amplitudes, three of drift, two of flicker noise, the noise that the converter's
# filter shares between neighbouring cells, then each tone's cosine and sine, each with its rate.
AMPLITUDE, OTHER, LEVEL, SLOPE, CURVE, SLOW, FAST, SHARED, TONES = range(9)

UNKNOWN = 1e10  # the variance of a term about which nothing is known
ALIAS_ABOVE_HZ = 5.0  # such a tone may be the mains' alias, whose phase restarts with the words

# Two first-order terms and the shared one are within 5 % of the bench spectrum above 0.5 Hz.
SLOW_RATE, FAST_RATE = 2 * math.pi * 0.53, 2 * math.pi * 4.2
SHARING = 0.27
_FLICKER = 23.6 / 9.2  # each one's variance, for each hertz of the corner

_FINE_CELL_S = 1 / 60
_CELLS_PER_PULSE = 3
_FAST_HZ = 1.6  # a faster drive needs every word to know its noise soon enough
_DRIFT_BAND = 0.3  # of the drive frequency: drift is followed up to here
_TONE_BAND, _WIDEST_HZ = 0.1, 0.3  # of its distance from the drive: a tone is followed this far

_GATE = 5.0**2
_TAIL = 2e-3  # of the amplitude: what settling may leave without being taken for a spike
_SPIKE_WORDS = 3  # the converter's filter spreads a spike no further; more is a step
_RECENT_CELLS = 32
_TRIAL_CELLS = 10  # a step this soon after a break shows that the new offset came from a spike

Fields = Any  # a record array, whose fields a type checker cannot see

_NOISE = [
    ("time_s", float),  # of the latest cell
    ("words", int),  # folded in so far
    ("cells", int),  # whose innovations have been squared
    ("squares", float),
    ("recent", float),  # a running mean of the squares, which sets the gate
    ("pull", float),  # of this pulse on the amplitude
    ("weight", float),  # the variance expected of that pull
    ("last_pull", float),
    ("last_weight", float),
    ("pairs", int),  # of neighbouring pulses
    ("pair_squares", float),
    ("pair_weights", float),
]
_CELL = [("words", int), ("sum_s", float), ("sum_v", float), ("sum_other", float)]
_CLOCK = [
    ("stamp_s", float),  # of the latest word, or minus infinity after a break
    ("time_s", float),  # the same, by counting
    ("word_periods", int),
    ("since_edge", int),
    ("sign", float),
    ("pulses", float),
]
_FAULTS = [("stray_words", int), ("spikes", int), ("steps", int), ("offset_lost", bool)]


class Words(NamedTuple):
    """Rows of equal length."""

    time_s: Floats
    polarity: Floats
    voltage_v: Floats
    nuisance: Floats
    usable: Bools


class Belief(NamedTuple):
    """All that has been learnt from the words, and so all that may have to be taken back."""

    mean: Floats
    covariance: Floats
    noise: Fields


class Filter(NamedTuple):
    """The tuning, then the belief, then the work in hand."""

    word_s: float
    cell_words: int
    tones_hz: Floats
    followed_hz: float
    """The width of the bands in which noise is taken for drift or a tone."""
    prior: Floats
    """Each term's variance before any word."""
    wander: Floats
    """The variance that each term gains in a second."""
    belief: Belief
    at_break: Belief
    clock: Fields
    faults: Fields
    cell: Fields
    regressor: Floats
    """What each term adds to the open cell."""
    cross: Floats
    """Each term's covariance with the open cell."""


def new_filter(word_s: float, drive_hz: float, tones_hz: Floats, corner_hz: float) -> Filter:
    """A filter that knows nothing yet, suited to the word rate and the drive."""
    size = TONES + 4 * tones_hz.size
    prior, wander, regressor = np.full(size, UNKNOWN), np.zeros(size), np.zeros(size)
    prior[[SLOW, FAST]] = _FLICKER * corner_hz
    prior[SHARED] = SHARING / (2 * word_s)
    regressor[[LEVEL, SLOW]] = 1.0

    # A random walk of order n outweighs the noise below the frequency whose power 2n this is.
    drift_hz = _DRIFT_BAND * drive_hz
    wander[CURVE] = (2 * math.pi * drift_hz) ** 6 * (1 + corner_hz / drift_hz) / 2
    band_hz = np.clip(_TONE_BAND * np.abs(tones_hz - drive_hz), 0.02, _WIDEST_HZ)
    wander[TONES + 1 :: 2] = np.repeat((2 * np.pi * band_hz) ** 4 * (1 + corner_hz / tones_hz), 2)

    if tones_hz.size or drive_hz > _FAST_HZ:
        cell_words = round(_FINE_CELL_S / word_s)
    else:
        cell_words = round(0.5 / (drive_hz * _CELLS_PER_PULSE * word_s)) - 1
    return Filter(
        word_s=word_s,
        cell_words=max(cell_words, 1),
        tones_hz=tones_hz,
        followed_hz=float(drift_hz + 2 * band_hz.sum()),
        prior=prior,
        wander=wander,
        belief=Belief(np.zeros(size), np.diag(prior), _record(_NOISE)),
        at_break=Belief(np.zeros(size), np.diag(prior), _record(_NOISE)),
        clock=_record(_CLOCK, stamp_s=-math.inf, sign=math.nan),
        faults=_record(_FAULTS, offset_lost=True),
        cell=_record(_CELL),
        regressor=regressor,
        cross=np.zeros(size),
    )


def _record(fields: list[tuple[str, Any]], **values: float) -> Fields:
    record = np.zeros(1, np.dtype(fields, align=True))
    for name, value in values.items():
        record[name] = value
    return record


@lean_kernel
def accumulate(kalman: Filter, words: Words, settle_words: int) -> None:
    """Take in words, leaving out the first ``settle_words`` after each edge."""
    clock, cell = kalman.clock[0], kalman.cell[0]
    for i in range(words.time_s.size):
        sign, volts, other = words.polarity[i], words.voltage_v[i], words.nuisance[i]
        if not math.isfinite(words.time_s[i] + sign):
            continue
        _tick(kalman, words.time_s[i])
        if cell.words >= kalman.cell_words or sign != clock.sign:
            close_cell(kalman)
        if sign != clock.sign:
            _begin_pulse(kalman, sign)
        if clock.since_edge >= settle_words and words.usable[i] and math.isfinite(volts + other):
            _add_to_cell(kalman, volts, other)


@lean_kernel
def _tick(kalman: Filter, stamp_s: float) -> None:
    """Count word periods, lost ones too. Tones take their phase from the count: stamps jitter."""
    clock, word_s = kalman.clock[0], kalman.word_s
    passed = 1
    if clock.stamp_s == -math.inf:
        clock.time_s = stamp_s - word_s
    elif stamp_s - clock.stamp_s >= 1.5 * word_s:
        passed = math.floor((stamp_s - clock.stamp_s) / word_s + 0.5)
    clock.stamp_s = stamp_s
    clock.time_s += passed * word_s
    clock.word_periods += passed
    clock.since_edge += passed


@lean_kernel
def _begin_pulse(kalman: Filter, sign: float) -> None:
    """What two pulses pull on the amplitude shows the noise at the drive, and no drift."""
    clock, noise = kalman.clock[0], kalman.belief.noise[0]
    noise.pair_squares += (noise.pull + noise.last_pull) ** 2
    noise.pair_weights += noise.weight + noise.last_weight
    noise.pairs += noise.weight > 0
    noise.last_pull, noise.last_weight = noise.pull, noise.weight
    noise.pull = noise.weight = 0.0
    clock.sign, clock.since_edge = sign, 0
    clock.pulses += abs(sign)


@lean_kernel
def _add_to_cell(kalman: Filter, volts: float, other: float) -> None:
    cell, time_s, regressor = kalman.cell[0], kalman.clock[0].time_s, kalman.regressor
    if not cell.words:
        cell.sum_s = cell.sum_v = cell.sum_other = 0.0
        for term in range(TONES, regressor.size):
            regressor[term] = 0.0
        if kalman.faults[0].offset_lost:
            _free_offset(kalman)
    cell.words += 1
    cell.sum_s += time_s
    cell.sum_v += volts
    cell.sum_other += other
    for tone in range(kalman.tones_hz.size):
        angle = 2 * math.pi * kalman.tones_hz[tone] * time_s
        regressor[TONES + 4 * tone] += math.cos(angle)
        regressor[TONES + 4 * tone + 2] += math.sin(angle)


@lean_kernel
def close_cell(kalman: Filter) -> None:
    """Bring the filter up to the open cell, and fold that in unless it is a spike or a step."""
    cell, belief, regressor = kalman.cell[0], kalman.belief, kalman.regressor
    words, cell.words = cell.words, 0
    if not words:
        return
    _predict(kalman, cell.sum_s / words)

    regressor[AMPLITUDE] = kalman.clock[0].sign
    regressor[OTHER] = cell.sum_other / words
    age = FAST_RATE * words * kalman.word_s  # a long cell averages the fast term away
    regressor[FAST] = 1 / math.sqrt(1 + age * (1 / 3 + age / (6 * age + 36)))
    regressor[SHARED] = 1 / words
    for term in range(TONES, regressor.size):
        regressor[term] /= words

    innovation_v = cell.sum_v / words - _dot(regressor, belief.mean)
    for term in range(regressor.size):
        kalman.cross[term] = _dot(belief.covariance[term], regressor)
    white = (words - 0.99 + SHARING) / (2 * kalman.word_s * words**2)
    variance = white + _dot(regressor, kalman.cross)

    if variance < 1e-4 * UNKNOWN:  # otherwise nothing was predicted, so nothing can be judged
        if _is_stray(kalman, innovation_v, variance):
            _count_stray(kalman, words)
            return
        _learn_noise(kalman, innovation_v, variance)
    if not _on_trial(kalman):
        kalman.faults[0].stray_words = 0
    belief.noise[0].words += words
    _correct(kalman, innovation_v, variance, words)


@lean_kernel
def _predict(kalman: Filter, time_s: float) -> None:
    """Let the drift, the tones and the noise run on to ``time_s``."""
    noise = kalman.belief.noise[0]
    step_s, noise.time_s = min(max(time_s - noise.time_s, 0.0), 60.0), time_s
    _integrate(kalman, LEVEL, step_s)
    _integrate(kalman, SLOPE, step_s)
    for term in range(TONES, kalman.regressor.size, 2):
        _integrate(kalman, term, step_s)
    _decay(kalman, SLOW, math.exp(-step_s * SLOW_RATE))
    _decay(kalman, FAST, math.exp(-step_s * FAST_RATE))
    if step_s >= 1.4 * kalman.cell_words * kalman.word_s:  # only neighbours share noise
        _decay(kalman, SHARED, 0.0)


@lean_kernel
def _integrate(kalman: Filter, term: int, step_s: float) -> None:
    """Move a term on at the rate that the next one holds, which itself wanders."""
    mean, covariance, rate = kalman.belief.mean, kalman.belief.covariance, term + 1
    mean[term] += step_s * mean[rate]
    for i in range(mean.size):
        covariance[term, i] += step_s * covariance[rate, i]
    for i in range(mean.size):
        covariance[i, term] += step_s * covariance[i, rate]
    covariance[rate, rate] += kalman.wander[rate] * step_s
    covariance[term, term] += kalman.wander[rate] * step_s**3 / 3


@lean_kernel
def _decay(kalman: Filter, term: int, kept: float) -> None:
    """Let a term of the noise decay, and renew it with what it has lost."""
    mean, covariance = kalman.belief.mean, kalman.belief.covariance
    mean[term] *= kept
    for i in range(mean.size):
        covariance[term, i] = covariance[i, term] = kept * covariance[term, i]
    covariance[term, term] = kept * covariance[term, term] + (1 - kept**2) * kalman.prior[term]


@lean_kernel
def _correct(kalman: Filter, innovation_v: float, variance: float, words: int) -> None:
    """The Kalman update."""
    mean, covariance, cross = kalman.belief.mean, kalman.belief.covariance, kalman.cross
    # The shared noise behind this cell gives way to that ahead of it.
    _decay(kalman, SHARED, 0.0)
    cross[SHARED] = kalman.prior[SHARED] / words
    for i in range(mean.size):
        gain = cross[i] / variance
        mean[i] += gain * innovation_v
        for j in range(i + 1):  # rounding must not part the two halves
            covariance[i, j] = covariance[j, i] = covariance[i, j] - gain * cross[j]


@lean_kernel
def _is_stray(kalman: Filter, innovation_v: float, variance: float) -> bool:
    """Whether a cell is too far from its prediction. Either way, the gate follows the noise."""
    noise, square = kalman.belief.noise[0], innovation_v**2 / variance
    limit = _GATE * max(noise.recent, noise.squares / (noise.cells + 1))
    limit += (_TAIL * kalman.belief.mean[AMPLITUDE]) ** 2 / variance
    noise.recent += (min(square, 0.4 * limit) - noise.recent) / _RECENT_CELLS
    return bool(square > limit)


@lean_kernel
def _count_stray(kalman: Filter, words: int) -> None:
    """Strays are a spike until there are too many of them for one; then they were a step."""
    faults = kalman.faults[0]
    faults.spikes += not faults.stray_words
    faults.stray_words += min(words, _SPIKE_WORDS)
    if faults.stray_words > _SPIKE_WORDS:
        faults.spikes -= 1
        faults.steps += 1
        faults.offset_lost = True


@lean_kernel
def _learn_noise(kalman: Filter, innovation_v: float, variance: float) -> None:
    noise = kalman.belief.noise[0]
    noise.squares += innovation_v**2 / variance
    noise.cells += 1
    pull = kalman.cross[AMPLITUDE] / (variance * kalman.belief.covariance[AMPLITUDE, AMPLITUDE])
    noise.pull += pull * innovation_v
    noise.weight += pull**2 * variance


@lean_kernel
def _on_trial(kalman: Filter) -> bool:
    """Whether the offset is still new. Strays then add up even with good cells between them.

    A spike that is taken for the new offset also passes into an alias, whose phase is as free,
    and the two then agree with some of the words.
    """
    return bool(kalman.belief.noise[0].cells - kalman.at_break.noise[0].cells < _TRIAL_CELLS)


@lean_kernel
def _free_offset(kalman: Filter) -> None:
    """Forget the offset after a break, first taking back what a false one taught."""
    faults, belief = kalman.faults[0], kalman.belief
    if _on_trial(kalman) and faults.stray_words > _SPIKE_WORDS:
        kalman.at_break.noise[0].recent *= 2  # or the noise has grown, and the gate must open
        _copy(kalman.at_break, belief)
    else:
        _copy(belief, kalman.at_break)
    belief.covariance[LEVEL, LEVEL] += UNKNOWN
    for term in range(TONES, belief.mean.size, 2):
        if kalman.tones_hz[(term - TONES) // 4] > ALIAS_ABOVE_HZ:
            belief.covariance[term, term] += UNKNOWN
    faults.offset_lost, faults.stray_words = False, 0


@lean_kernel
def _copy(source: Belief, target: Belief) -> None:
    target.noise[0] = source.noise[0]
    for i in range(source.mean.size):
        target.mean[i] = source.mean[i]
        for j in range(source.mean.size):
            target.covariance[i, j] = source.covariance[i, j]


@lean_kernel
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(left.size):
        total += left[i] * right[i]
    return total
