"""Where a table starts in a text, and what separates its cells."""

import csv
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

from service.formats.cells import Marks, is_missing, is_number
from service.formats.times import is_time
from service.formats.unit_names import is_unit

MAX_HEADER_LINE = 200
SPACES = " "

_SEPARATORS = ("\t", ";", ",", "|", SPACES)
_COMMENTS = ("#", "//", "%", "```")
_PROBE_CELLS = 64
_SAMPLE_CHARACTERS = 100_000
_ONLY_NUMBERS = re.compile(r'[\s"]*[-+.]?\d[-+\d.,;|"\seE]*')
_SPACED_UNIT = re.compile(r"(?<=\S) +(?=[(\[])")


@dataclass(frozen=True)
class Layout:
    """A table's header, and where its rows begin."""

    separator: str
    names: list[str]
    units: list[str]
    """The units row; empty if there is none."""
    above: str
    """The text above the header."""
    start: int
    """Offset of the first row in the text."""
    marks: Marks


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


def _lines(text: str, start: int = 0) -> Iterator[tuple[int, int, str]]:
    """The lines that are not blank, each with its first offset and the next line's."""
    while start < len(text):
        end = text.find("\n", start) + 1 or len(text)
        line = text[start:end].rstrip("\n")
        if line.strip(' \t,;"'):
            yield start, end, line
        start = end


def _names(line: str, separator: str) -> list[str]:
    line = line.lstrip("#% ") if is_comment(line) else line
    names = split(_SPACED_UNIT.sub("", line) if separator == SPACES else line, separator)
    while names and not names[-1]:
        names.pop()
    return names


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_time(cell)


def _is_units_row(cells: list[str]) -> bool:
    filled = [cell for cell in cells[:_PROBE_CELLS] if not is_missing(cell) and cell != "1"]
    return not any(map(_is_value, filled)) and any(
        is_unit(cell) or cell[0] in "([" or cell.lower() in ("unit", "units") for cell in filled
    )


def find_layout(text: str, wanted: Callable[[list[str]], int]) -> Layout | None:
    """The header that holds most ``wanted`` names and, among equals, has most numbers under it."""
    lines = list(islice(_lines(text), MAX_HEADER_LINE + 2))
    declared = re.fullmatch(r'"?sep=(.)"?\W*', lines[0][2], re.IGNORECASE) if lines else None
    uncommented = [index for index, (_, _, line) in enumerate(lines) if not is_comment(line)]
    worded = [
        (index, line)
        for index, (_, _, line) in enumerate(lines[:MAX_HEADER_LINE])
        if not _ONLY_NUMBERS.fullmatch(line)
    ]
    best: tuple[tuple[int, int, int], str, int] | None = None
    for separator in [declared[1]] if declared else _SEPARATORS:
        # A line's first cells show what it is, however wide the table.
        rows = [split(line[:2000], separator)[:_PROBE_CELLS] for _, _, line in lines]
        for index, line in worded:
            if _is_value(next(filter(None, rows[index]), "0")):
                continue
            names = _names(line, separator)
            below = [rows[later] for later in uncommented if later > index][:2]
            score = (wanted(names), _numbers_under(names, below), not is_comment(line))
            if best is None or score > best[0]:
                best = score, separator, index
    if best is None:
        return None
    _, separator, index = best
    top, start, header = lines[index]
    units: list[str] = []
    for _, end, line in lines[index + 1 : index + 2]:
        if _is_units_row(cells := split(line.lstrip("# "), separator)):
            units, start = [cell.strip("()[] ") for cell in cells], end
    marks = _marks(text[start : start + _SAMPLE_CHARACTERS], separator)
    return Layout(separator, _names(header, separator), units, text[:top], start, marks)


def _numbers_under(names: list[str], below: list[list[str]]) -> int:
    if below and _is_units_row(below[0]):
        below = below[1:]
    cells = below[0] if below else []
    if any(cells[len(names) :]):
        return 0
    return sum(bool(n) and _is_value(cell) for n, cell in zip(names, cells, strict=False))


def _marks(sample: str, separator: str) -> Marks:
    if "," not in sample or (separator == "," and '"' not in sample):
        return Marks(point="." in sample)
    rows = (split(line, separator) for _, _, line in _lines(sample) if not is_comment(line))
    marks = Marks.seen_in((cell for row in rows for cell in row), comma_is_usual=separator == ";")
    return Marks(point=True) if separator == "," and marks.point else marks
