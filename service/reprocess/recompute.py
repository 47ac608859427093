"""Solving a store job by job, and putting the results back."""

import json
import logging
import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

from dsp.errors import DataError
from dsp.resistivity import Resistivity
from service.config.kfactor import KFactorSettings
from service.config.site import SiteSettings
from service.errors import InputError
from service.reprocess.stations import SITE, Fitted, Fitter, with_site
from service.station.processing import solver_for, with_solution
from service.station.results import StationResult
from service.store import Reader, Writer

log = logging.getLogger(__name__)

SAME = 1e-6  # another processor or library rounds differently
_SOLVER_KEYS: dict[str, Any] = {
    "casing": {"outer_radius_m", "wall_m", "conductivity_s_per_m"},
    "tool": True,
    "well": set(SiteSettings.model_fields),
    "k_factor": True,
}


@dataclass
class Reprocessed:
    """What came out."""

    results: list[StationResult] = field(default_factory=list)
    changed: set[int] = field(default_factory=set)
    damaged: dict[int, str] = field(default_factory=dict)
    """Stations that could not be recomputed, and why."""


def reprocess(
    path: Path | str,
    k_factor: KFactorSettings | None = None,
    *,
    write: bool = True,
    missing_only: bool = False,
    advance: Callable[[], None] = lambda: None,
    job: int | None = None,
    site: SiteSettings | None = None,
) -> Reprocessed:
    """Recompute the results of one job, or of all, and check each log against itself.

    Each keeps the K factor and the knowledge of the well that it last had, unless others are
    given. Those need no new fit of the words; without them, every station is fitted afresh.
    Results that come out different replace the stored ones. The raw words are never touched.
    """
    with (Writer if write else Reader)(path) as store:
        if job is not None:
            store.survey(job)  # refuses a job that is not there
        fitter, entries = Fitter(store, advance, job=job), store.entries(job)
        if missing_only:  # with the stations around them, where that costs no fit
            jobs = {entry.job for entry in entries if entry.id not in fitter.stored}
            cheap = fitter.fits.keys() | ({entry.id for entry in entries} - fitter.stored.keys())
            entries = [entry for entry in entries if entry.job in jobs and entry.id in cheap]
        told = k_factor is not None or site is not None
        stations = fitter.stations(entries, from_words=not (told or missing_only))
        stations = _told(stations, k_factor, site)
        solved = _solve(stations, fitter, lambda: None, lenient=missing_only)
        if missing_only:
            stations = [s for s in stations if s.bare.station not in fitter.stored]
        results = [with_solution(s.bare, solved.get(s.bare.station)) for s in stations]
        outcome = _outcome(results, fitter)
        if isinstance(store, Writer):
            with store.together():
                _keep_fits(store, stations, fitter)
                if outcome.changed or told:
                    runs = _runs(store, stations, k_factor, site)
                    store.replace_results(zip(results, runs, strict=True))
    return outcome


def finish(
    path: Path | str,
    job: int | None = None,
    pass_number: int | None = None,
    advance: Callable[[], None] = lambda: None,
) -> Reprocessed:
    """Check a finished job, or its passes up to one, from the stored fits; the latest by default.

    Live K gives way to the survey's. ``advance`` may raise to abandon the work, which then
    changes nothing.
    """
    with Writer(path) as store:
        job = store.survey().job if job is None else job
        fitter, entries = Fitter(store, advance, job=job), store.entries(job)
        last = pass_number or math.inf
        stations = fitter.stations(entry for entry in entries if (entry.pass_number or 0) <= last)
        solved = _solve(stations, fitter, advance, lenient=True)
        results = [with_solution(s.bare, solved.get(s.bare.station)) for s in stations]
        outcome = _outcome(results, fitter)
        with store.together():
            _keep_fits(store, stations, fitter)
            now = store.results(job)  # a reprocess may have ended meanwhile, and has the last word
            store.replace_results(
                (result, station.run)
                for result, station in zip(results, stations, strict=True)
                if result.station in outcome.changed
                and now.get(result.station) == fitter.stored.get(result.station)
            )
    return outcome


