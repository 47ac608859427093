"""The accumulator's kernels: words are averaged into cells, and cells update a Kalman filter.

The filter's covariance is in units of the unknown noise level, so its gains suit any level, and
the level itself comes from the innovations, which are independent of the final amplitude.
"""

import math

from dsp.arrays import Bools, Floats
from dsp.jit import inline_kernel, lean_kernel

# The state: two amplitudes, three terms of drift, two of flicker noise, the noise that the
# converter's filter shares between neighbouring cells, then four terms for each tone.
AMPLITUDE, OTHER, LEVEL, SLOPE, CURVE, SLOW, FAST, SHARED, TONES = range(9)
# The tally: what the filter has learnt, which can be taken back; the open cell; the clock; totals.
(CELL_S, RECENT, SQUARES, FREEDOM, WORDS, PULL, WEIGHT, LAST_PULL, LAST_WEIGHT, PULL_SQUARES,
 PULL_WEIGHTS, PULLS, COUNT, SUM_V, SUM_S, SUM_OTHER, CELL_WORDS, WORD_S, LAST_S, CLOCK_S, SIGN,
 SINCE, BROKEN, STRAYS, PULSES, SLOTS, SPIKES, STEPS, FOLLOWED_HZ,
 TALLY_SIZE) = range(30)  # fmt: skip
# Rows of the work area. The last two hold each state's variance when nothing is known, and the
# variance that it gains in a second.
REGRESSOR, REACH, PRIOR, WANDER, WORK_ROWS = range(5)

UNKNOWN = 1e10  # the variance of a state about which nothing is known
ALIAS_ABOVE_HZ = 5.0

_GATE = 5.0**2
_TAIL = 2e-3  # of the amplitude: what settling may leave without being taken for a spike
_SPIKE_WORDS = 3  # the converter's filter spreads a spike no further; more is a step
_RECENT_CELLS = 32
_TRIAL_CELLS = 10  # a step this soon after a break shows that the new offset came from a spike
# Two first-order terms and the shared one are within 5 % of the bench spectrum above 0.5 Hz.
_SLOW_RATE, _FAST_RATE, FLICKER, SHARING = 2 * math.pi * 0.53, 2 * math.pi * 4.2, 23.6, 0.27


@inline_kernel
def _decay(age: float) -> float:
    """Near exp(-age), and quicker."""
    return 1 / (1 + age * (1 + age * (0.5 + age * (1 / 6))))


@inline_kernel
def _advance(belief: tuple[Floats, Floats, Floats], size: int, term: int, step_s: float) -> None:
    """Move a term on at the rate that the next one holds, which itself wanders."""
    (state, cover, work), rate = belief, term + 1
    state[term] += step_s * state[rate]
    for i in range(size):
        cover[term, i] += step_s * cover[rate, i]
    for i in range(size):
        cover[i, term] += step_s * cover[i, rate]
    cover[rate, rate] += work[WANDER, rate] * step_s
    cover[term, term] += work[WANDER, rate] * step_s**3 * (1 / 3)


@inline_kernel
def _forget(belief: tuple[Floats, Floats, Floats], size: int, term: int, kept: float) -> None:
    """Let a term of the noise decay, and renew it with what it has lost."""
    state, cover, work = belief
    state[term] *= kept
    for i in range(size):
        cover[term, i] = cover[i, term] = kept * cover[term, i]
    cover[term, term] = kept * cover[term, term] + (1 - kept * kept) * work[PRIOR, term]


@inline_kernel
def _close_cell(cell: tuple[float, ...], memory: tuple[Floats, ...], size: int) -> None:
    """Bring the filter up to the open cell, and fold that in unless it is a spike or a step."""
    (count, sum_s, sum_v, sum_other), (tally, state, cover, work) = cell, memory
    share, word_s = 1 / count, tally[WORD_S]
    step_s = min(max(sum_s * share - tally[CELL_S], 0.0), 60.0)
    tally[CELL_S] = sum_s * share

    belief = state, cover, work
    _advance(belief, size, LEVEL, step_s)
    _advance(belief, size, SLOPE, step_s)
    for term in range(TONES, size, 2):
        _advance(belief, size, term, step_s)
    _forget(belief, size, SLOW, _decay(step_s * _SLOW_RATE))
    _forget(belief, size, FAST, _decay(step_s * _FAST_RATE))
    if step_s >= 1.4 * tally[CELL_WORDS] * word_s:
        _forget(belief, size, SHARED, 0.0)

    for i in range(TONES, size):
        work[REGRESSOR, i] *= share
    age = _FAST_RATE * count * word_s  # a long cell averages the fast term away
    work[REGRESSOR, FAST] = 1 / math.sqrt(1 + age * (1 / 3 + age / (6 * age + 36)))
    work[REGRESSOR, AMPLITUDE], work[REGRESSOR, OTHER] = tally[SIGN], sum_other * share
    work[REGRESSOR, SHARED] = share
    surprise = sum_v * share
    variance = (count - 0.99 + SHARING) * share * share / (2 * word_s)
    for i in range(size):
        total = 0.0
        for j in range(size):
            total += cover[i, j] * work[REGRESSOR, j]
        work[REACH, i] = total
        surprise -= work[REGRESSOR, i] * state[i]
        variance += work[REGRESSOR, i] * total

    if variance < 1e-4 * UNKNOWN:
        square, recent = surprise * surprise / variance, tally[RECENT]
        limit = _GATE * max(recent, tally[SQUARES] / (tally[FREEDOM] + 1))
        limit += (_TAIL * state[AMPLITUDE]) ** 2 / variance
        tally[RECENT] += (min(square, 0.4 * limit) - recent) / _RECENT_CELLS
        if square > limit:
            tally[SPIKES] += not tally[STRAYS]
            tally[STRAYS] += min(count, _SPIKE_WORDS)
            if tally[STRAYS] > _SPIKE_WORDS:
                tally[SPIKES], tally[STEPS] = tally[SPIKES] - 1, tally[STEPS] + 1
                tally[BROKEN] = 1.0
            return
        tally[SQUARES] += square
        tally[FREEDOM] += 1
        pull = work[REACH, AMPLITUDE] / (variance * cover[AMPLITUDE, AMPLITUDE])
        tally[PULL] += pull * surprise
        tally[WEIGHT] += pull * pull * variance
    tally[STRAYS] = 0.0
    tally[WORDS] += count

    # The shared noise behind this cell gives way to that ahead of it.
    _forget(belief, size, SHARED, 0.0)
    work[REACH, SHARED] = work[PRIOR, SHARED] * share
    inverse = 1 / variance
    for i in range(size):
        gain = work[REACH, i] * inverse
        state[i] += gain * surprise
        for j in range(size):
            if j <= i:  # rounding must not part the two halves
                cover[i, j] = cover[j, i] = cover[i, j] - gain * work[REACH, j]


