"""``inspect-log``."""

from pathlib import Path
from typing import Annotated

import typer

from service.cli.columns import DepthColumn
from service.cli.options import CurveName, DepthUnit, JsonFlag
from service.cli.output import print_rows, say


def inspect_log(
    file: Annotated[Path, typer.Argument(help="A LAS, DLIS, LIS or CSV log.")],
    curve: CurveName = None,
    depth_column: DepthColumn = None,
    depth_unit: DepthUnit = None,
    as_json: JsonFlag = False,
) -> None:
    """List a log's curves, and say which would be taken as its resistivity."""
    from service.formats.logs import describe_log, read_log

    rows, remarks = describe_log(read_log(file, depth_unit, depth_column), curve)
    for remark in remarks:
        say(remark)
    print_rows(rows, as_json)


def register(app: typer.Typer) -> None:
    app.command()(inspect_log)
