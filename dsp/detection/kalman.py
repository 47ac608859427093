"""The accumulator's kernels: words are averaged into cells, and cells update a Kalman filter.

The filter's covariance is in units of the unknown noise level, so its gains suit any level, and
the level itself comes from the innovations, which are independent of the final amplitude.
"""

import math

import numpy as np

from dsp.arrays import Bools, Floats
from dsp.detection.planning import BENCH_CORNER_HZ
from dsp.jit import kernel, vector_kernel

# The state: amplitude, three terms of drift, two of flicker noise, then four for each tone.
AMPLITUDE, LEVEL, SLOPE, CURVE, SLOW, FAST, TONES = range(7)
# The tally: the open cell, the word before, and totals.
(COUNT, SUM_V, SUM_S, OPENED_S, SIGN, EDGE_S, LAST_V, LAST_S, WORD_S, JUMP_V, CELL_S, BROKEN,
 SQUARES, FREEDOM, STRIKES, WORDS, PULSES, DRIVEN_S, JUMPS, TALLY_SIZE) = range(20)  # fmt: skip

UNKNOWN = 1e10  # the variance of a state about which nothing is known

_CELL_S = 0.11
_JUMP = 10.0  # times the median difference between words: 6.7 sigma
_GATE = 5.0**2
_TAIL = 2e-3  # of the amplitude: what settling may leave without being taken for a step
# Flicker noise is a sum of first-order terms with corners five times apart; the third and
# later ones are white on the scale of a cell.
_SLOW_RATE, _FAST_RATE = 2 * math.pi * 0.3, 2 * math.pi * 1.5
_FLICKER = BENCH_CORNER_HZ * math.log(5)
_WHITE = 1.25
_DRIFT_NOISE = 20.0  # follows drift below about 0.15 Hz
_TONE_NOISE = 0.05  # follows a tone within about 0.04 Hz of its given frequency


@kernel
def _integrate(state: Floats, cover: Floats, target: int, source: int, gain: float) -> None:
    state[target] += gain * state[source]
    for i in range(state.size):
        cover[target, i] += gain * cover[source, i]
    for i in range(state.size):
        cover[i, target] += gain * cover[i, source]


@kernel
def _advance(state: Floats, cover: Floats, step_s: float) -> None:
    _integrate(state, cover, LEVEL, SLOPE, step_s)
    _integrate(state, cover, SLOPE, CURVE, step_s)
    cover[CURVE, CURVE] += _DRIFT_NOISE * step_s
    for index, rate in ((SLOW, _SLOW_RATE), (FAST, _FAST_RATE)):
        age = rate * step_s
        decay = 1 / (1 + age * (1 + age * (0.5 + age / 6)))  # near exp(-age), and much cheaper
        _integrate(state, cover, index, index, decay - 1)
        cover[index, index] += _FLICKER * (1 - decay * decay)
    for index in range(TONES, state.size, 2):
        _integrate(state, cover, index, index + 1, step_s)
        cover[index + 1, index + 1] += _TONE_NOISE * step_s


@vector_kernel
def _close_cell(tally: Floats, state: Floats, cover: Floats, work: Floats) -> None:
    """Fold the open cell into the filter. ``work`` holds its regressors' sums, then scratch."""
    size, share = state.size, 1 / tally[COUNT]
    time_s = tally[OPENED_S] + tally[SUM_S] * share
    _advance(state, cover, min(max(time_s - tally[CELL_S], 0.0), 60.0))
    tally[CELL_S] = time_s
    work[0, AMPLITUDE], work[0, LEVEL], work[0, SLOW], work[0, FAST] = tally[SIGN], 1.0, 1.0, 1.0
    for i in range(TONES, size):
        work[0, i] *= share
    surprise, variance = tally[SUM_V] * share, _WHITE * share / tally[WORD_S]
    for i in range(size):
        total = 0.0
        for j in range(size):
            total += cover[i, j] * work[0, j]
        work[1, i] = total
        surprise -= work[0, i] * state[i]
        variance += work[0, i] * total
    level = tally[SQUARES] / tally[FREEDOM] if tally[FREEDOM] >= 12 else 0.0
    level = max(level, tally[JUMP_V] ** 2 * tally[WORD_S] / (1 + tally[FREEDOM]))
    stray = surprise**2 > _GATE * level * variance + (_TAIL * state[AMPLITUDE]) ** 2
    if tally[BROKEN] or stray:  # the offset starts afresh from this cell
        tally[STRIKES] += 1 - tally[BROKEN]
        state[LEVEL] += surprise
        cover[LEVEL, LEVEL] += UNKNOWN
        work[1, LEVEL] += UNKNOWN
        surprise, variance, tally[BROKEN] = 0.0, variance + UNKNOWN, 0.0
    elif variance < 1e-4 * UNKNOWN:
        tally[SQUARES] += surprise**2 / variance
        tally[FREEDOM] += 1
    for i in range(size):
        gain = work[1, i] / variance
        state[i] += gain * surprise
        work[0, i] = 0.0
        for j in range(i + 1):
            cover[i, j] -= gain * work[1, j]
            cover[j, i] = cover[i, j]
    tally[WORDS] += tally[COUNT]
    tally[STRIKES] *= 0.98
    if tally[STRIKES] > 4:  # the words keep contradicting the filter, so it began on a fault
        forget(tally, state, cover)


