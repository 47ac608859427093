"""Whole simulated stations, with the simulator's default faults on.

`python -m benchmarks.station [PART ...] [--count N]` runs the named parts, or all.
"""

import argparse
import gc
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from unittest import mock

import numpy as np

from dsp.planning import Instrument, plan_station
from service.acquisition.live_estimate import LiveEstimate
from tests.service.acquisition.bench import (
    LINEAR,
    SEVEN_INCH,
    TWO_BRIDGES,
    Bench,
    Measured,
    uniform,
)

STATIONS = 200
TARGET_V = 4.9e-9
THESIS_S = 64.0
OHMM = 10
DEFAULT_STATION = {"min_drive_s": 12, "max_drive_s": 120}


def errors_v(stations: list[Measured], settings: dict[str, object]) -> np.ndarray:
    """Against the same instrument with its noise off and perfectly linear parts."""
    quiet = Bench(**settings, simulator=uniform(OHMM) | {"noise": "off", "chain": LINEAR}).measure()
    return np.array([s.solved.difference_v for s in stations]) - quiet.solved.difference_v


def stopping(label: str, board: dict[str, object], noise: str) -> None:
    asked = {"precision": None, "precision_v": TARGET_V, "min_drive_s": 0, "max_drive_s": 120}
    bench = Bench(board=board, station=asked, simulator=uniform(OHMM) | {"noise": noise})
    started_s = time.process_time()
    stations = [bench.measure() for _ in range(STATIONS)]
    speed = sum(s.recording.duration_s for s in stations) / (time.process_time() - started_s)
    drive_s = np.array([s.recording.drive_s for s in stations])
    error_v = errors_v(stations, {"board": board})
    sigma_v = np.array([s.solved.difference_sigma_v for s in stations])
    print(
        f"{label}, {noise} noise: drive {drive_s.mean():.1f} s +/- {drive_s.std():.1f} "
        f"({drive_s.mean() / THESIS_S:.2f} of the thesis's), "
        f"rms error {1e9 * np.sqrt(np.mean(error_v**2)):.2f} nV, "
        f"bias {1e9 * error_v.mean():+.2f} nV, median sigma {1e9 * np.median(sigma_v):.2f} nV, "
        f"{np.mean(np.abs(error_v) < 1.96 * sigma_v):.1%} inside the 95 % interval, "
        f"{sum(bool(s.flags) for s in stations)} flagged; {speed:.0f} x real time"
    )


def planned(
    ohmm: float, drive_s: float, bridges: int, algorithm: str, pipe: dict[str, object] | None = None
) -> None:
    fixed = {"precision": None, "min_drive_s": 0, "max_drive_s": drive_s, "algorithm": algorithm}
    board = TWO_BRIDGES if bridges == 2 else {}
    bench = Bench(board=board, station=fixed, simulator=uniform(ohmm), **(pipe or {}))
    stations = [bench.measure(2000 + number / 100) for number in range(STATIONS)]
    leak_v = np.array([s.solved.difference_v for s in stations])
    driven_s = float(np.mean([s.recording.drive_s for s in stations]))
    casing, current_a = bench.config.casing.to_casing(), bench.config.drive.current_a
    instrument = Instrument(casing, current_a=current_a, bridges=bridges, algorithm=algorithm)
    foreseen, found = (
        plan_station(instrument, ohmm).precision(driven_s),
        leak_v.std() / leak_v.mean(),
    )
    print(
        f"{'7 in' if pipe else 'thesis'}, {bridges} bridge(s), {algorithm}, {ohmm:g} ohm-m, "
        f"{driven_s:.1f} s: scatter {1e9 * leak_v.std():.2f} nV or {found:.1%}, "
        f"plan {foreseen:.1%}, plan / scatter {foreseen / found:.2f}"
    )


def seven_inch(upper: float, lower: float, station: dict[str, float], **simulator: object) -> Bench:
    """The config says a permeability of 100, whatever the steel's."""
    wall = {"wall": {"permeability": [upper, lower]}}
    return Bench(**SEVEN_INCH, station=station, simulator=uniform(OHMM) | wall | simulator)


def any_steel(station: dict[str, float], noise: str) -> Iterator[Bench]:
    """Another instrument for each station, on steel from 50 to 300 and 20 % apart."""
    rng = np.random.default_rng(0)
    for seed in range(STATIONS):
        mean, apart = rng.uniform(50, 300), 0.1 * float(rng.choice([-1, 1]))
        yield seven_inch(mean * (1 + apart), mean * (1 - apart), station, seed=seed, noise=noise)


