"""The daemon's side of the store: the run in hand, and turning words into results."""

import json
import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from dsp.flags import Flag, ordered
from dsp.resistivity import StageVoltages
from dsp.resistivity.stage_fit import Crosstalk
from service.config.model import Config
from service.daemon.job_k import Terms, terms_for
from service.daemon.resumption import revised, same_schedule, take_up, with_limits
from service.daemon.store_recovery import locked as locked
from service.daemon.store_recovery import open_store
from service.errors import InputError
from service.kfactor import Solver
from service.station.entry import Entry
from service.station.processing import (
    FIT_VERSION,
    Detection,
    assemble,
    detect,
    measure_crosstalk,
    solver_for,
    with_solution,
)
from service.station.recording import Recording
from service.station.results import StationResult
from service.store import Fit
from service.store.ledger import Request
from service.store.runs import Place, another_job

log = logging.getLogger(__name__)


class StoreWriter:
    """One daemon's writer. Each new pass, job or limit begins a run, which stores the settings."""

    def __init__(self, config: Config) -> None:
        self._written = config
        # The crosstalk changes with these, so a zero test made under others does not apply.
        wiring = config.board.wiring
        setup: list[object] = [config.backend, config.drive.current_a, len(wiring.bridges)]
        if wiring.short_pin is not None:  # it then includes the pick-up from the casing
            setup += ["shorted", config.amplifier.ground, config.station.algorithm]
        self._setup = json.dumps(setup)
        self._solver: tuple[Terms, Solver] | None = None
        self._open()
        start = take_up(config, self.store)
        if self.store.arming() and not (start.unbroken and same_schedule(config, self.store)):
            self.store.forget_arming()
            log.warning("no longer armed by command: the config has another job or schedule")
        self._begin_run(start.place, start.config, afresh=not start.unbroken)
        self._opened_in = self.run
        if start.news:
            log.warning("starting job %d, because %s", start.place.job, start.news)

    def _open(self) -> None:
        config = self._written
        self.store, self.warning = open_store(config.store.resolve())
        entries = self.store.entries()
        if any(entry.simulated != config.simulated for entry in entries):
            self.store.close()
            held = "measured" if config.simulated else "simulated"
            raise InputError(f"{config.store} holds {held} stations: name another file in `store`")
        self.stations = len(entries)
        self.zero_test = self.store.latest_zero_test(self._setup)
        self._crosstalk: Crosstalk | None = None
        if self.zero_test is not None:
            self._crosstalk = measure_crosstalk(self.store.zero_test(self.zero_test))

    def _begin_run(self, place: Place, config: Config, afresh: bool = False) -> None:
        settings, written = (each.model_dump(mode="json") for each in (config, self._written))
        with self.store.together():
            if afresh:  # a start delay is served once for each pass
                self.store.clear_schedule()
            run = self.store.begin_acquisition(place, settings, written)
        self.run, self.place = run, place
        self.config = config
        """The file's, with what commands have changed."""
        self._terms: tuple[int, Terms] | None = None

    def reopen(self) -> None:
        """Start again after the file was found damaged, salvaging it."""
        self.store.close()
        self._open()
        self._begin_run(self.place, self.config)
        self._opened_in = self.run

    def start_pass(self) -> bool:
        """Begin the job's next pass, unless this one is empty. Returns whether it did."""
        if not self.store.entries(*self.place):
            return False
        place = Place(self.place.job, self.place.pass_number + 1)
        self._begin_run(place, self.config, afresh=True)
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

    def terms(self) -> Terms:
        """How the next station is solved. Another program may have changed that at any time."""
        version = self.store.outside_version()
        if self._terms is None or self._terms[0] != version:
            self._terms = version, terms_for(self.store, self.run, self.place)
        return self._terms[1]

    def keep_zero_test(self, recording: Recording) -> Crosstalk | None:
        """Store a zero test if it is good, and use it from now on."""
        if crosstalk := measure_crosstalk(recording):
            self.zero_test = self.store.add_zero_test(self.run, self._setup, recording)
            self._crosstalk = crosstalk
        return crosstalk

    def without_crosstalk(self, voltages: StageVoltages) -> StageVoltages:
        """For live values."""
        return self._crosstalk.removed_from(voltages) if self._crosstalk else voltages

    def fit(self, recording: Recording) -> Detection:
        """The slow part of ``keep``, which needs no store."""
        return detect(recording, self.config, self._crosstalk)

    def keep(
        self,
        entry: Entry,
        recording: Recording,
        detection: Detection | None = None,
        request: Request | None = None,
    ) -> StationResult:
        """Solve and store a station, and return its result once that is durable."""
        entry = replace(entry, run=max(entry.run, self._opened_in), zero_test=self.zero_test)
        detection, terms = detection or self.fit(recording), self.terms()
        voltages = detection.voltages
        solved = self._solver_for(terms).solve(entry.depth_m, voltages) if voltages else None
        result = with_solution(assemble(entry, recording, detection), solved)
        stand_in = result.k_method == "self" and not terms.settings.k_factor.keep_self
        if solved and (terms.mixed or (terms.surveyed and stand_in)):
            # Its neighbours have another K, until the check that follows gives them all one.
            result = replace(result, flags=ordered([*result.flags, Flag.K_UNCERTAIN]))
        self.store.add_measured(
            entry,
            recording,
            Fit(FIT_VERSION, **vars(detection)),
            (result, entry.run if terms.run == self.run else terms.run),
            [replace(request, station=entry.id)] if request else [],
        )
        self.stations += 1
        return self.store.result(entry.id)

    def _solver_for(self, terms: Terms) -> Solver:
        """Kept from station to station, since a described well is slow to set up."""
        if self._solver is None or self._solver[0].settings != terms.settings:
            self._solver = terms, solver_for(terms.settings)
        return self._solver[1]
