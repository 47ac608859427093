"""The one reader of CSV-like tables, and their writer.

table = read_table(path, [Column("time_s", aliases=("t",)), Column("gain", required=False)])
table["time_s"]      # floats in seconds, though the header said ``Time (ms)``
"gain" in table      # whether an optional column was there
table.where(7)       # "capture.csv, line 12", to start a message about row 7
"""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice, pairwise, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from dsp.arrays import Floats, Ints
from service.errors import InputError
from service.formats.atomic import replacing
from service.formats.cells import (
    SPACES,
    Marks,
    is_comment,
    is_missing,
    is_number,
    parse_number,
    split,
    unit_of,
)
from service.formats.columns import Column, Found, Header, locate, readings, without_unit
from service.formats.jsonlines import to_plain
from service.formats.preamble import Preamble
from service.formats.text import read_text
from service.formats.times import is_time, join_stamps, time_kind
from service.formats.units import is_unit, scale

__all__ = ["Column", "Table", "TableText", "parse_table", "read_table", "write_csv"]

# Where a table starts in a text, and what separates its cells.

MAX_HEADER_LINE = 200

_SEPARATORS = ("\t", ";", ",", "|", SPACES)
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
    values = [cell for name, cell in zip(names, cells, strict=False) if name and _is_value(cell)]
    # A date and its time count once, so that parting them at a space wins no header its place.
    kinds = list(pairwise(map(time_kind, values)))
    return len(values) - kinds.count(("date", "clock"))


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


# The layouts of oscilloscopes and of LabVIEW that are more than a header over its rows.

_RECORD_LENGTH = re.compile(r'\s*"?Record Length"?([,;\t])', re.IGNORECASE)
_SEQUENCE = re.compile(r"^.*?([,;\t]) ?Start\1 ?Increment\1?\n.*\n", re.IGNORECASE | re.MULTILINE)
_ASSIGNMENT = re.compile(r"\w+ ?= ?[-+]?[\d.].*")
_SETTING_COLUMNS, _SETTING_ROWS = 3, 30
_HEAD_CHARACTERS = 20_000
_LABVIEW_SEGMENT = re.compile(
    r"^Channels[\t,](?:.*\n){1,40}?\*\*\*End_of_Header\*\*\*.*\n(?:X_Value.*\n)?", re.MULTILINE
)
_LABVIEW_UNITS = re.compile(r"^Y_Unit_Label(.*)", re.MULTILINE)


def instrument_layout(text: str) -> Layout | None:
    """The layout, if it is one that a search for a header would get wrong."""
    head = text[:_HEAD_CHARACTERS]
    if match := _RECORD_LENGTH.match(head):
        return _settings_beside_rows(text, match[1])
    if match := _SEQUENCE.search(head):
        return _settings_beside_units(text, match)
    return None


def _settings_beside_units(text: str, match: re.Match[str]) -> Layout | None:
    """Rigol: ``X,CH1,Start,Increment`` over ``Sequence,Volt,-0.06,2e-05``."""
    separator = match[1]
    names, units = (split(line, separator) for line in match[0].split("\n")[:2])
    width = [name.lower() for name in names].index("start")
    if len(units) < width + 2:
        return None
    first = split(text[match.end() : match.end() + _HEAD_CHARACTERS].split("\n")[0], separator)
    in_row = not units[width] and len(first) >= width + 2
    start, increment = (first if in_row else units)[width : width + 2]
    above = f"{text[: match.start()]}Start{separator}{start}\nIncrement{separator}{increment}\n"
    if is_number(units[width - 1]):  # no units: the first row carries them
        return Layout(
            separator,
            names,
            [],
            above,
            match.start() + match[0].index("\n") + 1,
            marks_in(text, match.end(), separator),
        )
    marks = marks_in(text, match.end(), separator)
    return Layout(
        separator, names if in_row else names[:width], units[:width], above, match.end(), marks
    )