def ordinary_pipe(label: str, benches: Iterator[Bench] | list[Bench]) -> None:
    rows, flags, flagged = [], Counter(), 0
    for bench in benches:
        station = bench.measure()
        solved, recording = station.solved, station.recording
        flags.update(map(str, station.flags))
        flagged += bool(station.flags)
        if station.resistivity_ohmm:
            settling = station.detection.settling_s[0] / bench.tool.settling_s[0]
            noise_v_rts = solved.difference_sigma_v * recording.drive_s**0.5
            rows.append((solved.resistivity_ohmm, solved.sigma_ohmm, noise_v_rts, settling))
    ohmm, sigma_ohmm, noise_v_rts, settling = np.array(rows).T
    print(
        f"7 in at 6 A, {label}: {len(rows)} values, bias {ohmm.mean() / OHMM - 1:+.1%}, "
        f"median sigma {np.median(sigma_ohmm) / OHMM:.1%} "
        f"({1e9 * np.median(noise_v_rts):.1f} nV sqrt(s)), "
        f"{np.mean(np.abs(ohmm - OHMM) < 1.96 * sigma_ohmm):.1%} inside the 95 % interval, "
        f"{flagged} flagged {dict(flags)}, "
        f"settling {settling.min():.3f} to {settling.max():.3f} of the truth"
    )


def pipe() -> None:
    minute = {"max_drive_s": 60}
    ordinary_pipe("50 to 300, 120 s", any_steel(DEFAULT_STATION, "bench"))
    ordinary_pipe("50 to 300, field noise, 60 s", any_steel(minute, "field"))
    for upper, lower in ((45, 55), (110, 90), (330, 270)):
        ordinary_pipe(f"{upper} and {lower}, 60 s", [seven_inch(upper, lower, minute)] * STATIONS)


def stop() -> None:
    for noise in ("bench", "field"):
        stopping("one bridge", {}, noise)
        stopping("two bridges", TWO_BRIDGES, noise)


def plan() -> None:
    planned(10, 42, 1, "compensated")
    planned(10, 26, 2, "compensated")
    planned(100, 60, 1, "compensated")
    planned(1, 30, 1, "sum_of_fields")
    planned(10, 42, 1, "compensated", SEVEN_INCH)


def live() -> None:
    """The live estimate's work between one word and the next, which only comes at an edge."""
    for taps, board in ((3, {}), (8, {}), (8, TWO_BRIDGES)):
        bench = Bench(
            **SEVEN_INCH,
            amplifier={"part": "ad8428"},
            tool={"taps": taps},
            board=board,
            station={"precision": None, "max_drive_s": 30},
            simulator={"noise": "field"},
        )
        spent_s = Counter()
        gc.disable()  # as in the acquisition process
        with ExitStack() as stack:
            for name in ("add", "serve_one", "voltages"):
                method = timed(getattr(LiveEstimate, name), bench, spent_s)
                stack.enter_context(mock.patch.object(LiveEstimate, name, method))
            for _ in range(3):  # the first also warms the caches
                spent_s.clear()
                bench.measure(
                    observer=lambda recorder, drive_s, estimate: estimate and estimate.voltages()
                )
        gc.enable()
        shares = np.array(list(spent_s.values())) * 60
        print(
            f"{taps} taps, {2 if board else 1} bridge(s): at an edge, {np.median(shares):.1%} of a "
            f"word's period in the median and {shares.max():.1%} at most"
        )


def timed(method: Callable, bench: Bench, spent_s: Counter) -> Callable:
    def run(*arguments: object) -> object:
        started_s, result = time.process_time(), method(*arguments)
        if any(bridge.polarity for bridge in bench.rig.board.bridges):
            spent_s[round(bench.rig.board.clock.now_s(), 2)] += time.process_time() - started_s
        return result

    return run


def main() -> None:
    global STATIONS
    parts = {"pipe": pipe, "stopping": stop, "plan": plan, "live": live}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; all if none is named")
    parser.add_argument("--count", type=int, default=STATIONS, help="stations in each row")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"no part called {unknown.pop()}")
    STATIONS = options.count
    Bench().measure()  # compiles
    for name in options.parts or parts:
        parts[name]()


if __name__ == "__main__":
    main()
