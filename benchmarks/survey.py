"""The check of a log against itself on random hard wells, its false alarms, and its speed.

Run: python -m benchmarks.survey [wells|noise|spoilt|speed] [COUNT]

The wells come from the numerical model, with its mesh refined, and their beds beyond the log,
their electrodes and their outer strings are hidden from the solver unless it is told.
"""

import resource
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace
from typing import Any, cast

import numpy as np
from numpy.random import Generator

from dsp.arrays import Floats
from dsp.earth import Bed, Casing, Cement, Collar, NumericalModel, OuterString, Tool, Well
from dsp.flags import Flag
from dsp.resistivity import Resistivity, StageVoltages, leak_sigma
from dsp.resistivity.voltages import Station
from service.config.model import Config
from service.config.site import SiteSettings
from service.kfactor import KFactorSettings, Solver
from service.reprocess import reprocess
from service.station.processing import FIT_VERSION, solver_for, with_solution
from service.station.results import StationResult
from service.store import Entry, Fit, Writer
from service.store.connection import create

TOOL = Tool()
PIPE = Casing(0.0889, 0.0092, 4.5e6)  # 7 in, 26 lb/ft
PAY = tuple(map(Bed, (0, 2005.05, 2013.05, 2018.05, 2022.05), (3, 30, 1, 15, 3)))
DEPTHS_M = 2000 + 0.5 * np.arange(61)
SEGMENTS = ("comp_upper", "comp_lower", "upper", "lower")


def logged(
    well: Well, depths_m: Floats = DEPTHS_M, current_a: float = 2.0, refinement: float = 1.0
) -> list[Station]:
    model = NumericalModel(well, TOOL, refinement)
    return [
        (z, StageVoltages.from_response(model.response(z), current_a)) for z in depths_m.tolist()
    ]


def noisy(
    stations: Sequence[Station],
    rng: Generator,
    sigma_v: float = 4e-9,
    *,
    mismatch: float = 0.0,
    stated: bool = True,
) -> list[Station]:
    """With noise on every voltage, and ``mismatch`` between the two stages' currents."""
    spoilt = []
    for depth_m, v in stations:
        gain = rng.normal(1.0, mismatch)
        keys: dict[str, Any] = {
            f"{name}_v": getattr(v, f"{name}_v") for name in (*SEGMENTS, "potential")
        }
        keys = {key: value * (1.0 if "comp" in key else gain) for key, value in keys.items()}
        sigmas = {f"{name}_sigma_v": sigma_v for name in SEGMENTS} | {"potential_sigma_v": 1e-6}
        keys = dict(
            zip(keys, rng.normal([*keys.values()], [*sigmas.values()]).tolist(), strict=True)
        )
        spoilt.append((depth_m, replace(v, **keys, **(sigmas if stated else {}))))
    return spoilt


def with_potential(
    stations: Sequence[Station], gain: float, offset_v: float = 0.0
) -> list[Station]:
    return [(z, replace(v, potential_v=gain * v.potential_v + offset_v)) for z, v in stations]


def solve(stations: Sequence[Station], shoe_m: float | None, **site: Any) -> list[Resistivity]:
    known = SiteSettings(shoe_depth_m=shoe_m, **site)
    settings = KFactorSettings(method="survey")
    return Solver(settings, TOOL, PIPE, casing_known=False, site=known).solve_all(stations)


def unflagged_errors(
    well: Well, stations: Sequence[Station], results: Sequence[Resistivity]
) -> Floats:
    """Relative, at the stations without a flag that lie over 0.75 m from a boundary."""
    tops_m = np.array([bed.top_m for bed in well.beds])
    return np.array(
        [
            result.resistivity_ohmm / well.resistivity_at(z) - 1
            for (z, _), result in zip(stations, results, strict=True)
            if z and result.resistivity_ohmm and not result.flags
            if np.abs(tops_m - z).min() > 0.75
        ]
    )


