"""A log saved as a table."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from service.errors import InputError
from service.formats.cells import is_missing, is_number, parse_column
from service.formats.columns import Header
from service.formats.logfiles.columns import RawCurve, RawLog
from service.formats.logfiles.depth import DEPTH
from service.formats.logfiles.names import CONDUCTIVITY, DEEP_RESISTIVITY
from service.formats.table import TableText
from service.formats.unit_names import name_key

_WELL_NAMES = ("well", "wellname", "wellbore", "uwi")
_KINDS = {
    "resistivity": {name_key(name) for tier in DEEP_RESISTIVITY[:-1] for name in tier},
    "conductivity": set(map(name_key, CONDUCTIVITY)),
}


def read_delimited(text: str, source: str, depth_column: str | None = None) -> RawLog:
    """Every column of a table."""
    table = TableText(text, source, [replace(DEPTH, required=True, chosen=depth_column)])
    names, preamble = table.header.names, table.header.preamble
    named = [position for position, name in enumerate(names) if name]
    units = {i: table.header.units[i] or _unit_above(table.header, i) for i in named}
    columns, header = None, {}
    with suppress(InputError):
        columns = [(values, "") for values in table.rows(units, (), 2).numbers.T]
    if columns is None:  # some column holds words
        rows = table.rows({}, named, 2)
        lines = rows.lines.tolist()
        first = zip(named, rows.texts[0], strict=True)
        header = {names[i].upper(): cell for i, cell in first if not is_number(cell)}
        for column, position in enumerate(named):
            if name_key(names[position]) in _WELL_NAMES:
                _refuse_several({row[column] for row in rows.texts}, source)
        columns = [
            parse_column(cells, lines, table.layout.marks, units[position])
            for position, cells in zip(named, zip(*rows.texts, strict=True), strict=True)
        ]
    curves = {
        position: RawCurve(names[position], units[position], "", values, problem)
        for position, (values, problem) in zip(named, columns, strict=True)
    }
    # A column with no name keeps its place, so that the others keep their numbers.
    blank = RawCurve("", "", "", np.full(len(columns[0][0]), np.nan))
    frame = [curves.get(position, blank) for position in range(len(names))]
    return RawLog("CSV", [frame], header, preamble=preamble)


def _unit_above(header: Header, position: int) -> str:
    """The lines above the table may give it by the curve's name, or by what the curve measures."""
    kinds = [kind for kind, keys in _KINDS.items() if header.readings[position][1] in keys]
    return header.preamble.unit(header.names, position, kinds, "")


def _refuse_several(cells: set[str], source: str) -> None:
    wells = {name_key(cell): cell for cell in cells if not is_missing(cell)}.values()
    if len(wells) > 1:
        some = ", ".join(well[:40] for well in sorted(wells)[:3])
        raise InputError(f"{source} holds {len(wells)} wells ({some}); keep the rows of one")
