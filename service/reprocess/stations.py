"""A store's set-downs as far as their voltages, with the settings that each was solved by."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from itertools import groupby
from typing import Any

from dsp.flags import Flag, ordered
from dsp.resistivity import ArrayVoltages, Resistivity, StageVoltages
from service.config.measurement import MeasurementSettings
from service.config.site import SiteSettings
from service.reprocess.zero_tests import ZeroTestPool
from service.station.calibration import calibrated
from service.station.entry import Entry
from service.station.processing import (
    FIT_VERSION,
    Detection,
    assemble,
    fit_words,
    with_solution,
    without_crosstalk,
)
from service.station.results import StationResult
from service.store import Fit, Reader
from service.store.depths import Depths
from service.store.rows import DamagedError

SITE = "site"  # the key under which a run of reprocess keeps what it was told of the well
_IN_BOTH = ("set_down", "tap", "started_unix_s", "temperature_c", "calibration")  # entry and result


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


@dataclass(frozen=True)
class _Fitted:
    """A set-down as far as its own words go."""

    entries: Sequence[Entry]
    results: Sequence[StationResult]
    raw: Detection


@dataclass(frozen=True)
class _Stored:
    """What the store has of one pass, besides its words."""

    results: Mapping[int, tuple[StationResult, int]]
    fits: Mapping[int, Fit]
    depths: Depths
    last_zero_tests: Mapping[object, int]

    def fitted(self, own: Sequence[Entry]) -> _Fitted | None:
        """A set-down from its stored fit, if that is up to date and bears out its entries.

        Entries are listed unchecked, since a row's checksum covers its words too.
        """
        results = [self.results[entry.id][0] for entry in own if entry.id in self.results]
        fit = self.fits.get(own[0].set_down or 0)
        if fit is None or fit.version != FIT_VERSION or len(results) < len(own):
            return None
        if not fit.raw:
            voltages = ArrayVoltages.of(fit.voltages) if fit.voltages else None
            settling_s = fit.upper_settling_s, fit.lower_settling_s
            return _Fitted(own, results, Detection(voltages, (fit.flags,), settling_s))
        raw = json.loads(fit.raw)
        borne_out = raw.get("zero_test") == own[0].zero_test and all(
            getattr(entry, name) == getattr(result, name)
            for entry, result in zip(own, results, strict=True)
            for name in _IN_BOTH
        )
        return _Fitted(own, results, Detection.from_dict(raw)) if borne_out else None

    def station(self, entry: Entry, result: StationResult, fit: Fit) -> Station:
        """With a result that has yet to be placed, and may have an old solution."""
        bare = replace(
            result,
            depth_m=self.depths.placed(result).depth_m,
            flags=ordered(fit.flags + (Flag.CLOCK_STEP,) * entry.clock_step),
            return_current_a=fit.return_current_a,
        )
        old = self.results.get(entry.id)
        return Station(
            entry=entry,
            bare=with_solution(bare, Resistivity()),
            fit=fit,
            moved=self.depths.before_matching(result).moved,
            stored=self.depths.placed(old[0]) if old else None,
            new_fit=fit != self.fits.get(entry.id),
        )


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
        self._zero_tests = ZeroTestPool(store, from_words)
        self._settings = cache(lambda run, by: settings_of(store, run, by))
        self._on_line = cache(
            lambda run: store.settings(run).get("simulator", {}).get("model") == "line"
        )
        self._calibrations = {each.number: each for each in store.calibrations()}
        self._fitted: dict[int, _Fitted] = {}
        self.damaged: dict[int, str] = {}
        """Stations that could not be fitted, and why."""

    def set_downs(self, entries: Sequence[Entry], cheap_only: bool = False) -> list[SetDown]:
        """Those of one pass's entries. If ``cheap_only``, none is fitted that has its results.

        Each has the crosstalk by every zero test up to the last that any of them knew.
        """
        place = (entries[0].job, entries[0].pass_number) if entries else (0, 0)
        stored = _Stored(
            self._store.results(*place),
            self._store.fits(*place),
            self._store.depths(),
            self._last_zero_tests(entries),
        )
        found = []
        for _, group in groupby(entries, lambda entry: entry.set_down):
            own = list(group)
            fitted = None if self._from_words else stored.fitted(own)
            if fitted or not (cheap_only and all(entry.id in stored.results for entry in own)):
                try:
                    found.append(self._set_down(own, fitted, stored))
                except DamagedError as error:
                    self.damaged |= dict.fromkeys((entry.id for entry in own), str(error))
            for _ in own:
                self._advance()
        return found

    def _set_down(self, own: Sequence[Entry], fitted: _Fitted | None, stored: _Stored) -> SetDown:
        run = next((stored.results[e.id][1] for e in own if e.id in stored.results), own[0].run)
        settings = self._settings(own[0].run, run)
        if fitted and not (given := stored.fits[own[0].set_down or 0]).raw:
            detection, fits = fitted.raw, [given]  # a program stored the voltages as they are
        else:
            fitted = fitted or self._fit(own, settings)
            detection = self._corrected(fitted, settings, stored.last_zero_tests)
            fits = fits_of(detection, fitted.raw, fitted.entries[0].zero_test)
        stations = tuple(
            stored.station(entry, result, fits[(entry.tap or 1) - 1])
            for entry, result in zip(fitted.entries, fitted.results, strict=True)
        )
        on_line = own[0].simulated and self._on_line(own[0].run)
        return SetDown(stations, detection.voltages, settings, run, on_line)

    def _last_zero_tests(self, entries: Iterable[Entry]) -> dict[object, int]:
        """Of each kind."""
        last: dict[object, int] = {}
        for number in sorted({entry.zero_test for entry in entries if entry.zero_test}):
            with suppress(DamagedError):
                self._store.zero_test_fit(number)  # to see that it is whole
                last[self._zero_tests.kind(number)] = number
        return last

    def _corrected(
        self, fitted: _Fitted, settings: MeasurementSettings, last_tests: Mapping[object, int]
    ) -> Detection:
        entry, crosstalk = fitted.entries[0], None
        if entry.zero_test is not None:
            last = last_tests.get(self._zero_tests.kind(entry.zero_test), entry.zero_test)
            middle_unix_s = entry.started_unix_s + fitted.results[0].duration_s / 2
            crosstalk = self._zero_tests.crosstalk(last, middle_unix_s)
        calibration = self._calibrations.get(entry.calibration or 0)
        if entry.calibration and calibration is None:
            raise DamagedError(f"its calibration, number {entry.calibration}, is damaged")
        return calibrated(without_crosstalk(fitted.raw, crosstalk, settings), calibration)

    def _fit(self, listed: Sequence[Entry], settings: MeasurementSettings) -> _Fitted:
        if (first := listed[0].id) not in self._fitted:
            records = []
            for each in listed:  # these are checked, unlike the listed entries
                try:
                    records.append(self._store.station(each.id))
                except DamagedError as error:
                    self.damaged[each.id] = str(error)
            if not records:
                raise DamagedError(self.damaged[first])
            entries, recording = [entry for entry, _ in records], records[0][1]
            raw = fit_words(recording, settings)
            results = [assemble(entry, recording, raw, entry.tap or 1) for entry in entries]
            self._fitted[first] = _Fitted(entries, results, raw)
        return self._fitted[first]


def fits_of(detection: Detection, raw: Detection, zero_test: int | None) -> list[Fit]:
    """What is stored for each inner tap. The first has the ``raw`` fit of them all."""
    return [
        Fit(
            FIT_VERSION,
            depth.voltages,
            depth.flags,
            depth.settling_s[0],
            depth.settling_s[1],
            detection.return_current_a,
            json.dumps(raw.to_dict() | {"zero_test": zero_test}) if depth.tap == 1 else None,
        )
        for depth in detection.depths
    ]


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
