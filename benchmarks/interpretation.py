"""How often ``interpret`` gives the right rise, how often it is confidently wrong, and its cost.

Run: python -m benchmarks.interpretation generated|usual|reservoirs|cost|archie [FOLDER]

FOLDER holds the public Grane, Volve and Texas logs, and five more in ``reservoirs/``. Real rock is
logged through the modelled pipe, at 2 and at 0.3 nV, and solved as ``casedhole solve`` would.
"""

import argparse
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # before numpy: one core for all

import numpy as np

from dsp.arrays import Floats
from dsp.earth import Casing, NumericalModel, Tool, Well, beds_from_log
from dsp.petro import Archie
from dsp.petro.model import Prior
from dsp.resistivity import StageVoltages
from service.formats.logs import read_log
from service.formats.table import write_csv
from service.interpret import Job, RockChoice, run_job, summary
from service.kfactor import KFactorSettings, Solver
from tests.dsp.petro import fields, real
from tests.dsp.petro.fields import Field
from tests.dsp.petro.trials import Outcome, generated, job_for, trial, write_open_hole

TOOL, PIPE, CURRENT_A = Tool(), Casing(0.0889, 0.0092, 4.5e6), 6.0
NOISES_NV = (2.0, 0.3)
DEBATABLE = "31_2-1"
# The prior as it is, and without the two terms that were added after the reservoirs had been seen.
CANDIDATES: list[dict[str, Any]] = [{}, {"shelf": 0.0, "foot": 0.0}]

Maker = Callable[[np.random.Generator, bool], Field]
Scores = dict[str, list[Outcome]]


def log_through_pipe(
    stem: Path, rng: np.random.Generator, field: Field, ohmm: Floats, error_m: float
) -> None:
    """One survey for each level of noise, with depths that are wrong by ``error_m``."""
    beds = beds_from_log(field.depth_m, ohmm, field.top_m, field.bottom_m)
    model = NumericalModel(Well(PIPE, beds=beds, surface=True), TOOL)
    depths_m = np.arange(field.top_m, field.bottom_m, 0.5).round(2).tolist()
    exact = [StageVoltages.from_response(model.response(z + error_m), CURRENT_A) for z in depths_m]
    for noise_nv in NOISES_NV:
        stations = []
        for depth_m, voltages in zip(depths_m, exact, strict=True):
            noisy = {}
            for name in ("comp_upper", "comp_lower", "upper", "lower"):
                noisy[f"{name}_v"] = getattr(voltages, f"{name}_v") + 1e-9 * noise_nv * rng.normal()
                noisy[f"{name}_sigma_v"] = 1e-9 * noise_nv
            stations.append((depth_m, replace(voltages, **noisy)))
        solver = Solver(
            KFactorSettings(method="survey"), TOOL, PIPE, casing_known=True, surface=True
        )
        rows = zip(depths_m, solver.solve_all(stations), strict=True)
        write_csv(Path(f"{stem}_{noise_nv}.csv"), ({"depth_m": z, **vars(x)} for z, x in rows))


def through_pipe(folder: Path, make: Maker, seed: int, flooded: bool) -> Iterator[Outcome]:
    """A third of the wells have only an earlier survey, and a quarter have no rock curves."""
    rng = np.random.default_rng(seed)
    field, hole, survey = make(rng, flooded), folder / f"{seed}_hole.las", seed % 3 == 0
    if not hole.exists():
        log_through_pipe(folder / f"{seed}_now", rng, field, field.now_ohmm, rng.uniform(-1, 1))
        if survey:
            log_through_pipe(folder / f"{seed}_then", rng, field, field.then_ohmm, 0.0)
        write_open_hole(hole, rng, field, field.raw if seed % 4 else {})
    for noise_nv in NOISES_NV:
        now, then = (folder / f"{seed}_{when}_{noise_nv}.csv" for when in ("now", "then"))
        job = (
            Job(survey=now, earlier=then, rock_log=hole)
            if survey
            else Job(survey=now, open_hole=hole)
        )
        yield Outcome(field.rise_m, summary(run_job(job)), f"{noise_nv} nV", field, seed)


def row(name: str, outcomes: list[Outcome]) -> None:
    risen, same = ([x for x in outcomes if bool(x.true_m) == flooded] for flooded in (True, False))
    told = [x for x in risen if x.answer["contact_rise_m"] is not None]
    shares = [
        np.mean([x.miss_m <= 1.5 for x in risen]),
        np.mean([not x.answer["confident"] for x in risen]),
        np.mean([x.confidently_wrong for x in risen]),
        np.mean([x.covered for x in told] or [np.nan]),
    ]
    changed = f"{sum(bool(x.answer['changed']) for x in same)} of {len(same)}"
    print(
        f"| {name} | {len(risen)} | {' | '.join(f'{100 * x:.1f}' for x in shares)} | {changed} |",
        flush=True,
    )


