"""One sonic receiver's waveforms, read from a file or written to one."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dsp.arrays import Floats
from dsp.sonic.record import FEWEST_SAMPLES, Record
from service.companions.sonic.shapes import Shapes
from service.errors import InputError
from service.formats.atomic import replacing
from service.formats.text import read_text
from service.formats.units import is_blank, scale

MAX_SAMPLES = 40_000_000

_SHORTEST_S, _LONGEST_S = 1e-7, 1e-4  # a span of a thousand, so a bare interval has one unit
_NULLS = (-999.0, -999.25, -999.99, -9999.0, -9999.25, -99999.0)


@dataclass(frozen=True)
class Waveforms:
    """One row of the record for each depth."""

    depth_m: Floats
    record: Record
    notes: tuple[str, ...] = ()
    """For the user: whatever had to be assumed."""


def _clock(
    times: Floats, unit: str, source: str, interval_s: float | None, stated_s: float | None
) -> tuple[float, float]:
    """The sample interval and the first sample's time."""
    if len(times) < FEWEST_SAMPLES:
        raise InputError(f"{source} has {len(times)} samples a firing; {FEWEST_SAMPLES} are needed")
    step = float(times[-1] - times[0]) / (len(times) - 1)
    misses = np.abs(np.diff(times) - step)
    if not step > 0 or misses.max() > 0.6 * step:
        at = int(misses.argmax())
        raise InputError(
            f"{source}: the sample times are not even: {times[at + 1]:g} follows {times[at]:g}"
        )
    if interval_s is None and is_blank(unit):
        interval_s = stated_s
    if interval_s is not None:
        return interval_s, float(times[0]) * interval_s / step
    if is_blank(unit) and step == 1:
        raise InputError(f"{source} numbers its samples without times: give --interval, as 4us")
    factors = [1.0, 1e-3, 1e-6] if is_blank(unit) else [scale(unit, "s")]
    for factor in factors:
        if factor is None:
            raise InputError(f"{source}: the sample times are in {unit!r}, which is not a time")
        if _SHORTEST_S <= step * factor * 1.000001 < _LONGEST_S:
            return step * factor, float(times[0]) * factor
    raise InputError(
        f"{source}: its samples are {f'{step:g} {unit}'.strip()} apart, but sonic waveforms need "
        "0.1 to 100 us: write the right unit in the header, or give --interval"
    )


def _without_nulls(traces: Floats) -> Floats:
    """-999 is also a count that a converter gives, but not three times running, nor all alone."""
    for null in _NULLS:
        if (hits := traces == null).any():
            running = (hits[:, 2:] & hits[:, 1:-1] & hits[:, :-2]).any(axis=1, keepdims=True)
            alone = not (~hits & (np.abs(traces - null) < -null / 2)).any()
            traces = np.where(hits & (running | alone), np.nan, traces)
    return traces


def read_waveforms(
    path: Path, interval_s: float | None = None, columns: Sequence[str] | None = None
) -> Waveforms:
    """``interval_s`` takes the place of the sample interval that the file states or lacks.

    ``columns`` are ``--column`` options.
    """
    if interval_s is not None and not 1e-8 <= interval_s <= 1e-3:
        raise InputError("--interval must lie between 0.01 and 1000 us; write the unit, as 4us")
    shapes = Shapes(read_text(path), str(path), columns)
    names = shapes.header.names
    if len(names) * shapes.text.count("\n") > MAX_SAMPLES * (
        1 if len(names) > FEWEST_SAMPLES else 3
    ):
        raise InputError(f"{path} has more than the limit of {MAX_SAMPLES} samples: split the log")
    depth_m, traces, times, unit = shapes.read()
    step_s, start_s = _clock(times, unit, str(path), interval_s, shapes.header.preamble.interval_s)
    if is_blank(unit) and times[0] in (0, 1) and times[1] - times[0] == 1:  # they are numbered
        start_s = shapes.header.preamble.start_s or start_s
    if is_blank(unit) and not (interval_s or shapes.header.preamble.interval_s):
        shapes.notes.append(
            f"{path.name}: its times have no unit; a step of {step_s * 1e6:g} us is assumed"
        )
    record = Record(np.ascontiguousarray(_without_nulls(traces)), step_s, start_s)
    return Waveforms(depth_m, record, tuple(shapes.notes))


def write_waf(path: Path, waveforms: Waveforms) -> None:
    """Write the layout that WellCAD exports."""
    record = waveforms.record
    names = ",".join(f"{time_s * 1e6:.2f} us" for time_s in record.times_s)
    header = f"Depth,{names}\nm{', ' * len(record.times_s)}"
    rows = np.column_stack([waveforms.depth_m, record.traces])
    formats = ["%.4f", *["%.5g"] * len(record.times_s)]
    with replacing(path) as scratch:
        np.savetxt(scratch, rows, formats, ",", header=header, comments="")
