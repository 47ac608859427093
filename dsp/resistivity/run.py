"""Stations that lie close together in one well."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from dsp.errors import DataError
from dsp.resistivity.check import Check, check_potential
from dsp.resistivity.pipe import LEAST_STATIONS, Station
from dsp.resistivity.reading import Reading, Setup
from dsp.resistivity.trace import Trace
from dsp.resistivity.transverse import read_station
from dsp.resistivity.voltages import Algorithm


@dataclass(frozen=True, eq=False)
class Run:
    """Its stations go from the top down."""

    places: list[int]
    """In the table that they came from."""
    stations: list[Station]
    readings: list[Reading]
    setup: Setup

    @classmethod
    def of(
        cls,
        places: list[int],
        stations: Sequence[Station],
        readings: Sequence[Reading],
        setup: Setup,
    ) -> Self:
        return cls(places, [stations[i] for i in places], [readings[i] for i in places], setup)

    @cached_property
    def depths_m(self) -> list[float]:
        return [float(depth_m or 0.0) for depth_m, _ in self.stations]

    @cached_property
    def algorithms(self) -> list[Algorithm]:
        return [voltages.algorithm for _, voltages in self.stations]

    @cached_property
    def trace(self) -> Trace:
        shares = [reading.shares for reading in self.readings]
        return Trace.measured(self.depths_m, shares, self.setup.tool.spacing_m)

    @property
    def checkable(self) -> bool:
        return self.trace.groups[0].size >= LEAST_STATIONS

    def check(self, modelled: Trace, low_sigma: float = 0.0) -> Check | None:
        """Against a model's readings at the same stations; ``None`` if they are too few."""
        if not self.checkable:
            return None
        # What a return on the wellhead draws dies away with depth. Twice the decay length and
        # four times the current leave room for other rock above.
        top, rows = self.readings[0], self.trace.groups[1]
        decay_m = top.conductance_s_m * top.potential_ohm / max(1 - top.downward, 0.1)
        reach = 4 * math.exp(-abs(self.depths_m[0]) / (2 * decay_m))
        return check_potential(self.trace.merged(rows), modelled.merged(rows), reach, low_sigma)

    def with_potential(self, scale: float) -> Self:
        """The same stations, had their potential been read this many times as high."""
        stations, readings = [], []
        for (depth_m, v), old in zip(self.stations, self.readings, strict=True):
            volts, sigma_v = scale * v.potential_v, scale * v.potential_sigma_v
            scaled = replace(v, potential_v=volts, potential_sigma_v=sigma_v)
            setup = replace(self.setup, surveyed_s_m=old.conductance_s_m)
            stations.append((depth_m, scaled))
            readings.append(read_station(scaled, setup, depth_m))
        if not all(reading.earth for reading in readings):
            raise DataError("no rock gives the corrected potential")
        return replace(self, stations=stations, readings=readings)