def _settings_beside_rows(text: str, separator: str) -> Layout | None:
    """Tektronix TDS and Siglent: three columns of settings to the left of each block of rows."""
    lines = text[:_HEAD_CHARACTERS].split("\n")[:_SETTING_ROWS]
    rows = [split(line, separator) for line in lines]
    first = rows[0]
    if len(rows) < 3 or len(first) < _SETTING_COLUMNS + 2 or not first[_SETTING_COLUMNS]:
        return None
    names, units, start = [""] * len(first), [""] * len(first), 0
    if not is_number(first[_SETTING_COLUMNS]):
        names[_SETTING_COLUMNS:] = first[_SETTING_COLUMNS:]
        start = len(lines[0]) + 1
        if any(map(is_unit, rows[1][_SETTING_COLUMNS:])):
            units[_SETTING_COLUMNS:] = rows[1][_SETTING_COLUMNS:]
            start += len(lines[1]) + 1
    else:
        blocks = [at for at, cell in enumerate(first[:-4]) if cell.lower() == "record length"]
        for number, at in enumerate(blocks, 1):
            settings = {row[at].lower(): row[at + 1] for row in rows if len(row) > at + 1}
            place = slice(at + _SETTING_COLUMNS, at + _SETTING_COLUMNS + 2)
            names[place] = "Time", settings.get("source") or f"CH{number}"
            units[place] = settings.get("horizontal units", "s"), settings.get("vertical units", "")
    above = "\n".join(separator.join(row[:2]) for row in rows)
    return Layout(separator, names, units, above, start, marks_in(text, start, separator))


def without_assignments(layout: Layout) -> Layout:
    """Rigol: ``CH1(V),CH2(V),t0 = -0.06,tInc = 2e-05`` has two columns."""
    names = layout.names
    width = next((at for at, name in enumerate(names) if _ASSIGNMENT.fullmatch(name)), len(names))
    if width in (0, len(names)):
        return layout
    return replace(layout, names=names[:width], above=layout.above + "\n".join(names[width:]))


def join_segments(text: str, source: str) -> str:
    """A LabVIEW file with a header for each segment, as one table on the same lines."""
    headers = list(_LABVIEW_SEGMENT.finditer(text)) if text.startswith("LabVIEW Meas") else []
    if len(headers) < 2:
        return text
    separator = headers[0][0][len("Channels")]
    if len({unit.strip() for h in headers for unit in _LABVIEW_UNITS.findall(h[0])}) > 1:
        raise InputError(f"{source}: its segments are in different units; save each by itself")
    marks = marks_in(text, headers[0].end(), separator)
    mark = "," if marks.comma else "."
    parts, next_s = [text[: headers[0].end()]], -float("inf")
    for header, end in zip(headers, [*(h.start() for h in headers[1:]), len(text)], strict=True):
        settings = Preamble(header[0], separator, marks)
        lines = text[header.end() : end].split("\n")
        time_s, interval_s = max(settings.start_s, next_s), settings.interval_s
        for row, line in enumerate(lines):
            if interval_s and line.startswith(separator) and line.strip(separator):  # no X column
                lines[row] = f"{time_s:.12e}".replace(".", mark) + line
                time_s = next_s = time_s + interval_s
        parts += ["\n" * header[0].count("\n") * (header is not headers[0]), "\n".join(lines)]
    return "".join(parts)


# The rows: NumPy reads clean stretches, and the rest go cell by cell.

_BLOCK_CHARACTERS = 1 << 18
_SUMMARY = re.compile(
    r"((grand |sub-?)?totals?|sum(me|a)?|average|avg|mean|median|(min|max)(imum)?|count"
    r"|st(an)?d(ard)?\.? ?dev(iation)?)[.:]?",
    re.IGNORECASE,
)
_END_MARK = re.compile(r"\W*(end([ _]of)?([ _](data|file|log|record))?|eof)\W*", re.IGNORECASE)


@dataclass(frozen=True)
class Request:
    """Which cells of each row to take, by position."""

    source: str
    numbers: dict[int, str]
    """With the unit that each column is written in."""
    texts: Sequence[int]
    least_cells: int
    first: Sequence[str]
    """Each column's first value."""


@dataclass(frozen=True)
class Rows:
    """The requested cells, and the line of each row."""

    numbers: Floats
    texts: list[list[str]]
    lines: Ints


def read_rows(text: str, layout: Layout, request: Request) -> Rows:
    """Every row of the table in ``text``."""
    line = text.count("\n", 0, layout.start) + 1
    parts = [_careful("", line, layout, request)]
    for block in _blocks(text, layout.start):
        parts.append(_quick(block, line, layout, request) or _careful(block, line, layout, request))
        line += block.count("\n")
    return Rows(
        np.concatenate([part.numbers for part in parts]),
        [row for part in parts for row in part.texts],
        np.concatenate([part.lines for part in parts]),
    )


def _blocks(text: str, start: int) -> Iterator[str]:
    while start < len(text):
        end = text.find("\n", start + _BLOCK_CHARACTERS) + 1 or len(text)
        if text.count('"', start, end) % 2:  # a quoted cell runs on over the line end
            end = text.find("\n", max(end, text.find('"', end))) + 1 or len(text)
        yield text[start:end]
        start = end


