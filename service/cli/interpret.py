"""``interpret``."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from service.cli.columns import DepthColumn
from service.cli.options import CurveName, DepthUnit, Feet, JsonFlag, option, quantity
from service.cli.output import print_fields, print_rows, say
from service.formats.atomic import check_outputs

_STORE, _DEPTHS, _ROCK, _SATURATION = "Jobs and passes of a store", "Depths", "Rock", "Saturation"


def _number(text: str, *names: str) -> Any:
    return typer.Option(*names, min=1, metavar="N", help=text, rich_help_panel=_STORE)


def _depth(text: str) -> Any:
    return quantity("length", help=text, panel=_DEPTHS)


def _share(text: str, panel: str | None = None) -> Any:
    return quantity("fraction", help=text, panel=panel)


def _archie(text: str, *names: str) -> Any:
    return option(text, *names, panel=_SATURATION)


def interpret(
    survey: Annotated[
        Path, typer.Argument(help="The survey now: a store, an exported log or an inverted one.")
    ],
    open_hole: Annotated[Path | None, option("The open-hole log: LAS, DLIS, LIS or CSV.")] = None,
    earlier: Annotated[
        list[Path] | None, option("An earlier survey: a store or a log. Repeat it, oldest first.")
    ] = None,
    out: Annotated[
        list[Path] | None,
        option("The report (.pdf, .png) or curves (.las, .csv). May be repeated."),
    ] = None,
    curve: CurveName = None,
    survey_curve: Annotated[str | None, option("The survey's curve, if not RCH.")] = None,
    tolerance: Annotated[float | None, _share("How far unchanged rock differs: one sigma.")] = None,
    job: Annotated[int | None, _number("The survey's job. Default: the latest.")] = None,
    pass_number: Annotated[int | None, _number("Only this pass. Default: all.", "--pass")] = None,
    repeat_pass: Annotated[int | None, _number("Only draw this pass, over the rest.")] = None,
    earlier_job: Annotated[
        list[int] | None,
        _number("An earlier survey's job: in the same store, without --earlier. May be repeated."),
    ] = None,
    earlier_pass: Annotated[int | None, _number("The earlier survey's pass, likewise.")] = None,
    top: Annotated[float | None, _depth("Interpret from this depth.")] = None,
    bottom: Annotated[float | None, _depth("Interpret to this depth.")] = None,
    original_contact: Annotated[
        list[float] | None, _depth("The contact before the flood. Repeat it for other columns.")
    ] = None,
    shift: Annotated[float | None, _depth("Add this to the survey's depths; no matching.")] = None,
    max_shift: Annotated[float, _depth("The largest shift to seek.")] = 3.0,
    rock: Annotated[Path | None, option("Another log with the curves below.", panel=_ROCK)] = None,
    porosity: Annotated[
        str | None, option("A porosity or density curve, a value as 25%, or none.", panel=_ROCK)
    ] = None,
    porosity_cutoff: Annotated[float, _share("Less is tight rock.", _ROCK)] = 0.05,
    shale: Annotated[
        str | None, option("A shale volume or gamma-ray curve, or none.", panel=_ROCK)
    ] = None,
    shale_cutoff: Annotated[
        float | None, _share("More is shale: 40% unless given, or API units.", _ROCK)
    ] = None,
    gamma_ray: Annotated[
        str | None, option("The gamma-ray curve, if not found by name, or none.", panel=_ROCK)
    ] = None,
    rw: Annotated[float | None, _archie("Water resistivity, ohm-m; else the water leg's.")] = None,
    rw_sigma: Annotated[float, _share("Of Rw, relative to it.", _SATURATION)] = 0.1,
    porosity_sigma: Annotated[float, _share("Of the porosity.", _SATURATION)] = 0.015,
    a: Annotated[float, _archie("Tortuosity factor.", "--archie-a")] = 1.0,
    m: Annotated[float, _archie("Cementation exponent.", "--archie-m")] = 2.0,
    n: Annotated[float, _archie("Saturation exponent.", "--archie-n")] = 2.0,
    feet: Feet = False,
    depth_unit: DepthUnit = None,
    depth_column: DepthColumn = None,
    as_json: JsonFlag = False,
    injected_rw: Annotated[
        float | None, _archie("The injected water's resistivity, ohm-m.")
    ] = None,
    tops: Annotated[Path | None, option("A table of formations: name and top.")] = None,
    perforations: Annotated[Path | None, option("A table of perforations: top and bottom.")] = None,
) -> None:
    """Find how far the water has risen, and where oil remains."""
    from dsp.petro import Archie
    from service.export.survey import ENDINGS
    from service.formats.units import DepthScale
    from service.interpret import Job, RockChoice, run_job, summary, write_findings
    from service.interpret.words import booked_rows, statements

    files, jobs = earlier or [], sorted(set(earlier_job or ()))
    check_outputs([survey, open_hole, *files, rock, tops, perforations], out or [], ENDINGS)
    asked = Job(
        survey=survey,
        open_hole=open_hole,
        earlier=files[-1] if files else None,
        older=tuple(files[:-1]),
        rock_log=rock,
        curve=curve,
        survey_curve=survey_curve,
        depth_unit=depth_unit,
        depth_column=depth_column,
        job_number=job,
        pass_number=pass_number,
        repeat_pass=repeat_pass,
        earlier_job=jobs[-1] if jobs else None,
        older_jobs=tuple(jobs[:-1]),
        earlier_pass=earlier_pass,
        top_m=-math.inf if top is None else top,
        bottom_m=math.inf if bottom is None else bottom,
        original_contacts_m=tuple(original_contact or ()),
        shift_m=shift,
        max_shift_m=max_shift,
        tolerance=tolerance,
        injected_ohmm=injected_rw,
        tops=tops,
        perforations=perforations,
        rock=RockChoice(
            porosity=porosity,
            porosity_cutoff=porosity_cutoff,
            shale=shale,
            shale_cutoff=shale_cutoff,
            gamma_ray=gamma_ray,
        ),
        archie=Archie(
            water_ohmm=rw, a=a, m=m, n=n, water_sigma=rw_sigma, porosity_sigma=porosity_sigma
        ),
    )
    findings = run_job(asked)
    for note in findings.notes:
        say(note)
    for path in out or []:
        write_findings(findings, path, feet=feet)
    lines = statements(findings, DepthScale(feet)) | (
        {"Data": "simulated"} if findings.simulated else {}
    )
    print_fields(summary(findings) if as_json else lines, as_json)
    if not as_json:
        print_rows(booked_rows(findings, DepthScale(feet)), as_json=False)


def register(app: typer.Typer) -> None:
    app.command()(interpret)
