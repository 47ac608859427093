"""``export``."""

from pathlib import Path
from typing import Annotated

import typer

from service.cli.options import CurveName, DepthUnit, Feet, JsonFlag, option
from service.cli.output import print_json, say
from service.errors import InputError
from service.formats.atomic import check_outputs


def export(
    store: Annotated[Path, typer.Argument(help="A store, or a log exported from one.")],
    out: Annotated[list[Path], option("A .las, .csv, .png or .pdf file. May be repeated.")],
    feet: Feet = False,
    overlay: Annotated[Path | None, option("An open-hole log to show beside the survey.")] = None,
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


def register(app: typer.Typer) -> None:
    app.command()(export)
