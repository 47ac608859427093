"""Turn stage voltages into resistivities with the configured K factor. See docs/resistivity.md."""

from service.config.kfactor import KFactorSettings
from service.kfactor.solver import Solver, feels_the_surface
from service.kfactor.solver import setup_for as setup_for
from service.kfactor.words import agreed as agreed
from service.kfactor.words import log_ratio as log_ratio
from service.kfactor.words import verdict

__all__ = ["KFactorSettings", "Solver", "feels_the_surface", "verdict"]