def _told(
    stations: list[Fitted], k_factor: KFactorSettings | None, site: SiteSettings | None
) -> list[Fitted]:
    changed = {}
    for key, settings in {id(station.settings): station.settings for station in stations}.items():
        known = settings if site is None else with_site(settings, site.site())
        changed[key] = known.model_copy(update={"k_factor": k_factor or settings.k_factor})
    return [replace(station, settings=changed[id(station.settings)]) for station in stations]


def _solve(
    stations: Iterable[Fitted], fitter: Fitter, advance: Callable[[], None], *, lenient: bool
) -> dict[int, Resistivity]:
    """Solve together the stations of a job that share their settings.

    A discarded station is solved alone, so that it has no say in the others. If ``lenient``, a
    tie that cannot be made leaves the survey's K, so that the log is still checked.
    """
    groups, keys = defaultdict(list), {}
    discarded, on_line = fitter.store.discarded(), fitter.on_line()
    for station in stations:
        if (key := id(station.settings)) not in keys:
            keys[key] = station.settings.model_dump_json(include=_SOLVER_KEYS)
        if station.fit.voltages:
            groups[station.bare.job, keys[key]].append((station, station.fit.voltages))
    solved: dict[int, Resistivity] = {}
    for group in groups.values():
        settings, k = group[0][0].settings, group[0][0].settings.k_factor
        solver = solver_for(settings, k.finished())
        alone = discarded | on_line if k.method == "fixed" else discarded  # a line fails the check
        kept = [(s.bare, v) for s, v in group if s.bare.station not in alone]
        pairs = [(bare.depth_m, v) for bare, v in kept]
        passes = [bare.pass_number for bare, _ in kept]
        try:
            found = solver.solve_all(pairs, passes, advance) if kept else []
        except (DataError, InputError) as error:
            if not (lenient and k.tie):
                raise
            log.warning("no tie was made, so K is the survey's: %s", error)
            survey = KFactorSettings(method="survey", correct_bypass=k.correct_bypass)
            found = solver_for(settings, survey).solve_all(pairs, passes, advance)
        solved |= {bare.station: result for (bare, _), result in zip(kept, found, strict=True)}
        for station, voltages in group:
            if station.bare.station in alone:
                solved[station.bare.station] = solver.solve(station.bare.depth_m, voltages)
    return solved


def _same(new: StationResult, old: StationResult) -> bool:
    return all(
        math.isclose(a, b, rel_tol=SAME) if isinstance(a, float) and b is not None else a == b
        for a, b in zip(vars(new).values(), vars(old).values(), strict=True)
    )


def _outcome(results: Iterable[StationResult], fitter: Fitter) -> Reprocessed:
    outcome = Reprocessed([fitter.flagged(r) for r in results], set(), fitter.damaged)
    for result in outcome.results:
        old = fitter.stored.get(result.station)
        if old is None or not _same(result, fitter.depths.placed(old[0])):
            outcome.changed.add(result.station)
    return outcome


def _keep_fits(store: Writer, stations: Iterable[Fitted], fitter: Fitter) -> None:
    fits = {station.bare.station: station.fit for station in stations if station.refitted}
    store.replace_fits({n: fit for n, fit in fits.items() if fit != fitter.fits.get(n)})


def _runs(
    store: Writer,
    stations: Iterable[Fitted],
    k_factor: KFactorSettings | None,
    site: SiteSettings | None,
) -> list[int]:
    """For each station a new run, which keeps what this one and those before it were told."""
    begin = cache(lambda text: store.begin_run("reprocess", json.loads(text)))

    @cache
    def after(run: int) -> int:
        told = {
            key: value for key, value in store.settings(run).items() if key in ("k_factor", SITE)
        }
        told |= {"k_factor": k_factor.model_dump(mode="json")} if k_factor else {}
        told |= {} if site is None else {SITE: site.site()}
        return begin(json.dumps(told))

    return [after(station.run) for station in stations]
