"""The accumulator's kernels: words are averaged into cells, and cells update a Kalman filter.

The filter's covariance is in units of the unknown noise level, so its gains suit any level, and
the level itself comes from the innovations, which are independent of the final amplitude.
"""

import math

from dsp.arrays import Bools, Floats
from dsp.jit import kernel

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


@kernel
def _close_cell(tally: Floats, state: Floats, cover: Floats, work: Floats) -> None:
    """Bring the filter up to the open cell, and fold that in unless it is a spike or a step."""
    size, count, word_s = state.size, tally[COUNT], tally[WORD_S]
    share = 1 / count
    step_s = min(max(tally[SUM_S] * share - tally[CELL_S], 0.0), 60.0)
    tally[CELL_S], tally[COUNT] = tally[SUM_S] * share, 0.0

    # Each move adds a multiple of one state to another, or to itself.
    for move in range(5 + (size - TONES) // 2):
        if move < 2:
            target, source, gain = LEVEL + move, SLOPE + move, step_s
        elif move < 4:
            target = source = SLOW + move - 2
            age = step_s * (_SLOW_RATE if move == 2 else _FAST_RATE)
            gain = 1 / (1 + age * (1 + age * (0.5 + age / 6))) - 1  # near exp(-age) - 1
        elif move == 4:
            target = source = SHARED
            gain = -1.0
            if step_s < 1.4 * tally[CELL_WORDS] * word_s:
                continue
        else:
            target = TONES + 2 * (move - 5)
            source, gain = target + 1, step_s
        state[target] += gain * state[source]
        for i in range(size):
            cover[target, i] += gain * cover[source, i]
        for i in range(size):
            cover[i, target] += gain * cover[i, source]
        if target == source:
            cover[target, target] -= work[PRIOR, target] * gain * (2 + gain)
        else:
            cover[source, source] += work[WANDER, source] * step_s
            cover[target, target] += work[WANDER, source] * step_s**3 / 3

    for i in range(TONES, size):
        work[REGRESSOR, i] *= share
    age = _FAST_RATE * count * word_s  # a long cell averages the fast term away
    work[REGRESSOR, FAST] = 1 / math.sqrt(1 + age * (1 / 3 + age / (6 * age + 36)))
    work[REGRESSOR, AMPLITUDE], work[REGRESSOR, OTHER] = tally[SIGN], tally[SUM_OTHER] * share
    work[REGRESSOR, SHARED] = share
    surprise = tally[SUM_V] * share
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
    for i in range(size):
        cover[i, SHARED] = cover[SHARED, i] = 0.0
    state[SHARED], cover[SHARED, SHARED] = 0.0, work[PRIOR, SHARED]
    work[REACH, SHARED] = work[PRIOR, SHARED] * share
    inverse = 1 / variance
    for i in range(size):
        state[i] += work[REACH, i] * surprise * inverse
        for j in range(i + 1):  # rounding must not part the two halves
            cover[i, j] = cover[j, i] = cover[i, j] - work[REACH, i] * work[REACH, j] * inverse


@kernel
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
    word_s, last_s, clock_s = tally[WORD_S], tally[LAST_S], tally[CLOCK_S]
    for i in range(time_s.size):
        now, sign, value = time_s[i], polarity[i], voltage_v[i]
        if not math.isfinite(now + sign):
            continue
        # Tones take their phase from a count of words, because time stamps jitter.
        slots = 1.0 if now - last_s < 1.5 * word_s else math.floor((now - last_s) / word_s + 0.5)
        if last_s == -math.inf:
            slots, clock_s = 1.0, now - word_s
        last_s, clock_s = now, clock_s + slots * word_s
        tally[SLOTS] += slots
        tally[SINCE] += slots
        if tally[COUNT] >= tally[CELL_WORDS] or (sign != tally[SIGN] and tally[COUNT]):
            _close_cell(tally, state, cover, work)
        if sign != tally[SIGN]:
            # What two pulses pull on the amplitude shows the noise at the drive, and no drift.
            tally[PULL_SQUARES] += (tally[PULL] + tally[LAST_PULL]) ** 2
            tally[PULL_WEIGHTS] += tally[WEIGHT] + tally[LAST_WEIGHT]
            tally[PULLS] += tally[WEIGHT] > 0
            tally[LAST_PULL], tally[LAST_WEIGHT] = tally[PULL], tally[WEIGHT]
            tally[PULL] = tally[WEIGHT] = tally[SINCE] = 0.0
            tally[SIGN] = sign
            tally[PULSES] += abs(sign)
        if tally[SINCE] < settle_words or not (usable[i] and math.isfinite(value + other[i])):
            continue
        if not tally[COUNT]:
            tally[SUM_S] = tally[SUM_V] = tally[SUM_OTHER] = 0.0
            for j in range(TONES, state.size):
                work[REGRESSOR, j] = 0.0
            if tally[BROKEN]:
                start = state.size + cover.size
                trial = tally[FREEDOM] - learnt[1, start + FREEDOM] < _TRIAL_CELLS
                back = int(trial and tally[STRAYS] > _SPIKE_WORDS)
                for j in range(start + COUNT):
                    learnt[1 - back, j] = learnt[back, j]
                tally[RECENT] *= 1 + back  # or the noise has grown, and the gate must open
                learnt[1, start + RECENT] = tally[RECENT]
                cover[LEVEL, LEVEL] += UNKNOWN
                for j in range(TONES, state.size, 2):  # an alias's phase restarts with the grid
                    cover[j, j] += UNKNOWN * (tones_hz[(j - TONES) // 4] > ALIAS_ABOVE_HZ)
                tally[BROKEN] = tally[STRAYS] = 0.0
        tally[COUNT] += 1
        tally[SUM_S] += clock_s
        tally[SUM_V] += value
        tally[SUM_OTHER] += other[i]
        for j in range(tones_hz.size):
            angle = 2 * math.pi * tones_hz[j] * clock_s
            work[REGRESSOR, TONES + 4 * j] += math.cos(angle)
            work[REGRESSOR, TONES + 4 * j + 2] += math.sin(angle)
    tally[LAST_S], tally[CLOCK_S] = last_s, clock_s
