"""LAS: versions 1.2, 2.0 and the log section of 3.0 are read, and 2.0 is written.

lasio parses the header's lines. It pours the rows into one stream, where a single missing cell
moves every later value to the wrong curve, so those are read here.
"""

import math
import re
import textwrap
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice, pairwise, product
from pathlib import Path

import numpy as np
from lasio.reader import read_header_line

from dsp.arrays import Floats
from service.errors import InputError
from service.formats.atomic import replacing
from service.formats.cells import SPACES, Marks, is_number, parse_column, split
from service.formats.curves import DEPTH_NAMES, RawCurve, RawLog
from service.formats.preamble import Preamble
from service.formats.times import is_time, join_stamps, time_kind
from service.formats.units import FOOT_M, is_unit, scale

# Writing.

NULL = -999.25

# The standard requires each of these lines, even when it is empty.
_WELL_FIELDS = {
    "COMP": "Company",
    "WELL": "Well",
    "FLD": "Field",
    "LOC": "Location",
    "PROV": "Province",
    "SRVC": "Service company",
    "DATE": "Log date",
    "UWI": "Unique well identifier",
}
WELL_MEANINGS = _WELL_FIELDS | {
    "API": "API number",
    "CNTY": "County",
    "STAT": "State",
    "CTRY": "Country",
    "LIC": "Licence number",
    "LATI": "Latitude",
    "LONG": "Longitude",
    "FINAL": "Whether every result is final",
}
_LETTERS = str.maketrans(
    {"ø": "o", "Ø": "O", "æ": "ae", "Æ": "AE", "ß": "ss", "ł": "l", "Ł": "L", "đ": "d", "Đ": "D"}
    | {
        "µ": "u",
        "Ω": "ohm",
        "°": "deg",
        "±": "+/-",
        "\N{EN DASH}": "-",
        "\N{EM DASH}": "-",
    }
)
_EVEN = 3e-4  # in the unit of depth: the most that a row may lie off its step
_LONGEST_FIELD = 200
_REMARK_WIDTH = 200
_FINEST_STEP_M, _FINEST_STEP_FT = 0.01, 1 / 32
_MOST_PADDED_ROWS = 2_000_000
_FILLED_ROWS_EACH, _FEW_ROWS = 25, 2000  # the most that are written unasked
_MOST_WARNINGS = 5


@dataclass(frozen=True)
class Curve:
    """One curve of a log. NaN is null."""

    mnemonic: str
    unit: str
    description: str
    values: Floats


@dataclass(frozen=True)
class Parameter:
    """One line of the parameter section."""

    mnemonic: str
    unit: str
    value: str | float
    description: str


class Lettering:
    """Fits users' text to a format, and remembers what that changed."""

    def __init__(self, utf8: bool = False) -> None:
        self._utf8 = utf8
        self._changed: dict[str, str] = {}

    def line(self, text: str) -> str:
        """One printable line."""
        return self._noted(text, self._letters(text))

    def field(self, text: str) -> str:
        """A LAS header's field, with no colon, at which readers split the line."""
        return self._noted(text, self._letters(text).replace(":", ";")[:_LONGEST_FIELD])

    def warnings(self, path: Path, remedy: str) -> list[str]:
        """What was changed. ``remedy`` is offered where the cause is a letter beyond ASCII."""
        found = [
            f"{path.name} cannot hold {_excerpt(text)}, and has {_excerpt(written)}"
            + f" (cut to {_LONGEST_FIELD} letters)" * (len(written) == _LONGEST_FIELD < len(text))
            + f": {remedy}" * (not self._utf8 and not text.isascii())
            for text, written in self._changed.items()
        ]
        if (more := len(found) - _MOST_WARNINGS) > 0:
            found[_MOST_WARNINGS:] = [f"{path.name} changes {more} more texts likewise"]
        return found

    def notes(self) -> list[str]:
        """The same, for the file's own reader."""
        note = "Some text was changed to fit this format. The print has it as it was typed."
        return [note] * bool(self._changed)

    def _letters(self, text: str) -> str:
        line = " ".join(text.split())
        if self._utf8:
            return "".join("?" if unicodedata.category(c) in ("Cc", "Cs") else c for c in line)
        letters = unicodedata.normalize("NFKD", line.translate(_LETTERS))
        return re.sub(r"[^ -~]", "?", "".join(c for c in letters if not unicodedata.combining(c)))

    def _noted(self, text: str, written: str) -> str:
        if written != (line := " ".join(text.split())):
            self._changed[line] = written
        return written


