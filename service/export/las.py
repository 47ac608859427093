"""A survey as a LAS file."""

from pathlib import Path

import numpy as np

from dsp.arrays import Floats
from dsp.flags import Flag, to_mask
from service.config.header import DETAILS
from service.export.repeats import SAME_DEPTH_M
from service.export.selection import ranges
from service.export.sheet import SIMULATED, Sheet
from service.formats.las import Curve, Parameter, write_las

CURVES = {
    "resistivity_ohmm": ("RCH", "OHMM", "Resistivity through casing"),
    "sigma_ohmm": ("RCH_SD", "OHMM", "One standard deviation of RCH"),
    "lower_bound_ohmm": ("RCH_MIN", "OHMM", "Lower bound, where the leak is lost in the noise"),
    "casing_resistance_ohm_per_m": ("RCAS", "OHM/M", "Casing resistance per length"),
    "conductivity_s_per_m": ("CCH", "S/M", "Conductivity through casing, signed"),
    "conductivity_sigma_s_per_m": ("CCH_SD", "S/M", "One standard deviation of CCH"),
}
"""The LAS curve of each field of a station."""

_REPEATED = {
    "resistivity_ohmm": "RCH_RPT",
    "sigma_ohmm": "RCH_RPT_SD",
    "conductivity_s_per_m": "CCH_RPT",
    "conductivity_sigma_s_per_m": "CCH_RPT_SD",
}


def well_fields(sheet: Sheet) -> dict[str, str]:
    """The ~Well section of any LAS file made from this survey."""
    survey = sheet.survey
    fields = {"COMP": survey.company, "WELL": survey.well, "FLD": survey.field, "DATE": sheet.date}
    return fields | {
        name: text for key, name in DETAILS.items() if (text := survey.details.get(key))
    }


def write_survey(sheet: Sheet, path: Path, even_step: bool) -> None:
    """Write the sheet's rows, with the repeat pass beside them."""
    depth_m, curves = sheet.column("depth_m", sheet.rows), _curves(sheet)
    if sheet.repeat is not None:
        depth_m, curves = _with_repeat(depth_m, curves, sheet.repeat)
    write_las(
        path,
        depth_m,
        curves,
        well_fields(sheet),
        parameters=_parameters(sheet),
        notes=_notes(sheet),
        feet=sheet.feet,
        even_step=even_step,
    )


def _curves(sheet: Sheet) -> list[Curve]:
    rows = sheet.rows
    curves = [Curve(*label, sheet.column(name, rows)) for name, label in CURVES.items()]
    # QC keeps the fifth place after the depth, for programs that count columns.
    curves.insert(4, Curve("QC", "", "Sum of the flags listed under Other", _masks(sheet)))
    curves.append(Curve("KFAC", "", "K factor", sheet.column("k_factor", rows)))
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


def _masks(sheet: Sheet) -> Floats:
    return np.array([to_mask(level.result.flags) for level in sheet.rows], dtype=float)


def _with_repeat(depth_m: Floats, curves: list[Curve], repeat: Sheet) -> tuple[Floats, list[Curve]]:
    """Put each repeat on the main log's row at its depth, or on a new row if there is none."""
    repeat_m = repeat.column("depth_m")
    nearest = np.rint(np.interp(repeat_m, depth_m, np.arange(depth_m.size))).astype(int)
    shared = np.abs(depth_m[nearest] - repeat_m) <= SAME_DEPTH_M
    shared[1:] &= ~(shared[:-1] & (np.diff(nearest) == 0))
    rows = np.where(shared, nearest, depth_m.size + np.cumsum(~shared) - 1)
    every_m = np.concatenate([depth_m, repeat_m[~shared]])
    order = np.argsort(every_m, kind="stable")

    def placed(curve: Curve, at: np.ndarray) -> Curve:
        values = np.full(every_m.size, np.nan)
        values[at] = curve.values
        return Curve(curve.mnemonic, curve.unit, curve.description, values[order])

    repeated = [
        Curve(name, CURVES[key][1], f"{CURVES[key][0]} of the repeat pass", repeat.column(key))
        for key, name in _REPEATED.items()
    ]
    repeated.append(Curve("QC_RPT", "", "QC of the repeat pass", _masks(repeat)))
    main = [placed(curve, np.arange(depth_m.size)) for curve in curves]
    return every_m[order], main + [placed(curve, rows) for curve in repeated]


def _parameters(sheet: Sheet) -> list[Parameter]:
    survey = sheet.survey
    parameters = [
        Parameter("SPAC", "M", survey.spacing_m, "Tap spacing"),
        Parameter("CURR", "A", survey.current_a, "Drive current"),
        Parameter("SIMU", "", "YES" if survey.simulated else "NO", "Simulated data"),
        Parameter("PROG", "", survey.software, "Acquisition software"),
    ]
    if survey.job is not None:
        parameters.append(Parameter("JOB", "", survey.job, "Job in the store"))
    if sheet.passes:
        parameters.append(Parameter("PASSES", "", ranges(sheet.passes), "Passes in the main log"))
    if sheet.k_methods:
        parameters.append(Parameter("KMTH", "", " ".join(sheet.k_methods), "How K was found"))
    if ratio := sheet.potential_ratio:
        parameters.append(Parameter("PRAT", "", round(ratio[0], 4), "Potential, measured/implied"))
        parameters.append(Parameter("PRAT_SD", "", round(ratio[1], 4), "Its standard deviation"))
    return parameters


def _notes(sheet: Sheet) -> list[str]:
    survey = sheet.survey
    results = [
        level.result for level in (*sheet.rows, *(sheet.repeat.rows if sheet.repeat else ()))
    ]
    raised = [flag for flag in Flag if any(flag in result.flags for result in results)]
    return [
        SIMULATED if survey.simulated else "",
        survey.comment,
        *(f"Remark: {remark}" for remark in survey.remarks),
        *sheet.cautions(),
        *sheet.omissions(),
        *(f"QC {to_mask([flag])} = {flag}" for flag in raised),
    ]
