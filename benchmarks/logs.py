"""How fast tables and logs are read, and how often the interpretation is wrong.

Run as ``python -m benchmarks.logs [FOLDER]``. With a folder that holds the public Grane and Volve
logs, it also tries the contact on Grane and compares Archie with Volve's published saturation.
"""

import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import lasio
import numpy as np

from dsp.arrays import Floats
from dsp.petro import Archie
from service.export import export_survey
from service.formats.las import Curve, write_las
from service.formats.logs import read_log, read_resistivity
from service.formats.table import Column, read_table
from service.interpret import Job, RockChoice, run_job, summary
from tests.dsp.petro.wells import capillary, reservoir, survey_of

SEEDS = 200
_FINE_M = np.arange(1990, 2060, 0.02)
Truth = Callable[[Floats], Floats]


def seconds(job: Callable[[], Any]) -> float:
    times = []
    for _ in range(3):
        start = time.process_time()
        job()
        times.append(time.process_time() - start)
    return min(times)


def reading_speed(folder: Path) -> None:
    values, table = np.random.default_rng(0).random((1_000_000, 3)), folder / "table.csv"
    np.savetxt(table, values, fmt="%.9g", delimiter=",", header="a,b,c", comments="")
    ours = seconds(lambda: read_table(table, [Column(name) for name in "abc"]))
    theirs = seconds(lambda: np.loadtxt(table, delimiter=",", skiprows=1))
    print(f"1,000,000 rows of CSV: {ours:.2f} s, {ours / theirs:.1f} times numpy.loadtxt")
    log = folder / "log.las"
    curves = [Curve(f"C{n}", "", "", part) for n, part in enumerate(values[:, 0].reshape(20, -1))]
    write_las(log, 0.1 * np.arange(50_000), curves)
    ours, theirs = seconds(lambda: read_log(log)), seconds(lambda: lasio.read(log))
    print(f"50,000 rows of 20 LAS curves: {ours:.2f} s, {ours / theirs:.1f} times lasio")


def contact_trials(folder: Path, name: str, then: Truth, now: Truth, depths_m: Floats) -> None:
    """Pairs of noisy surveys, the second with a depth error of up to 1 m either way."""
    rises, changes = [], 0
    for seed in range(SEEDS):
        error_m = float(np.random.default_rng(seed).uniform(-1, 1))
        export_survey(survey_of(then, SEEDS + seed, depths_m), folder / "then.las")
        export_survey(survey_of(now, seed, depths_m, error_m), folder / "now.las")
        answer = summary(run_job(Job(survey=folder / "now.las", earlier=folder / "then.las")))
        rises.append(answer["contact_rise_m"])
        changes += answer["changed"]
    low, high = np.quantile(np.array(rises, dtype=float), [0, 1])
    print(f"{name}: a change in {changes} of {SEEDS}; rise from {low:.2f} to {high:.2f} m")


def random_wells(folder: Path) -> None:
    """Transition zones, residual oil, rough rock, and steps and depth errors of many sizes."""
    tally = Counter[str]()
    for seed in range(1000, 1000 + 2 * SEEDS):  # the rules were tuned on lower seeds
        rng = np.random.default_rng(seed)
        rise_m, first_m = seed % 2 * rng.uniform(2, 10), rng.uniform(2029, 2031)
        shape = (rng.uniform(0.3, 2), rng.uniform(0.1, 0.3), rng.uniform(0.01, 3), rng.random() / 3)
        knots_m = np.arange(1990, 2060.0)
        rough = np.exp(rng.uniform(0, 0.15) * rng.standard_normal(len(knots_m)))
        depths_m = np.arange(2000, 2044, rng.choice([0.25, 0.5, 1.0]))
        for name, up_m, error_m in (("then", 0, 0), ("now", rise_m, rng.uniform(-1, 1))):
            rock = capillary(first_m - up_m, first_m, *shape)(_FINE_M)
            truth = partial(np.interp, xp=_FINE_M, fp=rock * np.interp(_FINE_M, knots_m, rough))
            survey = survey_of(truth, int(rng.integers(1 << 30)), depths_m, error_m)
            export_survey(survey, folder / f"{name}.las")
        answer = summary(run_job(Job(survey=folder / "now.las", earlier=folder / "then.las")))
        if not rise_m:
            tally["unchanged, a false change" if answer["changed"] else "unchanged, right"] += 1
        elif answer["contact_rise_m"] is None:
            tally["risen, no figure"] += 1
        else:
            miss_m = abs(answer["contact_rise_m"] - rise_m)
            tally[f"risen, {'within' if miss_m < 1 else 'off by more than'} 1 m"] += 1
    print("random wells:", "; ".join(f"{kind}: {count}" for kind, count in sorted(tally.items())))


def grane(folder: Path, path: Path) -> None:
    log = read_resistivity(path)
    depth_m, ohmm = log.depth_m, log.resistivity_ohmm
    for name, after in {
        "unchanged": ohmm,
        "1781 to 1786 m flooded": np.where(np.abs(depth_m - 1783.5) < 2.5, 0.6, ohmm),
        "transition zone 5 m higher": np.where(
            np.abs(depth_m - 1765) < 25, np.interp(depth_m + 5, depth_m, ohmm), ohmm
        ),
    }.items():
        contact_trials(
            folder,
            f"Grane, {name}",
            lambda at_m: np.interp(at_m, depth_m, ohmm),
            lambda at_m, after=after: np.interp(at_m, depth_m, after),
            np.arange(1728, 1804, 0.5),
        )


def volve(folder: Path) -> None:
    published = folder / "volve_15_9-19_SR_CPI.las"
    theirs = read_log(published).curve("SW")
    for water_ohmm in (None, 0.032):
        job = Job(
            survey=folder / "volve_15_9-19_SR.las",
            rock_log=published,
            top_m=4300,
            bottom_m=4580,
            rock=RockChoice(porosity="PHIF"),
            archie=Archie(water_ohmm=water_ohmm),
        )
        answer = run_job(job).answer
        assert answer.saturation_now and answer.archie
        depth_m, ours = answer.now.depth_m, answer.saturation_now.value
        difference = ours - np.interp(depth_m, theirs.depth_m, theirs.values)
        for name, part in (("oil", depth_m < 4340), ("water", depth_m > 4342)):
            d = difference[part & ~np.isnan(difference)]
            print(
                f"Volve {name}, Rw {answer.archie.water_ohmm:.4f}: {len(d)} samples, "
                f"mean difference {d.mean():+.3f}, rms {np.sqrt((d**2).mean()):.3f}"
            )


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, depths_m = Path(name), np.arange(2000, 2042.1, 0.5)
        reading_speed(folder)
        contact_trials(folder, "sharp, unchanged", reservoir(), reservoir(), depths_m)
        contact_trials(folder, "sharp, 5 m higher", reservoir(), reservoir(2025, 3), depths_m)
        random_wells(folder)
        for public in map(Path, sys.argv[1:]):
            volve(public)
            grane(folder, public / "grane_25_11-15.las")


if __name__ == "__main__":
    main()
