"""A store's set-downs as far as their voltages, with the settings that each was solved by."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from itertools import groupby
from typing import Any

from dsp.flags import Flag, ordered
from dsp.resistivity import ArrayVoltages, Resistivity, StageVoltages
from service.config.measurement import MeasurementSettings
from service.config.site import SiteSettings
from service.reprocess.zero_tests import ZeroTests
from service.station.entry import Entry
from service.station.processing import FIT_VERSION, assemble, detect, with_solution
from service.station.results import StationResult
from service.store import Fit, Reader
from service.store.rows import DamagedError

SITE = "site"  # the key under which a run of reprocess keeps what it was told of the well


@dataclass(frozen=True)
class Station:
    """One depth of a set-down, whose words have been fitted and let go of."""

    entry: Entry
    bare: StationResult
    """Where the log has it, with nothing yet from an earth model."""
    fit: Fit
    moved: bool
    """By the record from which its depth was merged."""
    stored: StationResult | None
    """The result that the store has, where the log has it."""
    new_fit: bool
    """Whether the store has another fit, or none."""

    def as_logged(self, result: StationResult) -> StationResult:
        """A result of this station as a reader of the store will see it."""
        return replace(result, flags=ordered(result.flags + (Flag.MOVED,) * self.moved))


@dataclass(frozen=True)
class SetDown:
    """The stations that were measured together, from the top."""

    stations: tuple[Station, ...]
    voltages: ArrayVoltages | None
    settings: MeasurementSettings
    run: int
    """That last solved it."""
    on_line: bool
    """Whether it is from the simulator's transmission line, whose rock carries no current."""

    @property
    def centre_m(self) -> float | None:
        """The depth of the array's centre."""
        offsets_m = self.settings.tool.to_tool().depths_m(0.0)
        centres_m = [
            station.bare.depth_m - offsets_m[(station.entry.tap or 1) - 1]
            for station in self.stations
            if station.bare.depth_m is not None
        ]
        return float(sum(centres_m) / len(centres_m)) if centres_m else None


def with_site(settings: MeasurementSettings, site: dict[str, Any]) -> MeasurementSettings:
    """The settings with ``site`` in place of all that they knew of the well."""
    keys = SiteSettings.model_validate(site).model_dump()
    return settings.model_copy(update={"well": settings.well.model_copy(update=keys)})


def settings_of(store: Reader, run: int, computed_by: int) -> MeasurementSettings:
    """The settings of a run, with K and the well's options as a later run had them."""
    later = store.settings(computed_by)
    settings = MeasurementSettings.model_validate(
        store.settings(run) | {"k_factor": later["k_factor"]}
    )
    return with_site(settings, later[SITE]) if SITE in later else settings


def last_settings(store: Reader, job: int | None = None) -> MeasurementSettings:
    """Those of a job's newest result."""
    results = store.results(job)
    for entry in reversed(store.entries(job)):
        with suppress(DamagedError):
            return settings_of(store, entry.run, results.get(entry.id, (None, entry.run))[1])
    return MeasurementSettings()


