"""The cells of a surface record, whether it is a table or a LAS file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from dsp.arrays import Floats
from service.errors import InputError
from service.formats.cells import Marks, is_missing, parse_column
from service.formats.columns import Column, Header
from service.formats.curves import RawCurve, RawLog
from service.formats.las import is_las, read_las
from service.formats.table import TableText
from service.formats.text import read_text

_NULLS = ("-999.25", "-999", "-9999")


@dataclass(frozen=True)
class RecordCells:
    """Columns by position. A rig's export has hundreds, so each is read only when it is wanted."""

    header: Header
    labels: Sequence[str]
    """All that is said of each column: its name, its unit and any description."""
    first: Sequence[str]
    """Each column's first value."""
    raw: RawLog
    marks: Marks
    read: Callable[[int], tuple[Sequence[str], Sequence[int]]]
    """A column's cells, and their lines."""

    def texts(self, position: int) -> Sequence[str]:
        return self.read(position)[0]

    def numbers(self, position: int, unit: str = "") -> Floats:
        """NaN where there is no value."""
        values, problem = parse_column(*self.read(position), self.marks, unit)
        if problem:
            raise InputError(f"{self.header.source}, {problem} (in {self.header.label(position)})")
        return values

    def where(self, position: int) -> Callable[[int], str]:
        """What starts a message about a row."""
        return lambda row: f"{self.header.source}, line {self.read(position)[1][row]}"


def open_record(path: Path, columns: Sequence[Column]) -> RecordCells:
    """``columns`` serve to tell a table's header from the lines above it."""
    text, source = read_text(path), str(path)
    if is_las(text):
        return _from_las(read_las(text, source), source)
    table, columns_read = TableText(text, source, columns), {}
    if not any(table.first):
        raise InputError(f"{source} has a header but no rows")

    def read(position: int) -> tuple[Sequence[str], Sequence[int]]:
        if position not in columns_read:
            rows = table.rows({}, [position])
            columns_read[position] = [row[0] for row in rows.texts], rows.lines.tolist()
        return columns_read[position]

    header = table.header
    labels = [f"{name} ({unit})" for name, unit in zip(header.names, header.units, strict=True)]
    return RecordCells(header, labels, table.first, RawLog("CSV", []), table.layout.marks, read)


def _from_las(raw: RawLog, source: str) -> RecordCells:
    (frame,) = raw.frames
    nulls = {_plain(null) for null in (*_NULLS, raw.header.get("NULL", ""))}

    def cells(curve: RawCurve, rows: int | None = None) -> list[str]:
        texts = curve.cells[:rows] or [f"{value:.17g}" for value in curve.values[:rows].tolist()]
        return ["" if _plain(text) in nulls else text for text in texts]

    return RecordCells(
        Header(source, [c.name for c in frame], [c.unit for c in frame], raw.preamble),
        [f"{c.name} ({c.unit}) {c.description}" for c in frame],
        [next((cell for cell in cells(c, 100) if not is_missing(cell)), "") for c in frame],
        raw,
        Marks(point=True),
        lambda position: (cells(frame[position]), raw.lines),
    )


def _plain(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text
