"""The one reader of CSV-like tables, and their writer.

table = read_table(path, [Column("time_s", aliases=("t",)), Column("gain", required=False)])
table["time_s"]      # floats in seconds, though the header said ``Time (ms)``
"gain" in table      # whether an optional column was there
table.where(7)       # "capture.csv, line 12", to start a message about row 7
"""

import csv
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from dsp.arrays import Floats, Ints
from service.errors import InputError
from service.formats.atomic import replacing
from service.formats.cells import is_number, unit_of
from service.formats.columns import Column, Found, Header, readings, without_unit
from service.formats.jsonlines import to_plain
from service.formats.tables.instruments import instrument_layout, without_assignments
from service.formats.tables.layout import closing_remarks, find_layout, first_cells, numbered_layout
from service.formats.tables.locate import locate
from service.formats.tables.preamble import Preamble
from service.formats.tables.rows import Request, Rows, read_rows
from service.formats.text import read_text
from service.formats.unit_names import is_unit, scale

__all__ = ["Column", "Table", "TableText", "parse_table", "read_table", "write_csv"]

MAX_COLUMNS = 100_000

_SYMBOLS = {"v": "V", "a": "A"}


@dataclass(frozen=True)
class Table:
    """The columns that were asked for."""

    source: str
    names: tuple[str, ...]
    """Every name in the header, as written."""
    units: tuple[str, ...]
    """For each of ``names``: the unit that the file or the user states, or empty."""
    lines: Ints
    """Each row's line in the file, from 1."""
    positions: dict[str, int]
    """Where in ``names`` each column was found."""
    numbers: dict[str, Floats] = field(default_factory=dict)
    texts: dict[str, list[str]] = field(default_factory=dict)
    other_names: tuple[str, ...] = ()
    others: Floats = field(default_factory=lambda: np.empty((0, 0)))
    """With ``others=True``: rows by ``other_names``, in the units written."""
    notes: list[str] = field(default_factory=list)
    """For the user: whatever had to be chosen or assumed."""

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
    table = TableText(text, source, columns)
    return table.read(columns, *table.locate(columns), others=others)


