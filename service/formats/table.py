"""The one reader of CSV-like tables, and their writer.

table = read_table(path, [Column("time_s", aliases=("t",)), Column("gain", required=False)])
table["time_s"]      # floats in seconds, though the header said ``Time (ms)``
"gain" in table      # whether an optional column was there
table.where(7)       # "capture.csv, line 12", to start a message about row 7
"""

import csv
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from dsp.arrays import Floats, Ints
from service.errors import InputError
from service.formats.atomic import replacing
from service.formats.cells import is_missing, is_number, parse_column
from service.formats.columns import Column, pick, readings
from service.formats.jsonlines import to_plain
from service.formats.layout import Layout, find_layout
from service.formats.rows import Request, read_rows
from service.formats.text import read_text
from service.formats.times import parse_times
from service.formats.unit_names import is_blank, name_key, scale, split_name

__all__ = ["Column", "Table", "parse_table", "read_table", "write_csv"]

MAX_COLUMNS = 100_000


@dataclass(frozen=True)
class Table:
    """The columns that were asked for. A number with no unit anywhere is taken as it stands."""

    source: str
    names: tuple[str, ...]
    """Every name in the header, as written."""
    units: tuple[str, ...]
    """For each of ``names``: from the units row or else the name, or empty."""
    lines: Ints
    """Each row's line in the file, from 1."""
    above: str
    """The title or comments above the header."""
    positions: dict[str, int]
    """Where in ``names`` each column was found."""
    numbers: dict[str, Floats] = field(default_factory=dict)
    texts: dict[str, list[str]] = field(default_factory=dict)
    """The cells of ``text`` and ``time`` columns."""
    other_names: tuple[str, ...] = ()
    others: Floats = field(default_factory=lambda: np.empty((0, 0)))
    """With ``others=True``: rows by ``other_names``, in the units written."""
    notes: list[str] = field(default_factory=list)
    """For the user: whatever had to be assumed."""

    def __getitem__(self, name: str) -> Floats:
        return self.numbers[name]

    def __contains__(self, name: str) -> bool:
        return name in self.positions

    def __len__(self) -> int:
        return len(self.lines)

    def where(self, row: int) -> str:
        """The file and line of a row, to start a message."""
        return f"{self.source}, line {self.lines[row]}"


def read_table(path: Path, columns: Sequence[Column] = (), *, others: bool = False) -> Table:
    """Read ``columns`` and, with ``others``, every other named column as one array of numbers."""
    return parse_table(read_text(path), str(path), columns, others=others)


def parse_table(
    text: str, source: str, columns: Sequence[Column] = (), *, others: bool = False
) -> Table:
    """``read_table`` for text in hand; ``source`` names it in messages."""
    layout = table_layout(text, source, columns)
    positions = _locate(layout, columns, source)
    found = [column for column in columns if column.name in positions]
    units = column_units(layout)
    taken = set(positions.values())
    rest = [i for i, name in enumerate(layout.names) if others and name and i not in taken]
    numeric = [positions[column.name] for column in found if column.kind == "number"]
    worded = [column for column in found if column.kind != "number"]
    asked = {positions[column.name]: column.wanted_unit for column in found}
    request = Request(
        source,
        numbers={i: units[i] or asked.get(i, "") for i in numeric + rest},
        texts=[positions[column.name] for column in worded],
        least_cells=max([positions[c.name] for c in found if c.required] + rest, default=0) + 1,
    )
    factors = {c.name: _factor(c, layout, positions[c.name], units, source) for c in found}
    rows = read_rows(text, layout, request)
    if not len(rows.lines):
        raise InputError(f"{source} has a header but no rows")
    table = Table(
        source,
        tuple(layout.names),
        tuple(units),
        rows.lines,
        layout.above,
        positions,
        texts={c.name: [row[i] for row in rows.texts] for i, c in enumerate(worded)},
        other_names=tuple(layout.names[i] for i in rest),
        others=rows.numbers[:, len(numeric) :],
    )
    for column in found:
        if column.kind == "number":
            values = rows.numbers[:, numeric.index(positions[column.name])]
            table.numbers[column.name] = values * factors[column.name]
        elif column.kind == "time":
            table.numbers[column.name] = _times(table, column, layout, factors[column.name])
        if column.complete:
            _refuse_gaps(table, column)
    return table


