"""``export`` and ``deliver``."""

import re
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from service.cli.columns import DepthColumn
from service.cli.options import (
    CurveName,
    DepthUnit,
    JobOption,
    JsonFlag,
    PassOption,
    StorePath,
    option,
    quantity,
)
from service.cli.output import print_json, say
from service.errors import InputError
from service.formats.atomic import check_outputs

if TYPE_CHECKING:
    from service.export.selection import Selection
    from service.export.sheet import Sheet

_WHICH, _PRINT, _LAS = "Which stations", "The print", "The LAS file"
_BESIDE = "Other logs"
_ON_DEPTH_M = 0.15


class Paper(StrEnum):
    A4 = "a4"
    LETTER = "letter"
    LONG = "long"


def _ratio(text: str) -> int:
    if not (found := re.fullmatch(r"\s*(?:1\s*[:/]\s*)?([0-9]{1,6})\s*", text)):
        raise typer.BadParameter(f"{text!r} is not a scale: write it as 1:500")
    return int(found[1])


Unit = Annotated[
    bool | None, option("The depths' unit. Default: well.depth_unit, or metres.", "--feet/--metres")
]
RepeatPass = Annotated[
    int | None, option("Show this pass over the main log, not combined with it.", panel=_WHICH)
]
Top = Annotated[float | None, quantity("length", help="From this depth.", panel=_WHICH)]
Bottom = Annotated[float | None, quantity("length", help="To this depth.", panel=_WHICH)]
Overlay = Annotated[Path | None, option("An open-hole log to show with the survey.", panel=_BESIDE)]
Heading = Annotated[
    Path | None, option("A YAML file whose `well` block adds to the stored heading, or amends it.")
]
Scale = Annotated[
    int | None,
    typer.Option(
        parser=_ratio,
        metavar="1:N",
        help="Of depth. Default: 1:200, or 1:240 in feet.",
        rich_help_panel=_PRINT,
    ),
]
PaperOption = Annotated[
    Paper | None,
    typer.Option(
        case_sensitive=False,
        help="`long` is one sheet. Default: a4, or letter in feet.",
        rich_help_panel=_PRINT,
    ),
]
EvenStep = Annotated[
    bool,
    option("Make the step regular, even if depths must be rounded.", "--even-step", panel=_LAS),
]
NoNullRows = Annotated[
    bool, option("Add no rows to make the step regular.", "--no-null-rows", panel=_LAS)
]
Utf8 = Annotated[bool, option("Keep letters that ASCII lacks.", "--utf8", "--utf-8", panel=_LAS)]


def _read(
    store: Path,
    job: int | None,
    selection: "Selection",
    overlay: Path | None,
    columns: tuple[str | None, str | None, str | None],
    heading: Path | None,
    **shown: bool | None,
) -> "Sheet":
    """``columns`` are the overlay's curve, and any log's depth unit and depth column."""
    from service.export.dossier import read_dossier, with_heading
    from service.export.loading import load_survey
    from service.export.sheet import Sheet
    from service.formats.logs import read_resistivity

    if columns[0] and not overlay:
        raise InputError("--curve names a curve of the --overlay log, but none was given")
    survey, notes = load_survey(store, None, *columns[1:], job=job)
    dossier = read_dossier(store, survey.job)
    if heading:
        survey, dossier = with_heading(survey, dossier, heading)
    log = read_resistivity(overlay, *columns) if overlay else None
    for note in notes:
        say(note)
    return Sheet.of(survey, selection, overlay=log, dossier=dossier, **shown)


def _report(sheet: "Sheet", files: dict[Path, dict[str, str]], as_json: bool) -> None:
    survey = sheet.survey
    left_out = sorted(number for numbers in sheet.left_out.values() for number in numbers)
    about = {"simulated": survey.simulated, "job": survey.job, "left_out": left_out}
    for path, more in files.items():
        if as_json:
            print_json({"file": path, **sheet.counts(), **about, "final": sheet.final, **more})
        else:
            marks = ["simulated data"] * survey.simulated + ["provisional"] * (not sheet.final)
            say(f"wrote {path}" + f" ({', '.join(marks)})" * bool(marks))


