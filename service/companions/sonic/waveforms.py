"""One sonic receiver's waveforms: a WellCAD ``.waf`` export, or a table in one of three shapes.

Depth,0.00 us,4.00 us,...      a row for each depth, as WellCAD writes it
time_us,1500.0,1500.1,...      a column for each depth
depth_m,time_us,amplitude      a row for each sample
"""

import re
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np

from dsp.arrays import Floats, Ints
from dsp.sonic.record import FEWEST_SAMPLES, Record
from service.errors import InputError
from service.formats.atomic import replacing
from service.formats.cells import Marks, is_number, parse_number
from service.formats.layout import SPACES, is_comment, split
from service.formats.logfiles.names import DEPTH
from service.formats.table import Column, Table, parse_table, table_layout
from service.formats.text import read_text
from service.formats.unit_names import is_blank, name_key, scale, split_name

MAX_SAMPLES = 40_000_000

_DEPTH = Column("depth_m", (*DEPTH, "z_m"), complete=True)
_TIME = Column("time_s", ("t_s", "time_us", "time_ms"), complete=True)
_AMPLITUDE = Column(
    "amplitude", ("amp", "value", "signal", "voltage", "pressure", "counts"), unit=""
)
_LABEL = re.compile(r"(\D*?)([-+]?\d[\d.,]*(?:e[-+]?\d+)?)[\s_]*(\D*)", re.IGNORECASE)
_ROW = re.compile(r'^[ \t"]*[-+]?\d.*', re.MULTILINE)
_SHOWN_ROWS, _MOST_REMARKS = 10, 20
_SHORTEST_S, _LONGEST_S = 1e-7, 1e-4  # a span of a thousand, so a bare interval has one unit
_NULLS = (-999.0, -999.25, -999.99, -9999.0, -9999.25, -99999.0)


@dataclass(frozen=True)
class Waveforms:
    """One row of the record for each depth."""

    depth_m: Floats
    record: Record


@dataclass(frozen=True)
class _Labels:
    """The numbers in a header's names, such as ``4.00 us`` or ``t_4``."""

    columns: Ints
    values: Floats
    unit: str


def _with_header(text: str) -> str:
    """Name the corner that pandas leaves blank, and the columns of bare numbers."""
    rows = (row for row in re.finditer(r".*\S.*", text) if not is_comment(row[0]))
    if (first := next(rows, None)) is None:
        return text
    for separator in "\t;," + SPACES:
        cells = split(first[0].rstrip(separator), separator)
        if len(cells) > FEWEST_SAMPLES and not cells[0]:
            return f"{text[: first.start()]}depth{text[first.start() :]}"
        if len(cells) > FEWEST_SAMPLES and all(map(is_number, cells)):
            names = separator.join(["depth", *(f"sample{n}" for n in range(len(cells) - 1))])
            return f"{names}\n{text}"
    return text


def _header(text: str, source: str) -> list[str]:
    """The names. Rows are long, so the search is shown only the first few."""
    row = next(islice(_ROW.finditer(text), _SHOWN_ROWS, None), None)
    return table_layout(text[: row.end() if row else None], source, [_DEPTH, _TIME]).names


def _labels(table: Table, source: str) -> _Labels:
    """The largest family of names that differ only in their number: a gain column is not one."""
    families: dict[tuple[str, str], dict[int, str]] = {}
    for column, name in enumerate(table.other_names):
        if match := _LABEL.fullmatch(name):
            families.setdefault((match[1], match[3].strip("()[] ")), {})[column] = match[2]
    (prefix, unit), numbers = max(
        families.items(), key=lambda family: len(family[1]), default=(("", ""), {})
    )
    if not numbers:
        raise InputError(
            f"{source} holds no waveforms: its header should be like Depth,0.00 us,4.00 us,... "
            "or depth_m,time_us,amplitude"
        )
    marks = Marks.seen_in(numbers.values(), comma_is_usual=True)
    try:
        values = np.array([parse_number(number, marks) for number in numbers.values()])
    except ValueError as error:
        raise InputError(f"{source}: a name in the header {error}") from error
    below = table.units[table.names.index(table.other_names[next(iter(numbers))])]
    stated = (unit, split_name(prefix.rstrip("_ =:"))[1], below)
    unit = next((each for each in stated if scale(each, "s") or scale(each, "m")), unit)
    order = np.argsort(values, kind="stable")
    return _Labels(np.array(list(numbers))[order], values[order], unit)


def _clock(times: Floats, unit: str, source: str, interval_s: float | None) -> tuple[float, float]:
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


