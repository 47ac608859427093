"""A log saved as a table."""

from contextlib import suppress

from service.errors import InputError
from service.formats.cells import is_missing, is_number, parse_column
from service.formats.logfiles.columns import RawCurve, RawLog
from service.formats.logfiles.names import DEPTH
from service.formats.rows import Request, read_rows
from service.formats.table import Column, column_units, table_layout
from service.formats.unit_names import name_key

_WELL_NAMES = ("well", "wellname", "wellbore", "uwi")


def read_delimited(text: str, source: str) -> RawLog:
    """Every named column of a table."""
    layout = table_layout(text, source, [Column("depth_m", aliases=DEPTH)])
    units = column_units(layout)
    named = [position for position, name in enumerate(layout.names) if name]
    columns, header = None, {}
    with suppress(InputError):
        rows = read_rows(text, layout, Request(source, {i: units[i] for i in named}, (), 2))
        columns = [(values, "") for values in rows.numbers.T]
    if columns is None:  # some column holds words
        rows = read_rows(text, layout, Request(source, {}, named, 2))
        lines = rows.lines.tolist()
        first = zip(named, rows.texts[0] if rows.texts else [], strict=False)
        header = {layout.names[i].upper(): cell for i, cell in first if not is_number(cell)}
        for column, position in enumerate(named):
            if name_key(layout.names[position]) in _WELL_NAMES:
                _refuse_several({row[column] for row in rows.texts}, source)
        columns = [
            parse_column(cells, lines, layout.marks, units[position])
            for position, cells in zip(named, zip(*rows.texts, strict=True), strict=True)
        ]
    if not len(rows.lines):
        raise InputError(f"{source} has a header but no rows")
    frame = [
        RawCurve(layout.names[position], units[position], "", values, problem)
        for position, (values, problem) in zip(named, columns, strict=True)
    ]
    return RawLog("CSV", [frame], header)


def _refuse_several(cells: set[str], source: str) -> None:
    wells = {name_key(cell): cell for cell in cells if not is_missing(cell)}.values()
    if len(wells) > 1:
        some = ", ".join(well[:40] for well in sorted(wells)[:3])
        raise InputError(f"{source} holds {len(wells)} wells ({some}); keep the rows of one")