def store_job(path: Path, stations: Sequence[Station], **keys: Any) -> None:
    """Add a job as the daemon leaves it, but without raw words: a refit of them would fail."""
    config = Config.model_validate({"backend": "sim", "casing": {"size": 7, "weight": 26}} | keys)
    solver, no_words = solver_for(config), cast(Any, SimpleNamespace(to_bytes=bytes))
    if not path.exists():
        create(path)
    with Writer(path) as store, store.together():
        run = store.begin_run("acquire", config.model_dump(mode="json"))
        for depth_m, voltages in stations:
            number = store.next_station()
            entry = Entry(
                id=number,
                run=run,
                origin="plan",
                depth_m=depth_m,
                started_unix_s=0.0,
                started_monotonic_s=0.0,
                clock_step=False,
                simulated=True,
                zero_test=None,
            )
            bare = StationResult(station=number, depth_m=depth_m, flags=(Flag.IMPRECISE,))
            store.add_station(entry, no_words, with_solution(bare, solver.solve(depth_m, voltages)))
            store.replace_fits({number: Fit(FIT_VERSION, voltages, bare.flags)})


def _spread(rng: Generator, least: float, most: float) -> float:
    return float(np.exp(rng.uniform(np.log(least), np.log(most))))


def random_beds(rng: Generator, top_m: float, bottom_m: float) -> tuple[Bed, ...]:
    """Beds 2 to 12 m thick, of 0.3 to 300 ohm-m, between two half-spaces."""
    tops_m = top_m + np.cumsum(rng.uniform(2, 12, round(bottom_m - top_m)))
    tops_m, usual_ohmm = tops_m[tops_m < bottom_m], _spread(rng, 1.5, 40)
    ohmm = np.clip(usual_ohmm * np.exp(rng.normal(0, 1.1, tops_m.size)), 0.3, 300)
    ohmm[-1] = usual_ohmm * np.exp(rng.normal(0, 0.3))
    return (Bed(-1e4, usual_ohmm), *map(Bed, tops_m.tolist(), ohmm.tolist()))


@dataclass(frozen=True)
class Case:
    """A well, and what an operator could say of it."""

    well: Well
    top_m: float
    told: dict[str, float] | None = None
    gain: float = 1.0


def _sound(rng: Generator, shallowest_m: float = 1000.0) -> Case:
    top_m = round(_spread(rng, shallowest_m, 3000))
    shoe_m = top_m + 30 + _spread(rng, 10, 1500)
    return Case(Well(PIPE, random_beds(rng, top_m, top_m + 28), shoe_depth_m=shoe_m), top_m)


def _changed(case: Case, told: dict[str, float] | None = None, **changes: Any) -> Case:
    return Case(replace(case.well, **changes), case.top_m, told)


def _layered(rng: Generator) -> Case:
    case = _sound(rng)
    return _changed(case, beds=random_beds(rng, case.top_m - 150, case.top_m + 180))


def _electrodes(rng: Generator) -> Case:
    places = {
        "return_distance_m": float(rng.choice([0, 0, 30, 100, 200, 500])),
        "reference_distance_m": float(rng.choice([50, 100, 200, 500, 5000])),
    }
    return _changed(_sound(rng, 150), places, **places)


def _ground(rng: Generator) -> Case:
    case = _electrodes(rng)
    first, *rest = case.well.beds
    surface = Bed(-2e4, first.resistivity_ohmm * _spread(rng, 0.4, 3))
    beds = (surface, replace(first, top_m=min(300, case.top_m / 2)), *rest)
    return _changed(case, case.told, beds=beds)


def _gain(rng: Generator) -> Case:
    return replace(_sound(rng), gain=_spread(rng, 1.04, 1.5) ** rng.choice([-1, 1]))


