"""Whole jobs, as a crew would run them: ``python -m benchmarks.campaign [--logs FOLDER]``.

Each random well has collars, cement, worn pipe and a shoe, and is logged in field noise through the
real daemon, before a flood and after it. Both stores then go through the commands ``finish``,
``export``, ``invert`` and ``interpret``. FOLDER holds the public logs that give every third well
real rock. The run fails if any log has over a tenth of its stations barred.
"""

import argparse
import contextlib
import io
import json
import sys
import tempfile
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from benchmarks.taps import PIPES
from dsp.flags import Use, barring
from service.cli import main as casedhole
from service.config import load_config
from service.daemon import run_daemon
from service.formats.table import write_csv
from service.store import read_survey
from tests.dsp.petro import fields, real
from tests.dsp.petro.trials import generated, write_open_hole

MOST_BARRED = 0.1
# The part, the taps and the current. Three taps cost four times the set-downs, so they come less.
TOOLS = [("ad8428", 6, 6), ("ad8428", 8, 6), ("ad8428", 6, 2), ("ad8428", 4, 6), ("ina101", 3, 6)]
ABOVE_FRONT_M, BELOW_CONTACT_M = 10.0, 8.0


@dataclass
class Tally:
    """What all the logs so far come to."""

    barred: list[float] = field(default_factory=list)
    flags: Counter[str] = field(default_factory=Counter)
    deviations: list[float] = field(default_factory=list)
    misses_m: list[float] = field(default_factory=list)
    confidently_wrong: int = 0
    beds: Counter[bool] = field(default_factory=Counter)


def command(*arguments: object) -> list[dict[str, Any]]:
    """Run one as typed, and return its rows."""
    out, err = io.StringIO(), io.StringIO()
    try:
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            casedhole([str(argument) for argument in arguments])
    except SystemExit as stop:
        if stop.code:
            raise RuntimeError(f"{arguments[0]}: {err.getvalue()}") from None
    return [json.loads(line) for line in out.getvalue().splitlines() if line.startswith("{")]


def job_settings(rng: np.random.Generator, well: fields.Field, number: int) -> dict[str, Any]:
    part, taps, current_a = TOOLS[number % len(TOOLS)]
    top_m = max(well.top_m, well.contact_m - well.rise_m - ABOVE_FRONT_M)
    bottom_m = min(well.bottom_m, well.contact_m + BELOW_CONTACT_M)
    size = str(rng.choice(list(PIPES)))
    worn_m = rng.uniform(top_m, bottom_m)
    shoe_m = round(float(bottom_m + np.exp(rng.uniform(np.log(40), np.log(600)))))
    return {
        "backend": "sim",
        "casing": {"size": size, "weight": PIPES[size]},
        "well": {
            "shoe_depth_m": shoe_m,
            "cement_resistivity_ohmm": round(rng.uniform(1, 6), 1),
            "hole_diameter_m": "12.25in" if size == "9-5/8" else "8.5in",
        },
        "tool": {"taps": taps},
        "amplifier": {"part": part} | ({"gain": 8000} if part == "ina101" else {}),
        "drive": {"current_a": current_a, "shunt_ohm": 0.1},
        "station": {"precision": 0.05, "max_drive_s": 60, "zero_test_s": 300},
        "plan": {
            "top_m": round(float(top_m), 1),
            "bottom_m": round(float(bottom_m), 1),
            "pause_s": 20,
        },
        "simulator": {
            "noise": "field",
            "chain": {"crosstalk_v": rng.normal(0, 4e-9, taps - 1).tolist()},
            "well": {
                "shoe_depth_m": shoe_m,
                "collars": [{"depth_m": float(top_m + rng.uniform(0, 12)), "every_m": 12.2}],
                "thinned": [
                    {"top_m": worn_m, "bottom_m": worn_m + 4, "metal_loss": rng.uniform(0, 0.12)}
                ],
            },
        },
    }


