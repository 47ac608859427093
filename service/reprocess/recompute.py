"""Solving a store pass by pass, and putting the results back.

Nothing is locked while it is solved. The results go in only if nothing that they follow from has
changed meanwhile; otherwise they are solved again, from the fits that are by then at hand.
"""

import json
import logging
import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

from dsp.errors import DataError
from dsp.flags import Flag
from dsp.resistivity import Resistivity
from service.config.kfactor import KFactorSettings
from service.config.measurement import MeasurementSettings
from service.config.site import SiteSettings
from service.errors import InputError
from service.reprocess.stations import SITE, Fitter, SetDown, Station, by_pass, with_site
from service.station.entry import Entry
from service.station.processing import solver_for, with_solution
from service.station.results import StationResult
from service.store.ledger import Ledger, Solved
from service.store.runs import Place

log = logging.getLogger(__name__)

SAME = 1e-6  # another processor or library rounds differently
NEAR_M = 50.0  # a pass that cannot be checked alone takes earlier ones that come this close
ENOUGH_COMPANY = 200  # stations of those, so that the hundredth pass costs no more than the tenth
CHASES = 3  # how often a new K is solved again for the stations that the daemon stored meanwhile
_SOLVER_KEYS: dict[str, Any] = {
    "casing": {"outer_radius_m", "wall_m", "conductivity_s_per_m"},
    "tool": True,
    "fixture": True,
    "well": set(SiteSettings.model_fields),
    "k_factor": True,
}

Advance = Callable[[], None]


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
    advance: Advance = lambda: None,
    job: int | None = None,
    site: SiteSettings | None = None,
) -> Reprocessed:
    """Recompute the results of one job, or of all, and check each log against itself.

    Each keeps the K factor and the knowledge of the well that it last had, unless others are
    given. Those need no new fit of the words; without them, every station is fitted afresh.
    Results that come out different replace the stored ones. The raw words are never touched.
    """
    with Ledger(path, upgrade=write) as store:
        if job is not None:
            store.require(job)
        told = k_factor is not None or site is not None
        work = _Work(
            store,
            Fitter(store, advance, from_words=not (told or missing_only)),
            k_factor=k_factor,
            site=site,
            missing_only=missing_only,
            lenient=missing_only,
            own_run=True,
            write=write,
        )
        return work.run(lambda: store.entries(job))


def finish(
    path: Path | str,
    job: int | None = None,
    pass_number: int | None = None,
    advance: Advance = lambda: None,
) -> Reprocessed:
    """Check a finished job, or its passes up to one, from the stored fits; the latest by default.

    Live K gives way to the survey's, and the results are final. ``advance`` may raise to abandon
    the work, which then changes nothing.
    """
    with Ledger(path) as store:
        job, last = store.survey(job).job, pass_number or math.inf
        work = _Work(store, Fitter(store, advance), advance, ends=True)
        work.settles = {at for at in store.last_stations(job) if at.pass_number <= last}
        return work.run(lambda: [e for e in store.entries(job) if (e.pass_number or 0) <= last])


def check(path: Path, place: Place, advance: Advance = lambda: None) -> Reprocessed:
    """Solve one pass whole, from the stored fits. If it has ended, its results are then final."""
    with Ledger(path) as store:
        work = _Work(store, Fitter(store, advance), advance, settles={place})
        return work.run(lambda: store.entries(*place))


def solve_alone(
    path: Path, place: Place, stations: Collection[int] | None, advance: Advance = lambda: None
) -> Reprocessed:
    """Give the set-downs of these stations, or of a whole pass, the results of new ones."""

    def entries() -> list[Entry]:
        listed = store.entries(*place)
        wanted = {entry.set_down for entry in listed if stations is None or entry.id in stations}
        return [entry for entry in listed if entry.set_down in wanted]

    with Ledger(path) as store:
        return _Work(store, Fitter(store, advance), alone=True).run(entries)


@dataclass(frozen=True)
class _Answer:
    station: Station
    result: StationResult
    run: int
    leans: bool

    @property
    def changed(self) -> bool:
        """In anything but being final."""
        new, old = self.station.as_logged(self.result), self.station.stored
        return old is None or not all(
            math.isclose(a, b, rel_tol=SAME) if isinstance(a, float) and b is not None else a == b
            for (name, a), b in zip(vars(new).items(), vars(old).values(), strict=True)
            if name not in ("final", "clock_offset_s")
        )


