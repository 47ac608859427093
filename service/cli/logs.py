"""Commands that take the operator's logs in and give logs out."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from service.cli.options import JsonFlag, quantity
from service.cli.output import print_fields, print_json, print_rows, say
from service.errors import InputError
from service.formats.atomic import check_outputs

Feet = Annotated[bool, typer.Option("--feet", help="Write depths in feet.")]
DepthUnit = Annotated[
    str | None, typer.Option(metavar="m|ft", help="For a file that does not give its depth unit.")
]
CurveName = Annotated[
    str | None, typer.Option(help="The open-hole curve; else its deep resistivity.")
]


def _option(text: str, *names: str) -> Any:
    return typer.Option(*names, help=text)


def export(
    store: Annotated[Path, typer.Argument(help="A store, or a log exported from one.")],
    out: Annotated[list[Path], _option("A .las, .csv, .png or .pdf file. May be repeated.")],
    feet: Feet = False,
    overlay: Annotated[Path | None, _option("An open-hole log to show beside the survey.")] = None,
    curve: CurveName = None,
    depth_unit: DepthUnit = None,
    as_json: JsonFlag = False,
) -> None:
    """Write a survey as LAS, CSV or a well-log plot."""
    from service.export import export_survey, load_survey
    from service.export.sheet import Sheet
    from service.formats.logs import read_resistivity

    check_outputs([store, overlay], out)
    if curve and not overlay:
        raise InputError("--curve names a curve of the --overlay log, but none was given")
    survey, notes = load_survey(store, None, depth_unit)
    log = read_resistivity(overlay, curve, depth_unit) if overlay else None
    sheet = Sheet(survey, overlay=log)
    for path in out:
        export_survey(survey, path, feet=feet, overlay=log)
    for note in (*notes, *sheet.remarks()):
        say(note)
    for path in out:
        if as_json:
            print_json({"file": path, **sheet.counts(), "simulated": survey.simulated})
        else:
            say(f"wrote {path}" + " (simulated data)" * survey.simulated)


def interpret(
    survey: Annotated[Path, typer.Argument(help="The survey now: a store or an exported log.")],
    open_hole: Annotated[Path | None, _option("The open-hole log: LAS, DLIS or CSV.")] = None,
    earlier: Annotated[Path | None, _option("An earlier survey: a store or an export.")] = None,
    out: Annotated[
        list[Path] | None,
        _option("The report (.pdf, .png) or curves (.las, .csv). May be repeated."),
    ] = None,
    curve: CurveName = None,
    survey_curve: Annotated[str | None, _option("The survey's curve, if not RCH.")] = None,
    top: Annotated[float | None, quantity("length", help="Interpret from this depth.")] = None,
    bottom: Annotated[float | None, quantity("length", help="Interpret to this depth.")] = None,
    shift: Annotated[
        float | None, quantity("length", help="Add this to the survey's depths; do not match them.")
    ] = None,
    max_shift: Annotated[float, quantity("length", help="The largest shift to seek.")] = 3.0,
    tolerance: Annotated[
        float | None, quantity("fraction", help="How far logs of unchanged rock differ: one sigma.")
    ] = None,
    rock: Annotated[Path | None, _option("Another log that holds porosity or shale.")] = None,
    porosity: Annotated[str | None, _option("A curve's name, or a value such as 25%.")] = None,
    porosity_sigma: Annotated[float, quantity("fraction", help="Of the porosity.")] = 0.015,
    porosity_cutoff: Annotated[float, quantity("fraction", help="Less is tight rock.")] = 0.05,
    shale: Annotated[str | None, _option("A shale volume or gamma-ray curve.")] = None,
    shale_cutoff: Annotated[
        float | None, quantity("fraction", help="More is shale: 40% unless given, or API units.")
    ] = None,
    rw: Annotated[float | None, _option("Water resistivity, ohm-m; else the water leg's.")] = None,
    rw_sigma: Annotated[float, quantity("fraction", help="Of Rw, relative to it.")] = 0.1,
    a: Annotated[float, _option("Tortuosity factor.", "--archie-a")] = 1.0,
    m: Annotated[float, _option("Cementation exponent.", "--archie-m")] = 2.0,
    n: Annotated[float, _option("Saturation exponent.", "--archie-n")] = 2.0,
    feet: Feet = False,
    depth_unit: DepthUnit = None,
    as_json: JsonFlag = False,
) -> None:
    """Find how far the water has risen, and where oil remains."""
    from dsp.petro import Archie
    from service.formats.depth_scale import DepthScale
    from service.interpret import Job, RockChoice, run_job, summary, write_findings
    from service.interpret.words import statements

    check_outputs([survey, open_hole, earlier, rock], out or [])
    job = Job(
        survey=survey,
        open_hole=open_hole,
        earlier=earlier,
        rock_log=rock,
        curve=curve,
        survey_curve=survey_curve,
        depth_unit=depth_unit,
        top_m=-math.inf if top is None else top,
        bottom_m=math.inf if bottom is None else bottom,
        shift_m=shift,
        max_shift_m=max_shift,
        tolerance=tolerance,
        rock=RockChoice(
            porosity=porosity,
            porosity_cutoff=porosity_cutoff,
            shale=shale,
            shale_cutoff=shale_cutoff,
        ),
        archie=Archie(
            water_ohmm=rw, a=a, m=m, n=n, water_sigma=rw_sigma, porosity_sigma=porosity_sigma
        ),
    )
    findings = run_job(job)
    for note in findings.notes:
        say(note)
    for path in out or []:
        write_findings(findings, path, feet=feet)
    lines = statements(findings, DepthScale(feet)) | (
        {"Data": "simulated"} if findings.simulated else {}
    )
    print_fields(summary(findings) if as_json else lines, as_json)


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
    start: Annotated[str | None, _option("The date and time that elapsed times start at.")] = None,
    depth_unit: DepthUnit = None,
    replace: Annotated[
        bool, _option("Clear the depths of stations that the record does not cover.", "--replace")
    ] = False,
    dry_run: Annotated[bool, _option("Show the depths, but store nothing.", "--dry-run")] = False,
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
    for command in (export, interpret, merge_depth, inspect_log):
        app.command()(command)