def _excerpt(text: str) -> str:
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def write_las(
    path: Path,
    depth_m: Floats,
    curves: Sequence[Curve],
    well: Mapping[str, str] | None = None,
    *,
    parameters: Sequence[Parameter] = (),
    notes: Sequence[str] = (),
    feet: bool = False,
    even_step: bool = False,
    fill: bool = False,
    utf8: bool = False,
) -> list[str]:
    """Write curves against depth, in the order given, and return any warnings.

    ``well`` holds header fields by mnemonic (``WELL``, ``FLD``, ``COMP``, ``DATE``...), and
    ``notes`` are the lines of the ~Other section. Any text is safe in either. Depths may repeat.
    ``even_step`` adds null rows until every depth is a multiple of one step, as checkers demand.
    ``fill`` does so only if it moves no depth and takes few rows.
    """
    if not len(depth_m) or not np.isfinite(depth_m).all():
        raise InputError(f"cannot write {path}: a LAS file needs rows, each with a depth")
    unit, lettering, warnings = "FT" if feet else "M", Lettering(utf8), []
    depth = np.asarray(depth_m, dtype=float) / (FOOT_M if feet else 1.0)
    depths, step = _grid(depth)
    conforms = float(step) and _whole_steps(np.array([depths[0], depths[-1]], float), float(step))
    if even_step or (fill and not conforms and _fills(depth, feet)):
        depths, step, curves = _padded(depth, feet, curves, path)
    elif fill and not conforms:
        warnings.append(
            f"the depths of {path.name} are not whole steps, which strict checkers refuse: "
            "--even-step rounds them to a fine step"
        )

    def item(mnemonic: str, unit: str, value: str | float, description: str) -> str:
        name = re.sub(r"[ .~#]", "_", lettering.field(mnemonic))
        text = lettering.field(value) if isinstance(value, str) else _numbers(np.array([value]))[0]
        unit = lettering.field(unit).replace(" ", "")
        return f"{name:<8}.{unit:<8} {text:<24} : {lettering.field(description)}".rstrip()

    fields = dict.fromkeys(_WELL_FIELDS, "") | dict(well or {})
    lines = [
        "~Version",
        item("VERS", "", "2.0", "CWLS log ASCII standard, version 2.0"),
        item("WRAP", "", "NO", "One line per depth step"),
        "~Well",
        item("STRT", unit, depths[0], "First depth"),
        item("STOP", unit, depths[-1], "Last depth"),
        item("STEP", unit, step, "Step, or 0 if uneven"),
        item("NULL", "", NULL, "Null value"),
        *(item(name, "", value, WELL_MEANINGS.get(name, "")) for name, value in fields.items()),
        "~Curve",
        item("DEPT", unit, "", "Depth"),
        *(item(curve.mnemonic, curve.unit, "", curve.description) for curve in curves),
    ]
    if parameters:
        lines += [
            "~Parameter",
            *(item(p.mnemonic, p.unit, p.value, p.description) for p in parameters),
        ]
    remarks = [line for note in notes for line in _remark(lettering.line(note))]
    if remarks := remarks + lettering.notes():
        lines += ["~Other", *remarks]
    columns = [depths, *(_numbers(curve.values) for curve in curves)]
    widths = [max(map(len, column)) + 1 for column in columns]
    # Only by its byte order mark do readers know UTF-8 from a code page.
    encoding = "ascii" if all(line.isascii() for line in lines) else "utf-8-sig"
    with replacing(path) as scratch, scratch.open("w", encoding=encoding, newline="\r\n") as stream:
        stream.writelines(f"{line}\n" for line in [*lines, "~ASCII"])
        for row in zip(*columns, strict=True):
            stream.write(" ".join(map(str.rjust, row, widths)) + "\n")
    return warnings + lettering.warnings(path, "--utf8 keeps every letter")


