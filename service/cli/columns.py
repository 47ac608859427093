"""Options that name a table's columns."""

from typing import Annotated, Any

import typer

PANEL = "Columns (by name or number; add a missing unit as in CH1:mV)"


def column_option(what: str, *names: str) -> Any:
    """An option that says which column holds ``what``."""
    return typer.Option(*names, metavar="COLUMN", help=what, rich_help_panel=PANEL)


ColumnNames = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="NAME=COLUMN",
        help="The file's own name for a column, as in depth_m=MD. Repeatable.",
        rich_help_panel=PANEL,
    ),
]
DepthColumn = Annotated[
    str | None, column_option("A log's depth, if not found by its name.", "--depth-column")
]
