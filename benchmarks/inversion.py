"""The inversion's precision in pay, the honesty of its sigma, a thin bed, and its cost.

Run: python -m benchmarks.inversion [pay|thin|cost] [TRIALS]
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from os import wait4
from pathlib import Path

import numpy as np

from dsp.arrays import Floats
from dsp.earth import Bed, Casing, Collar, NumericalModel, Tool, Well
from dsp.inversion import Boundary, FittedBed, Hints, Inversion, invert
from dsp.resistivity import Algorithm, Setup, StageVoltages, read_station
from service.formats.table import write_csv

TOOL, PIPE = Tool(), Casing(0.0889, 0.0092, 4.5e6)
KNOWN = Well(PIPE, shoe_depth_m=3500.0)
TOP_M = 2017.0  # a log of 30 m from here lies within one of the model's windows
PAY_M, PAY_OHMM = (TOP_M + 5.05, TOP_M + 13.05), 30.0
THIN_M = (TOP_M + 6.8, TOP_M + 7.3)

Stations = list[tuple[float | None, StageVoltages]]


def layered(tops_m: Sequence[float], ohmm: Sequence[float]) -> Well:
    return replace(KNOWN, beds=tuple(map(Bed, (0.0, *tops_m), ohmm)))


PAY = layered((*PAY_M, TOP_M + 18.05, TOP_M + 22.05), (3, PAY_OHMM, 1, 15, 3))
THIN = layered(THIN_M, (2, 20, 2))


@dataclass(frozen=True)
class Logging:
    """A survey's current, and one sigma of each of its errors."""

    current_a: float = 6.0
    noise_v: float = 4e-9
    depth_m: float = 0.01
    mismatch: float = 30e-6
    algorithm: Algorithm = "compensated"

    def log(self, model: NumericalModel, depths_m: Floats, seed: int) -> Stations:
        rng, stations = np.random.default_rng(seed), []
        for depth_m in depths_m.tolist():
            response = model.response(depth_m + self.depth_m * rng.normal())
            exact = StageVoltages.from_response(response, self.current_a, self.algorithm)
            drawn = 1 + self.mismatch * rng.normal()
            changes = {"potential_v": exact.potential_v * drawn}
            for name in ("comp_upper", "comp_lower", "upper", "lower"):
                value_v = getattr(exact, f"{name}_v") * (1 if "comp" in name else drawn)
                changes[f"{name}_v"] = value_v + self.noise_v * rng.normal()
                changes[f"{name}_sigma_v"] = self.noise_v
            stations.append((depth_m, replace(exact, **changes)))
        return stations


def bed_at(inversion: Inversion, depth_m: float) -> FittedBed:
    return inversion.beds[inversion.bed_at(np.array([depth_m]))[0]]


def _mean_leak(stations: Stations) -> float:
    """Of the stations whose taps lie wholly in the pay."""
    top_m, bottom_m = PAY_M[0] + TOOL.spacing_m, PAY_M[1] - TOOL.spacing_m
    inside = [v for z, v in stations if z and top_m <= z <= bottom_m]
    return float(np.mean([read_station(v, Setup(TOOL, PIPE)).leak_s_per_m or 0.0 for v in inside]))


def pay(logging: Logging, hints: Hints, trials: int) -> str:
    """The stations' mean is given the exact K, which flatters it."""
    model, depths_m = NumericalModel(PAY, TOOL, 1.5), TOP_M + 0.5 * np.arange(61)
    exact = _mean_leak(Logging(noise_v=0, depth_m=0, mismatch=0).log(model, depths_m, 0))
    rows = []
    for seed in range(trials):
        stations = logging.log(model, depths_m, seed)
        bed = bed_at(invert(stations, TOOL, KNOWN, hints), float(np.mean(PAY_M)))
        error = (bed.conductivity_s_per_m or 0.0) * PAY_OHMM - 1
        sigma = (bed.conductivity_sigma_s_per_m or 0.0) * PAY_OHMM
        other = bool({*bed.flags} - {"weak_leak", "below_noise"})
        rows.append((error, abs(error) < 1.96 * sigma, _mean_leak(stations) / exact - 1, other))
    errors, inside, means, flagged = np.array(rows).T
    own, mean = (np.sqrt(np.mean(x**2)) for x in (errors, means))
    return (
        f"error {own:.1%} (bias {errors.mean():+.1%}), stations' mean {mean:.1%}, "
        f"ratio {own / mean:.2f}, inside the 95 % interval {inside.mean():.1%}, "
        f"flagged for more than noise {flagged.sum():.0f}"
    )


