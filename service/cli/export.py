"""``export``."""

from pathlib import Path
from typing import Annotated

import typer

from service.cli.columns import DepthColumn
from service.cli.options import (
    CurveName,
    DepthUnit,
    Feet,
    JobOption,
    JsonFlag,
    PassOption,
    option,
    quantity,
)
from service.cli.output import print_json, say
from service.errors import InputError
from service.formats.atomic import check_outputs

_WHICH = "Which stations"


def export(
    store: Annotated[Path, typer.Argument(help="A store, or a log exported from one.")],
    out: Annotated[list[Path], option("A .las, .csv, .png or .pdf file. May be repeated.")],
    feet: Feet = False,
    overlay: Annotated[Path | None, option("An open-hole log to show beside the survey.")] = None,
    curve: CurveName = None,
    depth_unit: DepthUnit = None,
    depth_column: DepthColumn = None,
    even_step: Annotated[
        bool, option("Add null rows to a LAS file, to make its step regular.", "--even-step")
    ] = False,
    job: JobOption = None,
    pass_number: PassOption = None,
    repeat_pass: Annotated[
        int | None, option("Show this pass over the main log, not combined with it.", panel=_WHICH)
    ] = None,
    top: Annotated[float | None, quantity("length", help="From this depth.", panel=_WHICH)] = None,
    bottom: Annotated[float | None, quantity("length", help="To this depth.", panel=_WHICH)] = None,
    singly: Annotated[
        bool, option("List every station, without combining repeats.", "--singly", panel=_WHICH)
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Write a survey as LAS, CSV or a well-log plot."""
    from service.export import load_survey
    from service.export.selection import Selection
    from service.export.sheet import Sheet
    from service.export.survey import ENDINGS, write_sheet
    from service.formats.logs import read_resistivity

    check_outputs([store, overlay], out, ENDINGS)
    if curve and not overlay:
        raise InputError("--curve names a curve of the --overlay log, but none was given")
    selection = Selection(
        top_m=top, bottom_m=bottom, pass_number=pass_number, repeat_pass=repeat_pass
    )
    survey, notes = load_survey(store, None, depth_unit, depth_column, job=job)
    log = read_resistivity(overlay, curve, depth_unit, depth_column) if overlay else None
    sheet = Sheet.of(survey, selection, feet=feet, overlay=log, singly=singly)
    for path in out:
        write_sheet(sheet, path, even_step)
    for note in (*notes, *sheet.remarks()):
        say(note)
    left_out = sorted(number for numbers in sheet.left_out.values() for number in numbers)
    about = {"simulated": survey.simulated, "job": survey.job, "left_out": left_out}
    for path in out:
        if as_json:
            print_json({"file": path, **sheet.counts(), **about})
        else:
            say(f"wrote {path}" + " (simulated data)" * survey.simulated)


def register(app: typer.Typer) -> None:
    app.command()(export)
