"""Water saturation by Archie's law, and the depletion indicator."""

from dataclasses import dataclass

import numpy as np

from dsp.arrays import Floats
from dsp.errors import DataError
from dsp.petro.profile import Profile


@dataclass(frozen=True)
class Estimate:
    """A curve with its sigma. Where a resistivity was only bounded, so is the curve."""

    value: Floats
    sigma: Floats
    least: Floats
    most: Floats


@dataclass(frozen=True, kw_only=True)
class Archie:
    """``Sw ** n = a * Rw / (porosity ** m * Rt)``. The sigmas leave ``a``, ``m`` and ``n`` out."""

    water_ohmm: float | None = None
    """Rw at the formation's temperature; ``None`` takes it from the water leg."""
    a: float = 1.0
    m: float = 2.0
    n: float = 2.0
    water_sigma: float = 0.1
    """As a fraction of Rw."""
    porosity_sigma: float = 0.015

    def __post_init__(self) -> None:
        water_ohmm = 1.0 if self.water_ohmm is None else self.water_ohmm
        for name, value, low, high in (
            ("the water resistivity in ohm-m", water_ohmm, 1e-3, 100),
            ("Archie's a", self.a, 0.1, 10),
            ("Archie's m", self.m, 1, 5),
            ("Archie's n", self.n, 1, 10),
            ("the sigma of the water resistivity", self.water_sigma, 0, 1),
            ("the sigma of the porosity", self.porosity_sigma, 0, 0.2),
        ):
            if not low <= value <= high:
                raise DataError(f"{name} must lie between {low:g} and {high:g}, not {value:g}")

    def wet_ohmm(self, porosity: Floats) -> Floats:
        """The resistivity of the rock when it holds only water."""
        if self.water_ohmm is None:
            raise DataError("Archie's law needs the water resistivity")
        return self.a * self.water_ohmm / np.where(porosity > 0, porosity, np.nan) ** self.m


def water_saturation(profile: Profile, porosity: Floats, archie: Archie) -> Estimate:
    """Sw as a fraction, no higher than 1."""
    return saturation_from(profile, archie.wet_ohmm(porosity), porosity, archie)


def saturation_from(
    profile: Profile, wet_ohmm: Floats, porosity: Floats, archie: Archie
) -> Estimate:
    """The same, where Rw differs from one column to the next."""
    saturation = (wet_ohmm / profile.least_ohmm) ** (1 / archie.n)
    pores = archie.m * archie.porosity_sigma / np.where(porosity > 0, porosity, np.nan)
    noise = np.nan_to_num(profile.sigma_ohmm) / profile.resistivity_ohmm
    relative = np.sqrt(noise**2 + pores**2 + archie.water_sigma**2) / archie.n
    saturation = np.minimum(saturation, 1.0)
    value = np.where(profile.bounded, np.nan, saturation)
    most = np.where(profile.bounded, saturation, np.nan)
    return Estimate(value, value * relative, np.full(len(value), np.nan), most)


def depletion_indicator(now: Profile, then: Profile) -> Estimate:
    """``sqrt(R now / R then)``, at the same depths: Sw then over Sw now, when ``n`` is 2.

    Porosity and Rw cancel, provided that the water which came in is as salty as the first.
    """
    ratio = np.sqrt(now.least_ohmm / then.least_ohmm)
    value = np.where(now.bounded | then.bounded, np.nan, ratio)
    relative = np.hypot(*(p.conductivity_sigma * p.resistivity_ohmm for p in (now, then))) / 2
    least = np.where(now.bounded & ~then.bounded, ratio, np.nan)
    most = np.where(then.bounded & ~now.bounded, ratio, np.nan)
    return Estimate(value, value * relative, least, most)
