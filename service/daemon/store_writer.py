"""The daemon's side of the store: the run in hand, and turning words into results."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from dsp.flags import Flag, ordered
from dsp.resistivity import Resistivity
from dsp.resistivity.crosstalk import Crosstalk
from service.config.model import Config
from service.daemon.k_in_force import KInForce, find_k_in_force
from service.daemon.resumption import revised, same_agenda, take_up, with_limits
from service.daemon.store_recovery import locked as locked
from service.daemon.store_recovery import open_store
from service.errors import InputError
from service.kfactor import Solver
from service.reprocess.stations import fits_of
from service.reprocess.zero_tests import ZeroTestPool, fit_text, wiring_of
from service.station.calibration import calibrated, latest_for
from service.station.entry import Entry, tap_depth_m
from service.station.processing import (
    Detection,
    assemble,
    fit_words,
    solver_for,
    with_solution,
    without_crosstalk,
)
from service.station.recording import Recording
from service.station.results import StationResult
from service.store.ledger import Request
from service.store.runs import Place, another_job

log = logging.getLogger(__name__)

RECHECK_SHARE = 50  # a checked pass that grows is checked again at each fiftieth of its length


class StoreWriter:
    """One daemon's writer. Each new pass, job or limit begins a run, which stores the settings."""

    def __init__(self, config: Config) -> None:
        self._written = config
        self._solver: tuple[KInForce, Solver] | None = None
        self._open()
        start = take_up(config, self.store)
        as_before = start.unbroken and same_agenda(config, self.store)
        if self.store.arming() and not as_before:
            self.store.forget_arming()
            log.warning("no longer armed by command: the config has another job or schedule")
        self._begin_run(start.place, start.config, afresh=not start.unbroken)
        self._opened_in = self.run
        if (
            self.store.closed_after() is not None
            and not as_before
            and (config.plan or config.memory)
        ):
            self.start_pass()  # the closed pass was another plan's
        if start.news:
            log.warning("starting job %d, because %s", start.place.job, start.news)

    def _open(self) -> None:
        config = self._written
        self.store = open_store(config.store.resolve())
        entries = self.store.entries()
        if any(entry.simulated != config.simulated for entry in entries):
            self.store.close()
            held = "measured" if config.simulated else "simulated"
            raise InputError(f"{config.store} holds {held} stations: name another file in `store`")
        self.store.hold_if_in_doubt()
        self.stations = len(entries)
        self._zero_tests = ZeroTestPool(self.store)
        self.zero_test = self._zero_tests.latest(config)
        self.zero_tests_made = len(self.store.zero_tests())
        stored = self.store.calibrations()
        self.calibration = latest_for(config, stored)
        if stored and self.calibration is None:
            log.warning("no calibration applies: the store's are of another tool.serial or build")

    def _begin_run(self, place: Place, config: Config, afresh: bool = False) -> None:
        settings, written = (each.model_dump(mode="json") for each in (config, self._written))
        with self.store.together():
            if afresh:  # a start delay is served once for each pass
                self.store.start_over()
            run = self.store.begin_acquisition(place, settings, written)
        self.run, self.place = run, place
        self.config = config
        """The file's, with what commands have changed."""
        self._in_force: tuple[object, KInForce] | None = None

    def reopen(self) -> None:
        """Start again after the file was found damaged, salvaging it."""
        self.store.close()
        self._open()
        self._begin_run(self.place, self.config)
        self._opened_in = self.run

    def start_pass(self, over: bool = True) -> bool:
        """Begin the job's next pass, unless this one is empty. Returns whether it did.

        Either way, with ``over`` a plan or a schedule starts over, and arming by command ends.
        """
        if not self.store.entries(*self.place):
            if over:
                self.store.start_over()
            return False
        self._begin_run(Place(self.place.job, self.place.pass_number + 1), self.config, over)
        return True

    def start_job(self, well: Mapping[str, Any] | None, casing: Mapping[str, Any] | None) -> None:
        """Begin a job. Without a block, it has the config file's."""
        written = self._written
        config = revised(
            self.config,
            well=written.well if well is None else well,
            casing=written.casing if casing is None else casing,
        )
        elsewhere = another_job(*({"well": each.well.model_dump()} for each in (written, config)))
        if elsewhere and (method := written.k_factor.method) in ("well", "tie"):
            raise InputError(
                f"the config's K (k_factor.method: {method}) belongs to {written.well.name!r}: "
                "describe the new well in the config, and restart the daemon"
            )
        if too_deep := config.plan_below_shoe():  # the plan would start at once
            raise InputError(too_deep)
        self._begin_run(Place(self.store.next_job(), 1), config, afresh=True)

    def set_limits(self, precision: float | None, max_drive_s: float | None) -> None:
        """Measure with these from now on."""
        least = {"min_drive_s": self._written.station.min_drive_s}  # which a short drive lowered
        station = self.config.station.model_copy(update=least if max_drive_s else {})
        base = self.config.model_copy(update={"station": station})
        if (config := with_limits(base, precision, max_drive_s)).station != self.config.station:
            self._begin_run(self.place, config)

    def k_in_force(self) -> KInForce:
        """How the next station is solved. Another program may have changed that at any time."""
        version = self.store.restorations, self.store.outside_version()
        if self._in_force is None or self._in_force[0] != version:
            self._in_force = version, find_k_in_force(self.store, self.run, self.place)
        return self._in_force[1]

    def worth_checking_again(self, finished: bool) -> bool:
        """Whether the pass in hand has been checked, and has since grown by enough for another."""
        before, since = self.store.checked(self.place)
        if finished and not before:  # it is too short or too sparse to be surveyed
            return self.place in self.store.last_stations(unsettled=True).keys() - self.store.owed()
        return (
            before > 0 and since * RECHECK_SHARE >= before and self.place not in self.store.owed()
        )

    def keep_zero_test(self, recording: Recording, started_unix_s: float | None = None) -> bool:
        """Store a zero test if it is good, and use it from now on. Returns whether it was."""
        if fit := fit_text(recording, self.config):
            setup = wiring_of(self._written)
            self.zero_test = self.store.add_zero_test(
                self.run, setup, recording, started_unix_s, fit
            )
        self.zero_tests_made += 1
        return fit is not None

    def crosstalk(self, unix_s: float) -> Crosstalk | None:
        """What the zero tests so far say of a station at that time."""
        return self._zero_tests.crosstalk(self.zero_test, unix_s)

    def fit(self, recording: Recording) -> Detection:
        """The slow part of ``keep``, which needs no store."""
        return fit_words(recording, self.config)

    def keep(
        self,
        entry: Entry,
        recording: Recording,
        raw: Detection | None = None,
        request: Request | None = None,
    ) -> list[StationResult]:
        """Solve and store a set-down, whose entry gives its centre, and return its results."""
        first, run = max(entry.id, self.store.next_station()), max(entry.run, self._opened_in)
        entry = replace(entry, run=run, zero_test=self.zero_test, set_down=first)
        entry = replace(entry, calibration=self.calibration.number if self.calibration else None)
        raw, in_force = raw or self.fit(recording), self.k_in_force()
        crosstalk = self.crosstalk(entry.started_unix_s + recording.duration_s / 2)
        detection = calibrated(without_crosstalk(raw, crosstalk, self.config), self.calibration)
        solutions: Sequence[Resistivity | None] = [None] * len(detection.depths)
        if detection.voltages:
            solutions = self._solver_for(in_force).solve_set_down(entry.depth_m, detection.voltages)
        stations = []
        for tap, solved in enumerate(solutions, 1):
            depth_m = tap_depth_m(self.config.tool, entry.depth_m, tap)
            own = replace(entry, id=first + tap - 1, tap=tap, depth_m=depth_m)
            result = with_solution(assemble(own, recording, detection, tap), solved)
            stand_in = result.k_method == "self" and not in_force.settings.k_factor.keep_self
            if result.k_method and (in_force.mixed or (in_force.surveyed and stand_in)):
                # Its neighbours have another K, until the next check gives them all one.
                result = replace(result, flags=ordered([*result.flags, Flag.K_UNCERTAIN]))
            stations.append((own, result))
        self.store.add_set_down(
            recording,
            stations,
            fits_of(detection, raw, entry.zero_test),
            run if in_force.run == self.run else in_force.run,
            [replace(request, station=first)] if request else [],
        )
        self.stations += len(stations)
        return [result for _, result in stations]

    def _solver_for(self, in_force: KInForce) -> Solver:
        """Kept from station to station, since a described well is slow to set up."""
        if self._solver is None or self._solver[0].settings != in_force.settings:
            self._solver = in_force, solver_for(in_force.settings)
        return self._solver[1]