@kernel
def forget(tally: Floats, state: Floats, cover: Floats) -> None:
    """Know nothing."""
    for i in range(state.size):
        state[i] = 0.0
        for j in range(state.size):
            cover[i, j] = 0.0
        cover[i, i] = _FLICKER if i == SLOW or i == FAST else UNKNOWN  # noqa: SIM109
    tally[SQUARES] = tally[FREEDOM] = tally[STRIKES] = tally[WORDS] = 0.0
    tally[BROKEN] = 1.0


@kernel
def accumulate(
    words: tuple[Floats, Floats, Floats, Bools],
    settle_s: float,
    tones_hz: Floats,
    memory: tuple[Floats, Floats, Floats, Floats],
) -> None:
    """Take in time, polarity, voltage and usability; ``memory`` is as ``_close_cell`` takes it."""
    time_s, polarity, voltage_v, usable = words
    tally, state, cover, work = memory
    for i in range(time_s.size):
        now, sign, value = time_s[i], polarity[i], voltage_v[i]
        if not math.isfinite(now + sign):
            continue
        turned = sign != tally[SIGN]
        if tally[COUNT] and (turned or now - tally[OPENED_S] > _CELL_S):
            _close_cell(tally, state, cover, work)
            tally[COUNT] = 0.0
        if turned:
            tally[SIGN], tally[EDGE_S], tally[LAST_V] = sign, now, np.nan
            tally[PULSES] += abs(sign)
        apart_s = now - tally[LAST_S]
        tally[DRIVEN_S] += apart_s if apart_s >= 0 else tally[WORD_S]
        if apart_s < 1.6 * tally[WORD_S]:  # the first estimate came from a few late stamps
            tally[WORD_S] += 0.01 * (apart_s - tally[WORD_S]) * (apart_s >= 0)
        tally[LAST_S] = now
        if not (usable[i] and math.isfinite(value)) or now - tally[EDGE_S] < settle_s:
            continue
        change, typical = abs(value - tally[LAST_V]), tally[JUMP_V]
        tally[LAST_V] = value
        if change >= 0:  # follow the median change
            tally[JUMP_V] = max(typical * (1.02 if change > typical else 0.98), 1e-12 * abs(value))
        if change > _JUMP * typical + _TAIL * abs(state[AMPLITUDE]):
            # A spike or a step: drop the open cell, which may hold its start, and lose the offset.
            tally[JUMPS] += 1 - tally[BROKEN]
            tally[COUNT], tally[BROKEN] = 0.0, 1.0
            continue
        if not tally[COUNT]:
            tally[OPENED_S], tally[SUM_S], tally[SUM_V] = now, 0.0, 0.0
            for j in range(TONES, state.size):
                work[0, j] = 0.0
        tally[COUNT] += 1
        tally[SUM_S] += now - tally[OPENED_S]
        tally[SUM_V] += value
        for j in range(tones_hz.size):
            angle = 2 * math.pi * tones_hz[j] * now
            work[0, TONES + 4 * j] += math.cos(angle)
            work[0, TONES + 4 * j + 2] += math.sin(angle)