@inline_kernel
def _turn(tally: Floats, sign: float) -> None:
    """What two pulses pull on the amplitude shows the noise at the drive, and no drift."""
    tally[PULL_SQUARES] += (tally[PULL] + tally[LAST_PULL]) ** 2
    tally[PULL_WEIGHTS] += tally[WEIGHT] + tally[LAST_WEIGHT]
    tally[PULLS] += tally[WEIGHT] > 0
    tally[LAST_PULL], tally[LAST_WEIGHT] = tally[PULL], tally[WEIGHT]
    tally[PULL] = tally[WEIGHT] = 0.0
    tally[SIGN] = sign
    tally[PULSES] += abs(sign)


@lean_kernel
def _mend(tally: Floats, cover: Floats, learnt: Floats, tones_hz: Floats) -> None:
    """Free the offset after a break, first taking back what a false one taught."""
    start = len(cover) + cover.size
    trial = tally[FREEDOM] - learnt[1, start + FREEDOM] < _TRIAL_CELLS
    back = int(trial and tally[STRAYS] > _SPIKE_WORDS)
    for j in range(start + COUNT):
        learnt[1 - back, j] = learnt[back, j]
    tally[RECENT] *= 1 + back  # or the noise has grown, and the gate must open
    learnt[1, start + RECENT] = tally[RECENT]
    cover[LEVEL, LEVEL] += UNKNOWN
    for j in range(TONES, len(cover), 2):  # an alias's phase restarts with the grid
        cover[j, j] += UNKNOWN * (tones_hz[(j - TONES) // 4] > ALIAS_ABOVE_HZ)
    tally[BROKEN] = tally[STRAYS] = 0.0


@lean_kernel
def accumulate(
    words: tuple[Floats, Floats, Floats, Floats, Bools],
    settle_words: int,
    tones_hz: Floats,
    memory: tuple[Floats, Floats, Floats, Floats],
    learnt: Floats,
) -> None:
    """Take in time, polarity, voltage, nuisance and usability.

    The first row of ``learnt`` is the memory behind the state, its covariance and the tally, in
    that order. The second is a copy from the last break.
    """
    time_s, polarity, voltage_v, other, usable = words
    tally, state, cover, work = memory
    # What changes with every word stays in registers until the end.
    word_s, last_s, clock_s = tally[WORD_S], tally[LAST_S], tally[CLOCK_S]
    slots, since, held, full = tally[SLOTS], tally[SINCE], tally[SIGN], tally[CELL_WORDS]
    count, sum_s, sum_v, sum_other = tally[COUNT], tally[SUM_S], tally[SUM_V], tally[SUM_OTHER]
    for i in range(time_s.size):
        now, sign, value = time_s[i], polarity[i], voltage_v[i]
        if not math.isfinite(now + sign):
            continue
        # Tones take their phase from a count of words, because time stamps jitter.
        passed = 1.0
        if last_s == -math.inf:
            clock_s = now - word_s
        elif now - last_s >= 1.5 * word_s:
            passed = math.floor((now - last_s) / word_s + 0.5)
        last_s, clock_s = now, clock_s + passed * word_s
        slots, since = slots + passed, since + passed
        if count >= full or (sign != held and count):
            cell, count = (count, sum_s, sum_v, sum_other), 0.0
            if tones_hz.size:
                _close_cell(cell, memory, state.size)
            else:  # a constant size lets the loops unroll
                _close_cell(cell, memory, TONES)
        if sign != held:
            _turn(tally, sign)
            held, since = sign, 0.0
        if since < settle_words or not (usable[i] and math.isfinite(value + other[i])):
            continue
        if not count:
            sum_s = sum_v = sum_other = 0.0
            for j in range(TONES, state.size):
                work[REGRESSOR, j] = 0.0
            if tally[BROKEN]:
                _mend(tally, cover, learnt, tones_hz)
        count, sum_s, sum_v = count + 1, sum_s + clock_s, sum_v + value
        sum_other += other[i]
        for j in range(tones_hz.size):
            angle = 2 * math.pi * tones_hz[j] * clock_s
            work[REGRESSOR, TONES + 4 * j] += math.cos(angle)
            work[REGRESSOR, TONES + 4 * j + 2] += math.sin(angle)
    tally[LAST_S], tally[CLOCK_S], tally[SLOTS], tally[SINCE] = last_s, clock_s, slots, since
    tally[COUNT], tally[SUM_S], tally[SUM_V], tally[SUM_OTHER] = count, sum_s, sum_v, sum_other
