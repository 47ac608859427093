"""A store's stations as far as their stage voltages, with the settings that each was solved by."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

from dsp.flags import Flag, ordered
from dsp.resistivity import Resistivity, StageVoltages
from dsp.resistivity.stage_fit import Crosstalk
from service.config.measurement import MeasurementSettings
from service.config.site import SiteSettings
from service.station.entry import Entry
from service.station.processing import (
    FIT_VERSION,
    assemble,
    detect,
    measure_crosstalk,
    with_solution,
)
from service.station.results import StationResult
from service.store import Fit, Reader
from service.store.rows import DamagedError

SITE = "site"  # the key under which a run of reprocess keeps what it was told of the well


@dataclass(frozen=True)
class Fitted:
    """A station whose words have been fitted, and let go of."""

    bare: StationResult
    """At its corrected depth, with nothing yet from an earth model."""
    fit: Fit
    settings: MeasurementSettings
    run: int
    """That last solved it."""
    refitted: bool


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


@dataclass
class Fitter:
    """Gives the stations of one store, fitting their words only where it must."""

    store: Reader
    advance: Callable[[], None] = lambda: None
    damaged: dict[int, str] = field(default_factory=dict)
    """Stations that could not be fitted, and why."""
    job: int | None = None
    """The only one that will be asked for, which saves reading the others."""

    def __post_init__(self) -> None:
        self.stored, self.depths = self.store.results(self.job), self.store.depths()
        fits = self.store.fits(self.job)
        self.fits = {number: fit for number, fit in fits.items() if fit.version == FIT_VERSION}
        self._settings = cache(lambda run, by: settings_of(self.store, run, by))
        self._crosstalk = cache(self._measured_crosstalk)

    def stations(self, entries: Iterable[Entry], *, from_words: bool = False) -> list[Fitted]:
        found = []
        for entry in entries:
            try:
                found.append(self._station(entry, from_words))
            except DamagedError as error:
                self.damaged[entry.id] = str(error)
            self.advance()
        return found

    def _station(self, entry: Entry, from_words: bool) -> Fitted:
        old, run = self.stored.get(entry.id, (None, entry.run))
        if old and (fit := self.fits.get(entry.id)) and not from_words:
            flags = ordered(fit.flags + (Flag.CLOCK_STEP,) * entry.clock_step)
            bare = with_solution(
                replace(old, depth_m=self._depth_m(entry), flags=flags), Resistivity()
            )
            return Fitted(bare, fit, self._settings(entry.run, run), run, refitted=False)
        entry, recording = self.store.station(entry.id)  # checked, unlike the listed entry
        settings = self._settings(entry.run, run)
        detection = detect(recording, settings, self._crosstalk(entry.zero_test))
        bare = assemble(replace(entry, depth_m=self._depth_m(entry)), recording, detection)
        return Fitted(bare, Fit(FIT_VERSION, **vars(detection)), settings, run, refitted=True)

    def _depth_m(self, entry: Entry) -> float | None:
        at = StationResult(
            station=entry.id, depth_m=entry.depth_m, job=entry.job, pass_number=entry.pass_number
        )
        return self.depths.placed(at).depth_m

    def flagged(self, result: StationResult) -> StationResult:
        """A result that is already where the log has it, with what its given depth adds."""
        return replace(self.depths.placed(result), depth_m=result.depth_m)

    def on_line(self) -> set[int]:
        """The stations from the simulator's transmission line, whose rock carries no current."""

        @cache
        def line(run: int) -> bool:
            with suppress(DamagedError):
                return bool(self.store.settings(run).get("simulator", {}).get("model") == "line")
            return False

        return {
            entry.id
            for entry in self.store.entries(self.job)
            if entry.simulated and line(entry.run)
        }

    def _measured_crosstalk(self, zero_test: int | None) -> Crosstalk | None:
        return None if zero_test is None else measure_crosstalk(self.store.zero_test(zero_test))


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
    fitter = Fitter(store, advance, job=job)
    fitted = fitter.stations(e for e in store.entries(job, pass_number) if e.id not in discarded)
    stations = [(fitter.flagged(s.bare), s.fit.voltages) for s in fitted if s.fit.voltages]
    return last_settings(store, job), stations
