"""``match-depth``."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from service.cli.columns import DepthColumn
from service.cli.export import Unit
from service.cli.options import DepthUnit, JobOption, JsonFlag, StorePath, option, quantity
from service.cli.output import print_json, say
from service.errors import InputError
from service.formats.atomic import PICTURES, check_outputs
from service.station.jobs import Correction

if TYPE_CHECKING:
    from service.export.sheet import Sheet

_HOW, _WHICH = "One of these", "What is moved"


def match_depth(
    store: StorePath,
    shift: Annotated[
        float | None, quantity("length", help="Add this to the depths.", panel=_HOW)
    ] = None,
    open_hole: Annotated[Path | None, option("Match this log's beds.", panel=_HOW)] = None,
    collars: Annotated[
        Path | None, option("Match a tally of collars, or a collar locator's log.", panel=_HOW)
    ] = None,
    repeat_pass: Annotated[
        int | None, option("Match this pass to --pass, or to all the others.", panel=_HOW)
    ] = None,
    undo: Annotated[bool, option("Take back the last match.", "--undo", panel=_HOW)] = False,
    job: JobOption = None,
    pass_number: Annotated[
        int | None,
        typer.Option("--pass", min=1, help="Only this pass. Default: all.", rich_help_panel=_WHICH),
    ] = None,
    max_shift: Annotated[
        float | None, quantity("length", help="How far to look. Default: 10 m, or 15 for collars.")
    ] = None,
    curve: Annotated[str | None, option("The other log's curve, if not found by name.")] = None,
    depth_unit: DepthUnit = None,
    depth_column: DepthColumn = None,
    out: Annotated[
        Path | None, option("Draw the match: .png, .pdf or .svg.", "--out", "--plot")
    ] = None,
    reason: Annotated[str, option("Why, for the record.")] = "",
    feet: Unit = None,
    dry_run: Annotated[bool, option("Find the match, but store nothing.", "--dry-run")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Put a pass or a job on depth, as a correction that can be undone."""
    from service.cli.corrections import make_corrections
    from service.export import match_depth as matching
    from service.export.selection import Selection
    from service.export.sheet import Sheet
    from service.formats.logs import read_resistivity
    from service.store import read_survey

    if sum(way is not None for way in (shift, open_hole, collars, repeat_pass, undo or None)) != 1:
        raise InputError("give one of --shift, --open-hole, --collars, --repeat-pass and --undo")
    if (undo or shift is not None) and (out or curve or max_shift is not None):
        raise InputError("--out, --curve and --max-shift go with a search, not --shift or --undo")
    check_outputs([store, open_hole, collars], [out], PICTURES)
    survey = read_survey(store, job)
    selection = Selection(pass_number=pass_number, repeat_pass=repeat_pass)
    sheet = Sheet.of(survey, selection, feet=feet)
    found, columns = None, (curve, depth_unit, depth_column)
    if open_hole:
        log = read_resistivity(open_hole, *columns)
        say(log.description)
        found = matching.to_open_hole(sheet, log, open_hole.name, max_shift)
    elif collars:
        tally_m, notes = matching.read_collars(collars, *columns)
        for note in notes:
            say(note)
        found = matching.to_collars(sheet, tally_m, collars.name, max_shift)
    elif repeat_pass is not None:
        if sheet.repeat is None:
            raise InputError(f"pass {repeat_pass} has no station to match")
        found = matching.to_main(sheet.repeat, sheet, max_shift)
        sheet, pass_number = sheet.repeat, repeat_pass
    if found and out:
        from service.export.match_plot import draw_match

        for warning in (*draw_match(found, out), f"wrote {out}"):
            say(warning)
    row = {"job": survey.job, "pass_number": pass_number} | (found.row() if found else {})
    if found and not found.match and as_json:
        print_json(row | {"applied": False})
    if found:
        asked = found.correction(pass_number, reason)
    else:
        asked = _typed(sheet, pass_number, shift, reason)
    if not undo:
        matching.require_in_well(sheet, asked)
    if found:
        say("; ".join(f"{name.lower()} {text}" for name, text in found.figures().items()))
    if dry_run:
        say(f"nothing was stored, but it would be so: {asked.described(sheet.feet)}")
    else:
        (asked,) = make_corrections(store, [asked], as_json=False)
        if undo and not asked.number:
            raise InputError("there is no match to undo")
    if as_json:
        print_json(asdict(asked) | row | {"applied": bool(asked.number)})


def _typed(
    sheet: "Sheet", pass_number: int | None, shift_m: float | None, reason: str
) -> Correction:
    """A shift that was given or, without one, the undoing of a match."""
    return Correction(
        kind="unmatch" if shift_m is None else "match",
        job=sheet.survey.job,
        pass_number=pass_number,
        shift_m=None if shift_m is None else round(shift_m, 6),  # feet leave float dust
        text=reason,
    )


def register(app: typer.Typer) -> None:
    app.command()(match_depth)
