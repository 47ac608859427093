"""Write a survey in the format that a file's name asks for."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from dsp.arrays import Floats
from dsp.flags import to_mask
from service.errors import InputError
from service.export.las import write_survey
from service.export.repeats import Level
from service.export.selection import Selection
from service.export.sheet import Sheet
from service.formats.atomic import PICTURES
from service.formats.logs import Resistivity
from service.formats.table import write_csv
from service.formats.units import FOOT_M
from service.station.results import Survey

ENDINGS = (".las", ".csv", *PICTURES)


def export_survey(
    survey: Survey,
    path: Path | str,
    *,
    feet: bool = False,
    truth: Callable[[Floats], Floats] | None = None,
    overlay: Resistivity | None = None,
    top_m: float | None = None,
    bottom_m: float | None = None,
    pass_number: int | None = None,
    repeat_pass: int | None = None,
    singly: bool = False,
    even_step: bool = False,
) -> None:
    """Write ``survey`` as LAS, CSV or a picture, with repeated depths combined unless ``singly``.

    ``truth`` gives a simulated well's resistivity at an array of depths in metres, and ``overlay``
    is an open-hole log. ``repeat_pass`` is shown beside ``pass_number``, or beside all the others.
    Only CSV can hold the stations that have no depth. ``even_step`` pads LAS to a regular grid.
    """
    selection = Selection(
        top_m=top_m, bottom_m=bottom_m, pass_number=pass_number, repeat_pass=repeat_pass
    )
    sheet = Sheet.of(survey, selection, feet=feet, truth=truth, overlay=overlay, singly=singly)
    write_sheet(sheet, Path(path), even_step)


def write_sheet(sheet: Sheet, path: Path, even_step: bool = False) -> None:
    """Write a survey that has been laid out."""
    ending = path.suffix.lower()
    if ending not in ENDINGS:
        raise InputError(f"cannot export to {path}: its name must end in {', '.join(ENDINGS)}")
    if ending == ".csv":
        write_csv(path, _rows(sheet) + (_rows(sheet.repeat) if sheet.repeat else []))
    elif not sheet.levels:
        raise InputError(
            "no station has a depth yet: add them with `casedhole merge-depth`, or export to .csv"
        )
    elif ending == ".las":
        write_survey(sheet, path, even_step)
    else:
        from service.export.plot import draw_log

        draw_log(sheet, path)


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
    }
