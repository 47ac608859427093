"""An interpretation as fields, as sentences and as curves."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from dsp.arrays import Floats
from dsp.petro import Interpretation
from dsp.petro.columns import Change, Column, Doubt, Movement
from dsp.petro.intervals import Interval
from service.errors import InputError
from service.export.las import CURVES, well_fields
from service.export.sheet import SIMULATED
from service.export.survey import ENDINGS
from service.formats.las import Curve, Parameter, write_las
from service.formats.table import write_csv
from service.formats.units import DepthScale
from service.interpret.job import Findings
from service.interpret.words import statements, surveyed

ZONES = ("swept", "depleted", "bypassed", "remaining")
_SUFFIXES = {"OHMM": "_ohmm", "S/M": "_s_per_m"}


def summary(findings: Findings) -> dict[str, Any]:
    """The answer as ``--json`` prints it."""
    answer = findings.answer
    moved, main, completion = answer.movement, answer.main, findings.completion
    doubts = answer.doubts
    changed = bool(answer.entered and answer.entered[-1]) or moved.change in (
        Change.ROSE,
        Change.FELL,
    )
    denied = answer.then and not answer.mostly_unread and Doubt.FRESHER_WATER not in doubts

    def booked(parts: Sequence[Interval]) -> list[dict[str, Any]]:
        return [_booked(answer, x) | {"formation": completion.formation_of(x)} for x in parts]

    return {
        "well": findings.sheet.survey.well,
        "simulated": findings.simulated,
        "reference": findings.reference,
        "top_m": answer.now.depth_m[0],
        "bottom_m": answer.now.depth_m[-1],
        "depth_shift_m": findings.shift_m,
        **_movement(moved),
        "changed": changed or (False if denied else None),
        **{zone: booked(getattr(answer.zones, zone)) for zone in ZONES},
        "rw_ohmm": answer.archie and answer.archie.water_ohmm,
        "notes": findings.notes,
        "confident": main.confident if main else not (answer.zones.swept or doubts),
        "doubts": doubts,
        "columns": [_column(answer, column) for column in answer.columns],
        "job": findings.sheet.survey.job,
        "periods": [
            {
                "from": findings.logs[number],
                "to": findings.logs[number + 1],
                **(_movement(main.history[number]) if main else {}),
                "entered": [asdict(part) for part in parts],
            }
            for number, parts in enumerate(answer.entered if findings.logs else ())
        ],
        "formations": completion.formations
        and [
            {"name": name, **_booked(answer, x)}
            for name, bed in completion.formations
            for x in surveyed(answer, bed)
        ],
        "perforations": completion.perforations
        and booked([x for shot in completion.perforations for x in surveyed(answer, shot)]),
        "unperforated": None
        if completion.perforations is None
        else booked(completion.unperforated(answer)),
    }


def _movement(moved: Movement) -> dict[str, Any]:
    first = moved.then or moved.now
    return {
        "contact_then_m": moved.then and moved.then.depth_m,
        "contact_then_sigma_m": moved.then and moved.then.sigma_m,
        "contact_now_m": moved.now and moved.now.depth_m,
        "contact_now_sigma_m": moved.now and moved.now.sigma_m,
        "contact_change": moved.change,
        "contact_rise_m": moved.rise_m,
        "contact_rise_sigma_m": moved.sigma_m,
        "contact_least_rise_m": moved.least_rise_m,
        "water_leg": first and not first.down_to,
    }


def _column(answer: Interpretation, column: Column) -> dict[str, Any]:
    return {
        **_booked(answer, Interval(column.top_m, column.bottom_m)),
        "main": column is answer.main,
        **_movement(column.movement),
        "rw_ohmm": column.water_ohmm,
        "confident": column.confident,
        "doubts": column.doubts,
        "fresher_water": column.fresh,
        "periods": [*map(_movement, column.history)],
    }


def _booked(answer: Interpretation, part: Interval) -> dict[str, Any]:
    row = {**asdict(part), "thickness_m": part.thickness_m}
    for key, figure in vars(answer.book(part)).items():
        if isinstance(figure, tuple):
            row[key], row[key[:-1] + "sigma_m" if key.endswith("_m") else f"{key}_sigma"] = figure
        else:
            row[key] = figure
    for zone in ZONES:
        row[f"{zone}_m"] = sum((part.overlap_m(x) for x in getattr(answer.zones, zone)), 0.0)
    return row


def write_findings(
    findings: Findings, path: Path | str, *, feet: bool = False, fill: bool = False
) -> None:
    """Write the curves as LAS or CSV, or the one-page report, by the ending of ``path``.

    ``fill`` adds null rows to a LAS file where that gives it a step that conforms.
    """
    path = Path(path)
    ending, scale = path.suffix.lower(), DepthScale(feet)
    if ending not in ENDINGS:
        raise InputError(f"cannot write {path}: its name must end in {', '.join(ENDINGS)}")
    depth_m = findings.answer.now.depth_m
    if ending == ".csv":
        columns = {f"depth_{scale.unit}": depth_m * scale.per_m}
        for curve in _curves(findings.answer):
            columns[curve.mnemonic.lower() + _SUFFIXES.get(curve.unit, "")] = curve.values
        rows = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
        write_csv(path, (row | {"simulated": findings.simulated} for row in rows))
    elif ending == ".las":
        notes = [SIMULATED if findings.simulated else ""]
        notes += [f"{topic} - {text}" for topic, text in statements(findings, scale).items()]
        write_las(
            path,
            depth_m,
            _curves(findings.answer),
            well_fields(findings.sheet),
            parameters=_parameters(findings),
            notes=[*notes, *findings.notes],
            feet=feet,
            fill=fill,
        )
    else:
        from service.interpret.report import draw_report

        draw_report(findings, path, scale)


def _curves(answer: Interpretation) -> list[Curve]:
    now, then = answer.now, answer.then
    keys = ("resistivity_ohmm", "sigma_ohmm", "lower_bound_ohmm")
    curves = [Curve(*CURVES[key], getattr(now, key)) for key in keys]
    if then and (depletion := answer.depletion):
        curves += [
            Curve("RREF", "OHMM", "Earlier resistivity, matched to RCH", then.resistivity_ohmm),
            Curve("RREF_SD", "OHMM", "Its sigma, with the tolerances", then.sigma_ohmm),
            Curve("RREF_MIN", "OHMM", "Its lower bound", then.lower_bound_ohmm),
            Curve("DI", "", "Depletion indicator, the root of RCH/RREF", depletion.value),
            Curve("DI_SD", "", "One standard deviation of DI", depletion.sigma),
            Curve("DI_MIN", "", "Lower bound of DI", depletion.least),
            Curve("DI_MAX", "", "Upper bound of DI", depletion.most),
        ]
    if answer.first and len(answer.entered) > 1:
        ohmm = answer.first.resistivity_ohmm
        curves.append(Curve("RFIRST", "OHMM", "Resistivity in the first log", ohmm))
    if answer.archie:
        curves.append(Curve("PHI", "V/V", "Porosity under the taps", answer.rock.porosity))
    for name, when, sw in (
        ("SW", "now", answer.saturation_now),
        ("SWREF", "then", answer.saturation_then),
    ):
        if sw:
            curves += [
                Curve(name, "V/V", f"Water saturation {when}, by Archie", sw.value),
                Curve(f"{name}_SD", "V/V", f"One standard deviation of {name}", sw.sigma),
                Curve(f"{name}_MAX", "V/V", f"Upper bound of {name}", sw.most),
            ]
    legend = "1 swept, 2 depleted, 3 bypassed, 4 remaining oil, 5 shale or tight, 0 other"
    numbers = np.zeros(len(now.depth_m))
    for number, column in enumerate(answer.columns, 1):
        numbers[Interval(column.top_m, column.bottom_m).holds(now.depth_m)] = number
    return [
        *curves,
        Curve("ZONE", "", legend, _zone_codes(answer)),
        Curve("COLUMN", "", "Number of the hydrocarbon column, or 0", numbers),
        Curve(*CURVES["conductivity_s_per_m"], now.conductivity),
        Curve(*CURVES["conductivity_sigma_s_per_m"], now.conductivity_sigma),
    ]


def _zone_codes(answer: Interpretation) -> Floats:
    codes = np.where(answer.rock.reservoir, 0.0, len(ZONES) + 1)
    for code, zone in enumerate(ZONES, 1):
        for part in getattr(answer.zones, zone):
            codes[part.holds(answer.now.depth_m)] = code
    return codes


def _parameters(findings: Findings) -> list[Parameter]:
    parameters = [
        Parameter("SPAC", "M", findings.sheet.survey.spacing_m, "Tap spacing"),
        Parameter("SIMU", "", "YES" if findings.simulated else "NO", "Simulated data"),
        Parameter("SHIFT", "M", findings.shift_m or 0.0, "Added to the survey's depths"),
    ]
    if archie := findings.answer.archie:
        parameters += [
            Parameter("RW", "OHMM", archie.water_ohmm or 0.0, "Water resistivity"),
            Parameter("A", "", archie.a, "Tortuosity factor"),
            Parameter("M", "", archie.m, "Cementation exponent"),
            Parameter("N", "", archie.n, "Saturation exponent"),
        ]
    return parameters
