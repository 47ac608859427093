"""The detector's speed, memory and accuracy, side by side with its rivals in one run.

Run from the project's root: ``python -m benchmarks.detection``. It exits 1 if a target is missed.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # before numpy: one core for all

import resource
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from pathlib import Path
from unittest import mock

import numpy as np
from scipy.fft import irfft
from scipy.linalg import cholesky, solve_triangular, toeplitz
from ulia import ULIA

from dsp.arrays import Bools, Floats
from dsp.detection import Accumulator, fit_amplitude, warm_up
from tests.dsp.detection.captures import NV, Capture, capture

Row = tuple[str, str, bool]
TRIALS = 200


def seconds(*jobs: Callable[[], object], repeats: int = 7) -> list[float]:
    """Each job's least processor time, taking turns so that a busy machine slows all alike."""
    times = np.zeros((repeats, len(jobs)))
    for turn, index in np.ndindex(times.shape):
        start = time.process_time()
        jobs[index]()
        times[turn, index] = time.process_time() - start
    return list(times.min(axis=0))


def peak_bytes(job: Callable[[], object]) -> int:
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def against_ulia() -> Iterator[Row]:
    """Neither is charged for its set-up: ulia's constructor, or our fit of the first words."""
    whole, repeats = capture(0, seconds=3200, fine=2), 25
    first, words = whole.rows(slice(128)), whole.rows(slice(128, None))
    lock_in = ULIA(whole.time_s.size, 60, 8, 2, 0.2)
    started = [Accumulator() for _ in range(repeats)]
    for accumulator in started:
        accumulator.add(*first)

    def ours() -> None:
        accumulator = started.pop()
        accumulator.add(*words)
        accumulator.estimate()

    def theirs() -> None:
        lock_in.load_data(whole.polarity, whole.voltage_v)
        lock_in.execute()

    ours_s, theirs_s = seconds(ours, theirs, repeats=repeats)
    (setup_s,) = seconds(lambda: Accumulator().add(*first))
    each = 1e9 / words.time_s.size
    figures = f"{ours_s * each:.0f} against {theirs_s * each:.0f} ns a word"
    figures += f", after {setup_s * 1e3:.1f} ms of set-up"
    yield "accumulator over ulia (1)", f"{theirs_s / ours_s:.1f}: {figures}", theirs_s > ours_s


def dense_whiten(columns: Floats, good: Bools, _: Bools, spectrum: Floats, __: int) -> Floats:
    """Generalised least squares by the book: factor the covariance of all the words."""
    covariance = toeplitz(irfft(spectrum)[: good.size])[np.ix_(good, good)]
    lower = cholesky(covariance, lower=True, overwrite_a=True, check_finite=False)
    white = np.zeros(columns.shape)
    white[good] = solve_triangular(lower, columns[good], lower=True, check_finite=False)
    return white


def against_dense(name: str, captures: list[Capture]) -> Iterator[Row]:
    """The same model and screening, with only the recursion replaced by the dense factor."""

    def ours() -> Floats:
        return np.array([fit_amplitude(*words).amplitude_v for words in captures])

    def dense() -> Floats:
        with mock.patch("dsp.detection.weighted.whiten", dense_whiten):
            return ours()

    ours_s, dense_s = seconds(ours, dense, repeats=3)
    apart_nv, each = np.abs(dense() - ours()).max() / NV, 1e3 / len(captures)
    figures = f"{ours_s * each:.1f} against {dense_s * each:.0f} ms, {apart_nv:.2f} nV apart"
    yield (
        f"fit over dense, {name} (10)",
        f"{dense_s / ours_s:.1f}: {figures}",
        dense_s >= 10 * ours_s,
    )


def growth() -> Iterator[Row]:
    short, long = (capture(1, field=True, seconds=length) for length in (96, 960))
    short_s, long_s = seconds(
        lambda: fit_amplitude(*short), lambda: fit_amplitude(*long), repeats=3
    )
    yield "fit time, 960 s over 96 s (12)", f"{long_s / short_s:.1f}", long_s < 12 * short_s
    ratio = peak_bytes(lambda: fit_amplitude(*long)) / peak_bytes(lambda: fit_amplitude(*short))
    yield "fit memory, likewise (12)", f"{ratio:.1f}", ratio < 12

    def stream(words: Capture) -> None:
        accumulator = Accumulator()
        for start in range(0, words.time_s.size, 30):
            accumulator.add(*words.rows(slice(start, start + 30)))

    ratio = peak_bytes(lambda: stream(long)) / peak_bytes(lambda: stream(short))
    yield "accumulator memory, likewise (1.1)", f"{ratio:.2f}", ratio < 1.1


def command(captures: list[Capture]) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{index}.csv") for index in range(len(captures))]
        for path, words in zip(paths, captures, strict=True):
            path.write_text(words.csv())
        start = time.perf_counter()
        line = [sys.executable, "-m", "service", "detect", "--json", *map(str, paths)]
        rows = subprocess.run(line, check=True, capture_output=True).stdout.splitlines()
        wall_s = time.perf_counter() - start
    cpu_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    yield (
        f"detect on {len(rows)} files (20 s)",
        f"{wall_s:.1f} s, {cpu_s:.1f} s of processor",
        wall_s < 20,
    )


def accuracy(name: str, captures: list[Capture], most_nv: float) -> Iterator[Row]:
    results = [fit_amplitude(*words) for words in captures]
    error = np.array([result.amplitude_v for result in results]) / NV - 40
    sigma = np.array([result.sigma_v for result in results]) / NV
    rms, inside = np.sqrt(np.mean(error**2)), np.mean(np.abs(error) < 1.96 * sigma)
    flagged = sum(bool(result.flags) for result in results)
    plain = np.array([np.nanmean(words.polarity * words.voltage_v) for words in captures]) / NV - 40
    yield (
        f"{name} noise ({most_nv} nV)",
        f"rms {rms:.2f} nV, bias {error.mean():+.2f} nV, {inside:.1%} inside, {flagged} flagged; "
        f"sign and average: rms {np.sqrt(np.mean(plain**2)):.1f} nV, bias {plain.mean():+.1f} nV",
        rms <= most_nv and abs(error.mean()) < 0.7 and 0.9 <= inside <= 0.99,
    )


def main() -> int:
    warm_up()
    bench, field = ([capture(seed, field=way) for seed in range(TRIALS)] for way in (False, True))
    parts = (
        accuracy("bench", bench, 3.4),
        accuracy("field", field, 3.6),
        against_ulia(),
        against_dense("bench", bench[:50]),
        against_dense("field", field[:50]),
        growth(),
        command(field),
    )
    missed = 0
    for label, figures, met in (row for part in parts for row in part):
        print(f"{'ok  ' if met else 'MISS'} {label:<36} {figures}", flush=True)
        missed += not met
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
