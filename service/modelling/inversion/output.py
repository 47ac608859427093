"""The beds as LAS, CSV or a picture."""

import math
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

import numpy as np

from dsp.arrays import Floats
from dsp.flags import Flag, to_mask
from dsp.inversion import Hints
from service.export.las import well_fields
from service.export.sheet import SIMULATED, Sheet
from service.formats.atomic import PICTURES, check_outputs
from service.formats.las import Curve, Parameter, write_las
from service.formats.table import write_csv
from service.formats.units import DepthScale
from service.modelling.inversion.job import Inverted, run_inversion
from service.modelling.inversion.source import store_source
from service.modelling.inversion.words import statements

ENDINGS = (".las", ".csv", *PICTURES)

_STEP_M, _STEP_FT = 0.1, 0.25
_CURVES = {
    "resistivity_ohmm": ("RINV", "OHMM", "Resistivity of the inverted bed"),
    "sigma_ohmm": ("RINV_SD", "OHMM", "One standard deviation of RINV"),
    "lower_bound_ohmm": ("RINV_MIN", "OHMM", "Lower bound, where the bed is lost in the noise"),
    "conductivity_s_per_m": ("CINV", "S/M", "Conductivity of the inverted bed, signed"),
    "conductivity_sigma_s_per_m": ("CINV_SD", "S/M", "One standard deviation of CINV"),
}


def invert_store(
    store: Path | str, *outputs: Path | str, truth: Callable[[Floats], Floats] | None = None
) -> Inverted:
    """Invert a store's latest job, and write it to each of ``outputs`` by the name's ending.

    ``truth`` gives a simulated well's resistivity at an array of depths, to draw beside the beds.
    """
    check_outputs([Path(store)], map(Path, outputs), ENDINGS)
    inverted = run_inversion(store_source(store), Hints())
    for path in outputs:
        write_inversion(inverted, Path(path), truth=truth)
    return inverted


def write_inversion(
    inverted: Inverted,
    path: Path,
    *,
    feet: bool = False,
    truth: Callable[[Floats], Floats] | None = None,
) -> None:
    sheet = Sheet(inverted.survey, feet, truth, inverted.open_hole)
    if path.suffix.lower() == ".csv":
        write_csv(path, bed_rows(inverted, feet))
    elif path.suffix.lower() == ".las":
        _write_las(inverted, sheet, path)
    else:
        from service.modelling.inversion.plot import draw_inversion

        draw_inversion(inverted.inversion, sheet, path)


def bed_rows(inverted: Inverted, feet: bool = False) -> list[dict[str, object]]:
    scale = DepthScale(feet)

    def shown(key: str, value: object) -> tuple[str, object]:
        if not (feet and key in ("top_m", "bottom_m", "top_sigma_m")):
            return key, value
        length = round(value * scale.per_m, 4) if isinstance(value, float) else value
        return f"{key.removesuffix('_m')}_ft", length

    return [dict(shown(*item) for item in asdict(bed).items()) for bed in inverted.inversion.beds]


def _write_las(inverted: Inverted, sheet: Sheet, path: Path) -> None:
    inversion, survey, scale = inverted.inversion, sheet.survey, DepthScale(sheet.feet)
    step_m = _STEP_FT / scale.per_m if sheet.feet else _STEP_M
    first, last = inversion.beds[0].top_m / step_m, inversion.beds[-1].bottom_m / step_m
    depth_m = np.round(step_m * np.arange(math.ceil(first), math.floor(last) + 1), 9)
    places = inversion.bed_at(depth_m)

    def sampled(of_beds: Floats) -> Floats:
        return np.where(places >= 0, of_beds[places], np.nan)

    masks = np.array([to_mask(bed.flags) for bed in inversion.beds], dtype=float)
    curves = [Curve(*label, sampled(inversion.column(key))) for key, label in _CURVES.items()]
    curves += [
        Curve(
            "BED",
            "",
            "Bed number; rows of one bed share one error",
            sampled(np.arange(len(masks), dtype=float) + 1),
        ),
        Curve("QC", "", "Sum of the flags listed under Other", sampled(masks)),
    ]
    if sheet.truth is not None:
        curves.append(Curve("RTRUE", "OHMM", "True resistivity, simulated", sheet.truth(depth_m)))
    parameters = [
        Parameter("SPAC", "M", survey.spacing_m, "Tap spacing"),
        Parameter("SIMU", "", "YES" if survey.simulated else "NO", "Simulated data"),
        Parameter("FINAL", "", "YES" if survey.final else "NO", "Whether its stations are final"),
    ]
    if inversion.intervals:
        worst = max(inversion.intervals, key=lambda fit: abs(fit.potential_ratio - 1))
        parameters += [
            Parameter("PRAT", "", round(worst.potential_ratio, 4), "Potential, measured/fitted"),
            Parameter("PRAT_SD", "", round(worst.potential_ratio_sigma, 4), "Its sigma"),
        ]
    raised = [flag for flag in Flag if any(flag in bed.flags for bed in inversion.beds)]
    notes = [SIMULATED * survey.simulated, *statements(inverted, scale)]
    notes += [f"QC {to_mask([flag])} = {flag}" for flag in raised]
    header = well_fields(sheet)
    write_las(path, depth_m, curves, header, parameters=parameters, notes=notes, feet=sheet.feet)
