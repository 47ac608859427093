"""From two receivers' waveforms to a slowness log."""

import math
from dataclasses import dataclass, replace

import numpy as np

from dsp.arrays import Bools, Floats
from dsp.errors import DataError
from dsp.sonic.channel import THRESHOLD_SIGMAS, Channel, along_log, clean
from dsp.sonic.correlation import SLOWNESS_RANGE_S_PER_M, Match, correlate
from dsp.sonic.detectors import Timing, detect
from dsp.sonic.logic import Arrival, Decision, Judge, Rules, SonicFlag
from dsp.sonic.quiet import find_quiet, rough_period_s
from dsp.sonic.record import Record

_HIGH_OVER_LOW = 1.5
_IMPRECISE = 0.015
_LATE_PERIODS = 2.5
_MUD_S_PER_M = 800e-6  # no wave is refracted along rock that is slower than the mud
_SAMPLING_ERROR = 0.02  # of a sample: what interpolation leaves on a clean waveform


@dataclass(frozen=True)
class SonicLog:
    """One entry for each firing, with NaN for no value; then what was found in the data."""

    slowness_s_per_m: Floats
    sigma_s_per_m: Floats
    arrivals: list[Arrival | None]
    flags: list[tuple[SonicFlag, ...]]
    correlation: Floats
    threshold_slowness_s_per_m: Floats
    """By plain threshold timing, for comparison."""
    times_s: Floats
    """The near and far times behind each value: two rows."""
    channels: tuple[Channel, Channel]
    thresholds: Floats
    """Signed: by detector (A, B), receiver and firing."""
    polarity: int
    swapped: bool
    """Whether the record given as near was the far one."""
    far_inverted: bool


def _filled(record: Record) -> Record:
    """Gaps take their trace's mean."""
    known = np.isfinite(record.traces)
    means = np.sum(record.traces, axis=1, where=known) / np.maximum(known.sum(axis=1), 1)
    return replace(record, traces=np.where(known, record.traces, means[:, None]))


def _first_period_s(records: tuple[Record, Record], spacing_m: float, rules: Rules) -> float:
    """A first guess finds where the crosstalk ends, and a second leaves the crosstalk out."""
    record, gate_s = records[0], rules.gate_s or -math.inf
    if gate_s >= record.times_s[-1]:
        raise DataError(f"the gate, at {gate_s * 1e6:g} us, lies past the end of the record")
    if rules.period_s is None:
        quiet = find_quiet(records, spacing_m, rough_period_s(record, gate_s), gate_s)[0]
        return rough_period_s(record, quiet.start_s)
    if not 2 * record.interval_s <= rules.period_s <= np.ptp(record.times_s):
        raise DataError("the period must span two samples or more, and fit in the record")
    return rules.period_s


def _channels(
    records: tuple[Record, Record], spacing_m: float, rules: Rules
) -> tuple[Channel, Channel, bool]:
    """The near and far channels, and whether the records came in the other order.

    The period that the filters need is measured on their output, so go round a few times.
    """
    filled = _filled(records[0]), _filled(records[1])
    period_s = _first_period_s(filled, spacing_m, rules)
    for _ in range(4):
        quiets = find_quiet(filled, spacing_m, period_s, rules.gate_s or -math.inf)
        if rules.gate_s is not None:
            quiets = [replace(quiet, start_s=rules.gate_s) for quiet in quiets]
        first, second = (0, 1) if quiets[0].arrival_s < quiets[1].arrival_s else (1, 0)
        near = clean(filled[first], quiets[first], period_s)
        far = clean(filled[second], quiets[second], period_s, near)
        measured_s = float(np.min([near.measured_period_s(), far.measured_period_s()]))
        if math.isnan(measured_s):
            raise DataError("no first arrival stands out from the noise")
        if rules.period_s or abs(measured_s / period_s - 1) < 0.05:
            break
        period_s = measured_s
    return _without_gaps(near, records[first]), _without_gaps(far, records[second]), first == 1


def _without_gaps(channel: Channel, raw: Record) -> Channel:
    """A firing that lacks samples on or before its first arrival counts as dead."""
    gaps_s = raw.first(~np.isfinite(raw.traces) & (raw.times_s >= channel.gate_s))
    spoilt = gaps_s < channel.onsets_s(THRESHOLD_SIGMAS * channel.noise) + 1.5 * channel.period_s
    channel.record.traces[spoilt] = 0.0
    return channel


def _moveout_s(near: Channel, far: Channel) -> float:
    near_s, far_s = (each.onsets_s(THRESHOLD_SIGMAS * each.noise) for each in (near, far))
    if np.isnan(far_s - near_s).all():
        raise DataError("no firing has an arrival on both receivers")
    return float(np.nanmedian(far_s - near_s))


def _thresholds(near: Channel, far: Channel, match: Match) -> tuple[Floats, Floats]:
    """Clear of each receiver's noise, and in step with their gains so both see the same cycles."""
    gain = np.nan_to_num(along_log(np.where(match.trusted, match.gain, np.nan)), nan=1.0)
    low = THRESHOLD_SIGMAS * np.maximum(near.noise, along_log(far.noise) / gain)
    return low, np.maximum(along_log(low) * gain, THRESHOLD_SIGMAS * far.noise)


def _aligned(near: Channel, far: Channel, spacing_m: float) -> tuple[Channel, Match]:
    """The far channel, turned over if it is wired the other way, and a first match."""
    inverted = replace(far, record=replace(far.record, traces=-far.record.traces))
    levels = 2 * THRESHOLD_SIGMAS * near.noise
    same, other = (correlate(near, each, spacing_m, levels) for each in (far, inverted))
    misfits = [np.median(1 - np.nan_to_num(match.correlation)) for match in (same, other)]
    return (inverted, other) if 3 * misfits[1] + 0.02 < misfits[0] else (far, same)


