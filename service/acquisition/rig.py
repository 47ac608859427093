"""Opening the back end that the config names. There is never a fall back from one to the other."""

import logging
from dataclasses import dataclass
from typing import Protocol

from hal.board import Board
from hal.linux import LinuxPorts, MonotonicClock, enter_real_time
from service.config.model import Config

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


def open_rig(config: Config, virtual_start_s: float = 0.0) -> Rig:
    """Claim the lines with the current off, and open every chip."""
    wiring = config.board.wiring
    if not config.simulated:
        return Rig(Board(LinuxPorts(config.board.gpio, config.board.gpio_chip), wiring))

    from dsp.earth import LineModel, NumericalModel
    from hal.sim import SimPorts, VirtualClock, World

    description = config.simulated_well()
    model = NumericalModel if config.simulator.model == "numerical" else LineModel
    casing, drive = description.casing.to_casing(), config.drive
    world = World(
        model=model(description.to_well(), config.tool.to_tool()),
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
    ports = SimPorts(config.simulator, wiring, world, clock)
    return Rig(Board(ports, wiring), ports.set_down)


def take_priority(config: Config) -> None:
    """Ask for real-time scheduling and locked memory, and warn of whichever is refused."""
    if config.real_time and config.board.priority:
        for warning in enter_real_time(config.board.priority):
            log.warning(warning)
