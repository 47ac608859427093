"""A survey as a LAS or a DLIS file: the same curves under the same heading."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dsp.arrays import Floats
from dsp.flags import to_mask
from service.export import heading
from service.export.heading import well_fields as well_fields
from service.export.repeats import SAME_DEPTH_M
from service.export.sheet import Layout, Sheet
from service.formats.dlis import write_dlis
from service.formats.las import Curve, write_las

CURVES = {
    "resistivity_ohmm": ("RCH", "OHMM", "Resistivity through casing"),
    "sigma_ohmm": ("RCH_SD", "OHMM", "One standard deviation of RCH"),
    "lower_bound_ohmm": ("RCH_MIN", "OHMM", "Lower bound, where the leak is lost in the noise"),
    "casing_resistance_ohm_per_m": ("RCAS", "OHM/M", "Casing resistance per length"),
    "conductivity_s_per_m": ("CCH", "S/M", "Conductivity through casing, signed"),
    "conductivity_sigma_s_per_m": ("CCH_SD", "S/M", "One standard deviation of CCH"),
    "k_factor": ("KFAC", "", "K factor"),
}
"""The curve of each field of a station."""

LATER_CURVES = {
    "total_sigma_ohmm": ("RCH_TSD", "OHMM", "Sigma of RCH with K, the zero test and the model"),
    "total_conductivity_sigma_s_per_m": ("CCH_TSD", "S/M", "The same for CCH"),
    "next_correlation": ("CCH_COR", "", "Correlation of CCH's noise with the next depth's"),
    "set_down": ("SETD", "", "Set-down, by its first station"),
    "tap": ("TAP", "", "Inner tap of the array, from the top"),
    "temperature_c": ("TEMP", "DEGC", "Temperature"),
}
"""These come last, for programs that count columns. The first is always written."""

_REPEATED = {
    "resistivity_ohmm": "RCH_RPT",
    "sigma_ohmm": "RCH_RPT_SD",
    "conductivity_s_per_m": "CCH_RPT",
    "conductivity_sigma_s_per_m": "CCH_RPT_SD",
}


def write_survey(sheet: Sheet, path: Path, layout: Layout) -> list[str]:
    """Write the sheet's rows, with the repeat pass beside them. Returns any warnings."""
    depth_m, curves, later = sheet.column("depth_m", sheet.rows), _curves(sheet), _later(sheet)
    if sheet.repeat is not None and sheet.repeat.levels:
        depth_m, curves = _with_repeat(depth_m, curves, later, sheet.repeat)
    else:
        curves += later
    log = path, depth_m, curves, well_fields(sheet)
    words: dict[str, Any] = {"parameters": heading.parameters(sheet), "notes": heading.notes(sheet)}
    if path.suffix.lower() == ".dlis":
        return write_dlis(*log, **words, feet=sheet.feet)
    words |= {"even_step": layout.even_step, "fill": not (layout.no_null_rows or sheet.singly)}
    return write_las(*log, **words, feet=sheet.feet, utf8=layout.utf8)


def _curves(sheet: Sheet) -> list[Curve]:
    rows = sheet.rows
    curves = [Curve(*label, sheet.column(name, rows)) for name, label in CURVES.items()]
    # QC keeps the fifth place after the depth, for programs that count columns.
    curves.insert(4, Curve("QC", "", "Sum of the flags listed under Other", _masks(sheet)))
    if sheet.singly:
        curves.append(Curve("STN", "", "Station number", sheet.column("station", rows)))
        curves.append(Curve("PASS", "", "Pass number", sheet.column("pass_number", rows)))
    if any(level.repeats > 1 for level in rows):
        repeats, scatter = np.array([(x.repeats, x.scatter) for x in rows], dtype=float).T
        curves.append(Curve("NREP", "", "Stations combined", repeats))
        curves.append(Curve("SCAT", "", "Observed over expected scatter of the repeats", scatter))
    if (true_ohmm := sheet.true_ohmm) is not None:
        curves.append(Curve("RTRUE", "OHMM", "True resistivity of the simulated rock", true_ohmm))
    if (open_hole := sheet.open_hole_ohmm) is not None:
        curves.append(Curve("ROH", "OHMM", "Open-hole log at the tool's resolution", open_hole))
    return curves


def _later(sheet: Sheet) -> list[Curve]:
    array = any((station.tap or 0) > 1 for station in sheet.survey.stations)
    names = [name for name in LATER_CURVES if array or name not in ("set_down", "tap")]
    first, *rest = (Curve(*LATER_CURVES[name], sheet.column(name, sheet.rows)) for name in names)
    curves = [first, *(curve for curve in rest if not np.isnan(curve.values).all())]
    if (second := _masks(sheet, 1)).any():
        curves.append(Curve("QC2", "", "Sum of the later flags listed under Other", second))
    return curves


def _masks(sheet: Sheet, word: int = 0) -> Floats:
    return np.array([to_mask(level.result.flags, word) for level in sheet.rows], dtype=float)


def _with_repeat(
    depth_m: Floats, curves: list[Curve], later: list[Curve], repeat: Sheet
) -> tuple[Floats, list[Curve]]:
    """Put each repeat on the main log's row at its depth, or on a new row if there is none."""
    repeat_m = repeat.column("depth_m")
    nearest = np.rint(np.interp(repeat_m, depth_m, np.arange(depth_m.size))).astype(int)
    shared = np.abs(depth_m[nearest] - repeat_m) <= SAME_DEPTH_M
    shared[1:] &= ~(shared[:-1] & (np.diff(nearest) == 0))
    rows = np.where(shared, nearest, depth_m.size + np.cumsum(~shared) - 1)
    every_m = np.concatenate([depth_m, repeat_m[~shared]])
    order = np.argsort(every_m, kind="stable")

    def placed(group: list[Curve], at: np.ndarray) -> list[Curve]:
        values = np.full((len(group), every_m.size), np.nan)
        values[:, at] = [curve.values for curve in group]
        return [replace(c, values=row[order]) for c, row in zip(group, values, strict=True)]

    repeated = [
        Curve(name, CURVES[key][1], f"{CURVES[key][0]} of the repeat pass", repeat.column(key))
        for key, name in _REPEATED.items()
    ]
    repeated.append(Curve("QC_RPT", "", "QC of the repeat pass", _masks(repeat)))
    if (second := _masks(repeat, 1)).any():
        repeated.append(Curve("QC2_RPT", "", "QC2 of the repeat pass", second))
    own = np.arange(depth_m.size)
    return every_m[order], placed(curves, own) + placed(repeated, rows) + placed(later, own)
