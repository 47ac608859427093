"""How often ``interpret`` gives the right rise, and how often it is confidently wrong.

Run as ``python -m benchmarks.interpretation [FOLDER] [--trials N]``. With a folder that holds the
public Grane, Volve and Texas logs, it also floods those, and compares Archie with Volve's
published saturation.
"""

import argparse
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from dsp.petro import Archie
from service.formats.logs import read_log
from service.interpret import Job, RockChoice, run_job
from tests.dsp.petro import fields, real
from tests.dsp.petro.trials import generated, trial

FIRST_SEED = 31_007  # the rules were tuned on other seeds


def score(folder: Path, wells: dict[str, Callable[..., Any]], trials: int) -> None:
    """One row a kind of well, and their sum. A third as many are left unflooded."""
    total = np.zeros(6, dtype=int)
    for name, make in wells.items():
        first = FIRST_SEED * (1 + sum(name.encode()))
        risen = [trial(folder, make, first + n) for n in range(trials)]
        same = [trial(folder, make, first - n, flooded=False) for n in range(1, trials // 3 + 1)]
        row = [
            len(risen),
            sum(outcome.miss_m <= 1.5 for outcome in risen),
            sum(not outcome.answer.get("confident", True) for outcome in risen),
            sum(outcome.confidently_wrong for outcome in risen),
            len(same),
            sum(outcome.answer["changed"] for outcome in same),
        ]
        print(f"| {name} | {' | '.join(map(str, row))} |", flush=True)
        total += row
    print(f"| **all** | {' | '.join(map(str, total))} |")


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
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--trials", type=int, default=120, help="floods in each usual kind of well")
    asked = parser.parse_args()
    usual = {family.__name__: generated(family) for family in fields.FAMILIES}
    harder = {family.__name__: generated(family) for family in fields.OTHER_FAMILIES}
    harder["stacked_anywhere"] = generated(fields.stacked_sands, anywhere=True)
    if asked.folder:
        usual |= {well.__name__: well(asked.folder) for well in real.WELLS}
        harder |= {well.__name__: well(asked.folder) for well in real.OTHER_WELLS}
        volve_saturation(asked.folder)
    print("| wells | floods | within 1.5 m | unsure | confidently wrong | unflooded | changed |")
    with tempfile.TemporaryDirectory() as name:
        score(Path(name), usual, asked.trials)
        score(Path(name), harder, asked.trials * 2 // 5)


if __name__ == "__main__":
    main()
