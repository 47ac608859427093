"""The casing, the tool, what the tool reads, and the skin effect."""

import math
from dataclasses import dataclass
from typing import Literal

from dsp.errors import DataError

MU_0 = 4e-7 * math.pi
MIN_ELECTRODE_GAP_M = 0.05

Stage = Literal["compensation", "measurement"]
_SKIN_DEPTHS_PER_WALL = {"compensation": 2.0, "measurement": 1.0}


def require_within(name: str, value: float, least: float, most: float, unit: str = "") -> None:
    """Refuse a parameter that is out of range or not a number."""
    if not least <= value <= most:
        raise DataError(
            f"{name} is {value:g}, but must be from {least:g} to {most:g} {unit}".rstrip()
        )


@dataclass(frozen=True)
class Casing:
    """Plain steel pipe. The defaults are the thesis's pipe, with a usual permeability."""

    outer_radius_m: float = 0.1
    wall_m: float = 0.01
    conductivity_s_per_m: float = 1.53e6
    relative_permeability: float = 100.0

    def __post_init__(self) -> None:
        require_within("the casing's outer radius", self.outer_radius_m, 0.01, 1.0, "m")
        require_within("the casing's wall", self.wall_m, 1e-4, self.outer_radius_m, "m")
        require_within("the steel's conductivity", self.conductivity_s_per_m, 1e4, 1e8, "S/m")
        require_within("the steel's relative permeability", self.relative_permeability, 1.0, 1e4)

    @property
    def conductance_s_m(self) -> float:
        """Conductivity times wall area: the inverse of the resistance per metre."""
        area_m2 = math.pi * self.wall_m * (2 * self.outer_radius_m - self.wall_m)
        return self.conductivity_s_per_m * area_m2

    @property
    def settling_time_s(self) -> float:
        """The time constant with which the current fills the wall after a reversal."""
        permeability = MU_0 * self.relative_permeability
        return permeability * self.conductivity_s_per_m * (self.wall_m / math.pi) ** 2


def skin_limit_hz(casing: Casing, stage: Stage) -> float:
    """The frequency at which the skin depth is two walls (compensation) or one (measurement)."""
    skin_depth_m = _SKIN_DEPTHS_PER_WALL[stage] * casing.wall_m
    permeability = MU_0 * casing.relative_permeability
    return 1 / (math.pi * permeability * casing.conductivity_s_per_m * skin_depth_m**2)


@dataclass(frozen=True)
class Tool:
    """Three taps ``spacing_m`` apart, midway between two current electrodes."""

    spacing_m: float = 0.5
    source_offset_m: float = 2.0
    """From the middle tap to either current electrode."""

    def __post_init__(self) -> None:
        require_within("the tap spacing", self.spacing_m, 0.05, 10.0, "m")
        require_within("the source offset", self.source_offset_m, 0.1, 50.0, "m")
        if self.source_offset_m < self.spacing_m + MIN_ELECTRODE_GAP_M - 1e-9:
            raise DataError(
                f"the source offset, {self.source_offset_m:g} m from the middle tap, must exceed "
                f"the tap spacing of {self.spacing_m:g} m by {MIN_ELECTRODE_GAP_M:g} m or more"
            )


@dataclass(frozen=True)
class Taps:
    """Volts per ampere. A segment's voltage is its shallower tap minus its deeper tap."""

    upper_ohm: float
    lower_ohm: float
    potential_ohm: float
    """The middle tap against the reference electrode."""


@dataclass(frozen=True)
class Response:
    """What the taps read for a current fed at either electrode and returned at surface."""

    upper_source: Taps
    lower_source: Taps

    @property
    def compensation(self) -> Taps:
        """In at the upper electrode and out at the lower."""
        return self._mixed(1.0, -1.0)

    @property
    def sum_of_fields(self) -> Taps:
        """Half of the current in at each electrode."""
        return self._mixed(0.5, 0.5)

    def _mixed(self, upper_share: float, lower_share: float) -> Taps:
        upper, lower = self.upper_source, self.lower_source
        return Taps(
            upper_share * upper.upper_ohm + lower_share * lower.upper_ohm,
            upper_share * upper.lower_ohm + lower_share * lower.lower_ohm,
            upper_share * upper.potential_ohm + lower_share * lower.potential_ohm,
        )
