"""Write a survey in the format that a file's name asks for."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from dsp.arrays import Floats
from dsp.flags import to_mask
from service.errors import InputError
from service.export.dossier import Dossier, read_dossier
from service.export.las import write_survey
from service.export.repeats import Level
from service.export.selection import Selection, ranges
from service.export.sheet import Layout, Sheet
from service.formats.atomic import PICTURES
from service.formats.las import Lettering
from service.formats.logs import Resistivity
from service.formats.table import write_csv
from service.formats.units import FOOT_M
from service.station.results import StationResult, Survey

ENDINGS = (".las", ".csv", *PICTURES)
FORMATS = (*ENDINGS, ".dlis")

_LONGEST_NAME = 60


def export_survey(
    survey: Survey,
    path: Path | str,
    *,
    feet: bool | None = None,
    truth: Callable[[Floats], Floats] | None = None,
    overlay: Resistivity | None = None,
    top_m: float | None = None,
    bottom_m: float | None = None,
    pass_number: int | None = None,
    repeat_pass: int | None = None,
    singly: bool = False,
    even_step: bool = False,
    store: Path | str | None = None,
    scale: int | None = None,
    paper: str | None = None,
    no_null_rows: bool = False,
    utf8: bool = False,
) -> list[str]:
    """Write ``survey`` as the ending of ``path`` asks, and return any warnings.

    ``truth`` gives a simulated well's resistivity at an array of depths in metres, and ``overlay``
    is an open-hole log. ``repeat_pass`` is shown beside ``pass_number``, or beside all the others.
    From the ``store`` that holds the survey come the rest of the heading, the corrections and the
    tool's checks. The other keywords are the options of ``casedhole export``.
    """
    layout = Layout(scale, paper, even_step, no_null_rows, utf8)
    selection = Selection(
        top_m=top_m, bottom_m=bottom_m, pass_number=pass_number, repeat_pass=repeat_pass
    )
    dossier = read_dossier(Path(store), survey.job) if store else Dossier()
    sheet = Sheet.of(
        survey, selection, feet=feet, truth=truth, overlay=overlay, singly=singly, dossier=dossier
    )
    return write_sheet(sheet, Path(path), layout)


def combined(
    survey: Survey, pass_number: int | None = None, repeat_pass: int | None = None
) -> list[StationResult]:
    """The main log as its files hold it: one result for each depth, from the top down."""
    sheet = Sheet.of(survey, Selection(pass_number=pass_number, repeat_pass=repeat_pass))
    return [level.result for level in sheet.levels]


def download_name(
    survey: Survey,
    ending: str,
    *,
    feet: bool | None = None,
    top_m: float | None = None,
    bottom_m: float | None = None,
    pass_number: int | None = None,
    repeat_pass: int | None = None,
    singly: bool = False,
) -> str:
    """A name for what ``export_survey`` writes with these keywords, safe on any system."""
    selection = Selection(
        top_m=top_m, bottom_m=bottom_m, pass_number=pass_number, repeat_pass=repeat_pass
    )
    sheet = Sheet.of(survey, selection, feet=feet, singly=singly)
    return f"{file_stem(sheet, selection)}.{ending.lstrip('.')}"


def file_stem(sheet: Sheet, selection: Selection) -> str:
    """The well, and every choice that changes what a file holds."""
    well = re.sub(r"[^A-Za-z0-9]+", "-", Lettering().line(sheet.survey.well))[:_LONGEST_NAME]
    words = [well.strip("-") or "log", f"job{sheet.survey.job}" if sheet.survey.job else ""]
    for name, part in (("pass", sheet), ("repeat", sheet.repeat)):
        if part and part.passes:
            words.append(name + re.sub(r"[, .]+", "+", ranges(part.passes)).rstrip("+"))
    depths = [s.depth_m * sheet.scale.per_m for s in sheet.stations if s.depth_m is not None]
    if depths and (selection.top_m, selection.bottom_m) != (None, None):
        words.append(f"{round(min(depths), 2):.9g}-{round(max(depths), 2):.9g}{sheet.scale.unit}")
    elif sheet.feet:
        words.append("ft")
    words += ["singly"] * sheet.singly + ["provisional"] * (not sheet.final)
    return "_".join(filter(None, words))


def write_sheet(sheet: Sheet, path: Path, layout: Layout) -> list[str]:
    """Write a survey that has been laid out, and return any warnings."""
    ending = path.suffix.lower()
    if ending not in FORMATS:
        raise InputError(f"cannot export to {path}: its name must end in {', '.join(FORMATS)}")
    if ending == ".csv":
        write_csv(path, _rows(sheet) + (_rows(sheet.repeat) if sheet.repeat else []))
        return []
    if not sheet.levels:
        raise InputError(
            "no station has a depth yet: add them with `casedhole merge-depth`, or export to .csv"
        )
    if ending in (".las", ".dlis"):
        return write_survey(sheet, path, layout)
    if ending == ".pdf":
        from service.export.printing.document import write_print

        return write_print(sheet, path, layout)
    from service.export.plot import draw_log

    return draw_log(sheet, path)


def _rows(sheet: Sheet) -> list[dict[str, Any]]:
    unplaced = [Level(s) for s in sheet.survey.stations if s.depth_m is None]
    rows = [_row(level, sheet) for level in (*sheet.rows, *unplaced)]
    for key, values in (("true_ohmm", sheet.true_ohmm), ("open_hole_ohmm", sheet.open_hole_ohmm)):
        for row, value in zip(rows, [] if values is None else values, strict=False):
            row[key] = value
    return rows


def _row(level: Level, sheet: Sheet) -> dict[str, Any]:
    fields = level.result.as_row()
    depth_m, station = fields.pop("depth_m"), fields.pop("station")
    depth = {"depth_m": depth_m}
    if sheet.feet:
        depth = {"depth_ft": None if depth_m is None else round(depth_m / FOOT_M, 6)}
    return {
        **depth,
        **fields,
        "qc": to_mask(level.result.flags),
        "repeats": level.repeats,
        "scatter": level.scatter,
        "station": station,
        "spacing_m": sheet.survey.spacing_m,
        "well": sheet.survey.well,
        "qc2": to_mask(level.result.flags, 1),
        "on_depth": sheet.survey.on_depth,
    }
