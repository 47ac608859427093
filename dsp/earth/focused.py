"""The thesis's focused array: a seven-electrode laterolog on the transmission line."""

from dataclasses import dataclass

import numpy as np

from dsp.earth.line import LineModel
from dsp.errors import DataError


@dataclass(frozen=True)
class FocusedArray:
    """A central current electrode, a pair of monitor taps on each side, then two guards."""

    guard_offset_m: float = 0.75
    monitor_offset_m: float = 0.375
    """From the centre to the middle of a monitor pair."""
    monitor_gap_m: float = 0.1

    def __post_init__(self) -> None:
        half_m = self.monitor_gap_m / 2
        if not 0 < half_m <= self.monitor_offset_m <= self.guard_offset_m - half_m:
            raise DataError("the monitor taps must lie between the central electrode and a guard")


@dataclass(frozen=True)
class Focus:
    """The balanced array, per ampere at the central electrode."""

    upper_guard_ratio: float
    lower_guard_ratio: float
    potential_ohm: float
    """Of the monitors, against a far reference."""
    transverse_ohmm: float


def focus(model: LineModel, depth_m: float, array: FocusedArray) -> Focus:
    """Find the guard currents that stop all current along the pipe at both monitor pairs."""
    sides = np.array([-1.0, 1.0])
    sources_m = depth_m + np.r_[0.0, sides * array.guard_offset_m]
    taps_m = depth_m + np.add.outer(sides * array.monitor_offset_m, sides * array.monitor_gap_m / 2)
    potentials = np.vectorize(model.potential_ohm)(
        sources_m, taps_m[..., None]
    )  # pair, tap, source
    drops = potentials[:, 0] - potentials[:, 1]
    upper, lower = np.linalg.solve(drops[:, 1:], -drops[:, 0]).tolist()
    potential_ohm = float(np.mean(potentials @ [1.0, upper, lower]))
    return Focus(upper, lower, potential_ohm, potential_ohm * 2 * array.monitor_offset_m)
