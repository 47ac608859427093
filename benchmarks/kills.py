"""SIGKILL the daemon at random moments, and see that no reported station is lost."""

import argparse
import os
import random
import signal
import tempfile
import time
from collections import Counter

from service.store import read_survey, verify
from tests.service.daemon.process import Daemon

TOP_M, STEP_M = 100.0, 0.5
DURING_START_UP = 0.25  # the rest fall among stations, fits and commits
WORKING_S = 0.3


def stored(daemon: Daemon) -> list[dict[str, object]]:
    if not daemon.store.exists():
        return []
    report = verify(daemon.store)
    assert not report.problems, report.problems
    stations = read_survey(daemon.store).stations
    assert report.stations == len(stations)
    return [station.as_row() | {"flags": list(station.flags)} for station in stations]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    kills = parser.parse_args().kills
    rng, moments = random.Random(0), Counter[str]()
    reported, rows, start_up_s = [], [], 0.0
    with tempfile.TemporaryDirectory() as folder:
        daemon = Daemon(folder, plan={"top_m": TOP_M, "bottom_m": 9000, "step_m": STEP_M})
        for _ in range(kills):
            started_s = time.monotonic()
            daemon.start()
            if start_up_s and rng.random() < DURING_START_UP:
                time.sleep(rng.uniform(0, start_up_s))
                moments["during start-up"] += 1
            else:
                reported.append(daemon.next_result())
                start_up_s = time.monotonic() - started_s
                assert reported[-1]["depth_m"] == TOP_M + STEP_M * len(rows), "it did not resume"
                time.sleep(rng.uniform(0, WORKING_S))
                moments["at work"] += 1
            if rng.random() < 0.5:
                daemon.kill()
            else:  # the supervisor alone
                os.kill(daemon.process.pid, signal.SIGKILL)
            reported += daemon.finish()
            rows = stored(daemon)
            assert all(rows[row["station"] - 1] == row for row in reported), "a station was lost"
        assert [row["depth_m"] for row in rows] == [TOP_M + STEP_M * n for n in range(len(rows))]
    print(
        f"{kills} kills ({dict(moments)}): {len(reported)} stations reported, all among the "
        f"{len(rows)} stored; no depth missed or repeated"
    )


if __name__ == "__main__":
    main()
