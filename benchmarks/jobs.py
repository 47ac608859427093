"""Random commands, corrections, restarts, power cuts and damage, against a model of the job.

It runs the real supervisor and store over an acquisition that replays one set-down, and ends with
the sequence that broke an invariant, if one did.
"""

import argparse
import logging
import time

from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis.stateful import run_state_machine_as_test

from tests.service.daemon import model
from tests.service.daemon.replay import fitting_once


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=500)
    parser.add_argument("--steps", type=int, default=40, help="the most in each job")
    parser.add_argument("--seed", type=int, default=1)
    asked = parser.parse_args()
    logging.disable(logging.WARNING)
    chosen = settings(
        max_examples=asked.jobs,
        stateful_step_count=asked.steps,
        deadline=None,
        database=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    started_s = time.process_time()
    with fitting_once():
        run_state_machine_as_test(seed(asked.seed)(model.Job), settings=chosen)  # type: ignore[no-untyped-call]
    counts = ", ".join(f"{count} {name}" for name, count in model.steps.most_common())
    print(f"{asked.jobs} jobs, {model.steps.total()} steps, no invariant broken: {counts}")
    print(f"{time.process_time() - started_s:.0f} s of processor time")


if __name__ == "__main__":
    main()
