"""How often a depth match is found, refused and wrong, by collars and by real rock.

Run: python -m benchmarks.depth_match [trials] [first seed]

The pipe comes from the numerical earth model, and the rock from the logs in ../shared/data/las.
"""

import sys
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np
from numpy.random import Generator

from dsp.arrays import Floats
from dsp.earth import Casing, Collar, NumericalModel, Thinning, Tool, Well
from dsp.petro.collars import collar_evidence, pick_collars
from dsp.petro.matching import LENIENT, Search, rock_evidence, search, trial_shifts
from dsp.petro.profile import Profile
from dsp.petro.resolution import match_resolution
from service.export.match_depth import COLLAR_REACH_M, ROCK_REACH_M
from service.formats.logs import Resistivity, read_resistivity

LOGS = Path(__file__).parents[2] / "shared" / "data" / "las"
PIPE = Casing(0.0889, 0.0092, 4.5e6)  # 7 in, 26 lb/ft

Trial = tuple[Search, Floats, Floats]
"""What was found, the depths as logged, and the true ones."""


@cache
def string(number: int, scatter_m: float, threads: bool) -> tuple[Floats, Floats, Floats]:
    """The collars of 130 m of pipe whose joints differ in wall, and its resistance every 0.1 m."""
    rng = np.random.default_rng([number, 1])
    collars_m = 1940 + np.cumsum(rng.normal(12.2, scatter_m, 20))
    kind = (0.05, 0.05) if threads else (rng.uniform(0.2, 0.3), rng.uniform(1.6, 2.4))
    worn = [Thinning(a, b, rng.uniform(0, 0.08)) for a, b in zip(collars_m, collars_m[1:])]  # noqa: B905, RUF007
    pits_m = rng.uniform(2000, 2130, 2)
    worn += [Thinning(z, z + rng.uniform(0.2, 3), 0.2) for z in pits_m]
    well = Well(PIPE, collars=tuple(Collar(z, *kind) for z in collars_m), thinned=tuple(worn))
    model, depth_m = NumericalModel(well, Tool()), 2000 + 0.1 * np.arange(1300)
    taps = (model.response(z).compensation for z in depth_m.tolist())
    return collars_m, depth_m, np.array([t.upper_ohm + t.lower_ohm for t in taps])


def by_collars(
    rng: Generator,
    span_m: float,
    scatter_m: float = 0.4,
    threads: bool = False,
    most_m: float = COLLAR_REACH_M,
    other_well: bool = False,
) -> Trial:
    number = int(rng.integers(8))
    collars_m, depth_m, ohm_per_m = string(number, scatter_m, threads)
    rows = rng.integers(len(depth_m) - 10 * span_m) + 5 * np.arange(int(2 * span_m))
    true_m, read = depth_m[rows], ohm_per_m[rows] * rng.normal(1, 0.003, len(rows))
    logged_m = true_m - rng.uniform(-1, 1) * min(4.0, 0.7 * most_m)
    if other_well:
        collars_m = 1940 + np.cumsum(rng.normal(12.2, scatter_m, 20))
    tally_m, shifts_m = collars_m + rng.normal(0, 0.03, len(collars_m)), trial_shifts(most_m)
    evidence = collar_evidence(pick_collars(logged_m, read, 0.5), logged_m, 0.5, tally_m, shifts_m)
    return search([evidence], shifts_m), logged_m, true_m + 1e3 * other_well


@cache
def wells() -> list[Resistivity]:
    paths = [*sorted(LOGS.glob("reservoirs/*.las")), *LOGS.glob("grane*"), *LOGS.glob("texas*")]
    return [read_resistivity(path) for path in paths]


def surveyed(rng: Generator, log: Resistivity, ohmm: Floats, at_m: Floats) -> tuple[Floats, Floats]:
    """With 2 nV of noise, a wrong level, a slow disagreement and another vertical resolution."""
    leak = 1 / match_resolution(log.depth_m, ohmm, at_m, rng.uniform(0.5, 0.8))
    ripple = np.convolve(rng.normal(size=len(at_m) + 3), np.ones(4) / 2, "valid")
    sigma = np.hypot(0.007, 0.01 * leak)
    return rng.normal(leak * rng.uniform(0.85, 1.15) * (1 + 0.05 * ripple), sigma), sigma


def profile(depth_m: Floats, leak: Floats, sigma: Floats) -> Profile:
    value = np.where(leak > 3 * sigma, 1 / leak, np.nan)
    bound = np.where(np.isnan(value), 1 / (np.maximum(leak, 0) + 2 * sigma), np.nan)
    return Profile(depth_m, value, sigma * value**2, bound, leak, sigma)


