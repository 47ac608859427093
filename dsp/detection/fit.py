"""The final fit of a record: screen each block, weigh it, and pool what the blocks say."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from dsp.detection.accumulator import Accumulator
from dsp.detection.clipping import on_rails, plateau_is_clipped
from dsp.detection.decimate import decimate
from dsp.detection.design import FILTER_WORDS, Design, tone_columns
from dsp.detection.pool import Block, pool, summarise
from dsp.detection.record import Record, build_record
from dsp.detection.references import check_reference
from dsp.detection.result import LEAST_PERIODS, Amplitude, Tone
from dsp.detection.screen import Screen
from dsp.detection.weighted import weigh
from dsp.errors import DataError
from dsp.flags import Flag, ordered

_MOST_LOST = 0.05


def fit_amplitude(
    time_s: ArrayLike,
    polarity: ArrayLike,
    voltage_v: ArrayLike,
    *,
    settle_s: float | None = None,
    usable: ArrayLike | None = None,
    step_times_s: Sequence[float] = (),
    reference: str = "square",
    nuisance: ArrayLike | None = None,
    mains_hz: float | Sequence[float] = (50.0, 60.0),
    rails_v: tuple[float, float] | None = None,
) -> Amplitude:
    """The settled amplitude of ``amplitude * polarity`` in a record, and its uncertainty.

    A lost word is an absent row or NaN, and ``usable`` rules out further words. A long gap starts
    a new burst, with its own offset, word grid and drive phase. ``settle_s`` is left out after
    each edge; without it the edges' shape is learnt. Either way a tail that shows is fitted out.
    The offset may jump at ``step_times_s``, and the columns of ``nuisance`` are fitted alongside.
    Mains is found like any other tone; ``mains_hz`` helps between bursts and on a harmonic.
    Words at ``rails_v`` are left out as clipped; without it the rails are looked for.

    Too little data gives NaN and ``Flag.FEW_PERIODS``. Malformed arguments raise ``DataError``.
    """
    check_reference(reference)
    if settle_s is not None and not 0 <= settle_s < math.inf:
        raise DataError("the settling time must be zero or more")
    record = build_record((time_s, polarity, voltage_v), usable, nuisance)
    if record is None or not np.any(record.swing[~record.opening]):
        return Amplitude(math.nan, math.nan, (Flag.FEW_PERIODS,))
    if settle_s is not None and settle_s >= record.half_words * record.word_s:
        raise DataError(
            f"a settling time of {settle_s:g} s leaves nothing of a half-period "
            f"of {record.half_words * record.word_s:.3g} s"
        )
    lost = record.words_lost()
    clipped = on_rails(record, rails_v)
    overloaded = plateau_is_clipped(record, clipped)
    stuck = record.present.any() and not np.ptp(record.voltage_v[record.present])
    record = replace(record, present=record.present & ~clipped)
    thin, width, spikes = decimate(_rule_out(record, settle_s, step_times_s))
    mains = tuple(np.atleast_1d(np.asarray(mains_hz, dtype=float)).tolist())
    blocks = [block for part in thin.blocks() if (block := _fit_block(part, mains, reference))]
    if blocks:
        result = pool(blocks, thin, told=settle_s is not None)
    else:
        result = Amplitude(math.nan, math.nan, (Flag.FEW_PERIODS,))
    periods = len(record) * record.word_s * record.frequency_hz
    flags = {
        Flag.FEW_PERIODS: periods < LEAST_PERIODS,
        Flag.CLIPPED: overloaded,
        Flag.CONVERTER_FAULT: stuck,
        Flag.LOST_WORDS: lost > _MOST_LOST * len(record),
    }
    return replace(
        result,
        flags=ordered([*result.flags, *(flag for flag, raised in flags.items() if raised)]),
        frequency_hz=record.frequency_hz,
        periods=periods,
        word_rate_hz=1 / record.word_s,
        words_used=result.words_used * width,
        words_lost=lost,
        spikes=result.spikes + spikes,
    )


def _rule_out(record: Record, settle_s: float | None, step_times_s: Sequence[float]) -> Record:
    """Drop the words that are known not to have settled after an edge or a trim."""
    if settle_s is None:
        allowed = record.allowed & ~(record.opening & (record.since < FILTER_WORDS))
    else:
        allowed = record.allowed & (record.since >= settle_s / record.word_s - 0.05)
    jump = record.jump.copy()
    for slot in np.searchsorted(record.time_s, np.asarray(step_times_s, dtype=float)):
        if slot < len(record) and not record.fresh[slot]:
            jump[slot] = True
            allowed[slot - 1 : slot + FILTER_WORDS] = False
    return replace(record, allowed=allowed, jump=jump)


def _fit_block(part: Record, mains_hz: tuple[float, ...], reference: str) -> Block | None:
    screen = Screen(Design(part), mains_hz)
    evidence = weigh(screen) if screen.run() else None
    return summarise(screen, evidence, reference) if evidence else None


def find_tones(time_s: ArrayLike, voltage_v: ArrayLike) -> tuple[Tone, ...]:
    """The tones in a record taken with the current off, strongest first; none if it is too short.

    Of a long record only the first block, some 2900 words, is searched.
    """
    record = build_record((time_s, np.zeros(np.size(time_s)), voltage_v))
    if record is None:
        return ()
    screen = Screen(Design(replace(next(record.blocks()), half_words=1.0)), ())
    return screen.tones() if screen.run() else ()


def warm_up() -> None:
    """Compile every kernel now, so that no measurement waits for the compiler."""
    word = np.delete(np.arange(240), 100)  # a lost word brings in the kernel that counts them
    polarity = np.where(word % 60 < 30, 1.0, -1.0)
    words = (word / 60, polarity, polarity + np.sin(math.e * word**2))
    fit_amplitude(*words)
    find_tones(words[0], words[2])
    tone_columns(words[0], 1.0)
    accumulator = Accumulator()
    accumulator.add(*words)
    accumulator.estimate()
