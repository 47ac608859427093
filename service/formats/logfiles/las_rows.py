"""The rows of a LAS file.

They are read here, because lasio pours them into one stream, where a single missing cell moves
every later value to the wrong curve.
"""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from dsp.arrays import Floats
from service.errors import InputError
from service.formats.cells import Marks, is_number, parse_column
from service.formats.logfiles.names import DEPTH
from service.formats.stamps import is_time, join_stamps, time_kind
from service.formats.tables.layout import SPACES, split
from service.formats.unit_names import is_unit, scale

Lines = list[tuple[int, str]]
Cells = tuple[Floats, str, Sequence[str]]
"""A column's numbers, what is wrong with its first bad cell, and its text."""

_Rows = list[tuple[int, list[str]]]
_SEPARATORS = {"SPACE": SPACES, "TAB": "\t", "COMMA": ",", "SEMICOLON": ";"}
# As C libraries print them. Logging software writes these for null.
_NOT_FINITE = re.compile(r"[-+]?(inf(inity)?|1\.#\w+|nan\(\w+\))", re.IGNORECASE)
_RUN_ON = re.compile(r"(?<=\d)-(?=\d)")
_LONGEST_WRAP = 200


@dataclass
class RowReader:
    """Reads the ~A section for the curves ``names``. ``titles`` are words that may head it."""

    source: str
    names: Sequence[str]
    units: Sequence[str]
    header: dict[str, str]
    titles: list[list[str]]
    notes: list[str] = field(default_factory=list)

    def read(self, lines: Lines) -> tuple[list[int], list[Cells | None]]:
        """Each row's line, and each curve's cells; None for a curve that the rows lack."""
        while len(lines) > 1 and self._is_title(words := re.split(r"[\s,;]+", lines[0][1].strip())):
            self.titles.append(words)
            lines = lines[1:]
        separator, width = self._separator(lines[0][1]), len(self.names)
        if (order := self._titled(width)) and order != sorted(order):
            self.notes.append(
                "the titles over the rows are not in the order of the ~Curve section, which is "
                "followed; check which is right"
            )
        with suppress(ValueError):
            texts = [line for _, line in lines]
            clean = np.loadtxt(
                texts, delimiter=separator.strip(" ") or None, comments=None, ndmin=2
            )
            if clean.shape[1] == width and not np.isinf(clean).any():
                return [number for number, _ in lines], [(column, "", ()) for column in clean.T]
        rows = [(number, split(line, separator)) for number, line in lines]
        starts_alone = len(rows) > 1 and len(rows[0][1]) == 1 and 1 < len(rows[1][1]) < width
        wrapped = self._says_wrapped or starts_alone
        if separator == SPACES:
            rows = self._mended(rows, wrapped)
        width = _steady_width(rows, width)
        numbers, records = self._records(rows, width, wrapped)
        # LAS has no thousands separators, so a comma inside a number is always its decimal mark.
        columns: list[Cells] = []
        for cells in zip(*records, strict=True):
            plain = ["" if _NOT_FINITE.fullmatch(c) else c.replace(",", ".") for c in cells]
            columns.append((*parse_column(plain, numbers, Marks(point=True), ""), cells))
        placed = dict(zip(self._present(width), columns, strict=True))
        return numbers, [placed.get(position) for position in range(len(self.names))]

    @property
    def _says_wrapped(self) -> bool:
        return self.header.get("WRAP", "").upper().startswith("Y")

    def _is_title(self, words: list[str]) -> bool:
        """The curves' names again, or their units."""
        named = words[0].upper() == self.names[0].upper()
        return named or not any(is_number(word) or is_time(word) for word in words)

    def _separator(self, line: str) -> str:
        declared = _SEPARATORS.get(self.header.get("DLM", "").upper(), SPACES)
        options = (*((",",) if ", " in line else ()), declared, "\t", ";", SPACES, ",")
        counts = [(separator, len(split(line, separator))) for separator in options]
        fitting = [separator for separator, count in counts if count == len(self.names)]
        fitting += [separator for separator in (declared, ";") if len(split(line, separator)) > 1]
        alone = self._says_wrapped and line.count(",") == 1 and "." not in line  # as in 100,5
        return next(iter(fitting), "," if "," in line and not alone else declared)

    def _mended(self, rows: _Rows, wrapped: bool) -> _Rows:
        """With cells that touch parted, and a date and time that a space parts made one."""
        width = len(self.names)
        rows = [(n, _parted(cells) if len(cells) < width else cells) for n, cells in rows]
        spare = Counter(len(cells) for _, cells in rows).most_common(1)[0][0] - width
        if wrapped:
            apart = sum(bool(re.search("DATE|TIME|DAY", name.upper())) for name in self.names) > 1
            spare = 0 if apart else width
        elif spare <= 0 and self._time_overflows(rows[0][1]):
            spare = width
        # Every row gives up as much, so that a short one is not made up to length by its date.
        spares = (spare if spare > 0 or wrapped else len(cells) - width for _, cells in rows)
        return [
            (number, join_stamps(cells, spare) if spare > 0 else cells)
            for (number, cells), spare in zip(rows, list(spares), strict=True)
        ]

    def _time_overflows(self, cells: list[str]) -> bool:
        """Whether the time after a date falls under a curve that measures something else."""
        return any(
            (time_kind(date), time_kind(clock)) == ("date", "clock")
            and is_unit(unit)
            and not scale(unit, "s")
            for date, clock, unit in zip(cells, cells[1:], self.units[1:], strict=False)
        )

    def _records(self, rows: _Rows, width: int, wrapped: bool) -> tuple[list[int], list[list[str]]]:
        """Each depth's first line and its cells."""
        numbers: list[int] = []
        records: list[list[str]] = []
        alone = wrapped and len(rows[0][1]) == 1
        for number, cells in rows:
            if wrapped and records and len(records[-1]) < width:
                records[-1] += cells
            elif alone and len(cells) > 1:
                raise InputError(
                    f"{self.source}, line {numbers[-1]}: a value is missing near this depth"
                )
            else:
                numbers.append(number)
                records.append(cells if any(cells[width:]) else cells[:width])
        if len(records) > 1 and len(records[-1]) < width == len(records[0]):
            self.notes.append(
                f"the last row, at line {numbers.pop()}, is cut short and was left out"
            )
            records.pop()
        for number, record in zip(numbers, records, strict=True):
            if len(record) != width:
                raise InputError(
                    f"{self.source}, line {number}: {len(record)} values for {width} curves"
                )
        return numbers, records

    def _titled(self, width: int) -> list[int]:
        """The curves that a line of titles names, if it names so many."""
        known = {name.upper(): at for at, name in enumerate(self.names)}
        if self.names[0].upper() in DEPTH:  # DEPT is usually titled Depth
            known = dict.fromkeys(DEPTH, 0) | known
        for title in reversed(self.titles):
            places = [known[word.upper()] for word in title if word.upper() in known]
            if len(set(places)) == len(places) == width:
                return places
        return []

    def _present(self, width: int) -> Sequence[int]:
        """Which curves the rows hold: those that titles over them name, or else the first ones."""
        if width == len(self.names):
            return range(width)
        titled = self._titled(width)
        present = titled or range(width)
        how = "as the titles over them say" if titled else "which are taken to be the first"
        absent = ", ".join(name for at, name in enumerate(self.names) if at not in present)
        self.notes.append(
            f"the header lists {len(self.names)} curves but the rows hold {width}, {how}; "
            f"no values for {absent[:200]}"
        )
        return present


