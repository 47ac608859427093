"""``inspect-log``."""

from pathlib import Path
from typing import Annotated

import typer

from service.cli.options import CurveName, DepthUnit, JsonFlag
from service.cli.output import print_rows, say
from service.errors import InputError


def inspect_log(
    file: Annotated[Path, typer.Argument(help="A LAS, DLIS or CSV log.")],
    curve: CurveName = None,
    depth_unit: DepthUnit = None,
    as_json: JsonFlag = False,
) -> None:
    """List a log's curves, and say which would be taken as its resistivity."""
    from service.formats.logfiles.listing import curve_rows
    from service.formats.logs import read_log, resistivity_of

    log, taken = read_log(file, depth_unit), None
    try:
        found = resistivity_of(log, curve)
        taken, remarks = found.curve, [found.description]
    except InputError as error:
        if curve:
            raise
        remarks = [*log.notes, str(error)]
    say(f"{log.kind}, well {log.header.get('WELL') or 'not named'}, depth in {log.depth_unit}")
    for remark in remarks:
        say(remark)
    print_rows(curve_rows(log, taken), as_json)


def register(app: typer.Typer) -> None:
    app.command()(inspect_log)