def _common_step(depth: Floats, feet: bool) -> float:
    """The longest that divides every depth, whether those were typed in metres or in feet."""
    per_m = 1 / FOOT_M if feet else 1.0
    steps = []
    for unit, slack in ((per_m, 0.5), (per_m * FOOT_M, 0.05)):
        parts = np.append(depth / unit, 1.0 if len(depth) == 1 else 0.0) * 1e4
        if np.abs(parts - np.rint(parts)).max() <= slack:
            steps.append(int(np.gcd.reduce(np.rint(parts).astype(np.int64))) / 1e4 * unit)
    return max(steps) or 1.0


def _fills(depth: Floats, feet: bool) -> bool:
    step = _common_step(depth, feet)
    most = max(_FILLED_ROWS_EACH * len(depth), _FEW_ROWS)
    fine = step < (_FINEST_STEP_FT if feet else _FINEST_STEP_M)
    return bool(not fine and (np.diff(depth) > step / 2).all() and np.ptp(depth) / step < most)


def _padded(
    depth: Floats, feet: bool, curves: Sequence[Curve], path: Path
) -> tuple[list[str], str, list[Curve]]:
    """Depths, step and curves on the longest step that divides every depth, or else a fine one."""
    common, finest = _common_step(depth, feet), _FINEST_STEP_FT if feet else _FINEST_STEP_M
    steps = [round(common, places) for places in (9, 8, 7) if common >= finest]
    # A null row more at either end can satisfy a checker's floating-point test.
    for step, above, below in product([*steps, finest], range(8), range(8)):
        counts = np.rint(depth / step).astype(np.int64)
        first, last = counts.min() - above, counts.max() + below
        if _whole_steps(np.round(np.array([first, last]) * step, 9), step):
            break
    if len(np.unique(counts)) < len(counts):
        raise InputError(f"cannot write {path} on an even step: two rows share a depth")
    if last - first >= _MOST_PADDED_ROWS:
        raise InputError(f"cannot write {path} on an even step: it needs {last - first + 1} rows")
    values = np.full((len(curves), last - first + 1), np.nan)
    values[:, counts - first] = [curve.values for curve in curves]
    places = max(len(repr(step).partition(".")[2]), 5)
    return (
        [f"{count * step:.{places}f}" for count in range(first, last + 1)],
        f"{step:.{places}f}",
        [replace(curve, values=row) for curve, row in zip(curves, values, strict=True)],
    )


def _grid(depth: Floats) -> tuple[list[str], str]:
    """The depths and the step as written. The step is 0 unless counting it finds every row."""
    step = float(depth[-1] - depth[0]) / max(len(depth) - 1, 1)
    counts = np.arange(len(depth))
    if abs(step) < _EVEN or np.abs(depth[0] + step * counts - depth).max() > _EVEN:
        return [f"{value:.5f}" for value in depth], "0.00000"
    # The standard wants the first and last depths to be whole steps, which rounding can spoil:
    # 0.5 m is 1.64041995 ft. Checkers test that in floating point, so it has to hold there too.
    for decimals in range(5, 10):
        size = round(step, decimals)
        snapped = np.round((round(depth[0] / size) + counts) * size, decimals)
        if np.abs(snapped - depth).max() <= _EVEN and _whole_steps(snapped[[0, -1]], size):
            return [f"{value:.{decimals}f}" for value in snapped], f"{size:.{decimals}f}"
    return [f"{value:.5f}" for value in depth], f"{step:.9f}".rstrip("0").ljust(7, "0")


def _whole_steps(ends: Floats, step: float) -> bool:
    def scale(end: float) -> int:
        return int(10 ** max(len(repr(number).partition(".")[2]) for number in (end, step)))

    return all((end * scale(end)) % (step * scale(end)) == 0 for end in ends.tolist())


