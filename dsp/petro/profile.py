"""Resistivity against depth, with its uncertainty and its lower bounds."""

from dataclasses import dataclass, replace

import numpy as np

from dsp.arrays import Bools, Floats
from dsp.errors import DataError


@dataclass(frozen=True)
class Profile:
    """Each depth has a resistivity and its sigma, or a lower bound, or only NaN."""

    depth_m: Floats
    resistivity_ohmm: Floats
    sigma_ohmm: Floats
    lower_bound_ohmm: Floats

    def __post_init__(self) -> None:
        columns = (self.resistivity_ohmm, self.sigma_ohmm, self.lower_bound_ohmm)
        if any(column.shape != self.depth_m.shape for column in columns):
            raise DataError("a profile's columns must be as long as its depths")
        if not (np.diff(self.depth_m) > 0).all():
            raise DataError("a profile's depths must increase")
        if (self.resistivity_ohmm <= 0).any() or (self.lower_bound_ohmm <= 0).any():
            raise DataError("a profile's resistivities must be above zero")

    @classmethod
    def exact(cls, depth_m: Floats, resistivity_ohmm: Floats) -> "Profile":
        """A log that has no noise to speak of, such as an open-hole one."""
        return cls(depth_m, resistivity_ohmm, 0 * resistivity_ohmm, np.full(len(depth_m), np.nan))

    @property
    def bounded(self) -> Bools:
        """Where only a lower bound is known."""
        return np.isnan(self.resistivity_ohmm) & ~np.isnan(self.lower_bound_ohmm)

    @property
    def least_ohmm(self) -> Floats:
        """The resistivity, or its lower bound."""
        return np.where(self.bounded, self.lower_bound_ohmm, self.resistivity_ohmm)

    @property
    def conductivity(self) -> Floats:
        """In S/m. A bound allows anything from zero to its inverse, so it stands at half that."""
        return np.where(self.bounded, 0.5, 1.0) / self.least_ohmm

    @property
    def conductivity_sigma(self) -> Floats:
        """In S/m. One sigma either side of a bound spans all that the bound allows."""
        relative = np.where(self.bounded, 1.0, np.nan_to_num(self.sigma_ohmm) / self.least_ohmm)
        return relative * self.conductivity

    def select(self, keep: Bools) -> "Profile":
        """Only the depths marked."""
        columns = (self.depth_m, self.resistivity_ohmm, self.sigma_ohmm, self.lower_bound_ohmm)
        return Profile(*(column[keep] for column in columns))

    def shifted(self, down_m: float) -> "Profile":
        return replace(self, depth_m=self.depth_m + down_m)

    def within(self, top_m: float, bottom_m: float) -> "Profile":
        return self.select((self.depth_m >= top_m - 1e-3) & (self.depth_m <= bottom_m + 1e-3))

    def blanked(self, drop: Bools) -> "Profile":
        """With nothing known at the depths marked."""
        columns = (self.resistivity_ohmm, self.sigma_ohmm, self.lower_bound_ohmm)
        return Profile(self.depth_m, *(np.where(drop, np.nan, column) for column in columns))
