"""Where the coils are, and the field of a small loop.

The transmitter is a horizontal loop above the origin; x runs towards the receiver and z is up.
Time goes as exp(+iwt), and every response is a fraction of the vertical primary field.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from dsp.arrays import Floats
from dsp.errors import DataError

MU0 = 4e-7 * math.pi
MIN_LENGTH_M, MAX_LENGTH_M = 1e-3, 1e4
UP = np.array([0.0, 0.0, 1.0])

Axis = Literal["z", "x", "y"]


def dipole_field(moment: Floats, source: Floats, points: Floats) -> Floats:
    """4 pi times the field of a dipole at ``points``, whose last axis is x, y, z."""
    apart = points - source
    squared = np.sum(apart**2, axis=-1, keepdims=True)
    field: Floats = (3 * (apart @ moment)[..., None] * apart / squared - moment) / squared**1.5
    return field


def direction(axis: Axis) -> Floats:
    """The component modelled for a coil.

    A body under the line gives nothing across it, so the y coil is matched to the x shapes.
    """
    return UP if axis == "z" else np.array([1.0, 0.0, 0.0])


@dataclass(frozen=True)
class Geometry:
    """A transmitter at ``height_m``, and a receiver ``offset_m`` away and ``drop_m`` lower."""

    height_m: float
    offset_m: float
    drop_m: float = 0.0

    def __post_init__(self) -> None:
        if not 0 <= self.height_m <= MAX_LENGTH_M:
            raise DataError(f"the height must be from 0 to {MAX_LENGTH_M:g} m")
        if not MIN_LENGTH_M <= self.offset_m <= MAX_LENGTH_M:
            raise DataError(f"the offset must be from {MIN_LENGTH_M:g} to {MAX_LENGTH_M:g} m")
        if not -MAX_LENGTH_M <= self.drop_m <= self.height_m:
            raise DataError("the drop must leave the receiver above the ground and within 10 km")
        if abs(self.primary) * math.hypot(self.offset_m, self.drop_m) ** 3 < 0.1:
            raise DataError(
                "at this offset and drop the primary field is nearly horizontal, "
                "so it cannot set the scale of a horizontal loop"
            )

    @property
    def transmitter(self) -> Floats:
        return np.array([0.0, 0.0, self.height_m])

    @property
    def receiver(self) -> Floats:
        return np.array([self.offset_m, 0.0, self.height_m - self.drop_m])

    @property
    def path_m(self) -> float:
        """Down to the ground and up again."""
        return 2 * self.height_m - self.drop_m

    @property
    def reach_m(self) -> float:
        """From the receiver to the transmitter's image in the ground."""
        return math.hypot(self.path_m, self.offset_m)

    @property
    def primary(self) -> float:
        return float(dipole_field(UP, self.transmitter, self.receiver)[2])
