"""LAS 1.2, 2.0 and the log section of 3.0.

lasio parses the header lines. The rows are read here, because lasio pours them into one stream,
where a single missing cell moves every later value to the wrong curve.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from lasio.reader import read_header_line

from dsp.arrays import Floats
from service.errors import InputError
from service.formats.cells import Marks, parse_column
from service.formats.layout import SPACES, split
from service.formats.logfiles.columns import RawCurve, RawLog

MAX_HEADER_LINES = 100_000

_Lines = list[tuple[int, str]]
_LONGEST_HEADER_LINE = 600
_SEPARATORS = {"SPACE": SPACES, "TAB": "\t", "COMMA": ",", "SEMICOLON": ";"}
_LAS3_SECTIONS = {"LOG_DEFINITION": "C", "LOG_PARAMETER": "P", "LOG_DATA": "A"}
_LAS3_OTHER = re.compile(r"\w+_(DEFINITION|PARAMETER|DATA)")
# As C libraries print them. Logging software writes these for null.
_NOT_FINITE = re.compile(r"[-+]?(inf(inity)?|1\.#\w+|nan\(\w+\))", re.IGNORECASE)
_RUN_ON = re.compile(r"(?<=\d)-(?=\d)")


@dataclass(frozen=True)
class _Item:
    name: str
    unit: str
    value: str
    descr: str


def is_las(text: str) -> bool:
    """Whether a text has the sections of a LAS file."""
    return re.search(r"^[ \t]*~[VWCvwc]", text[:100_000], re.MULTILINE) is not None


def read_las(text: str, source: str) -> RawLog:
    """The header and columns of a LAS file."""
    sections, notes = _sections(text)
    if sum(len(lines) for key, lines in sections.items() if key in "VWCP") > MAX_HEADER_LINES:
        raise InputError(f"{source} has more than the limit of {MAX_HEADER_LINES} header lines")
    curves = [_curve_item(number, line, source) for number, line in sections.get("C", [])]
    if not curves:
        raise InputError(f"{source} names no curves: its ~Curve section is missing or empty")
    if not sections.get("A"):
        raise InputError(f"{source} has no rows: its ~A section is missing or empty")
    version, well = _items(sections, "V", "Version"), _items(sections, "W", "Well")
    items = [*_items(sections, "P", "Parameter"), *well, *version]
    header = {item.name.upper(): item.value for item in items}
    if header.get("VERS", "").startswith("1"):  # which writes a well's details after the colon
        numeric = ("STRT", "STOP", "STEP", "NULL")
        header |= {i.name.upper(): i.descr for i in well if i.name.upper() not in numeric}
    columns = _columns(sections["A"], curves, header, source, notes)
    frame = [
        RawCurve(item.name, item.unit, item.descr, values, problem, cells if problem else ())
        for item, (values, problem, cells) in zip(curves, columns, strict=True)
    ]
    units = {item.name.upper(): item.unit for item in items}
    return RawLog(f"LAS {header.get('VERS', '')[:3]}".strip(), [frame], header, units, notes)


def _sections(text: str) -> tuple[dict[str, _Lines], list[str]]:
    """The numbered lines of each section, under its letter."""
    sections: dict[str, _Lines] = {}
    notes: list[str] = []
    current: _Lines = []
    for number, line in enumerate(text.split("\n"), 1):
        start = line.lstrip()[:1]
        if start == "~":
            key, current = _section_key(line), []
            if key == "A" and key in sections and not notes:
                notes.append(f"only the first log was read; another begins at line {number}")
            sections.setdefault(key, current)
        elif start not in ("", "#", "`"):
            current.append((number, line))
    return sections, notes


def _section_key(line: str) -> str:
    title = re.split(r"[\s|\[]", line.strip()[1:80].strip().upper())[0]
    if title in _LAS3_SECTIONS:
        return _LAS3_SECTIONS[title]
    return "other" if _LAS3_OTHER.fullmatch(title) or not title else title[0]


def _item(line: str, section: str) -> _Item | None:
    try:
        return _Item(**read_header_line(line.strip()[:_LONGEST_HEADER_LINE], section_name=section))
    except AttributeError:  # lasio's way of finding neither a dot nor a colon
        return None


def _items(sections: dict[str, _Lines], key: str, section: str) -> list[_Item]:
    return [item for _, line in sections.get(key, []) if (item := _item(line, section))]


def _curve_item(number: int, line: str, source: str) -> _Item:
    item = _item(line, "Curves")
    if item is None:
        raise InputError(f"{source}, line {number}: a curve is written NAME.UNIT : description")
    # "DEPT. M" breaks the standard, but is common.
    stray = item.value if re.fullmatch(r"[^\W\d]\S*|%", item.value) else ""
    return _Item(item.name or "UNNAMED", item.unit or stray, item.value, item.descr)


def _columns(
    lines: _Lines, curves: list[_Item], header: dict[str, str], source: str, notes: list[str]
) -> list[tuple[Floats, str, Sequence[str]]]:
    width = len(curves)
    if lines[0][1].split()[0].upper() == curves[0].name.upper() and len(lines) > 1:
        lines = lines[1:]  # the names again, on a line of their own
    declared = _SEPARATORS.get(header.get("DLM", "").upper(), SPACES)
    usual = (",",) if ", " in lines[0][1] else ()
    options = (*usual, declared, "\t", ";", SPACES, ",")
    separator = next((s for s in options if len(split(lines[0][1], s)) == width), declared)
    with suppress(ValueError):
        texts = [line for _, line in lines]
        clean = np.loadtxt(texts, delimiter=separator.strip(" ") or None, comments=None, ndmin=2)
        if clean.shape[1] == width and not np.isinf(clean).any():
            return [(column, "", ()) for column in clean.T]
    rows = [(number, split(line, separator)) for number, line in lines]
    starts_alone = len(rows) > 1 and len(rows[0][1]) == 1 and 1 < len(rows[1][1]) < width
    wrapped = header.get("WRAP", "").upper().startswith("Y") or starts_alone
    numbers, records = _records(rows, width, wrapped, source, notes)
    # LAS has no thousands separators, so a comma inside a number is always its decimal mark.
    records = [
        ["" if _NOT_FINITE.fullmatch(cell) else cell.replace(",", ".") for cell in record]
        for record in records
    ]
    cells = zip(*records, strict=True)
    return [(*parse_column(column, numbers, Marks(point=True), ""), column) for column in cells]


def _records(
    rows: list[tuple[int, list[str]]], width: int, wrapped: bool, source: str, notes: list[str]
) -> tuple[list[int], list[list[str]]]:
    """Each depth's first line and its cells."""
    numbers: list[int] = []
    records: list[list[str]] = []
    alone = wrapped and len(rows[0][1]) == 1
    for number, cells in rows:
        if len(cells) < width:  # fixed-width columns that touch, as in 12.5-999.25
            cells = [part for cell in cells for part in _RUN_ON.sub("\0-", cell).split("\0")]
        if wrapped and records and len(records[-1]) < width:
            records[-1] += cells
        elif alone and len(cells) > 1:
            raise InputError(f"{source}, line {numbers[-1]}: a value is missing near this depth")
        else:
            numbers.append(number)
            records.append(cells if any(cells[width:]) else cells[:width])
    if len(records) > 1 and len(records[-1]) < width == len(records[0]):
        notes.append(f"the last row, at line {numbers.pop()}, is cut short and was left out")
        records.pop()
    for number, record in zip(numbers, records, strict=True):
        if len(record) != width:
            raise InputError(f"{source}, line {number}: {len(record)} values for {width} curves")
    return numbers, records
