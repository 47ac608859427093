"""Metres an hour against taps and pipe, through the real daemon in field noise.

The quiet tool logs 20 ohm-m pay between 2 ohm-m shales to 10 % at 6 A. Each move takes 20 s, and
the duty limit's rests count. The zero test of 500 s is made once for the job, and is not counted.
"""

import argparse
import tempfile
from itertools import product
from pathlib import Path

import numpy as np
import yaml

from service.daemon import run_daemon
from service.store import read_survey

PAY_OHMM, SHALE_OHMM = 20, 2
TOP_M, MARGIN_M = 2000.0, 3.0
MOVE_S = 20
PIPES = {"5-1/2": "17lb/ft", "7": "26lb/ft", "9-5/8": "47lb/ft"}


def settings(taps: int, size: str, options: argparse.Namespace) -> dict[str, object]:
    step_m = (taps - 2) / 2
    bottom_m = TOP_M + options.set_downs * step_m  # one more, whose start ends the timing
    beds = [
        {"resistivity_ohmm": SHALE_OHMM},
        {"top_m": TOP_M - MARGIN_M, "resistivity_ohmm": PAY_OHMM},
        {"top_m": bottom_m + MARGIN_M, "resistivity_ohmm": SHALE_OHMM},
    ]
    station = {"precision": 0.1, "max_drive_s": 240, "zero_test_s": 500}
    return {
        "backend": "sim",
        "casing": {"size": size, "weight": PIPES[size]},
        "tool": {"taps": taps},
        "amplifier": {"part": "ad8428"},
        "drive": {"current_a": 6},
        "station": station | ({"algorithm": options.algorithm} if options.algorithm else {}),
        "plan": {"top_m": TOP_M, "bottom_m": bottom_m, "pause_s": MOVE_S},
        "simulator": {
            "seed": options.seed,
            "noise": "field",
            "chain": {"crosstalk_v": [5e-9, 2e-9, -3e-9]},
            "well": {"beds": beds},
        },
    }


def log(taps: int, size: str, options: argparse.Namespace) -> str:
    with tempfile.TemporaryDirectory() as name:
        config = Path(name, "config.yaml")
        config.write_text(yaml.dump(settings(taps, size, options)))
        run_daemon(config, lambda result, stations_left: None, links=False)
        stations = read_survey(config.with_name("log.sqlite")).stations
    hours = (stations[-1].started_unix_s - stations[0].started_unix_s) / 3600
    valued = [station for station in stations if station.resistivity_ohmm]
    ohmm, sigma_ohmm = np.transpose([(s.resistivity_ohmm, s.sigma_ohmm) for s in valued])
    flags = sorted({str(flag) for station in stations for flag in station.flags})
    return (
        f"{size} in, {taps} taps: {options.set_downs * (taps - 2) / 2 / hours:.0f} m/h with "
        f"{np.mean([s.drive_s for s in stations]):.0f} s of drive; {len(valued)} values of "
        f"{len(stations)}, rms error {np.sqrt(np.mean((ohmm / PAY_OHMM - 1) ** 2)):.1%}, "
        f"rms sigma {np.sqrt(np.mean((sigma_ohmm / ohmm) ** 2)):.1%}; "
        f"{sum(bool(s.flags) for s in stations)} flagged {flags}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--taps", type=int, nargs="+", default=[3, 4, 6, 8])
    parser.add_argument("--pipes", nargs="+", choices=PIPES, default=list(PIPES))
    parser.add_argument("--set-downs", type=int, default=12)
    parser.add_argument("--algorithm", help="in place of the config's default")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    for size, taps in product(options.pipes, options.taps):
        print(log(taps, size, options), flush=True)


if __name__ == "__main__":
    main()
