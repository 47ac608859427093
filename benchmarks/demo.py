"""The demo over many seeds: its error against the truth, and its time beside the time it models."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import lasio
import numpy as np

SEEDS = 20


def run_demo(folder: Path, seed: int) -> tuple[float, float, float]:
    """The median error, the seconds taken and the seconds simulated."""
    out = folder / str(seed)
    started_s = time.monotonic()
    printed = subprocess.run(
        [sys.executable, "-m", "service", "demo", "--out", out, "--seed", str(seed), "--json"],
        env=os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")},
        capture_output=True,
        check=True,
    ).stdout
    taken_s = time.monotonic() - started_s
    log = lasio.read(out / "log.las")
    errors = np.nan_to_num(np.abs(log["RCH"] / log["RTRUE"] - 1), nan=np.inf)
    simulated_s = sum(json.loads(line)["duration_s"] for line in printed.splitlines())
    return float(np.median(errors)), taken_s, simulated_s


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        errors, taken_s, simulated_s = np.transpose([run_demo(Path(name), n) for n in range(SEEDS)])
    print(
        f"median error over {SEEDS} seeds: mean {errors.mean():.1%}, "
        f"from {errors.min():.1%} to {errors.max():.1%}"
    )
    print(
        f"{taken_s[0]:.0f} s with the kernels to compile, then {np.median(taken_s[1:]):.0f} s: "
        f"{np.median(simulated_s[1:] / taken_s[1:]):.0f} x real time, start-up and plot included"
    )


if __name__ == "__main__":
    main()
