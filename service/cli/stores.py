"""``jobs`` and ``verify``."""

from pathlib import Path
from typing import Annotated

import typer

from service.cli.corrections import in_feet
from service.cli.options import JsonFlag, StorePath
from service.cli.output import print_json, print_rows, say
from service.cli.status_text import date
from service.formats.atomic import check_outputs
from service.formats.units import FOOT_M


def jobs(store: StorePath, as_json: JsonFlag = False) -> None:
    """List a store's jobs, one row for each pass."""
    from service.store import Reader

    with Reader(store) as reader:
        passes = [(job, vars(each).copy()) for job in reader.jobs() for each in job.passes]
    rows = [
        {"job": job.number, "well": job.well, "pass_number": row.pop("number")} | row
        for job, row in passes
    ]
    feet = not as_json and bool(rows) and in_feet(store, rows[-1]["job"])
    for row in [] if as_json else rows:
        for end in ("top", "bottom") if feet else ():
            depth_m = row.pop(f"{end}_m")
            row[f"{end}_ft"] = depth_m and round(depth_m / FOOT_M, 2)
        started_unix_s = row.pop("started_unix_s")
        row["started"] = started_unix_s and date(started_unix_s)
    print_rows(rows, as_json)


def verify(
    store: StorePath,
    salvage: Annotated[
        Path | None, typer.Option(metavar="NEW", help="Copy what is whole into a new store.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Check a store and every station in it. Exits 1 if anything is damaged."""
    from service import store as stores

    check_outputs([store], [salvage])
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
    app.command()(jobs)
    app.command()(verify)
