"""Write a survey in the format that a file's name asks for."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from dsp.arrays import Floats
from dsp.flags import Flag, to_mask
from service.errors import InputError
from service.export.repeats import Level
from service.export.sheet import SIMULATED, Sheet
from service.formats.las import Curve, Parameter, write_las
from service.formats.logs import Resistivity
from service.formats.table import write_csv
from service.formats.units import FOOT_M
from service.station.results import Survey

ENDINGS = (".las", ".csv", ".png", ".pdf", ".svg")

CURVES = {
    "resistivity_ohmm": ("RCH", "OHMM", "Resistivity through casing"),
    "sigma_ohmm": ("RCH_SD", "OHMM", "One standard deviation of RCH"),
    "lower_bound_ohmm": ("RCH_MIN", "OHMM", "Lower bound, where the leak is lost in the noise"),
    "casing_resistance_ohm_per_m": ("RCAS", "OHM/M", "Casing resistance per length"),
}
"""The LAS curve of each field of a station."""


def export_survey(
    survey: Survey,
    path: Path | str,
    *,
    feet: bool = False,
    truth: Callable[[Floats], Floats] | None = None,
    overlay: Resistivity | None = None,
) -> None:
    """Write ``survey`` as LAS, CSV or a picture, with repeated depths combined.

    ``truth`` gives a simulated well's resistivity at an array of depths in metres, and ``overlay``
    is an open-hole log. Only CSV can hold the stations that have no depth.
    """
    path = Path(path)
    ending = path.suffix.lower()
    if ending not in ENDINGS:
        raise InputError(f"cannot export to {path}: its name must end in {', '.join(ENDINGS)}")
    if not survey.stations:
        raise InputError("there is nothing to export: the survey has no stations")
    sheet = Sheet(survey, feet, truth, overlay)
    if ending == ".csv":
        write_csv(path, _rows(sheet))
    elif not sheet.levels:
        raise InputError(
            "no station has a depth yet: add them with `casedhole merge-depth`, or export to .csv"
        )
    elif ending == ".las":
        _write_las(sheet, path)
    else:
        from service.export.plot import draw_log

        draw_log(sheet, path)


def well_fields(sheet: Sheet) -> dict[str, str]:
    """The ~Well section of any LAS file made from this survey."""
    survey = sheet.survey
    return {"COMP": survey.company, "WELL": survey.well, "FLD": survey.field, "DATE": sheet.date}


def _write_las(sheet: Sheet, path: Path) -> None:
    survey, levels = sheet.survey, sheet.levels
    curves = [Curve(*label, sheet.column(name)) for name, label in CURVES.items()]
    masks = np.array([to_mask(level.result.flags) for level in levels], dtype=float)
    curves.append(Curve("QC", "", "Sum of the flags listed under Other", masks))
    if any(level.repeats > 1 for level in levels):
        repeats, scatter = np.array([(x.repeats, x.scatter) for x in levels], dtype=float).T
        curves.append(Curve("NREP", "", "Stations combined", repeats))
        curves.append(Curve("SCAT", "", "Observed over expected scatter of the repeats", scatter))
    if (true_ohmm := sheet.true_ohmm) is not None:
        curves.append(Curve("RTRUE", "OHMM", "True resistivity of the simulated rock", true_ohmm))
    if (open_hole := sheet.open_hole_ohmm) is not None:
        curves.append(Curve("ROH", "OHMM", "Open-hole log at the tool's resolution", open_hole))
    parameters = [
        Parameter("SPAC", "M", survey.spacing_m, "Tap spacing"),
        Parameter("CURR", "A", survey.current_a, "Drive current"),
        Parameter("SIMU", "", "YES" if survey.simulated else "NO", "Simulated data"),
        Parameter("PROG", "", survey.software, "Acquisition software"),
    ]
    raised = [flag for flag in Flag if any(flag in level.result.flags for level in levels)]
    notes = [SIMULATED if survey.simulated else "", survey.comment]
    notes += [f"QC {to_mask([flag])} = {flag}" for flag in raised]
    depth_m, well = sheet.profile.depth_m, well_fields(sheet)
    write_las(path, depth_m, curves, well, parameters=parameters, notes=notes, feet=sheet.feet)


def _rows(sheet: Sheet) -> list[dict[str, Any]]:
    unplaced = [Level(s) for s in sheet.survey.stations if s.depth_m is None]
    rows = [_row(level, sheet) for level in (*sheet.levels, *unplaced)]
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
