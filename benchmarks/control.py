"""How long a stop takes over each link, on a quiet daemon and in a crowd, and the words lost.

The daemon runs the simulator in real time. A stop is timed from opening the connection until
the bridge's pins are low for good. Run as ``python -m benchmarks.control``; it takes five minutes.
"""

import argparse
import random
import statistics
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from hal.wiring import Wiring
from tests.service.control import wire
from tests.service.control.bench import Bench, running_bench
from tests.service.control.crowd import ENDLESS, LINKS, crowd, stop_over

DRIVE_S = 3.0
LOW_FOR_GOOD_S = 0.2  # longer than a reversal's dead time or a move of the selector


def time_off(pins_path: Path) -> float:
    """When the bridge was last seen driven."""
    driven_s = time.monotonic()
    while time.monotonic() - driven_s < LOW_FOR_GOOD_S:
        pins = pins_path.read_bytes()
        if any(pins[pin] for pin in Wiring().bridge.pins):
            driven_s = time.monotonic()
        time.sleep(0.001)
    return driven_s


def trial(bench: Bench, line: wire.SerialLine, link: str, crowded: bool) -> dict[str, Any]:
    """One station, ended by a stop: its result, and ``stop_s``."""
    ticket = bench.client.measure(1500.0)
    wire.eventually(lambda: bench.client.status()["current_on"])
    with crowd(bench.links, line) if crowded else nullcontext(), ThreadPoolExecutor(1) as watcher:
        time.sleep(DRIVE_S + random.random() / 4)
        off = watcher.submit(time_off, bench.config.parent / "pins")
        sent_s = time.monotonic()
        stop_over(link, bench, line)
        return bench.client.wait(ticket) | {"stop_s": off.result() - sent_s}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5, help="stops over each link, each way")
    repeats = parser.parse_args().repeats
    random.seed(0)
    with tempfile.TemporaryDirectory() as name:
        folder, simulator = Path(name), {"clock": "real", "pins_file": "pins"}
        with (
            wire.SerialLine(folder / "tty") as line,
            running_bench(folder, simulator, **ENDLESS) as bench,
        ):
            for link in LINKS:
                trials = [trial(bench, line, link, bool(n % 2)) for n in range(2 * repeats)]
                medians_ms = []
                for label, some in (("quiet", trials[0::2]), ("crowd", trials[1::2])):
                    times_ms = [1000 * each["stop_s"] for each in some]
                    medians_ms.append(statistics.median(times_ms))
                    print(
                        f"{link:<11}{label}: median {medians_ms[-1]:.0f} ms, "
                        f"worst {max(times_ms):.0f} ms, "
                        f"{sum(each['lost_words'] for each in some)} words lost and "
                        f"{sum(each['late_edges'] for each in some)} edges late in "
                        f"{sum(each['drive_s'] for each in some):.0f} s of drive"
                    )
                print(f"{link:<11}crowd / quiet: {medians_ms[1] / medians_ms[0]:.1f}")


if __name__ == "__main__":
    main()
