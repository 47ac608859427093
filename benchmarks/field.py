"""Whole stations in field noise: that they end when precise, and that their sigmas hold.

`python -m benchmarks.field [--count N] [--seed N]` exits 1 if a target is missed. Every ten
stations have another instrument, pipe, steel, current and rock, and the algorithms alternate.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # before numpy

import argparse
import math
import sys
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dsp.resistivity import ArrayVoltages
from service.station.precision import leaks_v
from tests.service.acquisition.bench import TWO_BRIDGES, Bench, Measured, uniform

EACH = 10
DEPTH_M = 2000.0
PRECISION, MOST_DRIVE_S = 0.05, 120.0
# Each pipe, and the rock in which 4 A and the INA101 reach the precision in about 20 s.
PIPES = [
    ({}, 6.0),
    ({"size": "5.5", "weight": "17lb/ft"}, 1.2),
    ({"size": "7", "weight": "26lb/ft"}, 0.7),
    ({"size": "9-5/8", "weight": "47lb/ft"}, 0.12),
]
SAID_BY_SIGMA = {"imprecise", "weak_leak", "below_noise"}


class Row(NamedTuple):
    part: str
    sigmas: float
    ended_short: bool
    flags: set[str]
    drive_s: float


def bench_for(seed: int) -> Bench:
    rng = np.random.default_rng(seed)
    casing, ohmm = PIPES[seed % 4]
    current_a, quiet = float(rng.choice([2, 4, 6])) if casing else 2.0, seed % 3 == 2
    ohmm *= (current_a / 4) ** 1.9 * (30 if quiet else 1) * math.exp(rng.uniform(-1, 0.8))
    both = seed % 7 == 6
    trimmed = {"part": "ina101", "gain": 7000 if both else 10_000}  # two bridges' signals add
    return Bench(
        casing=casing,
        amplifier={"part": "ad8428"} if quiet else trimmed,
        board=TWO_BRIDGES if both else {},
        drive={"current_a": current_a, "shunt_ohm": 0.1},
        station={
            "algorithm": ("compensated", "sum_of_fields")[seed // 4 % 2],
            "precision": PRECISION,
            "min_drive_s": 12,
            "max_drive_s": MOST_DRIVE_S,
        },
        simulator=uniform(max(ohmm, 0.05))
        | {"seed": seed, "noise": "field", "wall": {"permeability_error": 0.5}},
    )


def judged(bench: Bench, station: Measured) -> Row:
    """Against the earth model's own voltages, so that no K enters."""
    recording, voltages, config = station.recording, station.detection.voltages, bench.config
    flags = {str(flag) for flag in station.flags} - SAID_BY_SIGMA
    if voltages is None:
        return Row(config.amplifier.part, math.nan, False, flags, recording.drive_s)
    response = bench.tool._world.model.array_response(DEPTH_M)
    exact = ArrayVoltages.from_response(response, config.drive.current_a, voltages.algorithm)
    true_v = leaks_v(exact)[0][0] * voltages.comp_segments_v[0] / exact.comp_segments_v[0]
    (leak_v,), (sigma_v,) = leaks_v(voltages)
    time_to_spare = recording.drive_s < MOST_DRIVE_S - 4 / recording.frequency_hz
    short = time_to_spare and sigma_v > PRECISION * abs(leak_v)
    return Row(config.amplifier.part, (leak_v - true_v) / sigma_v, short, flags, recording.drive_s)


def rows(count: int, first_seed: int) -> Iterator[Row]:
    for number in range(count):
        if not number % EACH:
            bench = bench_for(first_seed + number // EACH)
        yield judged(bench, bench.measure(DEPTH_M))


def report(label: str, found: list[Row]) -> bool:
    sigmas = np.array([row.sigmas for row in found if not row.flags])
    beyond, short = int(np.sum(~(np.abs(sigmas) <= 4))), sum(row.ended_short for row in found)
    flagged = len(found) - sigmas.size
    print(
        f"{label}: {len(found)} stations of {np.mean([row.drive_s for row in found]):.0f} s; "
        f"errors {np.sqrt(np.mean(sigmas**2)):.3f} sigmas rms, mean {sigmas.mean():+.2f}, "
        f"worst {np.abs(sigmas).max():.1f}; {beyond} unflagged beyond 4; {short} ended short; "
        f"{flagged} flagged {dict(Counter(flag for row in found for flag in row.flags))}",
        flush=True,
    )
    most_beyond = 2 * math.ceil(len(found) / 5000)
    return beyond <= most_beyond and short < 0.01 * len(found) and flagged < 0.02 * len(found)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=5000)
    parser.add_argument("--seed", type=int, default=1000, help="of the first ten stations")
    options, found = parser.parse_args(), []
    for row in rows(options.count, options.seed):
        found.append(row)
        if not len(found) % 100:
            report("so far", found)
    for part in sorted({row.part for row in found}):
        report(part, [row for row in found if row.part == part])
    return int(not report("all", found))


if __name__ == "__main__":
    sys.exit(main())
