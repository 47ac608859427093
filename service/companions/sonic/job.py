"""Pair two receivers' files, and turn a sonic log into rows, words and LAS."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dsp.arrays import Floats
from dsp.sonic import Arrival, Record, SonicFlag, SonicLog
from dsp.sonic.correlation import SLOWNESS_RANGE_S_PER_M
from dsp.sonic.example import example_log
from service.companions.sonic.waveforms import Waveforms, write_waf
from service.errors import InputError
from service.formats.cells import Marks, parse_number
from service.formats.las import Curve, Parameter, write_las
from service.formats.table import write_csv

_MICRO = 1e6
_SAME_M = 1e-3


def parse_slowness(text: str) -> float:
    """Seconds per metre, from us/m or a number with its unit. A ``ValueError`` says why not."""
    try:
        slowness = parse_number(text, Marks(point=True), "us/m") / _MICRO
    except ValueError as error:
        raise ValueError(f"{text!r} {error}") from None
    least, most = SLOWNESS_RANGE_S_PER_M
    if not least <= slowness <= most:
        raise ValueError(f"it must lie between {least * _MICRO:g} and {most * _MICRO:g} us/m")
    return slowness


def check_scales(spacing_m: float, frequency_hz: float | None) -> None:
    """Catch a number that was meant in another unit."""
    if not 0.01 <= spacing_m <= 10:
        raise InputError("--spacing must lie between 0.01 and 10 m; other units are written as 1ft")
    if frequency_hz is not None and frequency_hz < 500:
        raise InputError("--frequency must be 500 Hz or more; write the unit, as 20kHz")


def write_example(receivers: Sequence[Path], truth: Path, seed: int) -> None:
    """A synthetic log's near and far waveforms, and its true slowness."""
    depth_m, slowness, *records = example_log(seed)
    for path, record in zip(receivers, records, strict=True):
        write_waf(path, Waveforms(depth_m, record))
    pairs = zip(depth_m.round(4), (slowness * _MICRO).round(3), strict=True)
    write_csv(truth, ({"depth_m": depth, "slowness_us_per_m": value} for depth, value in pairs))


def pair_firings(near: Waveforms, far: Waveforms, spacing_m: float) -> tuple[Floats, Record, str]:
    """The depths, the far record with one row for each of the near one's, and a note or ``""``."""
    if len(near.depth_m) == len(far.depth_m):
        apart_m = far.depth_m - near.depth_m
        if np.abs(apart_m).max() < _SAME_M:
            return near.depth_m, far.record, ""
        if np.ptp(apart_m) < _SAME_M and abs(abs(apart_m[0]) - spacing_m) < 0.02 * spacing_m:
            note = "the files give each receiver's own depth; the log is placed midway between"
            return near.depth_m + apart_m / 2, far.record, note
    order = np.argsort(far.depth_m, kind="stable")
    rising_m = far.depth_m[order]
    nearest = order[np.searchsorted((rising_m[1:] + rising_m[:-1]) / 2, near.depth_m)]
    steps_m = np.diff(np.unique(near.depth_m))
    reach_m = max(0.3 * float(np.median(steps_m)) if len(steps_m) else 0.0, _SAME_M)
    paired = np.abs(far.depth_m[nearest] - near.depth_m) <= reach_m
    if paired.sum() < 0.5 * min(len(near.depth_m), len(far.depth_m)):
        spans = [f"{each.depth_m.min():g} to {each.depth_m.max():g} m" for each in (near, far)]
        raise InputError(
            f"the two files do not hold the same firings: their depths ({spans[0]}, and "
            f"{spans[1]}) mostly differ"
        )
    traces = np.where(paired[:, None], far.record.traces[nearest], np.nan)
    note = "" if paired.all() else f"the second file lacks {np.sum(~paired)} of the first's depths"
    return near.depth_m, replace(far.record, traces=traces), note


def log_rows(depth_m: Floats, log: SonicLog) -> list[dict[str, Any]]:
    """One row for each firing."""
    columns: dict[str, Any] = {
        "depth_m": depth_m,
        "slowness_us_per_m": log.slowness_s_per_m * _MICRO,
        "sigma_us_per_m": log.sigma_s_per_m * _MICRO,
        "threshold_slowness_us_per_m": log.threshold_slowness_s_per_m * _MICRO,
        "correlation": log.correlation,
        "arrival": log.arrivals,
        "flags": log.flags,
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def describe(log: SonicLog, notes: Sequence[str] = ()) -> list[str]:
    """What was found in the data, and how the firings fared."""
    near = log.channels[0]
    counts = Counter(log.arrivals)
    kinds = [f"{counts[kind]} {kind or 'null'}" for kind in (*Arrival, None) if counts[kind]]
    lines = [
        f"{1e-3 / near.period_s:.1f} kHz, {'negative' if log.polarity < 0 else 'positive'} first, "
        f"gate at {near.gate_s * _MICRO:.0f} us; {len(log.arrivals)} depths: {', '.join(kinds)}"
    ]
    if log.swapped:
        lines.append("note: the sound reaches the second file first, so that is taken as NEAR")
    if log.far_inverted:
        lines.append("note: the far receiver's polarity is the reverse of the near one's")
    doubts = {SonicFlag.INVALID, SonicFlag.UNCONFIRMED, SonicFlag.LATE}
    doubtful = sum(not doubts.isdisjoint(flags) for flags in log.flags)
    if doubtful > 0.2 * len(log.flags):
        lines.append(f"warning: {doubtful} depths are invalid, unconfirmed or late; see --plot")
    return lines + [f"note: {note}" for note in notes if note]


def export_las(path: Path, depth_m: Floats, log: SonicLog, spacing_m: float, well: str) -> None:
    """The log by rising depth, with the meaning of its codes in the file."""
    codes = {kind: float(code) for code, kind in enumerate(Arrival, 1)}
    bits = {flag: 1 << position for position, flag in enumerate(SonicFlag)}
    slowness, sigma = log.slowness_s_per_m * _MICRO, log.sigma_s_per_m * _MICRO
    arrivals = np.array([codes[kind] if kind else np.nan for kind in log.arrivals])
    masks = np.array([sum(bits[flag] for flag in flags) for flags in log.flags], dtype=float)
    plain = log.threshold_slowness_s_per_m * _MICRO
    curves = [
        Curve("DT", "US/M", "Compressional slowness", slowness),
        Curve("DT_SD", "US/M", "One standard deviation of DT", sigma),
        Curve("DT_THR", "US/M", "Slowness by plain threshold timing", plain),
        Curve("CORR", "", "Correlation of the two first arrivals", log.correlation),
        Curve("ARR", "", "What gave DT, see ~Other", arrivals),
        Curve("QC", "", "Sum of flag values, see ~Other", masks),
    ]
    order = np.argsort(depth_m, kind="stable")
    frequency_khz = round(1e-3 / log.channels[0].period_s, 1)
    write_las(
        path,
        depth_m[order],
        [replace(curve, values=curve.values[order].round(3)) for curve in curves],
        {"WELL": well},
        parameters=[
            Parameter("SPAC", "M", spacing_m, "Distance between the receivers"),
            Parameter("FREQ", "KHZ", frequency_khz, "Of the first arrival"),
        ],
        notes=[
            "ARR " + ", ".join(f"{code:.0f} {kind}" for kind, code in codes.items()),
            "QC " + ", ".join(f"{bit} {flag}" for flag, bit in bits.items()),
        ],
    )
