"""Simulated days of memory mode at the highest duty: memory, open files and storage."""

import argparse
import os
import tempfile
from pathlib import Path

from service.store import verify
from tests.service.daemon.process import Daemon

INTERVAL_S = 150
PER_HOUR = 3600 // INTERVAL_S


def resident_mb(pid: int) -> float:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=int, default=72)
    hours = parser.parse_args().hours
    looks_h = {max(hours // 12, 1), hours // 3, 2 * hours // 3, hours - 1}
    with tempfile.TemporaryDirectory() as folder:
        daemon = Daemon(
            folder,
            memory={"interval_s": INTERVAL_S, "stations": hours * PER_HOUR},
            station={"precision": None, "min_drive_s": 0, "max_drive_s": 120, "listen_s": 4},
            simulator={"noise": "field", "model": "numerical"},
        ).start()
        looks = []
        for number in range(1, hours * PER_HOUR + 1):
            assert daemon.next_result(), daemon.log
            if number / PER_HOUR in looks_h:
                pids = (daemon.process.pid, daemon.worker)
                looks.append([resident_mb(pid) for pid in pids])
                files = sum(len(list(Path(f"/proc/{pid}/fd").iterdir())) for pid in pids)
                print(
                    f"hour {number // PER_HOUR}: supervisor {looks[-1][0]:.1f} MB, "
                    f"acquisition {looks[-1][1]:.1f} MB, {files} open files"
                )
        daemon.finish()
        growth = [last / first for first, last in zip(looks[0], looks[-1], strict=True)]
        print(f"last over first: supervisor {growth[0]:.3f}, acquisition {growth[1]:.3f}")
        print(
            f"{verify(daemon.store).stations} whole stations, "
            f"{daemon.store.stat().st_size / hours / 1e6:.2f} MB an hour"
        )


if __name__ == "__main__":
    main()