def table_layout(text: str, source: str, columns: Sequence[Column] = ()) -> Layout:
    """A table's header alone, for a caller that chooses its columns by what is there."""
    if not text or text.isspace():
        raise InputError(f"{source} is empty")
    keys = [column.keys for column in columns]

    def wanted(names: list[str]) -> int:
        present = {key for name in names[:256] for key in readings(name)}
        return sum(not present.isdisjoint(options) for options in keys)

    layout = find_layout(text, wanted)
    if layout is None:
        needed = ", ".join(column.name for column in columns if column.required)
        raise InputError(f"{source} has no header row" + (f" naming {needed}" if needed else ""))
    if len(layout.names) > MAX_COLUMNS:
        raise InputError(f"{source} has more than the limit of {MAX_COLUMNS} columns")
    return layout


def _locate(layout: Layout, columns: Sequence[Column], source: str) -> dict[str, int]:
    keys = [readings(name) for name in layout.names]
    positions: dict[str, int] = {}
    for column in columns:
        if column.chosen:
            if (found := pick(layout.names, column.chosen, source)) is None:
                raise InputError(f"{source} has no column {column.chosen!r}")
            positions[column.name] = found[0]
    for column in (column for column in columns if not column.chosen):
        free = [(i, both) for i, both in enumerate(keys) if i not in positions.values()]
        for key in column.keys:
            hits = [i for i, both in free if key in both]
            if len(hits) > 1:
                twins = " and ".join(f"{layout.names[i]!r} (column {i + 1})" for i in hits[:2])
                raise InputError(f"{source}: {twins} could both be {column.name}; rename one")
            if hits:
                positions[column.name] = hits[0]
                break
    if missing := [c.name for c in columns if c.required and c.name not in positions]:
        header = ", ".join(name[:40] for name in layout.names[:20])
        raise InputError(f"{source} has no column {', '.join(missing)}; its header is: {header}")
    return positions


def column_units(layout: Layout) -> list[str]:
    """Each column's unit: from the units row or else its name, or empty."""
    row = layout.units + [""] * len(layout.names)
    pairs = zip(layout.names, row, strict=False)
    units = [split_name(name)[1] if is_blank(unit) else unit for name, unit in pairs]
    return ["" if is_blank(unit) else unit for unit in units]


def _factor(column: Column, layout: Layout, position: int, units: list[str], source: str) -> float:
    name, unit, wanted = layout.names[position], units[position], column.wanted_unit
    if not wanted or column.kind == "text":
        return 1.0
    if not unit:  # run together, as in ``TimeMs`` for the alias ``time_ms``
        spelled = [alias for alias in column.aliases if name_key(alias) == name_key(name)]
        unit = (split_name(spelled[0])[1] if spelled else "") or wanted
    factor = scale(unit, wanted)
    if factor is None and column.kind == "time":
        return math.nan  # such as "(UTC)": harmless on dates, and refused on numbers
    if factor is None:
        raise InputError(f"{source}: {name} is in {unit!r}, which cannot be converted to {wanted}")
    named = split_name(name)[1]
    if scale(named, wanted) not in (None, factor):
        raise InputError(f"{source}: {name} is in {named} by its name, but {unit} by the units row")
    return factor


def _times(table: Table, column: Column, layout: Layout, factor: float) -> Floats:
    cells = table.texts[column.name]
    if not is_number(next((cell for cell in cells if not is_missing(cell)), "")):
        return parse_times(cells, table.where)
    name = table.names[table.positions[column.name]]
    if math.isnan(factor):
        raise InputError(f"{table.source}: the unit of {name} cannot be converted to seconds")
    seconds, problem = parse_column(cells, table.lines.tolist(), layout.marks, "")
    if problem:
        raise InputError(f"{table.source}, {problem} (in {name})")
    return seconds * factor


def _refuse_gaps(table: Table, column: Column) -> None:
    if column.kind == "text":
        gaps = np.array([not cell for cell in table.texts[column.name]])
    else:
        gaps = np.isnan(table[column.name])
    if gaps.any():
        raise InputError(f"{table.where(int(gaps.argmax()))}: {column.name} has no value")


def _written(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return repr(value)
    text = " ".join(map(_written, value)) if isinstance(value, list) else str(value)
    # A spreadsheet runs a cell that starts with one of these, unless an apostrophe leads.
    return f"'{text}" if re.match(r"\s*[-=+@]|[\t\r\n]", text) else text


def write_csv(path: Path, rows: Iterable[Mapping[str, Any]]) -> None:
    """Write rows under their keys: full precision, empty for null, and never a formula."""
    plain = [to_plain(row) for row in rows]
    keys = list(dict.fromkeys(key for row in plain for key in row))
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream)
        writer.writerow(map(_written, keys))
        writer.writerows([_written(row.get(key)) for key in keys] for row in plain)
