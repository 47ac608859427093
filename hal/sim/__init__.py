"""Simulated chips, an analog chain and a well, behind the same ports as the real board."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hal.sim.clock import VirtualClock
from hal.sim.errors import IllegalMoveError
from hal.sim.settings import SimSettings

if TYPE_CHECKING:
    from hal.sim.ports import SimPorts
    from hal.sim.tool import World

__all__ = ["IllegalMoveError", "SimPorts", "SimSettings", "VirtualClock", "World"]

# Every command that reads a config needs the settings, but few need numpy and the earth models.
_HEAVY = {"SimPorts": "hal.sim.ports", "World": "hal.sim.tool"}


def __getattr__(name: str) -> Any:
    if name not in _HEAVY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HEAVY[name]), name)