def _string(rng: Generator) -> Case:
    case = _sound(rng)
    shoe_m = min(case.top_m + float(rng.choice([-10, 1, 4, 12, 22, 200])), case.well.pipe_m[1])
    casing = Casing(float(rng.choice([0.1222, 0.1365, 0.17])), 0.011, 4.5e6)
    outer = OuterString(shoe_m + rng.uniform(-0.5, 0), casing, _spread(rng, 1, 30))
    return _changed(case, {"outer_shoe_depth_m": outer.shoe_depth_m}, outer=outer)


def _aquifer(rng: Generator) -> Case:
    case, thick_m, away_m = _sound(rng), rng.uniform(3, 30), _spread(rng, 2, 40)
    salty, beds = _spread(rng, 0.2, 2), case.well.beds
    if rng.random() < 0.5:
        top_m = case.top_m + 30 + away_m
        return _changed(
            case, beds=(*beds, Bed(top_m, salty), replace(beds[-1], top_m=top_m + thick_m))
        )
    bottom_m = case.top_m - away_m
    hidden = (Bed(bottom_m - thick_m, salty), replace(beds[0], top_m=bottom_m))
    return _changed(case, beds=(beds[0], *hidden, *beds[1:]))


def _cement(rng: Generator) -> Case:
    hole_m, ohmm = float(rng.choice([0.2159, 0.25, 0.311])), _spread(rng, 1, 20)
    told = {"cement_resistivity_ohmm": ohmm, "hole_diameter_m": hole_m}
    case = _sound(rng)
    cement = Cement(hole_m / 2 - PIPE.outer_radius_m, ohmm, case.top_m - 500)
    return _changed(case, told, cement=cement)


def _threads(rng: Generator) -> Case:
    case, ohm = _sound(rng), _spread(rng, 1e-4, 3e-3)
    depths_m = np.arange(rng.uniform(1, 13), case.well.pipe_m[1] - 1, 12.2)
    ratio = 0.05 / PIPE.conductance_s_m / ohm
    return _changed(case, collars=tuple(Collar(z, 0.05, ratio) for z in depths_m.tolist()))


KINDS: dict[str, Callable[[Generator], Case]] = {
    "sound": _sound,
    "beds beyond the log": _layered,
    "hidden aquifer": _aquifer,
    "wrong gain": _gain,
    "near electrodes": _electrodes,
    "the same, other ground": _ground,
    "second string": _string,
    "cement": _cement,
    "resistive threads": _threads,
}


def wells(count: int = 15) -> None:
    print(f"{count} wells of each kind: mismatches, stations left unflagged, their worst error")
    for number, (kind, make) in enumerate(KINDS.items()):
        outcomes: dict[str, list[tuple[bool, float, float]]] = {}
        for seed in range(count):
            case = make(np.random.default_rng([number, seed]))
            depths_m, shoe_m = case.top_m + 0.5 * np.arange(61), case.well.shoe_depth_m
            stations = with_potential(logged(case.well, depths_m, refinement=1.3), case.gain)
            for label, told in {"": {}, "told": case.told}.items():
                if told is not None:
                    results = solve(stations, shoe_m, **told)
                    worst = np.abs(unflagged_errors(case.well, stations, results)).max(initial=0)
                    mismatch = any(Flag.POTENTIAL_MISMATCH in r.flags for r in results)
                    clean = float(np.mean([not result.flags for result in results]))
                    outcomes.setdefault(label, []).append((mismatch, clean, float(worst)))
        for label, rows in outcomes.items():
            flagged, clean, worst = np.array(rows).T
            print(
                f"{kind:24} {label:5} {flagged.sum():3.0f} {clean.mean():5.0%} {worst.max():7.1%} "
                f"(seed {worst.argmax()}; {np.count_nonzero(worst > 0.08)} over 8 %)"
            )


