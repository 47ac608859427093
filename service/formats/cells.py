"""A line's cells, and their numbers as people and spreadsheets write them."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from dsp.arrays import Floats
from service.formats.units import scale

SPACES = " "
"""As a separator, any run of white space."""

_COMMENTS = ("#", "//", "%", "```")
_MISSING = {"", "-", "--", "nan", "-nan", "na", "n/a", "n.a.", "null", "none", "(null)"}
_MISSING |= {"#n/a", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!"}
_TRUTHS = {"true": 1.0, "false": 0.0}
_LONGEST_NUMBER = 64
_NUMBER = re.compile(r"([-+]?[.,]?\d(?:[\d.,]|[ '](?=\d{3}))*)((?:[ed][-+]?\d+)?)\s*(\D*)", re.I)
_DASHES = str.maketrans("\N{MINUS SIGN}\N{EN DASH}", "--")
_LEDGER_NEGATIVE = re.compile(r"\(([.,]?\d.*)\)|([.,]?\d.*?) ?-")  # (1.5) and 1.5-
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+(?:\{other}\d*)?")
    for mark, other in (",.", ".,")
}


def is_comment(line: str) -> bool:
    """Whether a line is a remark. ``#N/A`` is a spreadsheet's missing value."""
    text = line.lstrip()
    return text.startswith(_COMMENTS) and not re.match(r"#(N/A|[A-Z/0]+[!?])", text)


def split(line: str, separator: str) -> list[str]:
    """One line's cells, trimmed."""
    if '"' not in line:
        return line.split() if separator == SPACES else [c.strip() for c in line.split(separator)]
    if separator == SPACES:
        line = line.strip().replace("\t", " ")
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        cells = [line]
    return [cell.strip() for cell in cells]


def _parts(cell: str) -> re.Match[str] | None:
    if len(cell) > _LONGEST_NUMBER:
        return None
    cell = unicodedata.normalize("NFKC", cell).translate(_DASHES)
    if cell[:2] in ("+ ", "- "):  # a logger keeps the sign in a column of its own
        cell = cell[0] + cell[1:].lstrip()
    if negative := _LEDGER_NEGATIVE.fullmatch(cell):
        cell = f"-{negative[1] or negative[2]}"
    return _NUMBER.fullmatch(cell)


def is_missing(cell: str) -> bool:
    """Whether a cell is one of the ways of writing that there is no value."""
    return cell.strip().lower() in _MISSING


def is_number(cell: str) -> bool:
    """Whether a cell is a bare number, with either decimal mark."""
    match = _parts(cell.strip())
    return match is not None and not match[3]


def unit_of(cell: str) -> str:
    """What follows a number, as in ``12 mA``."""
    return match[3] if (match := _parts(cell.strip())) else ""


@dataclass(frozen=True)
class Marks:
    """What a file's unambiguous numbers show of its decimal mark. It settles ``1,234``."""

    point: bool = False
    comma: bool = False
    grouping_point: bool = False

    @classmethod
    def seen_in(cls, cells: Iterable[str], comma_is_usual: bool = False) -> "Marks":
        """``comma_is_usual`` decides for the comma when the cells show nothing either way."""
        numbers = [m[1] for cell in cells if (m := _parts(cell.strip())) and not m[3]]
        clear = [number for number in numbers if not _EITHER.fullmatch(number)]
        point = any(n.count(".") == 1 and n.rfind(".") > n.rfind(",") for n in clear)
        comma = any(n.count(",") == 1 and n.rfind(",") > n.rfind(".") for n in clear)
        if comma_is_usual and not any("." in number for number in numbers):
            comma = any("," in number for number in numbers)
        return cls(point, comma, any("," in n and bool(_GROUPED["."].fullmatch(n)) for n in clear))

    def plain(self, digits: str) -> str:
        """``digits`` without grouping, and with a decimal point."""
        if _EITHER.fullmatch(digits):
            if "," in digits and self.point != self.comma:
                return digits.replace(",", "" if self.point else ".")
            if "." in digits and not self.comma:
                return digits
            if "." in digits and self.grouping_point and not self.point:
                return digits.replace(".", "")
            raise ValueError(
                "could have decimals or thousands: save the file without thousands separators"
            )
        for mark, grouped in _GROUPED.items():
            if grouped.fullmatch(digits):
                return digits.replace(mark, "").replace(",", ".")
        return re.sub("[ ']", "", digits).replace(",", ".")


def parse_number(cell: str, marks: Marks, unit: str = "") -> float:
    """A cell's value in ``unit``, NaN if it has none. A ``ValueError`` ends a sentence on it."""
    try:
        value = float(cell) if not marks.comma and "_" not in cell else None
    except ValueError:
        value = None
    if value is None:
        value = math.nan if is_missing(cell) else _parse_spelled(cell.strip(), marks, unit)
    if math.isinf(value):
        raise ValueError("is not a finite number")
    return value


def _parse_spelled(cell: str, marks: Marks, unit: str) -> float:
    match = _parts(cell)
    factor = scale(match[3], unit) if match and match[3] else 1.0
    if match is None or factor is None:
        raise ValueError("is not a number" + (f" of {unit}" if match and unit else ""))
    plain = marks.plain(match[1]) + match[2].lower().replace("d", "e")
    try:
        return float(plain) * factor
    except ValueError:
        raise ValueError("is not a number") from None


def parse_column(
    cells: Sequence[str], lines: Sequence[int], marks: Marks, unit: str
) -> tuple[Floats, str]:
    """A column's numbers, and what is wrong with its first bad cell."""
    values = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        try:
            values[row] = parse_number(cell, marks, unit)
        except ValueError as error:
            if cell.lower() in _TRUTHS:
                values[row] = _TRUTHS[cell.lower()]
            elif cell.strip("*"):  # Fortran fills a field that overflows with asterisks
                return values, f"line {lines[row]}: {cell[:40]!r} {error}"
    return values, ""
