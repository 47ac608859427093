"""The velocity scan against vectorised NumPy, and peak memory against the length of the line.

Run as ``python -m benchmarks.seismic``. Exits 1 if a target is missed.
"""

import os
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable
from pathlib import Path

import numpy as np

from dsp.arrays import Floats
from dsp.seismic import Gather, trial_velocities
from dsp.seismic.scan import STRETCH, sum_moveouts

SPEED_TARGET, MEMORY_TARGET = 10.0, 1.15
SHORT_CDPS = 240


def numpy_sums(gather: Gather, velocities: Floats, kind: type = np.float64) -> Floats:
    """The same sums, a whole gather at a time, which stays in the cache."""
    count, length = gather.traces.shape
    flat = np.pad(gather.traces, ((0, 0), (0, 1))).astype(kind).ravel()
    rows = (length + 1) * np.arange(count)[:, None]
    samples = np.arange(length, dtype=kind)
    latest = np.minimum((1 + STRETCH) * samples, length - 1)
    out = np.empty((3, len(velocities), length))
    for trial, velocity in enumerate(velocities):
        lags = (gather.offsets_m[:, None] / (velocity * gather.interval_s)).astype(kind)
        positions = np.sqrt(samples**2 + lags**2)
        live = positions <= latest
        whole = np.floor(np.minimum(positions, length - 1))
        index = whole.astype(np.intp) + rows
        low = flat.take(index)
        values = (low + (positions - whole) * (flat.take(index + 1) - low)) * live
        out[:, trial] = values.sum(0), np.einsum("ij,ij->j", values, values), live.sum(0)
    return out


def best_time_s(job: Callable[[], object]) -> float:
    return min(timeit.repeat(job, timer=time.process_time, number=1, repeat=7))


def speed_ratio() -> float:
    traces = np.random.default_rng(0).standard_normal((96, 2000))
    gather = Gather(traces, np.linspace(53, 3001, len(traces)), 0.002)
    velocities = trial_velocities(1000, 8000)
    differences = np.abs(sum_moveouts(gather, velocities) - numpy_sums(gather, velocities))
    assert np.quantile(differences, 0.999) < 0.02  # the rest is rounding at the mute's edge
    ours = best_time_s(lambda: sum_moveouts(gather, velocities))
    theirs = best_time_s(lambda: numpy_sums(gather, velocities))
    print(f"scan: {ours * 1e3:.1f} ms, NumPy {theirs * 1e3:.1f} ms: {theirs / ours:.1f} times")
    single = best_time_s(lambda: numpy_sums(gather, velocities, np.float32))
    print(f"NumPy held to single precision: {single * 1e3:.1f} ms: {single / ours:.1f} times")
    return theirs / ours


def peak_megabytes(folder: Path, cdps: int) -> float:
    command = [sys.executable, "-m", "service"]
    quiet = subprocess.DEVNULL
    making = [*command, "seismic-example", str(folder), "--cdps", str(cdps)]
    subprocess.run(making, check=True, stdout=quiet, stderr=quiet)
    stacking = [*command, "seismic", str(folder / "line.sgy"), "--out", str(folder)]
    child = subprocess.Popen(stacking, stdout=quiet, stderr=quiet)
    _, child.returncode, usage = os.wait4(child.pid, 0)
    assert child.returncode == 0
    size, peak = (folder / "line.sgy").stat().st_size / 1e6, usage.ru_maxrss * 1024 / 1e6
    print(f"{cdps} gathers, {size:.0f} MB: peak {peak:.0f} MB, {usage.ru_utime:.0f} s")
    return peak


def main() -> int:
    speed = speed_ratio()
    with tempfile.TemporaryDirectory() as folder:
        peak_megabytes(Path(folder), 1)  # compiling takes memory of its own
        short, long = (peak_megabytes(Path(folder), n * SHORT_CDPS) for n in (1, 10))
    print(f"memory for a line ten times longer: {long / short:.2f} times")
    return int(speed < SPEED_TARGET or long / short > MEMORY_TARGET)


if __name__ == "__main__":
    sys.exit(main())
