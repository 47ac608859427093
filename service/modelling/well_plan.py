"""A job planned in a real well: where to set the tool down, and what each depth will give."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from dsp.earth import Casing, NumericalModel, Tool, Well
from dsp.planning import Instrument, plan_set_down
from service.config.casing import CasingSettings
from service.config.jobs import PlanSettings
from service.config.site import SiteSettings
from service.config.well import LogSettings, SurveySettings, WellFile
from service.errors import InputError
from service.formats.atomic import replacing
from service.formats.yamlfile import load_yaml
from service.modelling import planner
from service.modelling.model import find_description, station_depths_m, well_depths_m
from service.modelling.planner import Job

COLLAR_CLEARANCE_M = 0.1  # for the error of the winch's depth
_USUAL_TOP_M, _USUAL_LENGTH_M = 2000.0, 50.0  # in uniform rock, if no depth is given


def read_well(path: Path, log: dict[str, str]) -> WellFile:
    """A description or an example. Any other file is an open-hole log, read as ``log`` says."""
    path = find_description(path)
    if path.suffix.lower() in (".yaml", ".yml"):
        return load_yaml(path, WellFile)
    return WellFile(log=LogSettings.model_validate({"file": path.absolute(), **log}))


def as_known(
    file: WellFile, casing: Casing, configured: SiteSettings, typed: SiteSettings
) -> WellFile:
    """The well in this casing. What was typed overrules its file, and that overrules the config."""
    shoe_m = file.shoe_depth_m or configured.shoe_depth_m
    keys = {"casing": CasingSettings(**asdict(casing)), "shoe_depth_m": shoe_m}
    return file.at_site(configured).model_copy(update=keys).told(typed)


def set_downs_m(
    tool: Tool,
    plan: PlanSettings | None,
    typed_m: tuple[float | None, float | None, float | None],
    well: Well | None,
    survey: SurveySettings | None,
    over_collars: bool,
) -> list[float]:
    """The tool's centres: by the top, bottom and step typed, or the config, or the well."""
    top_m, bottom_m, step_m = typed_m
    if top_m is None and bottom_m is None and plan:
        centres_m = plan.model_copy(update={"step_m": step_m or plan.step_m}).depths()
        if plan.depths_m:  # the user has placed them already
            return centres_m
        step_m = step_m or plan.step_m
    else:
        step_m = tool.spacing_m * (tool.taps - 2) if step_m is None else step_m
        if well and survey:
            ends = {"top_m": survey.top_m if top_m is None else top_m}
            ends["bottom_m"] = survey.bottom_m if bottom_m is None else bottom_m
            survey = survey.model_copy(update=ends | {"step_m": None})
            across_m = well_depths_m(well, survey, tool.source_offset_m)
            top_m, bottom_m = across_m[0], across_m[-1]
        elif top_m is None:
            top_m = _USUAL_TOP_M if bottom_m is None else 0.0
        bottom_m = top_m + _USUAL_LENGTH_M if bottom_m is None else bottom_m
        centres_m = station_depths_m(top_m, bottom_m, step_m)
    if over_collars or not (well and well.collars):
        return centres_m
    placed_m = clear_of_collars(centres_m, step_m, well, tool)
    return placed_m if centres_m[0] <= centres_m[-1] else placed_m[::-1]


def clear_of_collars(
    centres_m: Sequence[float], step_m: float, well: Well, tool: Tool
) -> list[float]:
    """Set-downs over the same interval, with no collar between the outer taps.

    One stands close above each collar and the next close below it, which leaves the least gap.
    """
    margin_m = tool.reach_m + COLLAR_CLEARANCE_M
    barred = sorted(
        (c.depth_m - c.length_m / 2 - margin_m, c.depth_m + c.length_m / 2 + margin_m)
        for c in well.collars
    )
    ends_m = np.maximum.accumulate([end_m for _, end_m in barred]).tolist()
    placed: list[float] = []
    centre_m, last_m = min(centres_m), max(centres_m)
    while centre_m < last_m + step_m - 1e-6:
        centre_m = min(centre_m, last_m)
        at = bisect_right(ends_m, centre_m)
        if at == len(barred) or centre_m <= barred[at][0]:
            placed.append(centre_m)
            centre_m += step_m
            continue
        above_m = barred[at][0]
        if placed and above_m >= max(placed[-1] + tool.spacing_m / 2, ends_m[at - 1] * (at > 0)):
            placed.append(above_m)
        centre_m, last_m = ends_m[at], max(last_m, ends_m[at])
    return [round(centre_m, 3) for centre_m in placed]


