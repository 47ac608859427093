"""The inversion's precision in pay, the honesty of its sigma in real rock, and its cost.

Run: python -m benchmarks.inversion [pay|thin|array|logged|cost] [TRIALS]
     python -m benchmarks.inversion real TRIALS LOG...
"""

import subprocess
import sys
import tempfile
import time
from argparse import Namespace
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from os import wait4
from pathlib import Path
from typing import Any

import numpy as np

from dsp.arrays import Floats
from dsp.earth import Bed, Casing, Collar, NumericalModel, Tool, Well, beds_from_log
from dsp.flags import Use, barring
from dsp.inversion import Boundary, FittedBed, Hints, Inversion, invert
from dsp.resistivity import Algorithm, ArrayVoltages, Setup, StageVoltages, read_station
from dsp.survey.earth import Profile
from service.config.kfactor import KFactorSettings
from service.formats.logs import read_resistivity
from service.formats.table import write_csv
from service.kfactor import Solver

TOOL, PIPE = Tool(), Casing(0.0889, 0.0092, 4.5e6)
KNOWN = Well(PIPE, shoe_depth_m=3500.0)
TOP_M = 2017.0  # a log of 30 m from here lies within one of the model's windows
PAY_M, PAY_OHMM = (TOP_M + 5.05, TOP_M + 13.05), 30.0
ARRAY = Tool(0.5, 2.75, 6)
THIN_M = (TOP_M + 6.8, TOP_M + 7.3)

Stations = list[tuple[float | None, StageVoltages]]


def layered(tops_m: Sequence[float], ohmm: Sequence[float]) -> Well:
    return replace(KNOWN, beds=tuple(map(Bed, (0.0, *tops_m), ohmm)))


PAY = layered((*PAY_M, TOP_M + 18.05, TOP_M + 22.05), (3, PAY_OHMM, 1, 15, 3))
THICK = layered(PAY_M, (2, 300, 2))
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

    def log_array(
        self, model: NumericalModel, centres_m: Floats, seed: int, zero_v: float = 0.0
    ) -> list[tuple[float | None, ArrayVoltages]]:
        """``zero_v`` is one sigma of the zero test's error on each segment, drawn once."""
        rng, count = np.random.default_rng(seed), model.tool.taps - 1
        left_v, covariance_v2 = zero_v * rng.normal(size=count), self.noise_v**2 * np.eye(count)
        set_downs: list[tuple[float | None, ArrayVoltages]] = []
        for centre_m in centres_m.tolist():
            response = model.array_response(centre_m + self.depth_m * rng.normal())
            exact = ArrayVoltages.from_response(response, self.current_a, self.algorithm)
            drawn, noise_v = (
                1 + self.mismatch * rng.normal(),
                rng.normal(0, self.noise_v, (2, count)),
            )
            noisy = replace(
                exact,
                comp_segments_v=exact.comp_segments_v + noise_v[0] + left_v,
                segments_v=exact.segments_v * drawn + noise_v[1] + left_v,
                potential_v=exact.potential_v * drawn,
                comp_covariance_v2=covariance_v2,
                covariance_v2=covariance_v2,
                zero_error_v=zero_v * np.diag(1 - exact.segments_v / exact.comp_segments_v),
            )
            set_downs.append((centre_m, noisy))
        return set_downs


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


def array(trials: int) -> Iterator[str]:
    """8 m of 300 ohm-m between 2 ohm-m shales, in 24 m of log with six taps."""
    model, centres_m = NumericalModel(THICK, ARRAY, 1.5), np.arange(12)
    for noise_v, zero_v in ((0.24e-9, 0.12e-9), (0.4e-9, 0.12e-9), (0.4e-9, 0.4e-9)):
        logging, rows = Logging(noise_v=noise_v, algorithm="sum_of_fields"), []
        for seed in range(trials):
            set_downs = logging.log_array(model, TOP_M - 1 + 2.0 * centres_m, seed, zero_v)
            bed = bed_at(invert(set_downs, ARRAY, KNOWN), float(np.mean(PAY_M)))
            rows.append((bed.conductivity_s_per_m, bed.conductivity_sigma_s_per_m))
        errors, sigmas = (300 * np.array(rows, dtype=float) - [1, 0]).T
        yield (
            f"{noise_v * 1e9:.2f} nV a segment, zero test {zero_v * 1e9:.2f} nV: error "
            f"{np.sqrt(np.mean(errors**2)):.1%} (bias {errors.mean():+.1%}), median sigma "
            f"{np.median(sigmas):.1%}, inside the 95 % interval "
            f"{np.mean(abs(errors) < 1.96 * sigmas):.0%}"
        )


