"""What every log format is read into."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from dsp.arrays import Floats
from service.formats.tables.preamble import Preamble


@dataclass(frozen=True)
class RawCurve:
    """One column, in the file's own units and order."""

    name: str
    unit: str
    description: str
    values: Floats
    problem: str = ""
    """Why it cannot be used. A bad cell matters only to someone who wants its curve."""
    cells: Sequence[str] = ()
    """The text of a LAS column that has a problem, which may be one of dates."""


@dataclass(frozen=True)
class RawLog:
    """Frames of columns. A frame's columns share their rows; DLIS and LIS have several."""

    kind: str
    frames: list[list[RawCurve]]
    header: dict[str, str] = field(default_factory=dict)
    header_units: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    preamble: Preamble = field(default_factory=Preamble)
    """What a text file says above its rows."""
    lines: Sequence[int] = ()
    """Each row's line in a LAS file."""