def export(
    store: Annotated[Path, typer.Argument(help="A store, or a log exported from one.")],
    out: Annotated[
        list[Path], option("A .pdf print, or a .las, .dlis, .csv, .png or .svg. May be repeated.")
    ],
    feet: Unit = None,
    overlay: Overlay = None,
    curve: CurveName = None,
    depth_unit: DepthUnit = None,
    depth_column: DepthColumn = None,
    heading: Heading = None,
    job: JobOption = None,
    pass_number: PassOption = None,
    repeat_pass: RepeatPass = None,
    top: Top = None,
    bottom: Bottom = None,
    singly: Annotated[
        bool, option("List every station, without combining repeats.", "--singly", panel=_WHICH)
    ] = False,
    scale: Scale = None,
    paper: PaperOption = None,
    even_step: EvenStep = False,
    no_null_rows: NoNullRows = False,
    utf8: Utf8 = False,
    as_json: JsonFlag = False,
) -> None:
    """Write a survey as a print to scale, as LAS, DLIS or CSV, or as a picture."""
    from service.export.selection import Selection
    from service.export.sheet import Layout
    from service.export.survey import FORMATS, write_sheet

    check_outputs([store, overlay, heading], out, FORMATS)
    layout = Layout(scale, paper, even_step, no_null_rows, utf8)
    selection = Selection(
        top_m=top, bottom_m=bottom, pass_number=pass_number, repeat_pass=repeat_pass
    )
    columns = curve, depth_unit, depth_column
    sheet = _read(store, job, selection, overlay, columns, heading, feet=feet, singly=singly)
    warnings = [warning for path in out for warning in write_sheet(sheet, path, layout)]
    for note in (*sheet.remarks(), *warnings):
        say(note)
    _report(sheet, {path: {} for path in out}, as_json)


def deliver(
    store: StorePath,
    out: Annotated[Path, option("The folder for the package.")],
    feet: Unit = None,
    overlay: Overlay = None,
    open_hole: Annotated[
        Path | None,
        option(
            "As --overlay, and interpret against it if no interpretation is there.", panel=_BESIDE
        ),
    ] = None,
    interpretation: Annotated[
        list[Path] | None,
        option(
            "A file that `interpret` wrote. Default: jobN_interpretation.* beside the store.",
            panel=_BESIDE,
        ),
    ] = None,
    curve: CurveName = None,
    depth_unit: DepthUnit = None,
    depth_column: DepthColumn = None,
    heading: Heading = None,
    provisional: Annotated[
        bool, option("Deliver a job that is not final, and mark it so.", "--provisional")
    ] = False,
    replace: Annotated[bool, option("Replace the package in the folder.", "--replace")] = False,
    job: JobOption = None,
    pass_number: PassOption = None,
    repeat_pass: RepeatPass = None,
    top: Top = None,
    bottom: Bottom = None,
    scale: Scale = None,
    paper: PaperOption = None,
    even_step: EvenStep = False,
    no_null_rows: NoNullRows = False,
    utf8: Utf8 = False,
    as_json: JsonFlag = False,
) -> None:
    """Write a job's print, LAS, DLIS, CSV and interpretation into a folder, with checksums."""
    from service.export import package
    from service.export.selection import Selection
    from service.export.sheet import Layout
    from service.export.survey import file_stem

    layout = Layout(scale, paper, even_step, no_null_rows, utf8)
    selection = Selection(
        top_m=top, bottom_m=bottom, pass_number=pass_number, repeat_pass=repeat_pass
    )
    columns = curve, depth_unit, depth_column
    sheet = _read(store, job, selection, overlay or open_hole, columns, heading, feet=feet)
    if copies := interpretation:
        notes = [f"{path}: {why}" for path, why in package.outdated(copies, sheet).items()]
    else:
        copies, notes = package.interpretation_beside(store, sheet)

    def interpret(stem: Path) -> list[str]:
        from service.interpret import Job, run_job, write_findings

        findings = run_job(
            Job(
                survey=store,
                open_hole=open_hole,
                curve=curve,
                depth_unit=depth_unit,
                depth_column=depth_column,
                job_number=sheet.survey.job,
                pass_number=pass_number,
                repeat_pass=repeat_pass,
                top_m=-float("inf") if top is None else top,
                bottom_m=float("inf") if bottom is None else bottom,
            )
        )
        if abs(findings.shift_m or 0.0) > _ON_DEPTH_M:
            raise InputError(
                f"the log is {sheet.scale.length(abs(findings.shift_m or 0.0))} off {open_hole}, "
                "so the package would disagree with itself: run `casedhole match-depth` first"
            )
        for ending in (".pdf", ".las"):
            write_findings(findings, f"{stem}{ending}", feet=sheet.feet, fill=True)
        return [*findings.notes, "the interpretation took the defaults: read it before it goes"]

    sums, warnings = package.write_package(
        sheet,
        out,
        file_stem(sheet, selection),
        layout,
        provisional=provisional,
        replace=replace,
        copies=copies,
        more=interpret if open_hole and not copies else None,
        inputs=[store, overlay, open_hole, heading],
    )
    for note in dict.fromkeys((*sheet.remarks(), *notes, *warnings)):
        say(note)
    _report(sheet, {path: {"sha256": digest} for path, digest in sums.items()}, as_json)
    if not as_json:
        say(f"wrote {out / package.CHECKSUMS}, which `sha256sum -c` checks")


def register(app: typer.Typer) -> None:
    app.command()(export)
    app.command()(deliver)