def noise(count: int = 200) -> None:
    print(f"{count} sound wells with 4 nV: false alarms, the ratio's scatter and its stated sigma")
    ratios, alarms, aside = [], 0, 0
    for seed in range(count):
        rng = np.random.default_rng([99, seed])
        case, depth_sigma_m = _sound(rng), rng.choice([0.0, 0.01, 0.1])
        depths_m = case.top_m + 0.5 * np.arange(61)
        true = logged(case.well, rng.normal(depths_m, depth_sigma_m), rng.choice([2, 6]), 0.7)
        stations = [(z, v) for z, (_, v) in zip(depths_m.tolist(), true, strict=True)]
        stations = noisy(stations, rng, mismatch=rng.choice([0.0, 30e-6, 1e-3]))
        results = solve(stations, case.well.shoe_depth_m)
        alarms += any(Flag.POTENTIAL_MISMATCH in result.flags for result in results)
        aside += sum(Flag.SET_ASIDE in result.flags for result in results)
        ratios.append((results[30].potential_ratio, results[30].potential_ratio_sigma))
    ratio, sigma = np.array(ratios, float).T
    scores = (ratio - 1) / sigma
    print(
        f"{alarms} alarms, {aside} stations set aside; "
        f"median sigma {np.nanmedian(sigma):.1%}; (ratio - 1) / sigma has mean "
        f"{np.nanmean(scores):.2f} and deviation {np.nanstd(scores):.2f}"
    )


def spoilt(count: int = 100) -> None:
    print(f"{count} sound wells with 4 nV at 6 A, each with two stations wrong by ten sigmas")
    found = blamed = alarms = 0
    for seed in range(count):
        rng = np.random.default_rng([98, seed])
        case = _sound(rng)
        depths_m = case.top_m + rng.choice([0.5, 0.6096]) * np.arange(61)
        stations = noisy(logged(case.well, depths_m, 6.0, 0.7), rng, mismatch=30e-6)
        for row in (rows := set(rng.choice(61, 2, replace=False).tolist())):
            depth_m, v = stations[row]
            error_v = rng.choice([-10, 10]) * leak_sigma(v) * v.comp_upper_v
            upper_v = rng.choice([0, 0.5, 1]) * error_v
            wrong = replace(v, upper_v=v.upper_v + upper_v, lower_v=v.lower_v + upper_v - error_v)
            stations[row] = depth_m, wrong
        results = solve(stations, case.well.shoe_depth_m)
        aside = {row for row, result in enumerate(results) if Flag.SET_ASIDE in result.flags}
        found, blamed = found + len(aside & rows), blamed + len(aside - rows)
        alarms += any(Flag.POTENTIAL_MISMATCH in result.flags for result in results)
    print(f"{found} of them set aside, and {blamed} sound ones; {alarms} logs flagged")


def speed(most: int = 5000) -> None:
    print("another K for a store, with its check: CPU time, and the process's peak memory")
    for count in (most // 10, most):
        rng, depths_m = np.random.default_rng(0), 1000 + 0.5 * np.arange(count)
        well = Well(PIPE, random_beds(rng, 900, depths_m[-1] + 100), shoe_depth_m=4000)
        with TemporaryDirectory() as folder:
            path = Path(folder) / "log.sqlite"
            store_job(path, noisy(logged(well, depths_m, 6.0), rng), well={"shoe_depth_m": 4000})
            start_s = time.process_time()
            results = reprocess(path, KFactorSettings(method="survey")).results
            spent_s = time.process_time() - start_s
        peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        alarms = sum(Flag.POTENTIAL_MISMATCH in result.flags for result in results)
        print(
            f"{count:5} stations {spent_s:5.1f} s, {1e3 * spent_s / count:.2f} ms each, "
            f"{peak_mb:.0f} MB, {alarms} mismatches"
        )


if __name__ == "__main__":
    parts = {"wells": wells, "noise": noise, "spoilt": spoilt, "speed": speed}
    for name in sys.argv[1:2] or parts:
        parts[name](*map(int, sys.argv[2:]))
