"""Log a described well with a perfect instrument."""

import math
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from dsp.earth import FocusedArray, LineModel, NumericalModel, Tool, Well, focus
from dsp.resistivity import (
    ArrayVoltages,
    KFactor,
    Setup,
    StageVoltages,
    apply_k,
    read_station,
    self_k,
)
from service.config.shipped import shipped
from service.config.well import SurveySettings, WellFile
from service.errors import InputError
from service.formats.stage_table import MAX_STATIONS

_MARGIN_M = 5.0
_UNIFORM_M = (2000.0, 2010.0)  # where to log rock that has no boundaries
_USUAL_STEP_M = 0.25
_USUAL_STATIONS = 2000


def find_description(path: Path) -> Path:
    """``path``, or the example of that name if there is no such file."""
    examples = {file.stem: file for file in sorted((shipped("config") / "wells").glob("*.yaml"))}
    if path.exists() or path.suffix or len(path.parts) > 1:
        return path
    if path.name not in examples:
        raise InputError(f"{path} is neither a file nor an example: {', '.join(examples)}")
    return examples[path.name]


def with_survey(file: WellFile, **options: float | str | None) -> WellFile:
    """The description, with the options that were given in place of its ``survey`` keys."""
    given = {key: value for key, value in options.items() if value is not None}
    try:
        survey = SurveySettings.model_validate(file.survey.model_dump() | given)
    except ValidationError as error:
        problem = error.errors()[0]
        cause = problem.get("ctx", {}).get("error")
        key = getattr(cause, "key", None) or problem["loc"][0]
        raise InputError(f"{key} {cause or problem['msg'].removeprefix('Input ')}") from None
    return file.model_copy(update={"survey": survey})


def station_depths_m(top_m: float, bottom_m: float, step_m: float) -> list[float]:
    """Evenly spaced stations from the top, with the bottom if a step lands on it."""
    if bottom_m < top_m:
        raise InputError(f"the bottom, {bottom_m:g} m, is above the top, {top_m:g} m")
    if step_m <= 0:
        raise InputError(f"the step is {step_m:g} m, but must be above zero")
    steps = (bottom_m - top_m) / step_m + 1e-6
    if steps >= MAX_STATIONS:
        raise InputError(f"that makes {steps + 1:.3g} stations; the limit is {MAX_STATIONS}")
    return [round(top_m + step_m * number, 9) for number in range(math.floor(steps) + 1)]


def well_depths_m(well: Well, survey: SurveySettings, offset_m: float) -> list[float]:
    """As asked, or else across every boundary, as far as the tool fits."""
    tops_m = [bed.top_m for bed in well.beds[1:]]
    top_m, bottom_m = (tops_m[0] - _MARGIN_M, tops_m[-1] + _MARGIN_M) if tops_m else _UNIFORM_M
    shallowest_m, deepest_m = well.pipe_m[0] + offset_m, well.pipe_m[1] - offset_m
    bottom_m = max(bottom_m, (survey.top_m or top_m) + 2 * _MARGIN_M)
    bottom_m = min(bottom_m, deepest_m) if survey.bottom_m is None else survey.bottom_m
    top_m = max(math.floor(min(top_m, bottom_m - 2 * _MARGIN_M)), shallowest_m)
    top_m = top_m if survey.top_m is None else survey.top_m
    coarser = max(1, math.ceil((bottom_m - top_m) / _USUAL_STEP_M / _USUAL_STATIONS))
    return station_depths_m(top_m, bottom_m, survey.step_m or coarser * _USUAL_STEP_M)


def model_log(
    file: WellFile, focused: bool = False, tool: Tool | None = None
) -> list[dict[str, Any]]:
    """One row per station. Its first columns are the ones that ``solve`` reads."""
    well, tool, survey = file.to_well(), tool or file.tool.to_tool(), file.survey
    if tool.taps > 3 and not survey.step_m:
        survey = survey.model_copy(update={"step_m": (tool.taps - 2) * tool.spacing_m})
    model = LineModel(well, tool) if survey.solver == "line" else NumericalModel(well, tool)
    if focused and survey.solver != "line":
        raise InputError(
            "the focused array is modelled on the transmission line: add --solver line"
        )
    steel_s_m = well.casing.conductance_s_m
    setup = Setup(
        tool, well.casing, well.shoe_depth_m, True, steel_s_m, well.surface, outer=well.outer
    )
    rows: list[dict[str, Any]] = []
    for centre_m in well_depths_m(well, survey, tool.source_offset_m):
        array, first = _voltages(model, survey, centre_m), len(rows) + 1
        for tap, depth_m in enumerate(tool.depths_m(centre_m), 1):
            voltages = array.station(tap)
            assert voltages  # a model loses no segment
            row = {"depth_m": round(depth_m, 9), **_columns(voltages)}
            row |= {"set_down": first, "tap": tap} if tool.taps > 3 else {}
            row["true_ohmm"] = well.resistivity_at(depth_m)
            row |= _results(voltages, setup, depth_m, tap, survey.solver == "line")
            if focused and isinstance(model, LineModel):
                balance = focus(model, depth_m, FocusedArray())
                row["upper_guard_ratio"] = balance.upper_guard_ratio
                row["lower_guard_ratio"] = balance.lower_guard_ratio
                row["focused_ohmm"] = balance.transverse_ohmm
            rows.append(row)
    return rows


def _voltages(
    model: LineModel | NumericalModel, survey: SurveySettings, centre_m: float
) -> ArrayVoltages:
    response, source_m = model.array_response(centre_m), survey.source_depth_m
    voltages = ArrayVoltages.from_response(response, survey.current_a, survey.algorithm)
    if source_m is None or not isinstance(model, LineModel):
        return voltages
    if source_m >= centre_m - model.tool.reach_m:
        raise InputError(f"source_depth_m must be above the taps of the station at {centre_m:g} m")
    taps = model.array_taps(source_m, centre_m)
    return replace(
        voltages,
        segments_v=survey.current_a * taps.segments_ohm,
        potential_v=survey.current_a * taps.centre_ohm,
        algorithm="compensated",
    )


def _columns(voltages: StageVoltages) -> dict[str, Any]:
    noise = ("sigma_v", "covariance_v2")
    return {key: value for key, value in asdict(voltages).items() if not key.endswith(noise)}


def _results(
    v: StageVoltages, setup: Setup, depth_m: float, tap: int, line: bool
) -> dict[str, Any]:
    reading = read_station(v, setup, depth_m, tap)
    result = apply_k(reading, KFactor(1.0, "fixed") if line else self_k(reading))
    ohm_per_m, transverse_ohmm = result.casing_resistance_ohm_per_m, result.transverse_ohmm
    along_v_per_m = (v.upper_v + v.lower_v) / (2 * setup.tool.spacing_m)
    return {
        "apparent_ohmm": result.resistivity_ohmm,
        "transverse_ohmm": transverse_ohmm,
        "k_factor": result.k_factor,
        "difference_v": result.difference_v,
        "casing_current_a": ohm_per_m and along_v_per_m / ohm_per_m,
        "leak_a_per_m": transverse_ohmm and v.potential_v / transverse_ohmm,
        "casing_resistance_ohm_per_m": ohm_per_m,
        "flags": result.flags,
    }
