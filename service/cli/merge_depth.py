"""``merge-depth``."""

from pathlib import Path
from typing import Annotated

import typer

from service.cli.options import DepthUnit, JsonFlag, option, quantity
from service.cli.output import print_rows, say


def merge_depth(
    store: Annotated[Path, typer.Argument(help="A store logged in memory mode.")],
    record: Annotated[Path, typer.Argument(help="The surface record of time and depth.")],
    clock_offset: Annotated[
        float, quantity("time", help="The surface clock minus the tool's.")
    ] = 0.0,
    zero_point: Annotated[
        float, quantity("length", help="How far the middle tap is below the tool's zero.")
    ] = 0.0,
    still: Annotated[float, quantity("length", help="More travel than this is a move.")] = 0.05,
    start: Annotated[str | None, option("The date and time that elapsed times start at.")] = None,
    depth_unit: DepthUnit = None,
    replace: Annotated[
        bool, option("Clear the depths of stations that the record does not cover.", "--replace")
    ] = False,
    dry_run: Annotated[bool, option("Show the depths, but store nothing.", "--dry-run")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Give a memory-mode store its depths, from a surface time-depth file."""
    from service.export.depth_record import read_depth_record
    from service.export.merge_depth import Rigging, station_depths
    from service.store import assign_depths, read_survey

    rigging = Rigging(clock_offset_s=clock_offset, zero_point_m=zero_point, still_m=still)
    survey, surface = read_survey(store), read_depth_record(record, start, depth_unit)
    for note in surface.notes:
        say(note)
    depths = station_depths(survey, surface, rigging)
    # A station that the record does not cover keeps what it has: another file may have given it.
    found = {station: pair for station, pair in depths.items() if pair[0] is not None}
    if not dry_run:
        assign_depths(store, depths if replace else found)
    rows = (
        {"station": s, "depth_m": depth, "moved": moved} for s, (depth, moved) in depths.items()
    )
    print_rows(rows, as_json)
    moves = sum(moved for _, moved in found.values())
    verb = "would be given" if dry_run else "were given"
    say(f"{len(found)} of {len(depths)} stations {verb} a depth; the tool moved during {moves}")
    kept = sum(s.depth_m is not None and s.station not in found for s in survey.stations)
    if kept and not replace:
        say(f"{kept} that the record does not cover keep their earlier depth; --replace clears it")
    if stepped := sum("clock_step" in station.flags for station in survey.stations):
        say(f"the tool's clock was in doubt during {stepped}: check their depths")
    if 3 * moves > len(found):
        say("so many moves suggest a wrong --clock-offset")


def register(app: typer.Typer) -> None:
    app.command()(merge_depth)
