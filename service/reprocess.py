"""Recomputing a store's results from its raw words."""

import json
import math
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import astuple, dataclass, field, replace
from functools import cache
from pathlib import Path

from dsp.resistivity import Resistivity
from dsp.resistivity.stage_fit import Crosstalk
from service.config.kfactor import KFactorSettings
from service.config.measurement import MeasurementSettings
from service.station.processing import (
    Detection,
    assemble,
    detect,
    measure_crosstalk,
    solver_for,
    with_solution,
)
from service.station.results import StationResult
from service.store import Reader, Writer
from service.store.reader import with_depth
from service.store.rows import DamagedError

__all__ = ["Reprocessed", "reprocess"]

SAME = 1e-6  # another processor or library rounds differently
_SOLVER_KEYS = {"casing": True, "tool": True, "well": {"shoe_depth_m"}}


@dataclass
class Reprocessed:
    """What came out."""

    results: list[StationResult] = field(default_factory=list)
    changed: set[int] = field(default_factory=set)
    damaged: dict[int, str] = field(default_factory=dict)
    """Stations that could not be recomputed, and why."""


@dataclass(frozen=True)
class _Detected:
    """A station whose words have been fitted, and let go of."""

    bare: StationResult
    detection: Detection
    settings: MeasurementSettings


def _same(new: StationResult, old: StationResult) -> bool:
    return all(
        math.isclose(a, b, rel_tol=SAME) if isinstance(a, float) and b is not None else a == b
        for a, b in zip(astuple(new), astuple(old), strict=True)
    )


def _solve(stations: list[_Detected], k_factor: KFactorSettings | None) -> dict[int, Resistivity]:
    """Solve together all that share their settings, since a tie needs them all."""
    groups = defaultdict(list)
    for station in stations:
        if station.detection.voltages:
            settings = station.settings
            key = settings.model_dump(mode="json", include=_SOLVER_KEYS)  # type: ignore[arg-type]
            groups[json.dumps(key), k_factor or settings.k_factor].append(station)
    solved: dict[int, Resistivity] = {}
    for (_, k), group in groups.items():
        pairs = [(s.bare.depth_m, v) for s in group if (v := s.detection.voltages)]
        found = solver_for(group[0].settings, k).solve_all(pairs)
        solved |= {s.bare.station: result for s, result in zip(group, found, strict=True)}
    return solved


def last_k_factor(path: Path) -> KFactorSettings:
    """How K was found for the store's newest result."""
    with Reader(path) as store, suppress(DamagedError):
        for _, run in reversed(store.results().values()):
            return KFactorSettings.model_validate(store.settings(run)["k_factor"])
    return KFactorSettings()


def reprocess(
    path: Path | str,
    k_factor: KFactorSettings | None = None,
    *,
    write: bool = True,
    missing_only: bool = False,
    advance: Callable[[], None] = lambda: None,
) -> Reprocessed:
    """Recompute every result, with the K factor that it last had unless another is given.

    Results that come out different replace the stored ones. The raw words are never touched.
    """
    outcome = Reprocessed()
    with Writer(path) as store:
        entries, stored, merged = store.entries(), store.results(), store.merged_depths()

        @cache
        def settings_of(run: int, computed_by: int) -> MeasurementSettings:
            last_k = {"k_factor": store.settings(computed_by)["k_factor"]}
            return MeasurementSettings.model_validate(store.settings(run) | last_k)

        @cache
        def crosstalk_of(zero_test: int | None) -> Crosstalk | None:
            return None if zero_test is None else measure_crosstalk(store.zero_test(zero_test))

        stations = []
        for number in (e.id for e in entries if not (missing_only and e.id in stored)):
            try:
                entry, recording = store.station(number)
                run = stored[number][1] if number in stored else entry.run
                settings = settings_of(entry.run, run)
                detection = detect(recording, settings, crosstalk_of(entry.zero_test))
            except DamagedError as error:
                outcome.damaged[number] = str(error)
            else:
                depth_m = merged.get(number, (entry.depth_m, False))[0]
                bare = assemble(replace(entry, depth_m=depth_m), recording, detection)
                stations.append(_Detected(bare, detection, settings))
            advance()

        solved = _solve(stations, k_factor)
        results = [with_solution(s.bare, solved.get(s.bare.station)) for s in stations]
        for result in results:
            outcome.results.append(with_depth(result, merged))
            old = stored.get(result.station)
            if old is None or not _same(outcome.results[-1], with_depth(old[0], merged)):
                outcome.changed.add(result.station)
        if write and outcome.changed:

            @cache
            def run_for(k: KFactorSettings) -> int:
                return store.begin_run("reprocess", {"k_factor": k.model_dump(mode="json")})

            runs = [run_for(k_factor or station.settings.k_factor) for station in stations]
            store.replace_results(zip(results, runs, strict=True))
    return outcome
