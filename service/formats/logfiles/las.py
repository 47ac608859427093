"""LAS 1.2, 2.0 and the log section of 3.0. lasio parses the header's lines."""

import re
from dataclasses import dataclass

import numpy as np
from lasio.reader import read_header_line

from service.errors import InputError
from service.formats.logfiles.columns import RawCurve, RawLog
from service.formats.logfiles.las_rows import Lines, RowReader
from service.formats.tables.preamble import Preamble

MAX_HEADER_LINES = 100_000

_LONGEST_HEADER_LINE = 600
_LAS3_SECTIONS = {"LOG_DEFINITION": "C", "LOG_PARAMETER": "P", "LOG_DATA": "A"}
_LAS3_OTHER = re.compile(r"\w+_(DEFINITION|PARAMETER|DATA)")
_RULE = re.compile(r"[-=_+|.:~\s]*([-=_~])\1\1[-=_+|.:~\s]*")
_CAPTION = re.compile(r"\W*$|\s*[-=*_+]{2}|\s*MNEM(ONIC)?S?[\s./]+UNITS?\b", re.IGNORECASE)
_TENTHS = re.compile(r"^([^.:]+)\.\s*0?\.1 ?IN(?:CH(?:ES)?)?\b", re.IGNORECASE)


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
    curves, prose = _curves(sections.get("C", []))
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
    titles = [re.split(r"[\s,;]+", line) for _, line in sections.get("titles", [])]
    names = [item.name for item in curves]
    reader = RowReader(source, names, [item.unit for item in curves], header, titles, notes)
    try:
        lines, columns = reader.read(sections["A"])
    except InputError:
        _refuse_prose(prose, source)
        raise
    if None in columns:  # a line with no dot could be the curve too many
        dotless = [
            n
            for n, line in sections["C"]
            if "." not in line.partition(":")[0] and not _CAPTION.match(line)
        ]
        _refuse_prose(dotless, source)
    absent = (np.full(len(lines), np.nan), "", ())
    frame = [
        RawCurve(item.name, item.unit, item.descr, values, problem, cells if problem else ())
        for item, column in zip(curves, columns, strict=True)
        for values, problem, cells in [column or absent]
    ]
    units = {item.name.upper(): item.unit for item in items}
    kind = f"LAS {header.get('VERS', '')[:3]}".strip()
    return RawLog(kind, [frame], header, units, notes, _preamble(items, header, sections), lines)


def _preamble(items: list[_Item], header: dict[str, str], sections: dict[str, Lines]) -> Preamble:
    """The header's values and remarks, as the lines above a table would give them."""
    lines = [f"{name}\t{value}" for name, value in header.items() if value]
    lines += [f"{item.descr}\t{item.value}" for item in items if item.value]
    lines += [line for key in ("O", "comments") for _, line in sections.get(key, [])]
    return Preamble("\n".join(lines), "\t")


def _sections(text: str) -> tuple[dict[str, Lines], list[str]]:
    """The numbered lines of each section, under its letter."""
    sections: dict[str, Lines] = {"comments": []}
    notes: list[str] = []
    current: Lines = []
    for number, line in enumerate(text.split("\n"), 1):
        start = line.lstrip()[:1]
        if start in "-=_+|~" and len(line) < _LONGEST_HEADER_LINE and _RULE.fullmatch(line):
            continue
        if start == "~":
            key, current = _section_key(line), []
            if key == "A" and key in sections and not notes:
                notes.append(f"only the first log was read; another begins at line {number}")
            elif key == "A":
                sections.setdefault("titles", [*sections["comments"][-2:], (number, line)])
            sections.setdefault(key, current)
        elif start == "#" and not sections.get("A"):
            sections["titles" if "A" in sections else "comments"].append(
                (number, line.replace("#", " "))
            )
        elif start not in ("", "#", "`"):
            current.append((number, line))
    return sections, notes


def _section_key(line: str) -> str:
    title = re.split(r"[\s|\[]", line.strip()[1:80].strip().upper())[0]
    if title in _LAS3_SECTIONS:
        return _LAS3_SECTIONS[title]
    return "other" if _LAS3_OTHER.fullmatch(title) or not title else title[0]


def _item(line: str, section: str) -> _Item | None:
    # lasio would take the first dot of "TDEP..1IN" for part of the name.
    line, tenths = _TENTHS.subn(r"\1.IN", line.strip()[:_LONGEST_HEADER_LINE])
    try:
        fields = read_header_line(line, section_name=section)
    except AttributeError:  # lasio's way of finding neither a dot nor a colon
        return None
    return _Item(**fields | ({"unit": ".1IN"} if tenths else {}))


def _items(sections: dict[str, Lines], key: str, section: str) -> list[_Item]:
    return [item for _, line in sections.get(key, []) if (item := _item(line, section))]


def _curves(lines: Lines) -> tuple[list[_Item], list[int]]:
    """The curves, and the lines that are neither one nor a rule or a caption."""
    curves, prose = [], []
    for number, line in lines:
        if _CAPTION.match(line):
            continue
        if (item := _item(line, "Curves")) is None:
            prose.append(number)
            continue
        # "DEPT. M" breaks the standard, but is common.
        stray = item.value if re.fullmatch(r"[^\W\d]\S*|%", item.value) else ""
        curves.append(_Item(item.name or "UNNAMED", item.unit or stray, item.value, item.descr))
    return curves, prose


def _refuse_prose(numbers: list[int], source: str) -> None:
    """Such a line is harmless only if the rows fit the curves without it."""
    if numbers:
        raise InputError(f"{source}, line {numbers[0]}: a curve is written NAME.UNIT : description")