class Fitter:
    """Gives the set-downs of one store, fitting their words only where it must, and only once."""

    def __init__(
        self, store: Reader, advance: Callable[[], None] = lambda: None, from_words: bool = False
    ) -> None:
        self._store, self._advance, self._from_words = store, advance, from_words
        self._zero_tests = ZeroTests(store)
        self._settings = cache(lambda run, by: settings_of(store, run, by))
        self._on_line = cache(
            lambda run: store.settings(run).get("simulator", {}).get("model") == "line"
        )
        self._fitted: dict[int, list[tuple[Entry, StationResult, Fit]]] = {}
        self.damaged: dict[int, str] = {}
        """Stations that could not be fitted, and why."""

    def set_downs(self, entries: Sequence[Entry], cheap_only: bool = False) -> list[SetDown]:
        """Those of one pass's entries. If ``cheap_only``, none is fitted that has its results."""
        place = (entries[0].job, entries[0].pass_number) if entries else (0, 0)
        results, fits = self._store.results(*place), self._store.fits(*place)
        fits = {number: fit for number, fit in fits.items() if fit.version == FIT_VERSION}
        depths, found = self._store.depths(), []
        for _, group in groupby(entries, lambda entry: entry.set_down):
            own = list(group)
            has_results = all(entry.id in results for entry in own)
            has_fits = all(entry.id in fits for entry in own)
            run = next((results[e.id][1] for e in own if e.id in results), own[0].run)
            if cheap_only and has_results and not has_fits:
                continue
            try:
                settings = self._settings(own[0].run, run)
                if has_results and has_fits and not self._from_words:
                    fitted = [_from_store(e, results[e.id][0], fits[e.id]) for e in own]
                else:
                    fitted = self._fit(own, settings)
            except DamagedError as error:
                self.damaged |= dict.fromkeys((entry.id for entry in own), str(error))
            else:
                stations = tuple(
                    Station(
                        entry=entry,
                        bare=replace(bare, depth_m=depths.placed(bare).depth_m),
                        fit=fit,
                        moved=depths.before_matching(bare).moved,
                        stored=depths.placed(results[entry.id][0]) if entry.id in results else None,
                        new_fit=fit != fits.get(entry.id),
                    )
                    for entry, bare, fit in fitted
                )
                voltages = fitted[0][2].voltages
                on_line = own[0].simulated and self._on_line(own[0].run)
                found.append(
                    SetDown(
                        stations,
                        ArrayVoltages.of(voltages) if voltages else None,
                        settings,
                        run,
                        on_line,
                    )
                )
            for _ in own:
                self._advance()
        return found

    def _fit(
        self, listed: Sequence[Entry], settings: MeasurementSettings
    ) -> list[tuple[Entry, StationResult, Fit]]:
        if (first := listed[0].id) not in self._fitted:
            entry, recording = self._store.station(first)  # checked, unlike the listed entry
            crosstalk = self._zero_tests.crosstalk(entry.zero_test)
            detection = detect(recording, settings, crosstalk)
            fit = Fit(
                FIT_VERSION,
                (d := detection.depths[0]).voltages,
                d.flags,
                d.settling_s[0],
                d.settling_s[1],
                detection.return_current_a,
            )
            self._fitted[first] = [(entry, assemble(entry, recording, detection), fit)]
        return self._fitted[first]


def _from_store(entry: Entry, old: StationResult, fit: Fit) -> tuple[Entry, StationResult, Fit]:
    flags = ordered(fit.flags + (Flag.CLOCK_STEP,) * entry.clock_step)
    return entry, with_solution(replace(old, flags=flags), Resistivity()), fit


def by_pass(entries: Iterable[Entry]) -> list[list[Entry]]:
    """The entries of each pass, in order."""
    passes: dict[object, list[Entry]] = {}
    for entry in entries:
        passes.setdefault((entry.job, entry.pass_number), []).append(entry)
    return list(passes.values())


def job_set_downs(
    store: Reader,
    job: int | None = None,
    pass_number: int | None = None,
    advance: Callable[[], None] = lambda: None,
) -> list[SetDown]:
    """Those of a job, the latest unless told, with any discarded stations. Nothing is written."""
    entries = store.entries(store.survey(job, pass_number).job, pass_number)
    fitter = Fitter(store, advance)
    return [set_down for own in by_pass(entries) for set_down in fitter.set_downs(own)]


def job_stations(
    store: Reader,
    job: int | None = None,
    pass_number: int | None = None,
    advance: Callable[[], None] = lambda: None,
) -> tuple[MeasurementSettings, list[tuple[StationResult, StageVoltages]]]:
    """A job's latest settings, and each kept station that has voltages. Nothing is written.

    The job is the latest unless told. A result has its depth and the flags of its words alone.
    """
    job, discarded = store.survey(job, pass_number).job, store.discarded()
    stations = [
        (station.as_logged(station.bare), station.fit.voltages)
        for set_down in job_set_downs(store, job, pass_number, advance)
        for station in set_down.stations
        if station.fit.voltages and station.entry.id not in discarded
    ]
    return last_settings(store, job), stations
