"""What every log format is read into."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from dsp.arrays import Floats
from service.formats.cells import Marks, parse_number

_TRUTHS = {"true": 1.0, "false": 0.0}


@dataclass(frozen=True)
class RawCurve:
    """One column, in the file's own units and order."""

    name: str
    unit: str
    description: str
    values: Floats
    problem: str = ""
    """Why it cannot be used. A bad cell matters only to someone who wants its curve."""


@dataclass(frozen=True)
class RawLog:
    """Frames of columns. A frame's columns share their rows; only DLIS has several frames."""

    kind: str
    frames: list[list[RawCurve]]
    header: dict[str, str] = field(default_factory=dict)
    header_units: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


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