def log(path: Path, settings: dict[str, Any], depth_m: Any, ohmm: Any, tally: Tally) -> str:
    """Log, finish and export one survey, and judge its stations against the rock."""
    rock, store = path.with_suffix(".csv"), path.with_suffix(".sqlite")
    write_csv(rock, ({"depth_m": z, "rt_ohmm": r} for z, r in zip(depth_m, ohmm, strict=True)))
    settings["store"], settings["simulator"]["well"]["log"] = store.name, {"file": rock.name}
    path.write_text(yaml.safe_dump(settings))
    if left := run_daemon(path, lambda result, stations_left: None, links=False):
        sys.exit(f"{path} stopped with {left} stations to go")
    command("finish", store)
    command("export", store, "--out", path.with_suffix(".las"))
    stations, config = read_survey(store).stations, load_config(path)
    if not all(station.final for station in stations):
        raise RuntimeError("finish left results that are not final")
    well, tool = config.simulated_well().to_well(), config.tool.to_tool()
    bars = [{flag for use in Use for flag in barring(s.flags, use)} for s in stations]
    for station in (s for s, barred in zip(stations, bars, strict=True) if not barred):
        span, weights = well.weights(station.depth_m, tool)
        error = station.conductivity_s_per_m - weights @ (1 / well.slices.horizontal_ohmm[span])
        tally.deviations.append(error / station.total_conductivity_sigma_s_per_m)
    flags = Counter(str(flag) for barred in bars for flag in barred)
    tally.flags += flags
    tally.barred.append(np.mean([bool(barred) for barred in bars]))
    return f"{sum(map(bool, bars))} of {len(stations)} barred {dict(flags) or ''}".strip()


def job(folder: Path, number: int, make: Any, tally: Tally) -> str:
    rng = np.random.default_rng(number)
    well = make(rng, True)
    settings, lines = job_settings(rng, well, number), []
    for name, ohmm in (("then", well.then_ohmm), ("now", well.now_ohmm)):
        settings["simulator"]["seed"] = int(rng.integers(2**31))
        lines.append(log(folder / f"{name}.yaml", settings, well.depth_m, ohmm, tally))
    write_open_hole(hole := folder / "hole.las", rng, well, well.interpreted)
    now, then = folder / "now.sqlite", folder / "then.sqlite"
    beds = command("invert", now, "--open-hole", hole, "--out", folder / "beds.las", "--json")
    tally.beds.update("poor_fit" in bed["flags"] for bed in beds)
    (answer,) = command("interpret", now, "--earlier", then, "--open-hole", hole, "--json")
    found_m = answer["contact_rise_m"]
    tally.misses_m.append(np.inf if found_m is None else abs(found_m - well.rise_m))
    tally.confidently_wrong += bool(answer["confident"] and tally.misses_m[-1] > 3)
    found = answer["contact_change"] if found_m is None else f"{found_m:.1f} m"
    tool = "{}, {} taps, {} A".format(*TOOLS[number % len(TOOLS)])
    doubt = "" if answer["confident"] else ", not confidently"
    return f"{tool}: {'; '.join(lines)}; a rise of {well.rise_m:.1f} m read {found}{doubt}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--wells", type=int, default=40)
    parser.add_argument("--first", type=int, default=100, help="the first well's seed")
    parser.add_argument("--logs", type=Path, help="the folder of public logs")
    parser.add_argument("--keep", type=Path, help="a folder in which to keep the jobs")
    asked, tally = parser.parse_args(), Tally()
    made = {family.__name__: generated(family) for family in fields.FAMILIES}
    public = real.usual_wells(asked.logs) | real.reservoirs(asked.logs) if asked.logs else made
    with tempfile.TemporaryDirectory() as scratch:
        for number in range(asked.first, asked.first + asked.wells):
            wells = list((made if number % 3 else public).items())
            name, make = wells[number // 3 % len(wells)]
            (folder := Path(asked.keep or scratch, str(number))).mkdir(parents=True, exist_ok=True)
            print(f"{number} {name}, {job(folder, number, make, tally)}", flush=True)
    deviations, misses_m = np.abs(tally.deviations), np.array(tally.misses_m)
    print(
        f"{len(tally.barred)} logs: {np.mean(tally.barred):.1%} of stations barred, and "
        f"{max(tally.barred):.1%} in the worst; {dict(tally.flags)}\n"
        f"{len(deviations)} other stations: {np.mean(deviations < 1.96):.1%} inside their 95 % "
        f"interval, and {np.sum(deviations > 4)} beyond 4 total sigmas\n"
        f"{tally.beds[True]} of {tally.beds.total()} inverted beds are flagged poor_fit\n"
        f"{np.sum(misses_m <= 1.5)} of {len(misses_m)} rises within 1.5 m, and "
        f"{tally.confidently_wrong} confidently over 3 m off"
    )
    sys.exit(int(max(tally.barred) > MOST_BARRED))


if __name__ == "__main__":
    main()
