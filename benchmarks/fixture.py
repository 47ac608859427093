"""Simulated tools on the bench: the self-test, then `calibrate`, then `accuracy`.

Each tool has its own gains, spacing, potential's scale and shunt, up to 3 % wrong. The argument is
how many tools to try.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from service.acquisition.selftest import examine
from service.bench import accuracy, calibrate
from service.bench.session import Session
from tests.service.acquisition.bench import Bench

TOOLS = 20
LEAKS_OHM, REPEATS = (20.0, 200.0), 3


def tool(seed: int) -> Bench:
    spacing, potential, shunt = np.random.default_rng(seed).uniform(-0.03, 0.03, 3).tolist()
    errors = {"spacing_error": spacing, "potential_error": potential, "shunt_error": shunt}
    chain = errors | {"gain_error": 0.03, "crosstalk_v": [5e-9, 2e-9]}
    return Bench(
        amplifier={"part": "ad8428"},
        drive={"shunt_ohm": 0.02},
        fixture={"leak_ohm": 10, "bar_ohm_per_m": 148e-6},
        station={"min_drive_s": 12, "max_drive_s": 120, "zero_test_s": 60},
        simulator={"seed": seed, "chain": chain},
    )


def main(tools: int = TOOLS) -> None:
    misses, rows, failed = [], [], 0
    with tempfile.TemporaryDirectory() as name:
        path, quiet = Path(name, "config.yaml"), lambda _: None
        for bench in map(tool, range(tools)):
            config, chain = bench.config, bench.config.simulator.chain
            failed += not all(f.passed for f in examine(bench.rig, config, bench.interlock))
            found = calibrate.measure(config, path, quiet, quiet)
            gain = bench.tool.channels[0].amplifier.gain / config.amplifier.gain
            shares = (found.gains[0], found.spacings_m[0] / 0.5, found.potential_scale)
            truth = np.array(
                [gain - 1, chain.spacing_error, chain.potential_error, chain.shunt_error]
            )
            misses.append(np.array([*shares, found.shunt_ohm / 0.02]) / (1 + truth) - 1)
            session = Session(path, quiet)
            rows += accuracy.measure(config, session, quiet, found, LEAKS_OHM, REPEATS, 0.01)
    gain, spacing, scale, shunt = np.sqrt(np.mean(np.square(misses), axis=0))
    print(f"{tools} tools, of which {failed} failed the self-test")
    print(
        f"rms error: gain {gain:.2%}, spacing {spacing:.2%}, scale {scale:.2%}, shunt {shunt:.3%}"
    )
    for leak_ohm in LEAKS_OHM:
        own = [(r.error, r.error_sigma, r.scatter, r.sigma) for r in rows if r.leak_ohm == leak_ohm]
        error, stated, scatter, sigma = np.sqrt(np.mean(np.square(own), axis=0))
        print(
            f"{leak_ohm:g} ohm: rms error {error:.2%} for a stated {stated:.2%}; "
            f"one reading scatters {scatter:.2%} for a stated {sigma:.2%}"
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
