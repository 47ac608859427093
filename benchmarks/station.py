"""Whole simulated stations: the drive that a precision takes, and how well `plan` foresees it."""

import time

import numpy as np

from dsp.planning import Instrument, plan_station
from tests.service.acquisition.bench import TWO_BRIDGES, Bench, Measured, uniform

STATIONS = 200
TARGET_V = 4.9e-9
THESIS_S = 64.0
OHMM = 10


def errors_v(stations: list[Measured], settings: dict[str, object]) -> np.ndarray:
    """Against the same instrument with its noise off."""
    quiet = Bench(**settings, simulator=uniform(OHMM) | {"noise": "off"}).measure()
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


def planned(ohmm: float, drive_s: float, bridges: int, algorithm: str) -> None:
    fixed = {"precision": None, "min_drive_s": 0, "max_drive_s": drive_s, "algorithm": algorithm}
    board = TWO_BRIDGES if bridges == 2 else {}
    bench = Bench(board=board, station=fixed, simulator=uniform(ohmm))
    stations = [bench.measure() for _ in range(STATIONS)]
    leak_v = np.array([s.solved.difference_v for s in stations])
    driven_s = float(np.mean([s.recording.drive_s for s in stations]))
    plan = plan_station(Instrument(bridges=bridges, algorithm=algorithm), ohmm)
    foreseen, found = plan.precision(driven_s), leak_v.std() / leak_v.mean()
    print(
        f"{bridges} bridge(s), {algorithm}, {ohmm:g} ohm-m, {driven_s:.1f} s: scatter "
        f"{1e9 * leak_v.std():.2f} nV or {found:.1%}, plan {foreseen:.1%}, "
        f"plan / scatter {foreseen / found:.2f}"
    )


def main() -> None:
    Bench().measure()  # compiles
    for noise in ("bench", "field"):
        stopping("one bridge", {}, noise)
        stopping("two bridges", TWO_BRIDGES, noise)
    planned(10, 42, 1, "compensated")
    planned(10, 26, 2, "compensated")
    planned(100, 60, 1, "compensated")
    planned(1, 30, 1, "sum_of_fields")


if __name__ == "__main__":
    main()
