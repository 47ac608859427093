"""The daemon's side of the store: opening it whatever its state, and turning words into results."""

import fcntl
import json
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from dsp.errors import DataError
from dsp.resistivity import StageVoltages
from dsp.resistivity.stage_fit import Crosstalk
from service.config.model import Config
from service.errors import InputError, ServiceError
from service.reprocess import reprocess
from service.station.entry import Entry
from service.station.processing import (
    assemble,
    detect,
    measure_crosstalk,
    solver_for,
    with_solution,
)
from service.station.recording import Recording
from service.station.results import StationResult
from service.store import Writer, salvage
from service.store.connection import create, set_aside, side_file
from service.store.integrity import structural_damage

log = logging.getLogger(__name__)


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Keep a second daemon off the store. The kernel frees the lock however this one ends."""
    path = path.resolve()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = side_file(path, ".lock").open("a")
    except OSError as error:
        raise ServiceError(f"cannot write beside the store {path}: {error.strerror}") from error
    with file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ServiceError(f"another casedhole is already using {path}") from None
        yield


def _open(path: Path) -> tuple[Writer, str | None]:
    """The store, and a warning if it had to be salvaged."""
    warning = None
    if path.is_dir():
        raise InputError(f"the store {path} is a folder: name a file")
    mended = side_file(path, ".salvaged")
    if path.exists() and path.stat().st_size and (damage := structural_damage(path)):
        mended.unlink(missing_ok=True)
        saved = salvage(path, mended)  # first, so that a cut here leaves everything as it was
        with suppress(DataError, InputError):  # the words are safe, whether or not this works
            reprocess(mended, missing_only=True)
        aside = set_aside(path, "damaged")
        warning = f"the store was damaged ({damage}): kept as {aside.name}, {saved} stations saved"
    if not path.exists() and mended.exists():
        mended.rename(path)
    if not path.exists() or not path.stat().st_size:
        create(path)
    return Writer(path), warning


class StoreWriter:
    """One run's writer."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._solver = solver_for(config)
        # The crosstalk changes with these, so a zero test made under others does not apply.
        wiring = config.board.wiring
        self._setup = json.dumps([config.backend, config.drive.current_a, len(wiring.bridges)])
        self._begin()

    def _begin(self) -> None:
        config = self._config
        self.store, self.warning = _open(config.store.resolve())
        entries = self.store.entries()
        if any(entry.simulated != config.simulated for entry in entries):
            self.store.close()
            held = "measured" if config.simulated else "simulated"
            raise InputError(f"{config.store} holds {held} stations: name another file in `store`")
        self.stations = len(entries)
        self.run = self.store.begin_run("acquire", config.model_dump(mode="json"))
        self.zero_test = self.store.latest_zero_test(self._setup)
        self._crosstalk: Crosstalk | None = None
        if self.zero_test is not None:
            self._crosstalk = measure_crosstalk(self.store.zero_test(self.zero_test))

    def reopen(self) -> None:
        """Start again after the file was found damaged, salvaging it."""
        self.store.close()
        self._begin()

    def keep_zero_test(self, recording: Recording) -> Crosstalk | None:
        """Store a zero test if it is good, and use it from now on."""
        if crosstalk := measure_crosstalk(recording):
            self.zero_test = self.store.add_zero_test(self.run, self._setup, recording)
            self._crosstalk = crosstalk
        return crosstalk

    def without_crosstalk(self, voltages: StageVoltages) -> StageVoltages:
        """For live values."""
        return self._crosstalk.removed_from(voltages) if self._crosstalk else voltages

    def keep(self, entry: Entry, recording: Recording) -> StationResult:
        """Fit, solve and store a station, and return its result once that is durable."""
        entry = replace(entry, run=self.run, zero_test=self.zero_test)
        detection = detect(recording, self._config, self._crosstalk)
        voltages = detection.voltages
        solved = self._solver.solve(entry.depth_m, voltages) if voltages else None
        result = with_solution(assemble(entry, recording, detection), solved)
        self.store.add_station(entry, recording, result)
        self.stations += 1
        return result

    def finish_job(self, meanwhile: Callable[[], None]) -> None:
        """A K factor that needs the whole survey can only be worked out now."""
        if self._config.k_factor.method in ("tie", "survey"):
            try:
                reprocess(self._config.store, self._config.k_factor, advance=meanwhile)
            except (DataError, InputError) as error:
                log.warning("the results keep their self-calibrated K: %s", error)
