"""Measuring on the fixture, with no daemon, while a person changes its wiring between the steps."""

import gc
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from dsp.flags import Flag
from dsp.resistivity import ArrayVoltages
from dsp.resistivity.crosstalk import Crosstalk
from dsp.resistivity.fixture import Fixture
from service.acquisition.interlock import Interlock, StationEndedError
from service.acquisition.kernels import load_kernels
from service.acquisition.rig import Rig, open_rig, taking_board
from service.acquisition.sequence import Station
from service.config.model import Config
from service.config.physics import fixture_problem
from service.errors import InputError, ServiceError
from service.station.processing import detect, measure_crosstalk
from service.station.recording import Recording

Prompt = Callable[[str], None]
"""Tells the user what to do, and returns once it is done."""


@dataclass(frozen=True)
class Taken:
    """One set-down on the fixture."""

    voltages: ArrayVoltages
    flags: tuple[tuple[Flag, ...], ...]
    """Of each inner tap."""
    shunt_measured: bool
    drive_s: float


def fixture_of(config: Config) -> Fixture:
    """The config's network, which a command for the bench cannot do without."""
    if (fixture := config.to_fixture()) is None:
        raise InputError("the config has no `fixture`: add one, such as `fixture: {leak_ohm: 10}`")
    return fixture


def with_leak(config: Config, leak_ohm: float) -> Config:
    """The config with this resistor on every inner tap."""
    fixture_of(config)
    assert config.fixture
    fixture = config.fixture.model_copy(update={"leak_ohm": (leak_ohm,)})
    changed = config.model_copy(update={"fixture": fixture})
    if problem := fixture_problem(changed):
        raise InputError(f"with a leak of {leak_ohm:g} ohm, {problem}")
    return changed


class Session:
    """The board is taken for each step, and is safe in between. The duty limit holds throughout."""

    def __init__(self, config_path: Path, say: Callable[[str], None]) -> None:
        self._config_path = config_path
        self._say = say
        self._number = 0
        self._rested_s = self._now_s = 0.0
        self._crosstalk: Crosstalk | None = None

    def measure(self, config: Config, repeats: int = 1, gauged: bool = False) -> list[Taken]:
        """So many set-downs, after a zero test if the config asks for one and none was made."""
        load_kernels()  # never under current
        with taking_board(config, self._config_path) as interlock:
            rig = open_rig(config, self._now_s, gauged)
            with rig.board:
                if config.station.zero_test_s and not (self._crosstalk or gauged):
                    self._say(f"measuring the crosstalk for {config.station.zero_test_s:g} s")
                    zero = self._record(rig, config, interlock, 0)
                    self._crosstalk = measure_crosstalk(zero, config)
                    if self._crosstalk is None:
                        raise ServiceError("the zero test failed: run `casedhole selftest`")
                return [self._take(rig, config, interlock) for _ in range(repeats)]

    def _take(self, rig: Rig, config: Config, interlock: Interlock) -> Taken:
        self._number += 1
        recording = self._record(rig, config, interlock, self._number)
        found = detect(recording, config, self._crosstalk)
        if found.voltages is None:
            flags = ", ".join(found.depth_flags[0])
            raise ServiceError(f"the words gave no voltages ({flags}): run `casedhole selftest`")
        shunt_measured = found.return_current_a is not None
        return Taken(found.voltages, found.depth_flags, shunt_measured, recording.drive_s)

    def _record(self, rig: Rig, config: Config, interlock: Interlock, number: int) -> Recording:
        """Number 0 is the zero test."""
        clock = rig.board.clock
        try:
            interlock.pause(clock, self._rested_s - clock.now_s())
        except StationEndedError as ended:
            raise ServiceError(str(ended)) from ended
        rig.set_down(None, number)
        started_s, station = clock.now_s(), Station(rig.board, config, interlock)
        gc.disable()  # a collection can take longer than a word
        try:
            recording = station.measure(self._crosstalk) if number else station.zero_test()
        finally:
            gc.enable()
        self._rested_s = started_s + recording.drive_s / config.safety.max_duty
        self._now_s = clock.now_s()
        if trouble := "; ".join(filter(None, (*recording.faults, recording.note))):
            raise ServiceError(trouble)
        return recording
