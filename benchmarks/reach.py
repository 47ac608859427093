"""The range in pay: the highest resistivity that 120 s of drive measure to 10 %.

The pay is 8 m thick, between 2 ohm-m shales. The planner finds each range, and the real daemon then
logs pay of that resistivity in field noise, so that the plan's precision and time are checked.
"""

import argparse
import math
import tempfile
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import yaml
from scipy.optimize import brentq

from benchmarks.taps import PIPES
from dsp.amplifiers import AMPLIFIERS
from dsp.earth import Bed, Well
from dsp.planning import Instrument
from service.config import load_config
from service.config.model import Config
from service.daemon import run_daemon
from service.modelling.planner import Job, noise_of
from service.modelling.well_plan import plan_well
from service.store import read_survey

TOP_M, BOTTOM_M, SHALE_OHMM = 2000.0, 2008.0, 2.0
PRECISION, DRIVE_S, MOVE_S = 0.1, 120, 20


def write_config(path: Path, part: str, size: str, current_a: int, ohmm: float, count: int) -> Path:
    beds = [(None, SHALE_OHMM), (TOP_M, ohmm), (BOTTOM_M, SHALE_OHMM)]
    well = {"beds": [{"top_m": top_m, "resistivity_ohmm": value} for top_m, value in beds]}
    settings = {
        "backend": "sim",
        "casing": {"size": size, "weight": PIPES[size]},
        "amplifier": {"part": part},
        "drive": {"current_a": current_a},
        "station": {"precision": 0.001, "max_drive_s": DRIVE_S},
        "plan": {"depths_m": np.linspace(2003, 2005, count).tolist(), "pause_s": MOVE_S},
        "simulator": {"noise": "field", "well": well, "seed": int(100 * ohmm)},
    }
    path.write_text(yaml.dump(settings))
    return path


def planned(config: Config, ohmm: float, by_datasheet: bool = False) -> list[dict[str, float]]:
    casing = config.casing.to_casing()
    instrument = Instrument(
        casing,
        current_a=config.drive.current_a,
        algorithm=config.station.algorithm,
        noise=noise_of(config.amplifier.figures, by_datasheet),
    )
    job = Job(0.001, DRIVE_S, DRIVE_S, config.plan.depths(), MOVE_S, config.well)
    beds = (Bed(0.0, SHALE_OHMM), Bed(TOP_M, ohmm), Bed(BOTTOM_M, SHALE_OHMM))
    well = Well(casing, beds, surface=True)
    return plan_well(instrument, replace(job, max_duty=config.safety.max_duty), well)


def range_ohmm(config: Config, by_datasheet: bool) -> float:
    def excess(log_ohmm: float) -> float:
        rows = planned(config, math.exp(log_ohmm), by_datasheet)
        return math.log(rows[0]["precision"] / PRECISION)

    return math.exp(brentq(excess, math.log(0.2), math.log(2000), xtol=0.005))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stations", type=int, default=40, help="logged at each range")
    count = parser.parse_args().stations
    for case in product(AMPLIFIERS, PIPES, (2, 6)):
        with tempfile.TemporaryDirectory() as name:
            path = Path(name, "config.yaml")
            config = load_config(write_config(path, *case, SHALE_OHMM, 1))
            ohmm, worst_ohmm = range_ohmm(config, False), range_ohmm(config, True)
            rows = planned(load_config(write_config(path, *case, ohmm, count)), ohmm)
            run_daemon(path, lambda result, stations_left: None, links=False)
            stations = read_survey(path.with_name("log.sqlite")).stations
        valued = [station for station in stations if station.conductivity_s_per_m is not None]
        errors = np.array([station.conductivity_s_per_m * ohmm - 1 for station in valued])
        sigmas = np.array([station.conductivity_sigma_s_per_m * ohmm for station in valued])
        took_s = stations[-1].started_unix_s + stations[-1].duration_s - stations[0].started_unix_s
        print(
            "{}, {} in, {} A: ".format(*case)
            + f"{ohmm:.3g} ohm-m ({worst_ohmm:.3g} by the data sheet); {len(valued)} stations have "
            f"sigma {np.sqrt(np.mean(sigmas**2)):.1%} and error {np.sqrt(np.mean(errors**2)):.1%}, "
            f"in {took_s / 3600 / rows[0]['job_h']:.2f} of the planned time",
            flush=True,
        )


if __name__ == "__main__":
    main()
