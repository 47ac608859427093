"""100 ohm-m pay between 2 ohm-m shales, through the real daemon with the quiet amplifier.

7 in pipe at 6 A, 120 s of drive, and a zero test of 500 s. That test's error is common to a job,
so each job has its own. `python -m benchmarks.pay [--jobs N]` exits 1 if a target is missed.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # before numpy

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import yaml

from dsp.detection import expected_sigma_v
from dsp.flags import Use, barring
from service.config import load_config, timing
from service.daemon import run_daemon
from service.station.results import StationResult
from service.store import read_survey

PAY_OHMM, SHALE_OHMM, DRIVE_S = 100, 2, 120
MOST_ERROR = {"bench": 0.11, "field": 0.15}
BEDS = [
    {"resistivity_ohmm": SHALE_OHMM},
    {"top_m": 1997, "resistivity_ohmm": PAY_OHMM},
    {"top_m": 2009, "resistivity_ohmm": SHALE_OHMM},
]
SLOW_CHANGES = {"creep_m": 2e-6, "warming_k": 0.005, "stage_gain": 10e-6}


def job(noise: str, seed: int) -> tuple[tuple[StationResult, ...], list[float]]:
    """Its stations, and for each the least sigma that any detector could reach in its drive."""
    settings = {
        "backend": "sim",
        "casing": {"size": "7", "weight": "26lb/ft"},
        "amplifier": {"part": "ad8428"},
        "drive": {"current_a": 6},
        "station": {"precision": None, "max_drive_s": DRIVE_S, "zero_test_s": 500},
        "plan": {"top_m": 2000, "bottom_m": 2005.5, "pause_s": 20},
        "simulator": {
            "seed": seed,
            "noise": noise,
            "chain": {"crosstalk_v": [5e-9, 2e-9]},
            "drift": SLOW_CHANGES,
            "well": {"beds": BEDS},
        },
    }
    with tempfile.TemporaryDirectory() as name:
        path = Path(name, "config.yaml")
        path.write_text(yaml.dump(settings))
        run_daemon(path, lambda result, stations_left: None, links=False)
        config, stations = load_config(path), read_survey(path.with_name("log.sqlite")).stations
    if len(stations) < len(config.plan.depths()):  # the daemon took a signal for itself
        sys.exit("stopped")
    words = (timing.word_rate_hz(config), timing.words_to_settle(config))
    spectrum = (config.noise.level_v_per_rthz, config.noise.corner_hz)
    # Two segments, with all of the drive on the measurement and a compensation that is exact.
    return stations, [
        2**0.5 * expected_sigma_v(station.frequency_hz, DRIVE_S, *words, *spectrum)
        for station in stations
    ]


def rms(values: object) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def report(noise: str, jobs: list[tuple[tuple[StationResult, ...], list[float]]]) -> bool:
    every = [station for stations, _ in jobs for station in stations]
    sound = [[s for s in stations if not barring(s.flags, Use.INTERPRET)] for stations, _ in jobs]
    flat = [station for stations in sound for station in stations]
    error = rms([(s.resistivity_ohmm or np.inf) / PAY_OHMM - 1 for s in flat])
    whole = rms(
        [(s.conductivity_s_per_m - 1 / PAY_OHMM) / s.total_conductivity_sigma_s_per_m for s in flat]
    )
    # About each job's own mean, which takes the zero test and K with it.
    own = np.concatenate(
        [
            (values - values.mean()) / sigmas * (len(values) / (len(values) - 1)) ** 0.5
            for values, sigmas in (
                np.transpose([(s.conductivity_s_per_m, s.conductivity_sigma_s_per_m) for s in of])
                for of in sound
                if len(of) > 1
            )
        ]
    )
    bound_v = rms([bound_v for _, bounds_v in jobs for bound_v in bounds_v])
    noises_v = [
        s.conductivity_sigma_s_per_m * s.difference_v / s.conductivity_s_per_m for s in flat
    ]
    stated = rms(noises_v) / bound_v
    barred = 1 - len(flat) / len(every)
    print(
        f"{noise} noise, {len(jobs)} jobs, {len(every)} stations: rms error {error:.1%}; scatter "
        f"{rms(own):.2f} of sigma, errors {whole:.2f} of the total sigma; sigma {stated:.2f} and "
        f"scatter {stated * rms(own):.2f} of the Cramer-Rao bound, {1e9 * bound_v:.3f} nV; "
        f"{barred:.1%} barred {sorted({str(flag) for s in every for flag in s.flags})}",
        flush=True,
    )
    honest = max(abs(rms(own) - 1), abs(whole - 1)) <= 0.1
    return error <= MOST_ERROR[noise] and honest and barred < 0.03 and stated * rms(own) <= 1.15


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=20, help="of 12 stations, in each noise")
    parser.add_argument("--seed", type=int, default=1000, help="of the first job")
    parser.add_argument("--noise", nargs="+", choices=MOST_ERROR, default=list(MOST_ERROR))
    options = parser.parse_args()
    jobs = {noise: [] for noise in options.noise}
    for number in range(options.jobs):
        for offset, (noise, done) in enumerate(jobs.items()):
            done.append(job(noise, options.seed + 500 * offset + number))
        met = [report(noise, done) for noise, done in jobs.items()]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
