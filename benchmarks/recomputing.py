"""Whether closing a pass, and adding a station to a checked one, cost more in a large store."""

import argparse
import logging
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.survey import PIPE, logged, store_job
from dsp.earth import Bed, Well
from service.reprocess import finish
from service.reprocess.recompute import check
from service.store.ledger import Ledger
from service.store.runs import Place
from tests.service.daemon.replay import Instrument

ROCK = Well(PIPE, (Bed(0, 3),))
CASING = {"size": 7, "weight": 26}
ADDED = 10


def spent_s(work: Callable[[], object]) -> float:
    started_s = time.process_time()
    work()
    return time.process_time() - started_s


def closing(folder: Path, passes: int) -> None:
    path, stations = folder / "passes.sqlite", logged(ROCK, 2000 + np.arange(50) / 2)
    store_job(path, stations)
    check(path, Place(1, 1))  # so that nothing is left to load
    first_s = spent_s(partial(check, path, Place(1, 1)))
    for number in range(2, passes + 1):
        with Ledger(path) as store:
            store.begin_acquisition(Place(1, number), store.settings(1), store.settings(1))
        store_job(path, stations)
    last_s = spent_s(partial(check, path, Place(1, passes)))
    print(f"closing pass {passes} of 50 stations: {last_s / first_s:.2f} times the first's time")


def adding_s(folder: Path, stations: int) -> tuple[float, float]:
    """The time for one more station in a checked pass, and for the check of that pass."""
    folder.mkdir()
    instrument, one = Instrument(folder), logged(ROCK, np.array([2000.0]))[0][1]
    store_job(instrument.store, [(1000 + step / 2, one) for step in range(stations)])
    check_s = spent_s(partial(finish, instrument.store))
    instrument.start(casing=CASING, station={"max_drive_s": 30}).measure(999)
    times_s = [spent_s(partial(instrument.measure, 998 - step)) for step in range(ADDED)]
    instrument.end()
    return float(np.median(times_s)), check_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--passes", type=int, default=100)
    parser.add_argument("--stations", type=int, default=5000)
    asked = parser.parse_args()
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        closing(Path(folder), asked.passes)
        small_s, _ = adding_s(Path(folder, "small"), asked.stations // 10)
        large_s, check_s = adding_s(Path(folder, "large"), asked.stations)
    print(
        f"one more station in a checked pass of {asked.stations}: {large_s / small_s:.2f} times "
        f"its time in a tenth as many, and {large_s / check_s:.1%} of that pass's check"
    )


if __name__ == "__main__":
    main()
