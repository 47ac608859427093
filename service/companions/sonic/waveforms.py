"""One sonic receiver's waveforms, read from a file or written to one."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np

from dsp.arrays import Floats, Ints
from dsp.sonic.record import FEWEST_SAMPLES, Record
from service.errors import InputError
from service.formats.atomic import replacing
from service.formats.cells import SPACES, Marks, is_comment, is_number, parse_number, split
from service.formats.columns import Column, Found, with_choices
from service.formats.curves import DEPTH_NAMES
from service.formats.table import Table, TableText
from service.formats.text import read_text
from service.formats.units import is_blank, scale, split_name

# Waveforms as a WellCAD ``.waf`` export, or a table in one of three shapes.
# Depth,0.00 us,4.00 us,...      a row for each depth, as WellCAD writes it
# time_us,1500.0,1500.1,...      a column for each depth
# depth_m,time_us,amplitude      a row for each sample

Grid = tuple[Floats, Floats, Floats, str]
"""Depths in metres, a trace for each, the sample times, and their unit if one is stated."""

_DEPTH = Column("depth_m", (*DEPTH_NAMES, "z_m"), complete=True, tolerance=0.02)
_TIME = Column("time_s", ("t_s", "time_us", "time_ms"), complete=True)
_AMPLITUDE = Column(
    "amplitude", ("amp", "signal", "voltage", "pressure", "counts"), unit="", fallbacks=("value",)
)
_LABEL = re.compile(r"(\w+\[|\D*?)([-+]?\d[\d.,]*(?:e[-+]?\d+)?)[\s_]*(\D*)", re.IGNORECASE)
_ROW = re.compile(r'^[ \t"]*[-+]?\d.*', re.MULTILINE)
_SHOWN_ROWS = 10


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


def _labels(table: Table, source: str) -> _Labels:
    """The largest family of names that differ only in their number: a gain column is not one."""
    families: dict[tuple[str, str], dict[int, str]] = {}
    for column, name in enumerate(table.other_names):
        if match := _LABEL.fullmatch(name):
            families.setdefault((match[1], match[3].strip("()[] ")), {})[column] = match[2]
    if len(arrays := [p[:-1] for p, _ in families if re.fullmatch(r"\w*\d\[", p)]) > 1:
        raise InputError(f"{source} holds {' and '.join(arrays[:4])}; a file holds one receiver")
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


class Shapes:
    """Finds which shape a table has, and reads it."""

    def __init__(self, text: str, source: str, choices: Sequence[str] | None) -> None:
        self.text, self._source = _with_header(text), source
        self._depth, self._time, self._amplitude = with_choices(
            [_DEPTH, _TIME, _AMPLITUDE], choices
        )
        # Rows are long, so the search for the header is shown only the first few.
        row = next(islice(_ROW.finditer(self.text), _SHOWN_ROWS, None), None)
        self._file = TableText(
            self.text[: row.end() if row else None], source, [self._depth, self._time]
        )
        self._file.text, self.header = self.text, self._file.header
        self._time_unit = ""
        self.notes: list[str] = []

    def read(self) -> Grid:
        """Whichever shape it is."""
        depth, time = self._has(self._depth), self._has(self._time)
        if len(self.header.names) < FEWEST_SAMPLES and depth and time:
            return self._row_for_each_sample()
        return self._column_for_each_depth() if time and not depth else self._row_for_each_depth()

    def _has(self, column: Column) -> bool:
        return bool(column.chosen) or any(
            column.all_keys & set(both) for both in self.header.readings
        )

    def _table(self, columns: Sequence[Column], others: bool = False) -> Table:
        found, notes = self._file.locate(columns)
        if self._time.name in found:  # left as they stand, since their size may show their unit
            self._time_unit = found[self._time.name].unit
            found[self._time.name] = replace(found[self._time.name], unit=self._time_unit or "s")
        taken = {place.position for place in found.values()}
        for at, name in enumerate(self.header.names if others else ()):
            if name and at not in taken and not _LABEL.fullmatch(name):
                found[f"remark {at}"] = Found(at, "")
        columns = [
            *columns,
            *(Column(key, (), False, "text") for key in found if key.startswith("remark")),
        ]
        table = self._file.read(columns, found, notes, others=others)
        self.notes += table.notes
        return table

    def _times(self, table: Table) -> tuple[Floats, str]:
        return table[self._time.name] / (scale(self._time_unit, "s") or 1.0), self._time_unit

    def _row_for_each_depth(self) -> Grid:
        table = self._table([self._depth], others=True)
        labels = _labels(table, self._source)
        unit = labels.unit or self._above("time", "s")
        return table[self._depth.name], table.others[:, labels.columns], labels.values, unit

    def _column_for_each_depth(self) -> Grid:
        table = self._table([self._time], others=True)
        labels = _labels(table, self._source)
        factor = scale(labels.unit, "m") or scale(self._above("depth", "m"), "m")
        if factor is None:
            self.notes.append(
                f"{Path(self._source).name}: its depths have no unit, so metres are assumed"
            )
        depth_m = labels.values * (factor or 1.0)
        return depth_m, table.others[:, labels.columns].T, *self._times(table)

    def _above(self, what: str, wanted: str) -> str:
        """The unit that the lines above the table give to the numbers in its header."""
        try:
            return self.header.preamble.unit([what], 0, (), wanted)
        except ValueError as error:
            raise InputError(f"{self._source}: its {what}s could be in {error}") from None

    def _row_for_each_sample(self) -> Grid:
        names = self.header.names
        amplitude = replace(
            self._amplitude,
            fallbacks=(*_AMPLITUDE.fallbacks, *(names[2:] if len(names) == 3 else ())),
        )
        table = self._table([self._depth, self._time, amplitude])
        stated, unit = self._times(table)
        depth_m, firsts, rows = np.unique(
            table[_DEPTH.name], return_index=True, return_inverse=True
        )
        times, columns = np.unique(stated, return_inverse=True)
        if len(depth_m) * len(times) > 2 * len(table):
            raise InputError(f"{self._source}: the firings do not share one set of sample times")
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


# One sonic receiver's waveforms, read from a file or written to one.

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
