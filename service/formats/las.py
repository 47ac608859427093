"""The LAS 2.0 writer.

write_las(path, depth_m, [Curve("DT", "US/M", "Slowness", values)], {"WELL": "A-1"})
"""

import re
import textwrap
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np

from dsp.arrays import Floats
from service.errors import InputError
from service.formats.atomic import replacing
from service.formats.units import FOOT_M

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
_FURTHER_FIELDS = {
    "API": "API number",
    "CNTY": "County",
    "STAT": "State",
    "CTRY": "Country",
    "LIC": "Licence number",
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
) -> None:
    """Write curves against depth, in the order given.

    ``well`` holds header fields by mnemonic (``WELL``, ``FLD``, ``COMP``, ``DATE``...), and
    ``notes`` are the lines of the ~Other section. Any text is safe in either. Depths may repeat.
    ``even_step`` adds null rows until every depth is a multiple of one step, as checkers demand.
    """
    if not len(depth_m) or not np.isfinite(depth_m).all():
        raise InputError(f"cannot write {path}: a LAS file needs rows, each with a depth")
    unit = "FT" if feet else "M"
    depth = np.asarray(depth_m, dtype=float) / (FOOT_M if feet else 1.0)
    depths, step = _grid(depth)
    if even_step:
        depths, step, curves = _padded(depth, feet, curves, path)
    fields = dict.fromkeys(_WELL_FIELDS, "") | dict(well or {})
    meanings = _WELL_FIELDS | _FURTHER_FIELDS
    lines = [
        "~Version",
        _item("VERS", "", "2.0", "CWLS log ASCII standard, version 2.0"),
        _item("WRAP", "", "NO", "One line per depth step"),
        "~Well",
        _item("STRT", unit, depths[0], "First depth"),
        _item("STOP", unit, depths[-1], "Last depth"),
        _item("STEP", unit, step, "Step, or 0 if uneven"),
        _item("NULL", "", NULL, "Null value"),
        *(_item(name, "", value, meanings.get(name, "")) for name, value in fields.items()),
        "~Curve",
        _item("DEPT", unit, "", "Depth"),
        *(_item(curve.mnemonic, curve.unit, "", curve.description) for curve in curves),
    ]
    if parameters:
        lines += [
            "~Parameter",
            *(_item(p.mnemonic, p.unit, p.value, p.description) for p in parameters),
        ]
    if remarks := [line for note in notes for line in _remark(note)]:
        lines += ["~Other", *remarks]
    columns = [depths, *(_numbers(curve.values) for curve in curves)]
    widths = [max(map(len, column)) + 1 for column in columns]
    with replacing(path) as scratch, scratch.open("w", encoding="ascii", newline="\r\n") as stream:
        stream.writelines(f"{line}\n" for line in [*lines, "~ASCII"])
        for row in zip(*columns, strict=True):
            stream.write(" ".join(map(str.rjust, row, widths)) + "\n")


def _padded(
    depth: Floats, feet: bool, curves: Sequence[Curve], path: Path
) -> tuple[list[str], str, list[Curve]]:
    """Depths, step and curves on the longest step that divides every depth, or else a fine one."""
    per_m, finest = (1 / FOOT_M, _FINEST_STEP_FT) if feet else (1.0, _FINEST_STEP_M)
    common = int(np.gcd.reduce(np.rint(depth / per_m * 1e4).astype(np.int64))) / 1e4 * per_m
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
    """Nine significant digits, without the exponents that the standard forbids."""
    return [
        np.format_float_positional(value, precision=9, fractional=False, trim="-")
        if np.isfinite(value)
        else str(NULL)
        for value in np.asarray(values, dtype=float)
    ]


def _printable(text: str) -> str:
    """One line of printable ASCII."""
    letters = unicodedata.normalize("NFKD", " ".join(text.split()).translate(_LETTERS))
    return re.sub(r"[^ -~]", "?", "".join(c for c in letters if not unicodedata.combining(c)))


def _remark(text: str) -> list[str]:
    """All of a text, in lines that start neither a section nor a comment."""
    lines = textwrap.wrap(_printable(text), _REMARK_WIDTH)
    return [f"'{line}" if line[0] in "~#" else line for line in lines]


def _ascii(text: str) -> str:
    """A header field, with no colon, at which readers split a header line."""
    return _printable(text).replace(":", ";")[:_LONGEST_FIELD]


def _item(mnemonic: str, unit: str, value: str | float, description: str) -> str:
    name = re.sub(r"[ .~#]", "_", _ascii(mnemonic))
    text = _ascii(value) if isinstance(value, str) else _numbers(np.array([value]))[0]
    return (
        f"{name:<8}.{_ascii(unit).replace(' ', ''):<8} {text:<24} : {_ascii(description)}".rstrip()
    )