def _quick(block: str, line: int, layout: Layout, request: Request) -> Rows | None:
    separator, block = layout.separator, block.rstrip("\n")
    if request.texts or '"' in block or not block.strip():
        return None
    if layout.marks.comma and separator != ",":
        if "." in block:
            return None
        block = block.replace(",", ".")
    lines = block.split("\n")
    wanted = list(request.numbers)
    try:
        if separator == SPACES:
            whole = np.loadtxt(lines, comments=None, ndmin=2)
            regular = whole.shape[1] == len(layout.names)
            numbers = whole[:, wanted] if regular else whole
        else:
            trailing = block.count(separator + "\n") + block.endswith(separator)
            each = lines[0].count(separator)  # the last columns, such as a comment, may be unused
            regular = all(row.count(separator) == each for row in lines) and "#" not in block
            # A total's label may stand in a column that is not read.
            regular &= not any(
                _SUMMARY.match(row.lstrip(separator)) for row in lines[-_PROBE_ROWS:]
            )
            regular &= (
                request.least_cells <= each + 1 <= len(layout.names) + (trailing == len(lines))
            )
            numbers = np.loadtxt(lines, delimiter=separator, usecols=wanted, comments=None, ndmin=2)
    except ValueError:
        return None
    if not regular or len(numbers) != len(lines) or np.isinf(numbers).any():
        return None
    return Rows(numbers, [], np.arange(line, line + len(lines)))


def _records(block: str, line: int, separator: str) -> Iterator[tuple[int, list[str]]]:
    lines = ["" if is_comment(row) else row for row in block.split("\n")]
    if separator == SPACES or '"' not in block:
        yield from enumerate((split(row, separator) for row in lines), line)
        return
    reader = csv.reader((row + "\n" for row in lines), delimiter=separator, skipinitialspace=True)
    done = 0
    for cells in reader:
        yield line + done, [cell.strip() for cell in cells]
        done = reader.line_num


def _careful(block: str, first_line: int, layout: Layout, request: Request) -> Rows:
    numbers, texts, lines = [], [], []
    width = len(layout.names)
    try:
        for line, cells in _records(block, first_line, layout.separator):
            if not any(cells) or cells[:width] == layout.names:  # files joined end to end
                continue
            if not cells[0][-1:].isdecimal() and _is_closing(cells, request.first):
                continue
            if len(cells) > width and layout.separator == SPACES:
                cells = join_stamps(cells, len(cells) - width)
            if len(cells) != width:
                _check_width(cells, line, layout, request)
                cells += [""] * (width - len(cells))
            numbers.append(_numbers(cells, line, layout, request))
            if request.texts:
                texts.append([cells[position] for position in request.texts])
            lines.append(line)
    except csv.Error as error:
        raise InputError(
            f"{request.source}: a quotation mark after line {first_line} is never closed"
        ) from error
    values = np.array(numbers, dtype=float).reshape(len(lines), len(request.numbers))
    return Rows(values, texts, np.array(lines, dtype=np.int64))


def _is_closing(cells: list[str], first: Sequence[str]) -> bool:
    """Whether a row marks the end, or is a spreadsheet's total. A company can be called Total."""
    at, label = next((at, cell) for at, cell in enumerate(cells) if cell)
    summary = _SUMMARY.fullmatch(label) and not any(map(_SUMMARY.fullmatch, first[at : at + 1]))
    return bool(summary or _END_MARK.fullmatch(" ".join(cells)[:80]))


def _check_width(cells: list[str], line: int, layout: Layout, request: Request) -> None:
    width = len(layout.names)
    least = width if layout.separator == SPACES else request.least_cells
    if len(cells) < least or any(cells[width:]):
        hint = ""
        if len(cells) > width and layout.separator == ",":
            hint = " (a comma inside a number or a text needs quotation marks)"
        raise InputError(
            f"{request.source}, line {line}: {len(cells)} cells under a header of {width}{hint}"
        )


def _numbers(cells: list[str], line: int, layout: Layout, request: Request) -> list[float]:
    values = []
    for position, unit in request.numbers.items():
        try:
            values.append(parse_number(cells[position], layout.marks, unit))
        except ValueError as error:
            raise InputError(
                f"{request.source}, line {line}: "
                f"{layout.names[position][:40]} {cells[position][:40]!r} {error}"
            ) from None
    return values


# The columns that were asked for.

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
        request = Request(self.source, numbers, texts, least_cells, self.first)
        rows = read_rows(self.text, self.layout, request)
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