def _numbers(values: Floats) -> list[str]:
    """Whole numbers in full and others to nine digits, without exponents, which LAS forbids."""
    return [
        np.format_float_positional(
            value, precision=None if value % 1 == 0 else 9, fractional=False, trim="-"
        )
        if math.isfinite(value)
        else str(NULL)
        for value in np.asarray(values, dtype=float).tolist()
    ]


def _remark(line: str) -> list[str]:
    """All of a text, in lines that start neither a section nor a comment."""
    return [f"'{part}" if part[0] in "~#" else part for part in textwrap.wrap(line, _REMARK_WIDTH)]


# Reading the rows.

Lines = list[tuple[int, str]]
Cells = tuple[Floats, str, Sequence[str]]
"""A column's numbers, what is wrong with its first bad cell, and its text."""

_Rows = list[tuple[int, list[str]]]
_SEPARATORS = {"SPACE": SPACES, "TAB": "\t", "COMMA": ",", "SEMICOLON": ";"}
# As C libraries print them. Logging software writes these for null.
_NOT_FINITE = re.compile(r"[-+]?(inf(inity)?|1\.#\w+|nan\(\w+\))", re.IGNORECASE)
_RUN_ON = re.compile(r"(?<=\d)-(?=\d)")
_LONGEST_WRAP, _PROBED_ROWS = 200, 100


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
            rows = self._mended(rows if wrapped else _by_position(lines, rows, width), wrapped)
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
        if self.names[0].upper() in DEPTH_NAMES:  # DEPT is usually titled Depth
            known = dict.fromkeys(DEPTH_NAMES, 0) | known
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


def _by_position(lines: Lines, rows: _Rows, width: int) -> _Rows:
    """Short rows cut where the whole ones end their cells, since a wide value fills its gap."""
    whole = (line for (_, line), (_, cells) in zip(lines, rows, strict=True) if len(cells) == width)
    layouts = {_cell_ends(line) for line in islice(whole, _PROBED_ROWS)}
    if len(layouts) != 1:
        return rows
    (ends,) = layouts

    def cut(line: str, cells: list[str]) -> list[str]:
        if len(cells) >= width or not set(_cell_ends(line)) <= set(ends):
            return cells
        pieces = [line[start:end].strip() for start, end in pairwise((0, *ends))]
        return pieces if all(map(is_number, pieces)) else cells

    return [(n, cut(line, cells)) for (n, line), (_, cells) in zip(lines, rows, strict=True)]


def _cell_ends(line: str) -> tuple[int, ...]:
    return tuple(cell.end() for cell in re.finditer(r"\S+", line))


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


# Reading the header.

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


def _read_item(line: str, section: str) -> _Item | None:
    # lasio would take the first dot of "TDEP..1IN" for part of the name.
    line, tenths = _TENTHS.subn(r"\1.IN", line.strip()[:_LONGEST_HEADER_LINE])
    try:
        fields = read_header_line(line, section_name=section)
    except AttributeError:  # lasio's way of finding neither a dot nor a colon
        return None
    return _Item(**fields | ({"unit": ".1IN"} if tenths else {}))


def _items(sections: dict[str, Lines], key: str, section: str) -> list[_Item]:
    return [item for _, line in sections.get(key, []) if (item := _read_item(line, section))]


def _curves(lines: Lines) -> tuple[list[_Item], list[int]]:
    """The curves, and the lines that are neither one nor a rule or a caption."""
    curves, prose = [], []
    for number, line in lines:
        if _CAPTION.match(line):
            continue
        if (item := _read_item(line, "Curves")) is None:
            prose.append(number)
            continue
        if "." not in line.partition(":")[0]:  # no unit, and lasio takes the rest for a value
            item = _Item(item.name, "", "", item.descr or item.value)
        # "DEPT. M" breaks the standard, but is common.
        stray = item.value if re.fullmatch(r"[^\W\d]\S*|%", item.value) else ""
        curves.append(_Item(item.name or "UNNAMED", item.unit or stray, item.value, item.descr))
    return curves, prose


def _refuse_prose(numbers: list[int], source: str) -> None:
    """Such a line is harmless only if the rows fit the curves without it."""
    if numbers:
        raise InputError(f"{source}, line {numbers[0]}: a curve is written NAME.UNIT : description")