def _parted(cells: list[str]) -> list[str]:
    """Fixed-width columns can touch, as in ``12.5-999.25``. A date or ``15-9`` is one cell."""

    def parts(cell: str) -> list[str]:
        pieces = _RUN_ON.sub("\0-", cell).split("\0")
        measured = len(pieces) > 1 and ("." in cell or "-999" in cell) and not is_time(cell)
        return pieces if measured and all(map(is_number, pieces)) else [cell]

    return [part for cell in cells for part in parts(cell)]


def _steady_width(rows: _Rows, declared: int) -> int:
    """The values at each depth: fewer than declared only if every depth has that many."""
    lengths = [len(cells) for _, cells in rows]
    for period in range(1, min(len(rows) // 2, _LONGEST_WRAP) + 1):
        width = sum(lengths[:period])
        if width >= declared:
            break
        whole = lengths[:-1] if len(lengths) > 2 * period else lengths  # the last may be cut short
        if width > 1 and whole[period:] == whole[:-period] and _is_index(rows[::period]):
            return width
    return declared


def _is_index(rows: _Rows) -> bool:
    """Whether the first cells of these rows run one way, as depths and times do."""
    try:
        steps = np.diff([float(cells[0].replace(",", ".")) for _, cells in rows])
    except ValueError:
        return all(is_time(cells[0]) for _, cells in rows)
    return bool((steps >= 0).all() or (steps <= 0).all())