@dataclass
class _Work:
    """One recomputing."""

    store: Ledger
    fitter: Fitter
    advance: Advance = lambda: None
    k_factor: KFactorSettings | None = None
    site: SiteSettings | None = None
    missing_only: bool = False
    lenient: bool = True
    """Whether a tie that cannot be made leaves the survey's K, so that the log is still checked."""
    alone: bool = False
    """Whether each set-down is solved by itself."""
    ends: bool = False
    """Whether it ends the pass in hand, if that is among those solved."""
    settles: Collection[Place] = ()
    """The passes that it makes final, if they have ended, even where words have been lost."""
    own_run: bool = False
    """Whether the results go under a run of ``reprocess``."""
    write: bool = True

    def run(self, listed: Callable[[], list[Entry]]) -> Reprocessed:
        store, told = self.store, self.k_factor is not None or self.site is not None
        chases = CHASES if told else 0
        while True:
            stamp, next_station = store.stamp(), store.next_station()
            answers = self._answers(by_pass(listed()))
            if not self.write:
                return self._outcome(self._with_finality(answers, next_station))
            with store.together():
                if store.stamp() == stamp and (chases <= 0 or store.next_station() == next_station):
                    return self._keep(answers, next_station, told)
            chases -= 1

    def _answers(self, passes: Sequence[Sequence[Entry]]) -> list[_Answer]:
        self._discarded = self.store.discarded()
        self._loaded: dict[Place, list[SetDown]] = {}
        self._pass_depths_m = cache(self._read_pass_depths_m)
        if self.missing_only:  # with the stations around them, where that costs no fit
            held = self.store.results().keys()
            passes = [own for own in passes if any(entry.id not in held for entry in own)]
        answers: dict[int, _Answer] = {}
        for entries in passes:
            if entries[0].id not in answers:  # a tie answers for several passes at once
                place = Place(entries[0].job or 0, entries[0].pass_number or 0)
                answers |= {a.result.station: a for a in self._solve_pass(place, entries)}
        found = [answers[number] for number in sorted(answers)]
        return [a for a in found if a.station.stored is None] if self.missing_only else found

    def _load(self, place: Place, entries: Sequence[Entry] | None = None) -> list[SetDown]:
        if place not in self._loaded:
            listed = self.store.entries(*place) if entries is None else entries
            found = self.fitter.set_downs(listed, cheap_only=self.missing_only)
            told = {id(each.settings): self._told(each.settings) for each in _distinct(found)}
            self._loaded[place] = [replace(s, settings=told[id(s.settings)]) for s in found]
        return self._loaded[place]

    def _told(self, settings: MeasurementSettings) -> MeasurementSettings:
        known = settings if self.site is None else with_site(settings, self.site.site())
        return known.model_copy(update={"k_factor": self.k_factor or settings.k_factor})

    def _solve_pass(self, place: Place, entries: Sequence[Entry]) -> list[_Answer]:
        own, leans = self._load(place, entries), False
        if any(each.settings.k_factor.tie for each in own) and not self.alone:
            return self._solve_tied(place)
        solved = self._solve(own)
        if not self.alone and all(each.potential_ratio is None for each in solved.values()):
            leans = place.pass_number > 1
            if leans and (company := self._company(place, own)):
                solved = self._solve([*company, *own])
        return _answered(own, solved, leans)

    def _solve_tied(self, place: Place) -> list[_Answer]:
        """The passes that have ended share one scale. One that is growing has no say in it."""
        passes = self.store.last_stations(place.job)
        ended = set(passes if self.ends else self.store.ended(passes))
        together = [each for at in sorted(ended | {place}) for each in self._load(at)]
        answered = together if place in ended else self._load(place)
        return _answered(answered, self._solve(together), leans=False)

    def _read_pass_depths_m(self, job: int) -> dict[int, list[float]]:
        """The depths of the kept stations of each of a job's passes."""
        depths, found = self.store.depths(), defaultdict(list)
        for result, _ in self.store.results(job).values():
            depth_m = depths.placed(result).depth_m
            if depth_m is not None and result.station not in self._discarded:
                found[result.pass_number or 0].append(depth_m)
        return found

    def _company(self, place: Place, own: Sequence[SetDown]) -> list[SetDown]:
        """The passes that one is checked with. All are earlier, so that it stays final."""
        if not (centres_m := [each.centre_m for each in own if each.centre_m is not None]):
            return []
        top_m, bottom_m = min(centres_m) - NEAR_M, max(centres_m) + NEAR_M
        company: list[SetDown] = []
        stations = 0
        for number, depths_m in sorted(self._pass_depths_m(place.job).items(), reverse=True):
            near = any(top_m <= depth_m <= bottom_m for depth_m in depths_m)
            if number < place.pass_number and near and stations < ENOUGH_COMPANY:
                company[:0] = self._load(Place(place.job, number))
                stations += len(depths_m)
        return company

    def _solve(self, set_downs: Sequence[SetDown]) -> dict[int, Resistivity]:
        """Solve together the set-downs that share their settings."""
        keys = {
            id(each.settings): each.settings.model_dump_json(include=_SOLVER_KEYS)
            for each in _distinct(set_downs)
        }
        groups = defaultdict(list)
        for each in set_downs:
            groups[keys[id(each.settings)]].append(each)
        return {n: one for group in groups.values() for n, one in self._solve_alike(group).items()}

    def _solve_alike(self, set_downs: Sequence[SetDown]) -> dict[int, Resistivity]:
        """A discarded station is solved alone, and has no say in the others."""
        settings, k = set_downs[0].settings, set_downs[0].settings.k_factor
        solver = solver_for(settings, None if self.alone else k.finished())
        solved: dict[int, Resistivity] = {}
        kept = []
        for each in set_downs:
            if each.voltages is None:
                continue
            apart = self.alone or (each.on_line and k.method == "fixed")  # a line fails the check
            lone = [s for s in each.stations if apart or s.entry.id in self._discarded]
            if lone:
                solved |= _by_station(lone, solver.solve_set_down(each.centre_m, each.voltages))
            if len(lone) < len(each.stations):
                kept.append((each, each.voltages))
        if not kept:
            return solved
        asked = (
            [(each.centre_m, voltages) for each, voltages in kept],
            [each.stations[0].entry.pass_number for each, _ in kept],
            self.advance,
            [self._flags(each) for each, _ in kept],
        )
        try:
            found = solver.solve_set_downs(*asked)
        except (DataError, InputError) as error:
            if not (self.lenient and k.tie):
                raise
            log.warning("no tie was made, so K is the survey's: %s", error)
            survey = KFactorSettings(method="survey", correct_bypass=k.correct_bypass)
            found = solver_for(settings, survey).solve_set_downs(*asked)
        for (each, _), results in zip(kept, found, strict=True):
            for number, result in _by_station(each.stations, results).items():
                solved.setdefault(number, result)
        return solved

    def _flags(self, set_down: SetDown) -> list[tuple[Flag, ...]]:
        """Of each inner tap. One that is discarded or lost is barred from everything."""
        by_tap: list[tuple[Flag, ...]] = [(Flag.MOVED,)] * (set_down.settings.tool.taps - 2)
        for station in set_down.stations:
            if station.entry.id not in self._discarded:
                by_tap[(station.entry.tap or 1) - 1] = station.as_logged(station.bare).flags
        return by_tap

    def _final(self, next_station: int) -> set[Place]:
        """The passes that have ended, before the first station that this could not know of."""
        ended = self.store.ended(self.store.last_stations())
        return set() if self.alone else {at for at, last in ended.items() if last < next_station}

    def _with_finality(self, answers: Sequence[_Answer], next_station: int) -> list[_Answer]:
        final = self._final(next_station)
        return [
            replace(
                a, result=replace(a.result, final=(a.result.job, a.result.pass_number) in final)
            )
            for a in answers
        ]

    def _outcome(self, answers: Sequence[_Answer]) -> Reprocessed:
        results = [answer.station.as_logged(answer.result) for answer in answers]
        changed = {answer.result.station for answer in answers if answer.changed}
        return Reprocessed(results, changed, self.fitter.damaged)

    def _keep(self, answers: Sequence[_Answer], next_station: int, told: bool) -> Reprocessed:
        store = self.store
        if self.ends and store.in_hand() in self.settles:
            store.end_pass(next_station - 1)
        answers = self._with_finality(answers, next_station)
        outcome = self._outcome(answers)
        store.replace_fits({a.result.station: a.station.fit for a in answers if a.station.new_fit})
        if self.own_run and (told or outcome.changed):
            run_after = self._runs_after()
            written = [replace(answer, run=run_after(answer.run)) for answer in answers]
        else:
            written = [
                answer
                for answer in answers
                if answer.result.station in outcome.changed
                or (answer.station.stored and answer.station.stored.final != answer.result.final)
            ]
        store.keep_solved(Solved(a.result, a.station.entry, a.run, a.leans) for a in written)
        for place in self._final(next_station).intersection(self.settles):
            store.leave_as_they_are(place)
        return outcome

    def _runs_after(self) -> Callable[[int], int]:
        """For each run a new one, which keeps what this one and those before it were told."""
        begin = cache(lambda text: self.store.begin_run("reprocess", json.loads(text)))

        @cache
        def after(run: int) -> int:
            settings = self.store.settings(run)
            told = {key: value for key, value in settings.items() if key in ("k_factor", SITE)}
            told |= {"k_factor": self.k_factor.model_dump(mode="json")} if self.k_factor else {}
            told |= {} if self.site is None else {SITE: self.site.site()}
            return begin(json.dumps(told))

        return after


def _distinct(set_downs: Iterable[SetDown]) -> Iterable[SetDown]:
    """One for each object of settings, which thousands may share."""
    return {id(each.settings): each for each in set_downs}.values()


def _by_station(
    stations: Iterable[Station], by_tap: Sequence[Resistivity]
) -> dict[int, Resistivity]:
    return {station.entry.id: by_tap[(station.entry.tap or 1) - 1] for station in stations}


def _answered(
    set_downs: Iterable[SetDown], solved: dict[int, Resistivity], leans: bool
) -> list[_Answer]:
    return [
        _Answer(station, with_solution(station.bare, solved.get(station.entry.id)), each.run, leans)
        for each in set_downs
        for station in each.stations
    ]
