"""What other logs say of the rock: where it could hold oil, and what it would read when wet."""

from dataclasses import dataclass, replace

import numpy as np

from dsp.arrays import Bools, Floats

POOR = 0.55
"""Rock with less than this share of the good rock's porosity may never have taken oil."""

_REACH_M = 0.25
_QUARTZ_G_PER_CM3, _WATER_G_PER_CM3 = 2.65, 1.0
_LEAST_SHALE_API = 30.0  # above clean sand
_MOST_SHALE_API = 110.0  # more is uranium in a source rock, not clay


@dataclass(frozen=True)
class Rock:
    """What is known of the rock at each station. NaN porosity is unknown."""

    porosity: Floats
    shale: Bools
    tight: Bools
    shale_volume: Floats | None = None
    """As a fraction, where a curve gave it."""
    depth_m: Floats | None = None
    """Its own depths, if they are not the survey's. They may run on to a contact below it."""

    @classmethod
    def unknown(cls, stations: int) -> "Rock":
        return cls(np.full(stations, np.nan), *np.zeros((2, stations), dtype=bool))

    @property
    def reservoir(self) -> Bools:
        return ~(self.shale | self.tight)

    @property
    def knows_shale(self) -> bool:
        return self.shale_volume is not None or bool(self.shale.any())

    @property
    def knows_porosity(self) -> bool:
        """Whether it was measured. One value for the whole well tells no bed from another."""
        known = self.porosity[~np.isnan(self.porosity)]
        return len(known) > 0 and bool(np.ptp(known) > 0)

    def belied_by(self, flooded: Bools) -> bool:
        """Whether water has moved through what passes for the poor rock, as in a fractured one."""
        porosity = self.porosity[flooded & ~np.isnan(self.porosity)]
        if len(porosity) < 3:
            return False
        return bool(np.median(porosity) < POOR * np.nanquantile(self.porosity, 0.8))

    def without_porosity(self) -> "Rock":
        unknown = Rock.unknown(len(self.shale))
        return replace(self, porosity=unknown.porosity, tight=unknown.tight)

    def spread_over(self, depth_m: Floats, stations: Bools) -> "Rock":
        """At more depths, of which ``stations`` are its own."""
        return replace(self, depth_m=depth_m[stations]).at(depth_m)

    def at(self, depth_m: Floats) -> "Rock":
        """At other depths. Nothing is known beyond its own, which it must have."""
        own_m = self.depth_m
        assert own_m is not None
        within = (depth_m > own_m[0] - _REACH_M) & (depth_m < own_m[-1] + _REACH_M)

        def moved(values: Floats | Bools) -> Floats:
            return np.where(within, np.interp(depth_m, own_m, values.astype(float)), np.nan)

        clay = None if self.shale_volume is None else moved(self.shale_volume)
        return Rock(moved(self.porosity), moved(self.shale) > 0.5, moved(self.tight) > 0.5, clay)


def density_porosity(density_g_per_cm3: Floats) -> Floats:
    """The porosity of a sandstone that is full of liquid."""
    return np.maximum(_QUARTZ_G_PER_CM3 - density_g_per_cm3, 0) / (
        _QUARTZ_G_PER_CM3 - _WATER_G_PER_CM3
    )


def gamma_ray_lines(api: Floats, around_api: Floats) -> tuple[float, float] | None:
    """The readings of clean sand and of shale; ``None`` if the curve does not show both.

    The sand must lie within the survey, but the shale may lie only around it.
    """
    sand = float(np.nanquantile(api, 0.1))
    shaly = around_api[around_api > sand + _LEAST_SHALE_API]
    if len(shaly) < max(0.02 * len(around_api), 1):
        return None
    return sand, min(float(np.quantile(shaly, 0.75)), sand + _MOST_SHALE_API)


def shale_volume(api: Floats, sand_api: float, shale_api: float) -> Floats:
    """By Larionov's curve for consolidated rock, which gives less than a straight line would."""
    index = np.clip((api - sand_api) / (shale_api - sand_api), 0, 1)
    return np.asarray((4**index - 1) / 3, dtype=float)
