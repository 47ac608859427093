"""The LAS 2.0 writer.

write_las(path, depth_m, [Curve("DT", "US/M", "Slowness", values)], {"WELL": "A-1"})
"""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dsp.arrays import Floats
from service.errors import InputError
from service.formats.atomic import replacing
from service.units import FOOT_M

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
_LETTERS = str.maketrans(
    {"ø": "o", "Ø": "O", "æ": "ae", "Æ": "AE", "ß": "ss", "ł": "l", "Ł": "L", "đ": "d", "Đ": "D"}
    | {"µ": "u", "Ω": "ohm", "°": "deg", "\N{EN DASH}": "-", "\N{EM DASH}": "-", ":": ";"}
)
_DEPTH_DECIMALS = 5
_LONGEST_FIELD = 200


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
) -> None:
    """Write curves against depth, in the order given.

    ``well`` holds header fields by mnemonic (``WELL``, ``FLD``, ``COMP``, ``DATE``...), and
    ``notes`` are the lines of the ~Other section. Any text is safe in either.
    """
    if not len(depth_m) or not np.isfinite(depth_m).all():
        raise InputError(f"cannot write {path}: a LAS file needs rows, each with a depth")
    unit = "FT" if feet else "M"
    depth = np.asarray(depth_m, dtype=float) / (FOOT_M if feet else 1.0)
    depths = [f"{value:.{_DEPTH_DECIMALS}f}" for value in depth]
    fields = dict.fromkeys(_WELL_FIELDS, "") | dict(well or {})
    lines = [
        "~Version",
        _item("VERS", "", "2.0", "CWLS log ASCII standard, version 2.0"),
        _item("WRAP", "", "NO", "One line per depth step"),
        "~Well",
        _item("STRT", unit, depths[0], "First depth"),
        _item("STOP", unit, depths[-1], "Last depth"),
        _item("STEP", unit, f"{_step(depth):.{_DEPTH_DECIMALS}f}", "Step, or 0 if uneven"),
        _item("NULL", "", NULL, "Null value"),
        *(_item(name, "", value, _WELL_FIELDS.get(name, "")) for name, value in fields.items()),
        "~Curve",
        _item("DEPT", unit, "", "Depth"),
        *(_item(curve.mnemonic, curve.unit, "", curve.description) for curve in curves),
    ]
    if parameters:
        lines += [
            "~Parameter",
            *(_item(p.mnemonic, p.unit, p.value, p.description) for p in parameters),
        ]
    if remarks := [text for note in notes if (text := _ascii(note).lstrip("~# "))]:
        lines += ["~Other", *remarks]
    columns = [depths, *(_numbers(curve.values) for curve in curves)]
    widths = [max(map(len, column)) + 1 for column in columns]
    with replacing(path) as scratch, scratch.open("w", encoding="ascii", newline="\r\n") as stream:
        stream.writelines(f"{line}\n" for line in [*lines, "~ASCII"])
        for row in zip(*columns, strict=True):
            stream.write(" ".join(map(str.rjust, row, widths)) + "\n")


def _step(depth: Floats) -> float:
    """The step, if a reader that counts steps from the first depth finds every row."""
    if len(depth) < 2:
        return 0.0
    step = round(float(depth[-1] - depth[0]) / (len(depth) - 1), _DEPTH_DECIMALS)
    error = np.abs(depth[0] + step * np.arange(len(depth)) - depth).max()
    return step if error < 10.0**-_DEPTH_DECIMALS else 0.0


def _numbers(values: Floats) -> list[str]:
    """Nine significant digits, without the exponents that the standard forbids."""
    return [
        np.format_float_positional(value, precision=9, fractional=False, trim="-")
        if np.isfinite(value)
        else str(NULL)
        for value in np.asarray(values, dtype=float)
    ]


def _ascii(text: str) -> str:
    """One line of printable ASCII with no colon, at which readers split a header line."""
    letters = unicodedata.normalize("NFKD", " ".join(text.split()).translate(_LETTERS))
    kept = "".join(c for c in letters.replace(":", ";") if not unicodedata.combining(c))
    return re.sub(r"[^ -~]", "?", kept)[:_LONGEST_FIELD]


def _item(mnemonic: str, unit: str, value: str | float, description: str) -> str:
    name = re.sub(r"[ .~#]", "_", _ascii(mnemonic))
    text = _ascii(value) if isinstance(value, str) else _numbers(np.array([value]))[0]
    return (
        f"{name:<8}.{_ascii(unit).replace(' ', ''):<8} {text:<24} : {_ascii(description)}".rstrip()
    )
