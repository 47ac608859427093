"""Where a table starts in a text, and what separates its cells."""

import csv
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice, takewhile

from service.formats.cells import Marks, is_missing, is_number
from service.formats.stamps import is_time, join_stamps
from service.formats.unit_names import is_unit

MAX_HEADER_LINE = 200
SPACES = " "

_SEPARATORS = ("\t", ";", ",", "|", SPACES)
_COMMENTS = ("#", "//", "%", "```")
_PROBE_CELLS = 64
_SAMPLE_CHARACTERS, _CLOSING_CHARACTERS = 100_000, 2000
_ONLY_NUMBERS = re.compile(r'[\s"]*[-+.]?\d[-+\d.,;|"\seE]*')
_STARTS_AS_NUMBER = re.compile(r"[-+(.,\s\N{MINUS SIGN}\N{EN DASH}]*\d")
_DECIMAL_COMMA = re.compile(r"decimal[ _]?(separator|mark|point|symbol)[\s:=;\"']+(,|comma)", re.I)
_RULE = re.compile(r"[-=+|:,;\s]*(---|===)[-=+|:,;\s]*")
_IN_UNITS_ROW = re.compile(r"[(\[]|units?$|utc|gmt|hh:mm|yy|dd\W?mm|mm\W?dd", re.IGNORECASE)
_TIME_UNITS = re.compile(r"(x|h|horizontal)[\s_-]*unit", re.IGNORECASE)
_PROBE_ROWS = 20
_SPACED_UNIT = re.compile(r"(?<=\S) +(?=[(\[])")


@dataclass(frozen=True)
class Layout:
    """A table's header, and where its rows begin."""

    separator: str
    names: list[str]
    units: list[str]
    """The units row; empty if there is none."""
    above: str
    """The text above the rows, other than the header and the units row."""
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


def first_cells(text: str, layout: Layout) -> list[str]:
    """Each column's first value, which shows what kind it is; empty if its first rows have none."""
    cells = [""] * len(layout.names)
    rows = (line for _, _, line in _lines(text, layout.start) if not is_comment(line))
    for line in islice(rows, _PROBE_ROWS):
        row = split(line, layout.separator)
        if layout.separator == SPACES:
            row = join_stamps(row, len(row) - len(cells))
        for position, cell in enumerate(row[: len(cells)]):
            cells[position] = cells[position] or ("" if is_missing(cell) else cell)
    return cells


def closing_remarks(text: str, start: int) -> str:
    """The comments under the last row, which may state a unit or a zone as well as those above."""
    lines = text[max(start, len(text) - _CLOSING_CHARACTERS) :].rstrip().split("\n")[:0:-1]
    return "".join(f"\n{line}" for line in takewhile(is_comment, lines))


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
    return _trimmed(split(_SPACED_UNIT.sub("", line) if separator == SPACES else line, separator))


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((end for end, cell in enumerate(cells, 1) if cell), default=0)]


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_time(cell)


