"""The layouts of oscilloscopes and of LabVIEW that are more than a header over its rows."""

import re
from dataclasses import replace

from service.errors import InputError
from service.formats.cells import is_number
from service.formats.tables.layout import Layout, marks_in, split
from service.formats.tables.preamble import Preamble
from service.formats.unit_names import is_unit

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