def plan_well(instrument: Instrument, job: Job, well: Well) -> list[dict[str, Any]]:
    """One row for each station, from the numerical model of the well."""
    tool, rows, drives_s = instrument.tool, [], []
    model = NumericalModel(well, tool)
    for number, centre_m in enumerate(job.depths_m, 1):
        depths_m, stations, rocks_ohmm = tool.depths_m(centre_m), [], []
        if well.outer and centre_m - tool.reach_m < well.outer.shoe_depth_m:
            raise InputError(
                f"the set-down at {centre_m:g} m is inside the outer string, which hides the rock: "
                f"give a --top below {well.outer.shoe_depth_m + tool.reach_m:g} m"
            )
        planned = plan_set_down(instrument, model.array_response(centre_m))
        for depth_m, station in zip(depths_m, planned, strict=True):
            span, weights = well.weights(depth_m, tool)
            rocks_ohmm.append(1 / float(weights @ (1 / well.slices.horizontal_ohmm[span])))
            sheath_ohmm = float(weights @ well.slices.sheath_ohmm[span])
            # Under resistive cement, an error in the leak is a larger one in the rock.
            whole_ohmm = planner.transverse_ohmm(instrument, station)
            rock_ohmm = max(whole_ohmm - sheath_ohmm, rocks_ohmm[-1] if sheath_ohmm else 0.0)
            stations.append(planner.diluted(station, max(whole_ohmm / rock_ohmm, 1.0)))
        drive_s = job.drive_s(instrument, max(s.drive_s(job.precision) for s in stations))
        drives_s.append(drive_s)
        rows += [
            {
                "depth_m": round(depth_m, 6),
                "set_down": number,
                "centre_m": centre_m,
                "resistivity_ohmm": ohmm,
                **planner.station_row(instrument, job, station, drive_s),
            }
            for depth_m, ohmm, station in zip(depths_m, rocks_ohmm, stations, strict=True)
        ]
    job_h = job.hours(instrument, drives_s)
    return [row | {"job_h": job_h} for row in rows]


def summary(instrument: Instrument, job: Job, rows: Sequence[dict[str, Any]]) -> list[str]:
    """The job in a sentence, and what stands between it and its target."""
    notes = [
        f"{len(rows)} stations in {len(job.depths_m)} set-downs take {rows[0]['job_h']:.2g} h, "
        "with the moves and the rests."
    ]
    if short := [row for row in rows if not row["reachable"]]:
        worst = max(short, key=lambda row: row["precision"])
        notes.append(
            f"{len(short)} of them miss {100 * job.precision:g} % in {job.max_drive_s:g} s. The "
            f"worst, at {worst['depth_m']:g} m, gives {100 * worst['precision']:.0f} %."
        )
    return notes + planner.clipping(instrument, job)


def write_plan(path: Path, job: Job) -> None:
    """The set-downs, as the ``plan`` block of a config."""
    block = {"plan": {"pause_s": job.move_s, "depths_m": list(job.depths_m)}}
    with replacing(path) as scratch:
        scratch.write_text(yaml.safe_dump(block, default_flow_style=None, sort_keys=False))


def plot_plan(path: Path, well: Well, job: Job, rows: Sequence[dict[str, Any]], name: str) -> None:
    """The expected log with its error bars, each station's precision, and each set-down's time."""
    from service.formats.units import DepthScale
    from service.plots import tracks
    from service.plots.style import BLUE, GREY, INK, ORANGE, RED, figure_at, plain

    depth_m, ohmm, precision, total, station_s, rest_s = (
        np.array([row[key] for row in sorted(rows, key=lambda row: row["depth_m"])])
        for key in (
            "depth_m",
            "resistivity_ohmm",
            "precision",
            "total_precision",
            "station_s",
            "rest_s",
        )
    )
    with figure_at(path, 8.0, 8.5) as figure:
        figure.suptitle(plain(f"The log to expect in {name}: modelled, {rows[0]['job_h']:.2g} h"))
        (panel,) = tracks.panels(figure, 1.0)
        rock, noise, time = tracks.add_tracks(panel, [2.4, 1, 1], depth_m, DepthScale(False))
        bottom_m, top_m = rock.get_ylim()
        fine_m = np.linspace(top_m, bottom_m, 2000)
        true_ohmm = np.array([well.resistivity_at(at_m) for at_m in fine_m])
        tracks.logarithmic(rock, "Resistivity (ohm-m)", true_ohmm, ohmm)
        rock.plot(true_ohmm, fine_m, color=INK, linewidth=0.8, label="The rock")
        # The noise is symmetric in conductivity, so a bar reaches further to the right.
        reach = ohmm / (1 + total), ohmm / np.maximum(1 - total, 1e-6)
        rock.hlines(depth_m, *reach, color=BLUE, linewidth=1.0, label="A station, and one sigma")
        rock.plot(ohmm, depth_m, "o", color=BLUE, markersize=2.6)
        for collar in (c for c in well.collars if top_m < c.depth_m < bottom_m):
            rock.axhline(collar.depth_m, color=GREY, linestyle=":", label="Collar")
        noise.plot(100 * precision, depth_m, ".", color=BLUE)
        noise.axvline(100 * job.precision, color=RED, linestyle="--", label="Target")
        noise.set(
            xlabel="Precision (%)", xlim=(0, min(115 * max(precision.max(), job.precision), 100))
        )
        time.plot(station_s + rest_s, depth_m, ".", color=ORANGE)
        time.set(xlabel="Set-down and rest (s)", xlim=(0, 1.15 * (station_s + rest_s).max()))
        tracks.draw_legend(panel, rock, noise)