def logged(trials: int) -> Iterator[str]:
    """The same pay through the daemon: field noise, 45 s of drive and a zero test of 500 s."""
    import yaml

    from benchmarks.taps import settings
    from service.daemon import run_daemon
    from service.modelling.inversion import invert_store

    beds = [{"top_m": bed.top_m, "resistivity_ohmm": bed.resistivity_ohmm} for bed in THICK.beds]
    for seed in range(trials):
        keys: dict[str, Any] = settings(6, "7", Namespace(set_downs=0, algorithm=None, seed=seed))
        keys["simulator"]["well"] = {"beds": beds}
        keys["station"] |= {"min_drive_s": 45, "max_drive_s": 45}
        keys["plan"] |= {"top_m": TOP_M + 1, "bottom_m": TOP_M + 17}
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "config.yaml").write_text(yaml.dump(keys))
            run_daemon(Path(folder, "config.yaml"), lambda result, left: None, links=False)
            bed = bed_at(invert_store(Path(folder, "log.sqlite")).inversion, float(np.mean(PAY_M)))
        yield (
            f"{bed.top_m:.2f} to {bed.bottom_m:.2f} m: {bed.resistivity_ohmm or 0:.0f} +/- "
            f"{bed.sigma_ohmm or 0:.0f} ohm-m {' '.join(bed.flags)}"
        )


def real_wells(paths: Sequence[str], count: int, seed: int = 5) -> Iterator[tuple[Well, float]]:
    """Wells whose rock is a real log's, with collars, and the top of 30 m that has no nulls."""
    logs = [read_resistivity(Path(path)) for path in paths]
    for trial in range(count):
        rng, log = np.random.default_rng([seed, trial]), logs[trial % len(logs)]
        known_m = log.depth_m[np.isfinite(log.resistivity_ohmm)]
        while True:
            top_m = round(rng.uniform(max(known_m[0] + 3, 300), known_m[-1] - 33), 2)
            near_m = known_m[(known_m > top_m - 3) & (known_m < top_m + 33)]
            if np.diff(near_m, prepend=top_m - 3, append=top_m + 33).max() < 1:
                break
        beds = beds_from_log(log.depth_m, log.resistivity_ohmm, top_m, top_m + 30)
        collars = tuple(map(Collar, (top_m - rng.uniform(0, 12.2) + 12.2 * np.arange(5)).tolist()))
        yield Well(PIPE, beds, collars, shoe_depth_m=top_m + rng.uniform(100, 1000)), top_m


def true_conductivity(well: Well) -> Profile:
    edges_m = well.slices.edges_m
    return Profile(np.r_[edges_m[0] - 1, edges_m, edges_m[-1] + 1], 1 / well.slices.horizontal_ohmm)


def real(trials: int) -> Iterator[str]:
    """The truth is a bed's mean conductivity, or a station's under its taps."""
    scores: dict[str, list[float]] = {}
    for trial, (well, top_m) in enumerate(real_wells(sys.argv[3:], trials)):
        model, true = NumericalModel(well, TOOL, 1.3), true_conductivity(well)
        depths_m, known = top_m + 0.5 * np.arange(61), Well(PIPE, shoe_depth_m=well.shoe_depth_m)
        seen = np.diff(true.summed(depths_m[:, None] + TOOL.taps_m))[:, 0] / TOOL.spacing_m
        solver = Solver(KFactorSettings(method="survey"), TOOL, PIPE, well.shoe_depth_m)
        for noise_v in (2e-9, 0.3e-9):
            stations = Logging(noise_v=noise_v, depth_m=0).log(model, depths_m, trial)
            beds, results = invert(stations, TOOL, known).beds, solver.solve_all(stations)
            means = true.means(np.array([(bed.top_m, bed.bottom_m) for bed in beds]))[:, 0]
            found = [
                *(
                    ("beds", b, b.conductivity_sigma_s_per_m, x)
                    for b, x in zip(beds, means, strict=True)
                ),
                *(
                    (
                        "collars" if "collar" in r.flags else "stations",
                        r,
                        r.total_conductivity_sigma_s_per_m,
                        x,
                    )
                    for r, x in zip(results, seen, strict=True)
                ),
            ]
            for kind, one, sigma, truth in found:
                barred = barring(one.flags, Use.INTERPRET)
                score = np.nan if barred else (one.conductivity_s_per_m - truth) / sigma
                scores.setdefault(f"{noise_v * 1e9:.1f} nV, {kind}", []).append(score)
    for name, each in scores.items():
        sizes = np.abs(each)[np.isfinite(each)]
        yield (
            f"{name}: {len(each)}, barred {1 - len(sizes) / len(each):.1%}, inside the 95 % "
            f"interval {np.mean(sizes < 1.96):.1%}, worst {sizes.max():.1f} sigmas"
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
    parts = {
        "pay": pays,
        "thin": thin,
        "array": array,
        "logged": logged,
        "cost": cost,
        "real": real,
    }
    for name in sys.argv[1:2] or list(parts)[:-1]:
        for line in parts[name](int(sys.argv[2]) if sys.argv[2:] else 200):
            print(line, flush=True)
