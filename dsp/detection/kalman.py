"""The accumulator's kernels: words are averaged into cells, and cells update a Kalman filter.

The filter's covariance is in units of the unknown noise level, so its gains suit any level, and
the level itself comes from the innovations, which are independent of the final amplitude.
``kalman_state`` names everything that the kernels keep.
"""

import math

from dsp.arrays import Floats
from dsp.detection.kalman_state import (
    ALIAS_ABOVE_HZ,
    AMPLITUDE,
    FAST,
    FAST_RATE,
    LEVEL,
    OTHER,
    SHARED,
    SHARING,
    SLOPE,
    SLOW,
    SLOW_RATE,
    TONES,
    UNKNOWN,
    Belief,
    Filter,
    Words,
)
from dsp.jit import lean_kernel

_GATE = 5.0**2
_TAIL = 2e-3  # of the amplitude: what settling may leave without being taken for a spike
_SPIKE_WORDS = 3  # the converter's filter spreads a spike no further; more is a step
_RECENT_CELLS = 32
_TRIAL_CELLS = 10  # a step this soon after a break shows that the new offset came from a spike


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