def _is_units_row(cells: list[str]) -> bool:
    filled = [cell for cell in cells[:_PROBE_CELLS] if not is_missing(cell) and cell != "1"]
    return not any(map(_is_value, filled)) and any(
        is_unit(cell) or _IN_UNITS_ROW.match(cell) for cell in filled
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
            under = _numbers_under(names, below)
            if _is_setting(names, under) or (index and _is_second_row(names, rows[index - 1])):
                continue
            parted = len(names) < 2 or not below or any(len(row) > 1 for row in below)
            score = (wanted(names) * parted, under, not is_comment(line))
            if best is None or score > best[0]:
                best = score, separator, index
    if best is None:
        return None
    _, separator, index = best
    top, start, header = lines[index]
    opening = _opening([line for _, _, line in lines[index + 1 :]], separator)
    units: list[str] = []
    above = text[:top]
    for _, end, line in lines[index + 1 : index + 1 + opening]:
        cells, start = split(line.lstrip("# "), separator), end
        if not units and _is_units_row(cells) and not _TIME_UNITS.match(cells[0]):
            units = ["" if "unit" in cell.lower() else cell.strip("()[] ") for cell in cells]
        else:
            above += line + "\n"
    return Layout(
        separator, _names(header, separator), units, above, start, marks_in(text, start, separator)
    )


def numbered_layout(text: str) -> Layout | None:
    """For a table with no header, whose columns are known by their numbers."""
    for start, _, line in islice(_lines(text), MAX_HEADER_LINE):
        for separator in _SEPARATORS:
            cells = _names(line, separator) if not is_comment(line) else []
            if len(cells) > 1 and all(_is_value(c) or not c for c in cells[:_PROBE_CELLS]):
                names = [f"column {number}" for number in range(1, len(cells) + 1)]
                marks = marks_in(text, start, separator)
                return Layout(separator, names, [], text[:start], start, marks)
    return None


def _is_setting(names: list[str], numbers_under: int) -> bool:
    """As ``Time,10:32:05`` in a preamble, which names a column only by chance."""
    return len(names) > 1 and (is_time(names[1]) or (is_number(names[1]) and not numbers_under))


def _is_second_row(names: list[str], before: list[str]) -> bool:
    """As ``second,Volt,Volt`` under ``x-axis,1,2``."""
    return 2 < len(names) == len(_trimmed(before)) and is_unit(names[0]) and _only_units(names)


def _only_units(cells: list[str]) -> bool:
    return all(is_unit(cell) or cell.lower() == "value" for cell in cells[:_PROBE_CELLS])


def _opening(lines: list[str], separator: str) -> int:
    """How many lines under a header come before its rows: units, rules and channels' settings."""
    rows = [split(line[:2000].lstrip("# "), separator)[:_PROBE_CELLS] or [""] for line in lines]

    def leading(test: Callable[[str, list[str]], bool]) -> int:
        passes = (
            is_comment(line) or test(line, row) for line, row in zip(lines, rows, strict=True)
        )
        return len(list(takewhile(bool, passes)))

    worded = leading(lambda line, row: not _holds_values(row) and line.count('"') % 2 == 0)
    if worded < len(rows) and any(map(_is_units_row, rows[:worded])):
        first = next(filter(_is_units_row, rows))
        if not _is_labelled_units(first) or first is rows[0]:
            return worded
    labelled = leading(lambda _, row: row[0][:1].isalpha() and not is_time(row[0]))
    if labelled < len(rows) and any(map(_is_labelled_units, rows[1:labelled])):
        return labelled
    # Any other line of words is a row, to be refused by its number.
    rules = leading(lambda line, _: _RULE.fullmatch(line[:200]) is not None)
    return rules or int(bool(rows) and _is_units_row(rows[0]))


def _holds_values(cells: list[str]) -> bool:
    amounts = (c for c in cells if _STARTS_AS_NUMBER.match(c) and c != "1" and not is_unit(c))
    if any(amounts) or all(map(is_missing, cells)):
        return True
    return any(map(_is_value, cells)) and not _is_units_row(cells)


def _is_labelled_units(cells: list[str]) -> bool:
    return "unit" in cells[0].lower() and _is_units_row(cells)


def _numbers_under(names: list[str], below: list[list[str]]) -> int:
    if below and _is_units_row(below[0]):
        below = below[1:]
    cells = below[0] if below else []
    if any(cells[len(names) :]):
        return 0
    return sum(bool(n) and _is_value(cell) for n, cell in zip(names, cells, strict=False))


def marks_in(text: str, start: int, separator: str) -> Marks:
    """The decimal mark of the rows that begin at ``start``."""
    sample = text[start : start + _SAMPLE_CHARACTERS]
    if separator != "," and _DECIMAL_COMMA.search(text, 0, start):
        return Marks(comma=True)
    if "," not in sample or (separator == "," and '"' not in sample):
        return Marks(point="." in sample)
    rows = (split(line, separator) for _, _, line in _lines(sample) if not is_comment(line))
    marks = Marks.seen_in((cell for row in rows for cell in row), comma_is_usual=separator == ";")
    return Marks(point=True) if separator == "," and marks.point else marks
