"""How late the bridge's edges are under load, beside a bare wait loop at the same priority.

The daemon drives the simulator in real time. One process spins, and another fits and commits
stations without a pause. It drives for five minutes, or as many as its argument says.
"""

import multiprocessing
import os
import sys
import tempfile
import time
from dataclasses import replace
from itertools import count
from multiprocessing.synchronize import Event
from pathlib import Path

import numpy as np

from hal.linux import MonotonicClock, enter_real_time
from service.station.processing import assemble, detect
from service.station.recording import Recording
from service.store import Entry, Reader, Writer
from service.store.connection import create
from tests.service.acquisition.bench import Bench
from tests.service.daemon.process import Daemon, until

PRIORITY = 40
STATIONS, DRIVE_S = 5, 60
WORD_S = 1 / 60


def spin(done: Event) -> None:
    while not done.is_set():
        sum(range(100_000))


def fit_and_write(done: Event, path: Path) -> None:
    station = Bench().measure()
    create(path)
    entry = Entry(
        id=0,
        run=1,
        origin="plan",
        depth_m=0.0,
        started_unix_s=0.0,
        started_monotonic_s=0.0,
        clock_step=False,
        simulated=True,
        zero_test=None,
    )
    with Writer(path) as store:
        while not done.is_set():
            entry = replace(entry, id=entry.id + 1)
            result = assemble(entry, station.recording, detect(station.recording, station.config))
            store.add_station(entry, station.recording, result)
    print(f"meanwhile {entry.id} other stations were fitted and committed")


def wait_loop(done: Event, path: Path, core: int) -> None:
    """One runs on each core, so that a stall of the machine itself shows."""
    os.sched_setaffinity(0, {core})
    for warning in enter_real_time(PRIORITY):
        print(warning)
    clock, waits_s = MonotonicClock(), []
    for due_s in count(clock.now_s() + 1, WORD_S * 1.003):  # so that it drifts past the words
        clock.sleep_until(due_s)
        waits_s.append((due_s, time.monotonic()))
        if done.is_set():
            break
    np.save(path, waits_s)


def describe(label: str, lateness_s: np.ndarray) -> float:
    median_us, p99_us, worst_us = 1e6 * np.percentile(lateness_s, [50, 99, 100])
    print(
        f"{len(lateness_s)} {label}: median {median_us:.0f} us, "
        f"99th percentile {p99_us:.0f} us, worst {worst_us:.0f} us"
    )
    return p99_us


def lost_in_stalls(entry: Entry, recording: Recording, waits_s: np.ndarray) -> int:
    """The words lost while a bare loop, too, was held up for over half a word."""
    due_s, woke_s = waits_s[waits_s[:, 1] - waits_s[:, 0] > WORD_S / 2].T
    time_s = entry.started_monotonic_s + recording.time_s
    lost = (np.rint(np.diff(time_s) / WORD_S) - 1) * (np.diff(recording.burst) == 0)
    return sum(
        int(lost[row])
        for row in np.flatnonzero(lost)
        if np.any((due_s < time_s[row + 1] + WORD_S) & (woke_s > time_s[row]))
    )


def stolen_s() -> float:
    """Processor time that a virtual machine's host has withheld, which no priority wins back."""
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


def main(minutes: int = STATIONS) -> None:
    before_s = stolen_s()
    with tempfile.TemporaryDirectory() as name:
        folder, done = Path(name), multiprocessing.Event()
        daemon = Daemon(
            folder,
            plan={"depths_m": [2000] * minutes},
            station={"precision": None, "min_drive_s": 0, "max_drive_s": DRIVE_S},
            safety={"max_duty": 1},
            simulator={"clock": "real", "pins_file": None},
            board={"priority": PRIORITY},
        ).start()
        until(lambda: "ready" in daemon.log, "the daemon")
        others = [
            multiprocessing.Process(target=spin, args=(done,)),
            multiprocessing.Process(target=fit_and_write, args=(done, folder / "load.sqlite")),
            *(
                multiprocessing.Process(target=wait_loop, args=(done, folder / f"{core}.npy", core))
                for core in os.sched_getaffinity(0)
            ),
        ]
        for process in others:
            process.start()
        try:
            daemon.finish()
        finally:
            daemon.kill()
            done.set()
        for process in others:
            process.join()
        with Reader(daemon.store) as store:
            stations = [store.station(entry.id) for entry in store.entries()]
        recordings = [recording for _, recording in stations]
        waits_s = np.concatenate([*map(np.load, folder.glob("*.npy"))])
        edges_us = describe("edges", np.concatenate([r.lateness_s for r in recordings]))
        bare_us = describe("bare waits", waits_s[:, 1] - waits_s[:, 0])
    words, lost = sum(len(r.time_s) for r in recordings), sum(r.lost_words for r in recordings)
    print(f"99th percentiles, edges / bare: {edges_us / bare_us:.2f}; {lost} of {words} words lost")
    stalled = sum(lost_in_stalls(*station, waits_s) for station in stations)
    print(f"{stalled} of those were lost while the machine itself stalled")
    print(f"the host withheld {stolen_s() - before_s:.1f} s of processor time")
    print(f"load average {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