def pays(trials: int) -> Iterator[str]:
    rough, told = Logging(depth_m=0.1, mismatch=1e-3), Hints(depth_sigma_m=0.01)
    for name, logging, hints in (
        ("6 A", Logging(), told),
        ("2 A", Logging(current_a=2.0), told),
        ("6 A, potential known to 0.3 %", Logging(), replace(told, potential_sigma=0.003)),
        ("6 A, 10 cm and 1000 ppm, neither declared", rough, Hints()),
    ):
        yield f"{name}: {pay(logging, hints, trials)}"


def thin(trials: int) -> Iterator[str]:
    model, depths_m = NumericalModel(THIN, TOOL, 1.5), TOP_M + 0.25 * np.arange(61)
    hints, logging = Hints(boundaries=tuple(map(Boundary, THIN_M))), Logging(6.0, 3e-9, 0.0, 0.0)
    for name, how in (("exact depths", logging), ("1 cm and 30 ppm", Logging(6.0, 3e-9))):
        fits = (invert(how.log(model, depths_m, s), TOOL, KNOWN, hints) for s in range(trials))
        beds = [bed_at(fit, float(np.mean(THIN_M))) for fit in fits]
        ohmm = 1 / np.array([bed.conductivity_s_per_m for bed in beds])
        yield (
            f"0.5 m of 20 in 2 ohm-m, {name}: "
            f"quartiles {np.percentile(ohmm, [25, 50, 75]).round(1)}, "
            f"within 30 % {np.mean(np.abs(ohmm / 20 - 1) < 0.3):.0%}, "
            f"null {np.mean([bed.resistivity_ohmm is None for bed in beds]):.0%}"
        )


def long_log(count: int) -> tuple[Well, Stations]:
    """Beds 1 to 9 m thick of 1 to 40 ohm-m, and a collar every 12.2 m."""
    rng, depths_m = np.random.default_rng(count), 800 + 0.5 * np.arange(count)
    tops_m = 700 + np.cumsum(rng.uniform(1, 9, count // 10 + 40))
    collars = tuple(map(Collar, np.arange(795.1, depths_m[-1] + 5, 12.2).tolist()))
    well = replace(layered(tops_m, 40 ** rng.random(len(tops_m) + 1)), collars=collars)
    return well, Logging().log(NumericalModel(well, TOOL), depths_m, 0)


def cost(_: int) -> Iterator[str]:
    """The whole command, which also solves each station. 50 stations show its fixed cost."""
    costs = []
    with tempfile.TemporaryDirectory() as folder:
        for count in (50, 500, 5000):
            path = Path(folder, "stages.csv")
            write_csv(path, [{"depth_m": z, **asdict(v)} for z, v in long_log(count)[1]])
            command = [sys.executable, "-m", "service", "invert", str(path), "--json"]
            command += ["--casing-radius", "0.0889", "--surface", "--shoe-depth", "3500"]
            started_s = time.monotonic()
            with subprocess.Popen(
                command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
            ) as run:
                beds = len(run.stdout.readlines()) if run.stdout else 0
                used = wait4(run.pid, 0)[2]
            costs.append((used.ru_utime + used.ru_stime, used.ru_maxrss / 1024))
            yield (
                f"{count} stations, {beds} beds: {costs[-1][0]:.1f} s of CPU, "
                f"{time.monotonic() - started_s:.1f} s in all, {costs[-1][1]:.0f} MB at most"
            )
    each = np.diff(costs, axis=0) / [[450], [4500]]
    yield (
        f"each further station, from 500 to 5,000 over from 50 to 500: "
        f"time {each[1, 0] / each[0, 0]:.2f}, memory {each[1, 1] / each[0, 1]:.2f}"
    )


if __name__ == "__main__":
    parts = {"pay": pays, "thin": thin, "cost": cost}
    for name in sys.argv[1:2] or parts:
        for line in parts[name](int(sys.argv[2]) if sys.argv[2:] else 200):
            print(line, flush=True)
