"""``verify``."""

from pathlib import Path
from typing import Annotated

import typer

from service.cli.options import JsonFlag, StorePath
from service.cli.output import print_json, say


def verify(
    store: StorePath,
    salvage: Annotated[
        Path | None, typer.Option(metavar="NEW", help="Copy what is whole into a new store.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Check a store and every station in it. Exits 1 if anything is damaged."""
    from service import store as stores

    report = stores.verify(store)
    if as_json:
        print_json({"store": store, "ok": not report.problems} | vars(report))
    else:
        lost = f", {len(report.lost)} lost before an earlier salvage" if report.lost else ""
        print(f"{report.stations} stations are whole, {len(report.damaged)} damaged{lost}")
        for problem in report.problems:
            say(problem)
    if salvage:
        say(f"{stores.salvage(store, salvage)} stations saved in {salvage}; reprocess it next")
    if report.problems:
        raise typer.Exit(1)


def register(app: typer.Typer) -> None:
    app.command()(verify)
