"""The final fit of a record: screen each block, weigh it, and pool what the blocks say."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from dsp.arrays import Floats, Ints
from dsp.detection.accumulator import Accumulator
from dsp.detection.design import Design, tone_columns
from dsp.detection.edge import FILTER_WORDS
from dsp.detection.pool import Pool
from dsp.detection.record import Drive, Record, build_record, on_rails, plateau_is_clipped
from dsp.detection.references import check_reference
from dsp.detection.result import LEAST_PERIODS, Amplitude, Tone
from dsp.detection.screen import Screen
from dsp.errors import DataError
from dsp.flags import Flag, ordered

MAINS_HZ = (50.0, 60.0)
_MOST_LOST = 0.05
_MOST_HALF_WORDS = 64  # a faster record is averaged down to this, which loses nothing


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
    mains_hz: float | Sequence[float] = MAINS_HZ,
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
    if record is None or not np.any(record.edges.swing[~record.edges.opening]):
        return Amplitude(math.nan, math.nan, (Flag.FEW_PERIODS,))
    if settle_s is not None and settle_s >= record.edges.half_words * record.word_s:
        raise DataError(
            f"a settling time of {settle_s:g} s leaves nothing of a half-period "
            f"of {record.edges.half_words * record.word_s:.3g} s"
        )
    lost = record.words_lost()
    clipped = on_rails(record, rails_v)
    overloaded = plateau_is_clipped(record, clipped)
    stuck = record.present.any() and not np.ptp(record.voltage_v[record.present])
    record = replace(record, present=record.present & ~clipped)
    thin, width, spikes = _decimate(rule_out(record, settle_s, step_times_s))
    mains = tuple(np.atleast_1d(np.asarray(mains_hz, dtype=float)).tolist())
    pool = Pool(1, reference)
    for block in thin.blocks():
        if (screen := Screen(Design(block), mains)).run():
            pool.add(screen)
    result = pool.amplitude(0, thin.edges.half_words, thin.word_s, told=settle_s is not None)
    periods = len(record) * record.word_s * record.edges.frequency_hz
    flags = {
        Flag.FEW_PERIODS: periods < LEAST_PERIODS,
        Flag.CLIPPED: overloaded,
        Flag.CONVERTER_FAULT: stuck,
        Flag.LOST_WORDS: lost > _MOST_LOST * len(record),
    }
    return replace(
        result,
        flags=ordered([*result.flags, *(flag for flag, raised in flags.items() if raised)]),
        frequency_hz=record.edges.frequency_hz,
        periods=periods,
        word_rate_hz=1 / record.word_s,
        words_used=result.words_used * width,
        words_lost=lost,
        spikes=result.spikes + spikes,
    )


def rule_out(record: Record, settle_s: float | None, step_times_s: Sequence[float]) -> Record:
    """Drop the words that are known not to have settled after an edge or a trim."""
    if settle_s is None:
        allowed = record.allowed & ~(record.edges.opening & (record.edges.since < FILTER_WORDS))
    else:
        allowed = record.allowed & (record.edges.since >= settle_s / record.word_s - 0.05)
        allowed &= record.edges.since >= _first_usual(record.edges.since[allowed & record.present])
    jump = record.jump.copy()
    for slot in np.searchsorted(record.time_s, np.asarray(step_times_s, dtype=float)):
        if slot < len(record) and not record.fresh[slot]:
            jump[slot] = True
            allowed[slot - 1 : slot + FILTER_WORDS] = False
    return replace(record, allowed=allowed, jump=jump)


def _first_usual(since: Ints) -> int:
    """The first place after an edge at which words are usually kept.

    One word before it, as after a late edge, would be a bin of its own, where no screen could
    tell a spike from the edge's shape.
    """
    count = np.bincount(since, minlength=1)
    return int(np.argmax(count > 0.2 * count.max()))


def _mended(block: Record) -> tuple[Floats, int]:
    """The voltage with lost words and spikes filled in, and the number of spikes.

    A mean that lacks one word keeps a share of any strong tone, and one with a spike is useless.
    """
    screen = Screen(Design(block.without_edges()), ())
    faulty = ~block.present
    if not screen.run():
        return np.where(faulty, np.nan, block.voltage_v), 0
    faulty |= screen.spikes
    slots = np.flatnonzero(screen.good)
    between = np.interp(np.arange(len(block)), slots, screen.residual[slots])
    mended = np.where(faulty, block.voltage_v - screen.residual + between, block.voltage_v)
    return mended, int(np.count_nonzero(screen.spikes))


def _decimate(record: Record) -> tuple[Record, int, int]:
    """A fast record in means of whole words, the words in each, and the spikes taken out first."""
    width = math.ceil(record.edges.half_words / _MOST_HALF_WORDS)
    if width == 1:
        return record, 1, 0
    voltages, spikes = zip(*map(_mended, record.blocks()), strict=True)
    bursts = np.flatnonzero(record.fresh)
    ends = [*bursts[1:], len(record)]
    first = np.concatenate(
        [np.arange(a, b - width + 1, width) for a, b in zip(bursts, ends, strict=True)]
    )
    slots = first[:, None] + np.arange(width)
    voltage_v = np.concatenate(voltages)[slots].mean(axis=1)
    present = np.isfinite(voltage_v) & (record.present[slots].mean(axis=1) >= 0.5)
    polarity = record.edges.polarity[slots]
    fresh = record.fresh[first]
    fresh[0] = True
    time_s, word_s = record.time_s[slots].mean(axis=1), record.word_s * width
    drive = Drive.of(time_s, polarity[:, -1], fresh, word_s)
    drive = replace(drive, frequency_hz=record.edges.frequency_hz)
    thin = replace(
        record,
        time_s=time_s,
        row=record.row[first],
        fresh=fresh,
        voltage_v=np.where(present, voltage_v, 0.0),
        present=present,
        allowed=record.allowed[slots].all(axis=1) & (np.ptp(polarity, axis=1) == 0),
        jump=record.jump[slots].any(axis=1) | fresh,
        nuisance=record.nuisance[slots].mean(axis=1),
        edges=drive,
        drives=(drive,),
        word_s=word_s,
    )
    return thin, width, sum(spikes)


def find_tones(time_s: ArrayLike, voltage_v: ArrayLike) -> tuple[Tone, ...]:
    """The tones in a record taken with the current off, strongest first; none if it is too short.

    Of a long record only the first block, some 2900 words, is searched.
    """
    record = build_record((time_s, np.zeros(np.size(time_s)), voltage_v))
    if record is None:
        return ()
    screen = Screen(Design(next(record.blocks()).without_edges()), ())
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
