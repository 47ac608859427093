"""The casing, the tool, what the tool reads, and the skin effect."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from dsp.arrays import Floats
from dsp.errors import DataError

MU_0 = 4e-7 * math.pi
MIN_ELECTRODE_GAP_M = 0.05
MAX_TAPS = 8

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
    """Taps ``spacing_m`` apart, midway between two current electrodes.

    Taps are numbered from 0 at the top, and segment ``i`` lies between taps ``i`` and ``i + 1``.
    Each inner tap gives one depth. The tool's own depth is that of the array's centre.
    """

    spacing_m: float = 0.5
    source_offset_m: float = 2.0
    """From the centre to either current electrode."""
    taps: int = 3

    def __post_init__(self) -> None:
        require_within("the tap spacing", self.spacing_m, 0.05, 10.0, "m")
        require_within("the source offset", self.source_offset_m, 0.1, 50.0, "m")
        require_within("the number of taps", self.taps, 3, MAX_TAPS)
        if self.source_offset_m < self.reach_m + MIN_ELECTRODE_GAP_M - 1e-9:
            reach = "the tap spacing" if self.taps == 3 else "the outer taps' distance"
            raise DataError(
                f"the source offset, {self.source_offset_m:g} m from the middle tap, must exceed "
                f"{reach} of {self.reach_m:g} m by {MIN_ELECTRODE_GAP_M:g} m or more"
            )

    @property
    def reach_m(self) -> float:
        """From the centre to either outer tap."""
        return self.spacing_m * (self.taps - 1) / 2

    @property
    def taps_m(self) -> Floats:
        """How far each tap lies below the centre."""
        return self.spacing_m * np.arange(self.taps) - self.reach_m

    @property
    def middle_tap(self) -> int:
        """Of two middle taps, the shallower."""
        return (self.taps - 1) // 2

    def depths_m(self, centre_m: float) -> list[float]:
        """The depths that one set-down gives, from the top down."""
        return [centre_m + below_m for below_m in self.taps_m[1:-1].tolist()]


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


@dataclass(frozen=True, eq=False)
class ArrayTaps:
    """Volts per ampere along the whole array, from the top down."""

    segments_ohm: Floats
    potentials_ohm: Floats
    """Of every tap, against the reference electrode."""

    @classmethod
    def from_potentials(cls, potentials_ohm: Floats, reference_ohm: float = 0.0) -> "ArrayTaps":
        """From each tap's potential against a far point, and the reference's."""
        return cls(potentials_ohm[:-1] - potentials_ohm[1:], potentials_ohm - reference_ohm)

    @property
    def centre_ohm(self) -> float:
        """The potential at the array's centre, which is the one that the tool reads."""
        count = len(self.potentials_ohm)
        return float(self.potentials_ohm[(count - 1) // 2] + self.potentials_ohm[count // 2]) / 2

    def at(self, tap: int) -> Taps:
        """An inner tap and its two neighbours."""
        above_ohm, below_ohm = self.segments_ohm[tap - 1 : tap + 1].tolist()
        return Taps(above_ohm, below_ohm, float(self.potentials_ohm[tap]))


@dataclass(frozen=True, eq=False)
class ArrayResponse:
    """A ``Response`` of all the tool's taps."""

    upper_source: ArrayTaps
    lower_source: ArrayTaps

    @property
    def compensation(self) -> ArrayTaps:
        """In at the upper electrode and out at the lower."""
        return self.fed(1.0, -1.0)

    @property
    def sum_of_fields(self) -> ArrayTaps:
        """Half of the current in at each electrode."""
        return self.fed(0.5, 0.5)

    def fed(self, upper_share: float, lower_share: float) -> ArrayTaps:
        """With these shares of the current in at the two electrodes."""
        upper, lower = self.upper_source, self.lower_source
        return ArrayTaps(
            upper_share * upper.segments_ohm + lower_share * lower.segments_ohm,
            upper_share * upper.potentials_ohm + lower_share * lower.potentials_ohm,
        )

    def at(self, tap: int) -> Response:
        """An inner tap and its two neighbours."""
        return Response(self.upper_source.at(tap), self.lower_source.at(tap))