def _stated_times(table: Table) -> tuple[Floats, str]:
    """The time column in its own unit, which is blank if none is written."""
    unit = table.units[table.positions[_TIME.name]]
    return table[_TIME.name] / (scale(unit, "s") or 1.0), unit


def _row_for_each_depth(text: str, source: str) -> tuple[Floats, Floats, Floats, str]:
    names = filter(None, _header(text, source))
    words = [name for name in names if not _LABEL.fullmatch(name) and not _has([name], _DEPTH)]
    remarks = [Column(w, required=False, kind="text", unit="") for w in words[:_MOST_REMARKS]]
    table = parse_table(text, source, [_DEPTH, *remarks], others=True)
    labels = _labels(table, source)
    return table[_DEPTH.name], table.others[:, labels.columns], labels.values, labels.unit


def _column_for_each_depth(text: str, source: str) -> tuple[Floats, Floats, Floats, str]:
    table = parse_table(text, source, [_TIME], others=True)
    labels = _labels(table, source)
    depth_m = labels.values * (scale(labels.unit, "m") or 1.0)
    return depth_m, table.others[:, labels.columns].T, *_stated_times(table)


def _row_for_each_sample(text: str, source: str) -> tuple[Floats, Floats, Floats, str]:
    names = _header(text, source)
    amplitude = replace(_AMPLITUDE, aliases=(*_AMPLITUDE.aliases, *names[2:3] * (len(names) == 3)))
    table = parse_table(text, source, [_DEPTH, _TIME, amplitude])
    stated, unit = _stated_times(table)
    depth_m, firsts, rows = np.unique(table[_DEPTH.name], return_index=True, return_inverse=True)
    times, columns = np.unique(stated, return_inverse=True)
    if len(depth_m) * len(times) > 2 * len(table):
        raise InputError(f"{source}: the firings do not share one set of sample times")
    seen = np.unique(rows * len(times) + columns, return_index=True)[1]
    if len(seen) < len(table):
        again = int(np.setdiff1d(np.arange(len(table)), seen)[0])
        raise InputError(
            f"{table.where(again)}: this depth and time came before; a file holds one receiver"
        )
    traces = np.full((len(depth_m), len(times)), np.nan)
    traces[rows, columns] = table[amplitude.name]
    order = np.argsort(firsts)
    return depth_m[order], traces[order], times, unit


def _without_nulls(traces: Floats) -> Floats:
    """-999 is also a count that a converter gives, but not three times running, nor all alone."""
    for null in _NULLS:
        if (hits := traces == null).any():
            running = (hits[:, 2:] & hits[:, 1:-1] & hits[:, :-2]).any(axis=1, keepdims=True)
            alone = not (~hits & (np.abs(traces - null) < -null / 2)).any()
            traces = np.where(hits & (running | alone), np.nan, traces)
    return traces


def _has(names: list[str], column: Column) -> bool:
    keys = {name_key(split_name(name)[0]) for name in (column.name, *column.aliases)}
    return any(name_key(split_name(name)[0]) in keys for name in names)


def read_waveforms(path: Path, interval_s: float | None = None) -> Waveforms:
    """``interval_s`` takes the place of the sample interval that the file states or lacks."""
    text, source = _with_header(read_text(path)), str(path)
    names = _header(text, source)
    if len(names) * text.count("\n") > MAX_SAMPLES * (1 if len(names) > FEWEST_SAMPLES else 3):
        raise InputError(f"{path} has more than the limit of {MAX_SAMPLES} samples: split the log")
    if len(names) < FEWEST_SAMPLES and _has(names, _DEPTH) and _has(names, _TIME):
        shape = _row_for_each_sample
    elif not _has(names, _DEPTH) and _has(names, _TIME):
        shape = _column_for_each_depth
    else:
        shape = _row_for_each_depth
    depth_m, traces, times, unit = shape(text, source)
    clock = _clock(times, unit, source, interval_s)
    return Waveforms(depth_m, Record(np.ascontiguousarray(_without_nulls(traces)), *clock))


def write_waf(path: Path, waveforms: Waveforms) -> None:
    """Write the layout that WellCAD exports."""
    record = waveforms.record
    names = ",".join(f"{time_s * 1e6:.2f} us" for time_s in record.times_s)
    header = f"Depth,{names}\nm{', ' * len(record.times_s)}"
    rows = np.column_stack([waveforms.depth_m, record.traces])
    formats = ["%.4f", *["%.5g"] * len(record.times_s)]
    with replacing(path) as scratch:
        np.savetxt(scratch, rows, formats, ",", header=header, comments="")
