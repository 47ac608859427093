"""``merge-depth``."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from service.cli.columns import column_option
from service.cli.options import DepthUnit, JobOption, JsonFlag, option, quantity
from service.cli.output import print_rows, say
from service.formats.atomic import check_outputs

_CLOCKS, _TOOL = "Clocks", "The tool"


class DateOrder(StrEnum):
    DMY = "dmy"
    MDY = "mdy"
    YMD = "ymd"


def merge_depth(
    store: Annotated[Path, typer.Argument(help="A store logged in memory mode.")],
    record: Annotated[Path, typer.Argument(help="The surface record of time and depth.")],
    job: JobOption = None,
    clock_offset: Annotated[
        float | None,
        quantity(
            "time",
            help="The surface clock minus the tool's. Default: as recorded, or 0.",
            panel=_CLOCKS,
        ),
    ] = None,
    zone: Annotated[
        str | None, option("The record's time zone, as +01:00 or Europe/Oslo.", panel=_CLOCKS)
    ] = None,
    date_order: Annotated[
        DateOrder | None, option("Of day, month and year in the record.", panel=_CLOCKS)
    ] = None,
    start: Annotated[
        str | None, option("The date and time that elapsed times start at.", panel=_CLOCKS)
    ] = None,
    zero_point: Annotated[
        float,
        quantity("length", help="How far the taps' centre is below the tool's zero.", panel=_TOOL),
    ] = 0.0,
    still: Annotated[
        float, quantity("length", help="More travel than this is a move.", panel=_TOOL)
    ] = 0.05,
    time_column: Annotated[str | None, column_option("The time, with or without its date.")] = None,
    date_column: Annotated[str | None, column_option("The date, if it stands apart.")] = None,
    depth_column: Annotated[str | None, column_option("The tool's depth.")] = None,
    depth_unit: DepthUnit = None,
    replace: Annotated[
        bool, option("Clear the depths of stations that the record does not cover.", "--replace")
    ] = False,
    dry_run: Annotated[bool, option("Show the depths, but store nothing.", "--dry-run")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Give a memory-mode store its depths, from a surface time-depth file."""
    from service.export import merge_depth as merging
    from service.export.depth_record import ClockChoice, RecordChoice, read_depth_record
    from service.store import assign_depths

    rigging = merging.Rigging(clock_offset_s=clock_offset, zero_point_m=zero_point, still_m=still)
    if not dry_run:
        check_outputs([record], [store])
    survey, cautions = merging.stations_to_place(store, job)
    surface = read_depth_record(
        record,
        RecordChoice(time=time_column, date=date_column, depth=depth_column, depth_unit=depth_unit),
        ClockChoice(start=start, zone=zone, order=date_order, near_s=rigging.span_s(survey)),
    )
    for note in (*surface.notes, *merging.clock_remarks(survey, rigging), *cautions):
        say(note)
    depths = merging.station_depths(survey, surface, rigging)
    if not dry_run:
        assign_depths(store, depths if replace else merging.covered(depths))
    print_rows(merging.depth_rows(depths), as_json)
    for line in merging.outcome(survey, depths, replace=replace, dry_run=dry_run):
        say(line)
    if not dry_run:
        from service.kfactor import verdict
        from service.reprocess import finish

        # Only with depths can the stations be checked against each other.
        checked = finish(store, survey.job).results
        if kept := [result for result in checked if result.station not in survey.discarded]:
            say(verdict(kept))


def register(app: typer.Typer) -> None:
    app.command()(merge_depth)