def outcomes_in(folder: Path, name: str, make: Maker, asked: argparse.Namespace) -> list[Outcome]:
    """A well's floods, and a quarter as many again that leave it unflooded."""
    first, outcomes = asked.seed * 1_000_000 + 1000 * sum(name.encode()), []
    for number in range(asked.trials + asked.trials // 4):
        flooded = number < asked.trials
        if asked.what == "generated":
            outcomes.append(trial(folder, make, first + number, flooded))
        else:
            outcomes += through_pipe(folder, make, first + number, flooded)
    row(name, outcomes)
    for outcome in outcomes * asked.misses:
        if outcome.miss_m > 1.5 or (not outcome.true_m and outcome.answer["changed"]):
            print("   ", outcome)
    return outcomes


def score(folder: Path, wells: dict[str, Maker], asked: argparse.Namespace) -> Scores:
    print("| wells | floods | % within 1.5 m | % not confident | % confident, over 3 m off", end="")
    print(" | % inside the 90 % interval | unflooded, with a change |")
    scores = {name: outcomes_in(folder, name, make, asked) for name, make in wells.items()}
    totals(scores)
    return scores


def totals(scores: Scores) -> None:
    every = [outcome for outcomes in scores.values() for outcome in outcomes]
    for label in sorted({x.label for x in every} - {""}):
        row(label, [x for x in every if x.label == label])
    for label, lifted in (("pistons", False), ("lifted zones", True)):
        row(label, [x for x in every if x.field.lifted == lifted])
    row("**all**", every)
    if DEBATABLE in scores:
        row(f"all but {DEBATABLE}", [x for k in scores if k != DEBATABLE for x in scores[k]])


def leave_out(folder: Path, wells: dict[str, Maker], asked: argparse.Namespace) -> None:
    """Each well is scored under the prior that does best on the others."""
    tried = []
    for changes in CANDIDATES:
        print(f"The prior with {changes}")
        with mock.patch("dsp.petro.interpretation.Prior", partial(Prior, **changes)):
            tried.append(score(folder, wells, asked))
    print("Each well left out in turn")
    held = {}
    for name in wells:
        hits = [sum(x.miss_m <= 1.5 for k in s if k != name for x in s[k]) for s in tried]
        best = len(hits) - 1 - int(np.argmax(hits[::-1]))  # a tie goes to the untuned prior
        held[name] = tried[best][name]
        row(f"{name}, {CANDIDATES[best]}", held[name])
    totals(held)


def cost(folder: Path) -> None:
    """Of a survey through 200 m of stacked reservoirs, and through ten times as many."""
    rng, seconds = np.random.default_rng(0), []
    one = fields.everything(rng).field(True)
    for length_m in (200, 200, 2000):  # the first warms the caches
        depth_m = 1000 + np.arange(0, length_m + 60, fields.STEP_M)
        then, now, *raw = (
            np.resize(x, len(depth_m)) for x in (one.then_ohmm, one.now_ohmm, *one.raw.values())
        )
        field = Field(
            depth_m, then, now, 0, 1030, 1030 + length_m, raw=dict(zip(one.raw, raw, strict=True))
        )
        job, start = job_for(folder, np.random.default_rng(1), field, "raw"), time.process_time()
        summary(run_job(job))
        seconds.append(time.process_time() - start)
    print(f"200 m: {seconds[1]:.2f} s of CPU; 2000 m: {seconds[2] / seconds[1]:.1f} times that")


def volve_saturation(folder: Path) -> None:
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
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "what",
        nargs="?",
        default="generated",
        choices=["generated", "usual", "reservoirs", "cost", "archie"],
    )
    parser.add_argument("folder", nargs="?", type=Path, default=Path())
    parser.add_argument("--trials", type=int, default=24, help="floods in each well")
    parser.add_argument("--seed", type=int, default=2, help="the model was developed on 1")
    parser.add_argument("--keep", type=Path, help="a folder in which to keep and reuse the surveys")
    parser.add_argument("--misses", action="store_true", help="print each")
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = asked.keep or Path(name)
        if asked.what == "archie":
            volve_saturation(asked.folder)
        elif asked.what == "cost":
            cost(folder)
        elif asked.what == "generated":
            families = (*fields.FAMILIES, *fields.OTHER_FAMILIES)
            score(folder, {family.__name__: generated(family) for family in families}, asked)
        elif asked.what == "usual":
            score(folder, real.usual_wells(asked.folder), asked)
        else:
            leave_out(folder, real.reservoirs(asked.folder), asked)


if __name__ == "__main__":
    main()