def by_main_pass(rng: Generator) -> Trial:
    """A repeat of 20 m, by its beds alone."""
    log = wells()[rng.integers(len(wells()))]
    main_m = rng.uniform(log.depth_m[0] + 2, log.depth_m[-1] - 62) + 0.5 * np.arange(120)
    logged_m = main_m[40:80]
    true_m, shifts_m = logged_m + rng.uniform(-2, 2), trial_shifts(ROCK_REACH_M)
    main, again = (surveyed(rng, log, log.resistivity_ohmm, z) for z in (main_m, true_m))
    evidence = rock_evidence(profile(logged_m, *again), profile(main_m, *main), shifts_m, False)
    return search([evidence], shifts_m, LENIENT), logged_m, true_m


def by_rock(rng: Generator, span_m: float, stretch: float = 0.0, other_well: bool = False) -> Trial:
    """Half of the time, water has risen by up to 8 m into whatever is resistive."""
    log = wells()[rng.integers(len(wells()))]
    top_m, bottom_m = log.depth_m[0] + 12, log.depth_m[-1] - span_m - 12
    true_m = rng.uniform(top_m, max(bottom_m, top_m)) + 0.5 * np.arange(int(2 * span_m))
    ohmm = log.resistivity_ohmm
    if rng.random() < 0.5:
        risen = np.interp(log.depth_m + rng.uniform(1, 8), log.depth_m, ohmm)
        ohmm = np.where(ohmm > 8, np.fmin(ohmm, risen), ohmm)
    leak, sigma = surveyed(rng, log, ohmm, true_m)
    logged_m = true_m - rng.uniform(-4, 4) - stretch * (true_m - true_m.mean())
    now = profile(logged_m, leak, sigma)
    at_m = np.arange(true_m[0] - 20, true_m[-1] + 20, 0.1)
    other = wells()[rng.integers(len(wells()))] if other_well else log
    away_m = np.median(other.depth_m) - at_m.mean() + rng.uniform(-40, 40) if other_well else 0
    then = match_resolution(other.depth_m, other.resistivity_ohmm, at_m + away_m, 0.5)
    shifts_m = trial_shifts(ROCK_REACH_M)
    found = search([rock_evidence(now, Profile.exact(at_m, then), shifts_m)], shifts_m)
    return found, logged_m, true_m + away_m


CASES: dict[str, Callable[[Generator], Trial]] = {
    "couplings, 30 m": partial(by_collars, span_m=30),
    "couplings, 100 m": partial(by_collars, span_m=100),
    "couplings, 30 m, within 5 m": partial(by_collars, span_m=30, most_m=5),
    "poor threads, 100 m": partial(by_collars, span_m=100, threads=True),
    "even joints, 100 m": partial(by_collars, span_m=100, scatter_m=0),
    "even joints, 100 m, within 5 m": partial(by_collars, span_m=100, scatter_m=0, most_m=5),
    "another well's tally, 100 m": partial(by_collars, span_m=100, other_well=True),
    "open hole, 30 m": partial(by_rock, span_m=30),
    "open hole, 100 m": partial(by_rock, span_m=100),
    "open hole, 140 m, stretched 0.5 %": partial(by_rock, span_m=140, stretch=0.005),
    "repeat pass, 20 m": by_main_pass,
    "another well's log, 100 m": partial(by_rock, span_m=100, other_well=True),
}


def main(trials: int = 100, first_seed: int = 0) -> None:
    print("case | matched | stretched | within 0.15 m | over 0.5 m | median | error/sigma, rms")
    for name, case in CASES.items():
        errors_m, sigmas, stretched = [], [], 0
        for seed in range(first_seed, first_seed + trials):
            found, logged_m, true_m = case(np.random.default_rng(seed))
            if match := found.match:
                moved_m = match.moved_m(logged_m)
                errors_m.append(np.abs(moved_m - true_m).max())
                sigmas.append(np.interp(match.pivot_m, logged_m, moved_m - true_m) / match.sigma_m)
                stretched += bool(match.stretch)
        errors = np.array(errors_m)
        counts = len(errors), stretched, np.sum(errors <= 0.15), np.sum(errors > 0.5)
        spread = (
            f"{np.median(errors):.3f} m | {np.sqrt(np.mean(np.square(sigmas))):.2f}"
            if sigmas
            else ""
        )
        print(name, *counts, spread, sep=" | ", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
