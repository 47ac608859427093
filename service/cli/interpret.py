"""``interpret``."""

import math
from pathlib import Path
from typing import Annotated

import typer

from service.cli.options import CurveName, DepthUnit, Feet, JsonFlag, option, quantity
from service.cli.output import print_fields, say
from service.formats.atomic import check_outputs


def interpret(
    survey: Annotated[Path, typer.Argument(help="The survey now: a store or an exported log.")],
    open_hole: Annotated[Path | None, option("The open-hole log: LAS, DLIS or CSV.")] = None,
    earlier: Annotated[Path | None, option("An earlier survey: a store or an export.")] = None,
    out: Annotated[
        list[Path] | None,
        option("The report (.pdf, .png) or curves (.las, .csv). May be repeated."),
    ] = None,
    curve: CurveName = None,
    survey_curve: Annotated[str | None, option("The survey's curve, if not RCH.")] = None,
    top: Annotated[float | None, quantity("length", help="Interpret from this depth.")] = None,
    bottom: Annotated[float | None, quantity("length", help="Interpret to this depth.")] = None,
    shift: Annotated[
        float | None, quantity("length", help="Add this to the survey's depths; do not match them.")
    ] = None,
    max_shift: Annotated[float, quantity("length", help="The largest shift to seek.")] = 3.0,
    tolerance: Annotated[
        float | None, quantity("fraction", help="How far logs of unchanged rock differ: one sigma.")
    ] = None,
    rock: Annotated[Path | None, option("Another log that holds porosity or shale.")] = None,
    porosity: Annotated[str | None, option("A curve's name, or a value such as 25%.")] = None,
    porosity_sigma: Annotated[float, quantity("fraction", help="Of the porosity.")] = 0.015,
    porosity_cutoff: Annotated[float, quantity("fraction", help="Less is tight rock.")] = 0.05,
    shale: Annotated[str | None, option("A shale volume or gamma-ray curve.")] = None,
    shale_cutoff: Annotated[
        float | None, quantity("fraction", help="More is shale: 40% unless given, or API units.")
    ] = None,
    rw: Annotated[float | None, option("Water resistivity, ohm-m; else the water leg's.")] = None,
    rw_sigma: Annotated[float, quantity("fraction", help="Of Rw, relative to it.")] = 0.1,
    a: Annotated[float, option("Tortuosity factor.", "--archie-a")] = 1.0,
    m: Annotated[float, option("Cementation exponent.", "--archie-m")] = 2.0,
    n: Annotated[float, option("Saturation exponent.", "--archie-n")] = 2.0,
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


def register(app: typer.Typer) -> None:
    app.command()(interpret)