class TableText:
    """A table's text with its header found, for a caller that reads it by what is there."""

    def __init__(self, text: str, source: str, columns: Sequence[Column] = ()) -> None:
        """The header is the line that names most of ``columns``."""
        if not text or text.isspace():
            raise InputError(f"{source} is empty")
        keys = [column.all_keys for column in columns]

        def wanted(names: list[str]) -> int:
            present = {key for name in names[:256] for key in readings(name)}
            return sum(not present.isdisjoint(options) for options in keys)

        layout = instrument_layout(text) or find_layout(text, wanted)
        if any(without_unit(column.chosen or "")[0].isdecimal() for column in columns):
            bare = numbered_layout(text)
            if bare and (layout is None or len(layout.names) < len(bare.names)):
                layout = bare
        if layout is None:
            needed = [column for column in columns if column.required]
            names, advice = (
                ", ".join(c.name for c in needed),
                " ".join(c.advice for c in needed[:3]),
            )
            raise InputError(
                f"{source} has no header row"
                + (
                    f" naming {names}; add one, or give their numbers with {advice}"
                    if names
                    else ""
                )
            )
        if len(layout.names) > MAX_COLUMNS:
            raise InputError(f"{source} has more than the limit of {MAX_COLUMNS} columns")
        self.text, self.source, self.layout = text, source, without_assignments(layout)
        remarks = self.layout.above + closing_remarks(text, layout.start)
        preamble = Preamble(remarks, layout.separator, layout.marks)
        self.header = Header(source, self.layout.names, layout.units, preamble)
        self.first = first_cells(text, self.layout)
        """Each column's first value."""

    def rows(self, numbers: dict[int, str], texts: Sequence[int], least_cells: int = 0) -> Rows:
        """Cells by position: ``numbers``, each with the unit that it is in, and ``texts``."""
        least_cells = least_cells or max([*numbers, *texts], default=0) + 1
        rows = read_rows(self.text, self.layout, Request(self.source, numbers, texts, least_cells))
        if not len(rows.lines):
            raise InputError(f"{self.source} has a header but no rows")
        return rows

    def locate(self, columns: Sequence[Column]) -> tuple[dict[str, Found], list[str]]:
        """Each column that is there, and notes on any choice that was made."""
        return locate(self.header, columns, self._agree)

    def _agree(self, column: Column, options: Sequence[Found]) -> bool:
        try:
            numbers = self.rows({found.position: found.unit for found in options}, ()).numbers
            numbers = numbers * [self._factor(column, found) for found in options]
        except InputError:
            texts = self.rows({}, [found.position for found in options], 1).texts
            return all(len(set(row)) == 1 for row in texts)
        return np.allclose(numbers, numbers[:, :1], 1e-9, column.tolerance, equal_nan=True)

    def _factor(self, column: Column, found: Found) -> float:
        wanted = column.wanted_unit
        factor = scale(found.unit, wanted) if wanted and found.unit else 1.0
        if factor is None:
            raise InputError(
                f"{self.source}: {self.header.label(found.position)} is in {found.unit!r}, which "
                f"cannot be converted to {wanted}; give its unit with {column.advice}:UNIT"
            )
        return factor

    def _factor_by_row(self, column: Column, found: Found) -> Floats | None:
        """A meter that changes its range gives each reading's unit in the next column."""
        after, wanted = found.position + 1, column.wanted_unit
        named = after < len(self.first) and self.header.readings[after][0] in ("unit", "units")
        if found.unit or not (wanted and named and scale(self.first[after], wanted)):
            return None
        units = [unit for (unit,) in self.rows({}, [after], 1).texts]
        factors = {unit: scale(unit, wanted) or np.nan for unit in set(units)}
        return np.array([factors[unit] for unit in units])

    def read(
        self,
        columns: Sequence[Column],
        found: Mapping[str, Found],
        notes: Sequence[str] = (),
        *,
        others: bool = False,
    ) -> Table:
        """Those of ``columns`` that were found."""
        names, units = self.header.names, list(self.header.units)
        places = {column.name: found[column.name] for column in columns if column.name in found}
        numeric = [c for c in columns if c.name in places and c.kind == "number"]
        worded = [c for c in columns if c.name in places and c.kind == "text"]
        factors: list[float | Floats] = []
        for column in numeric:
            if (by_row := self._factor_by_row(column, places[column.name])) is not None:
                places[column.name] = replace(places[column.name], unit=column.wanted_unit)
            factors.append(self._factor(column, places[column.name]) if by_row is None else by_row)
        positions = {name: place.position for name, place in places.items()}
        for place in places.values():
            units[place.position] = place.unit
        taken = set(positions.values())
        rest = [i for i, name in enumerate(names) if others and name and i not in taken]
        required = [positions[c.name] for c in (*numeric, *worded) if c.required]
        rows = self.rows(
            {positions[c.name]: self._written_in(c, places[c.name]) for c in numeric}
            | {i: units[i] for i in rest},
            [positions[column.name] for column in worded],
            max(required + rest, default=0) + 1,
        )
        notes = [*notes, *self._assumed(numeric, places)]
        table = Table(
            self.source,
            tuple(names),
            tuple(units),
            rows.lines,
            positions,
            numbers={c.name: rows.numbers[:, i] * factors[i] for i, c in enumerate(numeric)},
            texts={c.name: [row[i] for row in rows.texts] for i, c in enumerate(worded)},
            other_names=tuple(names[i] for i in rest),
            others=rows.numbers[:, len(numeric) :],
            notes=[f"{Path(self.source).name}: {note}" for note in notes],
        )
        for column in (*numeric, *worded):
            if column.complete:
                _refuse_gaps(table, column)
        return table

    def _written_in(self, column: Column, place: Found) -> str:
        """The unit to which cells that carry their own are brought."""
        own = unit_of(self.first[place.position])
        return place.unit or column.wanted_unit or (own if is_unit(own) else "")

    def _assumed(self, columns: Sequence[Column], places: Mapping[str, Found]) -> list[str]:
        bare = [
            f"{self.header.label(place.position)} is in {_SYMBOLS.get(unit, unit)}"
            for column in columns
            if (unit := column.wanted_unit)
            and not (place := places[column.name]).unit
            and is_number(self.first[place.position])  # and not "2 mV"
        ]
        return [f"no unit is stated, so it is assumed that {', '.join(bare)}"] if bare else []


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


def write_csv(path: Path, rows: Iterable[Mapping[str, Any]], keys: Sequence[str] = ()) -> None:
    """Write rows under their keys: full precision, empty for null, and never a formula.

    ``keys`` are written even if there are no rows.
    """
    plain = [to_plain(row) for row in rows]
    keys = list(dict.fromkeys([*keys, *(key for row in plain for key in row)]))
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream)
        writer.writerow(map(_written, keys))
        writer.writerows([_written(row.get(key)) for key in keys] for row in plain)
