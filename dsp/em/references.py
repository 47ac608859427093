"""The stored responses that a record is matched against, one for each output channel."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.interpolate import PchipInterpolator

from dsp.arrays import Complexes, Floats
from dsp.em.bodies import Plate, Sphere, plate_response, sphere_response
from dsp.em.geometry import Axis, Geometry
from dsp.em.sheets import sheet_response, transmission
from dsp.errors import DataError

CONDUCTANCES_S = (1.6, 3.2, 6.4, 12.8, 25.6, 51.2)
STRIKE_M, WIDTH_M, ORE_RADIUS_M = 300.0, 150.0, 50.0


class Reference(Protocol):
    """A channel: its name and its response as a fraction of the primary field."""

    @property
    def name(self) -> str: ...

    @property
    def compact(self) -> bool:
        """A body of finite size, whose coupling changes sign as the coils pass over it."""

    def response(self, frequency_hz: Floats, geometry: Geometry, axis: Axis) -> Complexes: ...


def _check(conductance_s: float, depth_m: float, cover_s: float) -> None:
    if not 1e-3 <= conductance_s <= 1e9:
        raise DataError("a channel's conductance must be from 0.001 to 1e9 S")
    if not 0 <= depth_m <= 1e4:
        raise DataError("a channel's depth must be from 0 to 10000 m")
    if not 0 <= cover_s <= 1e4:
        raise DataError("the overburden's conductance must be from 0 to 10000 S")


def screening(
    frequency_hz: Floats, geometry: Geometry, depth_m: float, cover_s: float
) -> Complexes:
    """The overburden's delay and loss, once on the way down and once on the way up."""
    down = transmission(frequency_hz, cover_s, geometry.height_m + depth_m)
    return down * transmission(frequency_hz, cover_s, geometry.receiver[2] + depth_m)


@dataclass(frozen=True)
class _Conductor:
    conductance_s: float
    depth_m: float = 0.0
    """To the top."""
    cover_s: float = 0.0
    """The conductance of an overburden at the surface."""

    def __post_init__(self) -> None:
        _check(self.conductance_s, self.depth_m, self.cover_s)


class HorizontalSheet(_Conductor):
    """An infinite thin sheet."""

    compact = False

    @property
    def name(self) -> str:
        return f"horizontal_{self.conductance_s:g}"

    def response(self, frequency_hz: Floats, geometry: Geometry, axis: Axis) -> Complexes:
        return sheet_response(
            frequency_hz, self.conductance_s, geometry, axis, self.depth_m, self.cover_s
        )


class SteepSheet(_Conductor):
    """A vertical plate, 300 m along its strike and 150 m down."""

    compact = True

    @property
    def name(self) -> str:
        return f"steep_{self.conductance_s:g}"

    def response(self, frequency_hz: Floats, geometry: Geometry, axis: Axis) -> Complexes:
        if geometry.height_m - max(geometry.drop_m, 0) + self.depth_m < 10:
            raise DataError("a steep sheet must be at least 10 m below the coils: give it a depth")
        plate = Plate(STRIKE_M, WIDTH_M, self.depth_m)
        free = plate_response(frequency_hz, self.conductance_s, plate, geometry, axis)
        return free * screening(frequency_hz, geometry, self.depth_m + WIDTH_M / 4, self.cover_s)


class OreSphere(_Conductor):
    """A sphere of radius 50 m, whose conductance is its conductivity times its radius."""

    compact = True

    @property
    def name(self) -> str:
        return f"sphere_{self.conductance_s:g}"

    def response(self, frequency_hz: Floats, geometry: Geometry, axis: Axis) -> Complexes:
        sphere = Sphere(ORE_RADIUS_M, self.conductance_s / ORE_RADIUS_M, depth_m=self.depth_m)
        free = sphere_response(frequency_hz, sphere, geometry, axis)
        return free * screening(frequency_hz, geometry, self.depth_m + ORE_RADIUS_M, self.cover_s)


@dataclass(frozen=True)
class MetalBall:
    """A ball of steel or of aluminium, just under the surface."""

    radius_m: float
    ferrous: bool
    compact = True

    @property
    def name(self) -> str:
        return f"{'ferrous' if self.ferrous else 'non_ferrous'}_{self.radius_m * 1e3:g}mm"

    def response(self, frequency_hz: Floats, geometry: Geometry, axis: Axis) -> Complexes:
        metal = (5e6, 100.0) if self.ferrous else (3.5e7, 1.0)
        return sphere_response(frequency_hz, Sphere(self.radius_m, *metal), geometry, axis)


@dataclass(frozen=True)
class Loop:
    """One closed circuit, which returns the whole primary field at high frequency."""

    decay_s: float
    compact = True

    def __post_init__(self) -> None:
        if not 1e-9 <= self.decay_s <= 100:
            raise DataError("an eddy current's decay time must be from 1 ns to 100 s")

    @property
    def name(self) -> str:
        return f"loop_{self.decay_s:g}"

    def response(self, frequency_hz: Floats, geometry: Geometry, axis: Axis) -> Complexes:
        induction = 2j * np.pi * frequency_hz * self.decay_s
        return np.asarray(induction / (1 + induction), dtype=complex)


@dataclass(frozen=True, eq=False)
class Measured:
    """A response recorded over a known target."""

    name: str
    frequency_hz: Floats
    values: Complexes
    compact = True

    def response(self, frequency_hz: Floats, geometry: Geometry, axis: Axis) -> Complexes:
        low, high = self.frequency_hz[[0, -1]]
        inside = (frequency_hz > low / 1.5) & (frequency_hz < high * 1.5)
        if inside.mean() < 0.25:
            raise DataError(
                f"{self.name} was recorded from {low:.0f} to {high:.0f} Hz, "
                "which misses most of this record's frequencies"
            )
        parts = np.c_[self.values.real, self.values.imag]
        found = PchipInterpolator(self.frequency_hz, parts)(frequency_hz.clip(low, high))
        return np.asarray(found @ [1, 1j], dtype=complex)


def responses(
    references: Sequence[Reference], frequency_hz: Floats, geometry: Geometry, axis: Axis = "z"
) -> Complexes:
    """Frequencies by references."""
    columns = [reference.response(frequency_hz, geometry, axis) for reference in references]
    return np.array(columns, dtype=complex).reshape(len(columns), len(frequency_hz)).T