def _polarity(channel: Channel, thresholds: Floats) -> int:
    signs = np.sign(channel.record.at(channel.onsets_s(thresholds)[:, None]))
    return 1 if signs.sum() > 0 else -1


def _sigma_s(decisions: list[Decision], match: Match, interval_s: float) -> Floats:
    """Noise and sampling; and, where the wave changes shape, how far the whole of it disagrees."""
    sigma_s = np.hypot([decision.sigma_s for decision in decisions], _SAMPLING_ERROR * interval_s)
    miss_s = np.where(match.trusted, [d.transit_s for d in decisions] - match.lag_s, 0.0)
    return np.asarray(np.sqrt(sigma_s**2 + np.maximum(miss_s**2 - (2 * sigma_s) ** 2, 0.0)))


def _held_sigma(values: Floats, sigmas: Floats, held: Bools) -> Floats:
    """A held value is as uncertain as the log is changeable over the firings since."""
    steps = np.diff(values[np.isfinite(values) & ~held])
    rows = np.arange(len(values))
    last = np.maximum.accumulate(np.where(held, 0, rows))
    wander = (rows - last) * (np.mean(steps**2) if len(steps) else 0.0)
    return np.asarray(np.sqrt(sigmas[last] ** 2 + wander))


def _is_late(near: Channel, times_s: Floats, half_cycle: int) -> Bools:
    """Thresholds that suit a faint far receiver can pass over the whole first arrival."""
    onsets_s = near.onsets_s(THRESHOLD_SIGMAS * near.noise)
    periods = (times_s - np.fmax(onsets_s, along_log(onsets_s))) / near.period_s
    return np.asarray(periods > _LATE_PERIODS + half_cycle / 2)


def _flags(
    decisions: list[Decision], doubts: dict[SonicFlag, Bools]
) -> list[tuple[SonicFlag, ...]]:
    return [
        decision.flags
        if SonicFlag.INVALID in decision.flags
        else (*decision.flags, *(flag for flag, raised in doubts.items() if raised[row]))
        for row, decision in enumerate(decisions)
    ]


def _detect_both(
    channels: tuple[Channel, Channel], levels: Floats, rules: Rules
) -> tuple[Timing, Timing]:
    near, far = (
        detect(channel, level, peaks=rules.peaks, later=rules.half_cycle - 1)
        for channel, level in zip(channels, levels, strict=True)
    )
    return near, far


def measure_slowness(
    near: Record, far: Record, spacing_m: float, rules: Rules | None = None
) -> SonicLog:
    """The slowness of the first arrival between two receivers ``spacing_m`` apart."""
    rules = rules or Rules()
    if not 0 < spacing_m < math.inf:
        raise DataError("the spacing must be above zero")
    if len(near.traces) != len(far.traces):
        raise DataError("the two receivers must have the same firings")
    first, second, swapped = _channels((near, far), spacing_m, rules)
    moveout_s = _moveout_s(first, second)
    if moveout_s > SLOWNESS_RANGE_S_PER_M[1] * spacing_m:
        raise DataError(
            f"the arrivals are {moveout_s * 1e6:.0f} us apart, too long for {spacing_m:g} m "
            "of any rock: check the spacing, the time unit, and that the far receiver's first "
            "arrival shows above its noise"
        )
    upright, match = _aligned(first, second, spacing_m)
    channels = first, upright
    lows = list(_thresholds(*channels, match))
    match = correlate(*channels, spacing_m, _HIGH_OVER_LOW * lows[0])
    if rules.low_threshold is not None:
        lows = [np.full_like(low, rules.low_threshold) for low in lows]
    highs = [np.full_like(low, rules.high_threshold or _HIGH_OVER_LOW * low) for low in lows]
    polarity = rules.polarity or _polarity(first, lows[0])
    thresholds = polarity * np.array([lows, np.negative(highs)])
    a, b = (_detect_both(channels, levels, rules) for levels in thresholds)
    judge = Judge((a, b), match, rules, (first.period_s, spacing_m))
    decisions = [judge.decide(row) for row in range(len(near.traces))]
    arrivals = [decision.arrival for decision in decisions]
    used = {kind: np.array([arrival == kind for arrival in arrivals]) for kind in Arrival}
    slowness = np.array([decision.transit_s for decision in decisions]) / spacing_m
    sigma = _sigma_s(decisions, match, near.interval_s) / spacing_m
    times_s = np.select(
        [used[Arrival.FIRST], used[Arrival.SECOND], used[Arrival.CORRELATION]],
        [
            *(np.array([timing.time_s for timing in pair]) for pair in (a, b)),
            np.array([match.near_s, match.near_s + match.lag_s]),
        ],
        np.nan,
    )
    doubts = {
        SonicFlag.UNCONFIRMED: ~match.trusted & rules.correlate,
        SonicFlag.IMPRECISE: sigma > _IMPRECISE * slowness,
        SonicFlag.LATE: _is_late(first, times_s[0], rules.half_cycle) | (slowness > _MUD_S_PER_M),
    }
    return SonicLog(
        slowness_s_per_m=slowness,
        sigma_s_per_m=_held_sigma(slowness, sigma, used[Arrival.HELD]),
        arrivals=arrivals,
        flags=_flags(decisions, doubts),
        correlation=match.correlation,
        threshold_slowness_s_per_m=(a[1].armed_s - a[0].armed_s) / spacing_m,
        times_s=times_s,
        channels=channels,
        thresholds=thresholds,
        polarity=polarity,
        swapped=swapped,
        far_inverted=upright is not second,
    )
