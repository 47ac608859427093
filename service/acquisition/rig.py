"""Opening the back end that the config names. There is never a fall back from one to the other."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

from hal.board import Board
from hal.linux import LinuxPorts, MonotonicClock, enter_real_time
from hal.linux.process import leave_real_time
from service.acquisition.drive import Drive, holding
from service.acquisition.interlock import Interlock
from service.acquisition.signals import handling_signals
from service.config.model import Config

if TYPE_CHECKING:
    from hal.sim.tool import WellModel

log = logging.getLogger(__name__)


class Winch(Protocol):
    """Puts the simulated tool at a depth, for a station or for one of the zero tests."""

    def __call__(
        self, depth_m: float | None, station: int, zero_test: int = 0, moving: bool = False
    ) -> None: ...


@dataclass(frozen=True)
class Rig:
    """A board, and the winch that only the simulator lets us work."""

    board: Board
    set_down: Winch = lambda depth_m, station, zero_test=0, moving=False: None


def open_rig(config: Config, virtual_start_s: float = 0.0, gauged: bool = False) -> Rig:
    """Claim the lines with the current off, and open every chip.

    ``gauged`` has the simulator put its leads on the fixture's measured length, not on the taps.
    """
    wiring = config.board.wiring
    if not config.simulated:
        return Rig(Board(LinuxPorts(config.board.gpio, config.board.gpio_chip), wiring))

    from hal.sim import SimPorts, VirtualClock, World

    description = config.simulated_well()
    casing, drive = description.casing.to_casing(), config.drive
    world = World(
        model=_simulated_model(config, gauged),
        settling_time_s=casing.settling_time_s,
        current_a=drive.current_a,
        amplifier_gain=config.amplifier.gain,
        spacing_m=config.tool.spacing_m,
        relative_permeability=casing.relative_permeability,
        wall_over_radius=min(casing.wall_m / casing.outer_radius_m, 0.9),
        return_current_a=drive.return_current_a,
        supply_v=drive.supply_v,
        cable_resistance_ohm=drive.cable_resistance_ohm,
        shunt_ohm=drive.shunt_ohm,
        ground=config.amplifier.ground,
        amplifier=config.amplifier.figures,
    )
    clock = MonotonicClock() if config.real_time else VirtualClock(virtual_start_s)
    settings = config.simulator
    shoe_m = description.shoe_depth_m or math.inf
    if (
        shoe_m < settings.first_depth_m + config.tool.source_offset_m
        and "first_depth_m" not in settings.model_fields_set
    ):
        # The zero test and the self-test come with no depth, and must still be in the pipe.
        settings = settings.model_copy(update={"first_depth_m": shoe_m / 2})
    ports = SimPorts(settings, wiring, world, clock)
    return Rig(Board(ports, wiring), ports.set_down)


def _simulated_model(config: Config, gauged: bool) -> "WellModel":
    from dsp.earth import LineModel, NumericalModel

    spacing_m = config.tool.spacing_m
    tool = replace(
        config.tool.to_tool(), spacing_m=spacing_m * (1 + config.simulator.chain.spacing_error)
    )
    if fixture := config.to_fixture():
        return replace(fixture, tool=tool, gauge_m=spacing_m if gauged else None)
    model = NumericalModel if config.simulator.model == "numerical" else LineModel
    return model(config.simulated_well().to_well(), tool)


def take_priority(config: Config) -> None:
    """Ask for real-time scheduling and locked memory, and warn of whichever is refused."""
    if config.real_time and config.board.priority:
        for warning in enter_real_time(config.board.priority):
            log.warning(warning)


@contextmanager
def taking_board(config: Config, config_path: Path) -> Iterator[Interlock]:
    """Keep any daemon off the pins while this process drives them. ``safe`` and signals stop it."""
    interlock, drive = Interlock(), Drive.of(config)

    def stop() -> bool:
        interlock.on_signal()
        return False  # so that `safe` goes on to pull the lines low itself

    with handling_signals(interlock.on_signal), holding(drive, stop):
        drive.switch_off()
        drive.remember(config_path)
        take_priority(config)
        try:
            yield interlock
        finally:
            if config.real_time and config.board.priority:
                leave_real_time()
