"""What the daemon costs a small board on a battery: memory, page faults, wake-ups and start-up.

It runs the simulator in real time with its usual links, for about two minutes. Memory is locked
only if this user may lock it. With the argument `array`, it only measures, with eight taps.
With `pass`, it logs and checks 500 stations in a described well, by the simulator's own clock.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from service.control import Client
from tests.service.daemon.process import Daemon, until

SETTINGS = {
    "simulator": {"clock": "real"},
    "board": {"priority": 40},
    "station": {"precision": None, "min_drive_s": 0, "max_drive_s": 25},
    "control": {"http": {"enabled": True, "port": 18714}},
    "when_done": "wait",
}
WAITS = {
    "idle": {},
    "waiting for its schedule": {"memory": {"start_delay_s": 999, "interval_s": 99, "stations": 1}},
    "waiting for the trigger": {
        "memory": {"trigger": True, "stations": 1},
        "simulator": {"clock": "real", "trigger_interval_s": 999},
    },
}
WATCH_S = 10
STARTS = 5


def total(files: list[Path], key: str) -> int:
    lines = (line.split() for file in files for line in file.read_text().splitlines())
    return sum(int(words[1]) for words in lines if words[0].endswith(key))


def megabytes(pid: int, key: str) -> float:
    lines = Path(f"/proc/{pid}/smaps_rollup").read_text()
    return int(lines.split(f"\n{key}:")[1].split()[0]) * 1024 / 1e6


def page_faults(pid: int) -> tuple[int, int]:
    """Those served from memory, and those that waited for the disk."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return int(fields[7]), int(fields[9])


def wake_ups(daemon: Daemon) -> int:
    pids = (daemon.process.pid, daemon.worker)
    threads = [status for pid in pids for status in Path(f"/proc/{pid}/task").glob("*/status")]
    return total(threads, "_ctxt_switches:") - total(threads, "nonvoluntary_ctxt_switches:")


def start(daemon: Daemon) -> float:
    """Start it, and return how long it took to be ready."""
    before, started_s = daemon.log.count("ready"), time.monotonic()
    daemon.start()
    until(lambda: daemon.log.count("ready") > before, "the daemon")
    return time.monotonic() - started_s


def command(daemon: Daemon, *words: str) -> None:
    line = [sys.executable, "-m", "service", *words, "--config", str(daemon.config)]
    subprocess.run(line, check=True, capture_output=True)


def fresh(folder: Path, name: str, **changes: object) -> Daemon:
    (folder / name).mkdir()
    (folder / name / "stderr").touch()
    return Daemon(folder / name, **SETTINGS | changes)


def starting(folder: Path) -> None:
    daemon, ready_s, floor_s = fresh(folder, "start"), [], []
    for _ in range(STARTS + 1):  # the first may compile
        try:
            ready_s.append(start(daemon))
        finally:
            daemon.kill()
        began_s = time.monotonic()
        subprocess.run([sys.executable, "-c", "import numba, scipy.linalg"], check=True)
        floor_s.append(time.monotonic() - began_s)
    ready_s, ratio = ready_s[1:], median(ready_s[1:]) / median(floor_s)
    print(
        f"a warm start: {min(ready_s):.1f} to {max(ready_s):.1f} s, "
        f"{ratio:.1f} times the import of numba and LAPACK alone"
    )


def waiting(folder: Path) -> None:
    for name, changes in WAITS.items():
        daemon = fresh(folder, name, **changes)
        try:
            start(daemon)
            command(daemon, "status")
            time.sleep(1)
            before = wake_ups(daemon)
            time.sleep(WATCH_S)
            print(f"{name}: {(wake_ups(daemon) - before) / WATCH_S:.1f} wake-ups a second")
        finally:
            daemon.kill()


def measuring(folder: Path, **tool: object) -> None:
    daemon = fresh(folder, "measuring", plan={"depths_m": [2000, 2003]}, **tool)
    try:
        start(daemon)
        command(daemon, "status")
        pids = (daemon.process.pid, daemon.worker)
        for station in ("first", "second"):
            until(lambda: daemon.current_on, "the current")
            before = after = page_faults(daemon.worker)
            most_mb = 0.0
            while not daemon.stays_off(0.5):
                most_mb = max(most_mb, sum(megabytes(pid, "Pss") for pid in pids))
                after = page_faults(daemon.worker) if daemon.current_on else after
                time.sleep(0.5)
            print(
                f"{station} station: {most_mb:.0f} MB in all, "
                f"{megabytes(daemon.worker, 'Locked'):.0f} MB of it locked; under current, "
                f"{after[0] - before[0]} minor and {after[1] - before[1]} major page faults"
            )
            daemon.next_result()
    finally:
        daemon.kill()


def long_pass(folder: Path) -> None:
    well = {"shoe_depth_m": 2600, "cement_resistivity_ohmm": 3, "hole_diameter_m": "8.5in"}
    beds = [{"top_m": 1990 + 7 * n, "resistivity_ohmm": (2, 20, 5)[n % 3]} for n in range(40)]
    daemon = fresh(
        folder,
        "pass",
        casing={"size": "7in", "weight": "26lb/ft"},
        well=well | {"return_distance_m": 0, "reference_distance_m": 300},
        tool={"taps": 6},
        amplifier={"part": "ad8428"},
        station={"precision": None, "max_drive_s": 12},
        plan={"top_m": 2000, "bottom_m": 2248},
        simulator={"model": "numerical", "well": {"beds": beds, "shoe_depth_m": 2600}},
    )
    try:
        start(daemon)
        pids, peaks_mb, left = (daemon.process.pid, daemon.worker), [0.0, 0.0], 1
        client = Client(daemon.store)
        while left or not client.status()["final"]:
            left = client.status()["stations_left"]
            size_mb = sum(megabytes(pid, "Pss") for pid in pids)
            peaks_mb[not left] = max(peaks_mb[not left], size_mb)
            time.sleep(0.1)
        print(
            "500 stations: at most {:.0f} MB while logging, and {:.0f} MB in the check".format(
                *peaks_mb
            )
        )
    finally:
        daemon.kill()


def main() -> None:
    with tempfile.TemporaryDirectory(prefix="casedhole-") as name:
        if sys.argv[1:] == ["array"]:
            measuring(Path(name), tool={"taps": 8}, amplifier={"part": "ad8428"})
        elif sys.argv[1:] == ["pass"]:
            long_pass(Path(name))
        else:
            for part in (starting, waiting, measuring):
                part(Path(name))
    print(f"load average {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores")


if __name__ == "__main__":
    main()
