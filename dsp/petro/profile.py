"""Resistivity against depth, with its uncertainty and its lower bounds."""

from dataclasses import dataclass, fields, replace

import numpy as np

from dsp.arrays import Bools, Floats
from dsp.errors import DataError


@dataclass(frozen=True)
class Profile:
    """Each depth has a resistivity and its sigma, or a lower bound, or only NaN.

    A survey also has the signed conductivity that it measured, even below the noise. Where that
    is missing or NaN, it follows from the resistivity or the bound.
    """

    depth_m: Floats
    resistivity_ohmm: Floats
    sigma_ohmm: Floats
    lower_bound_ohmm: Floats
    conductivity_s_per_m: Floats | None = None
    conductivity_sigma_s_per_m: Floats | None = None
    bed: Floats | None = None
    """In an inverted log, the number of each depth's bed. The depths of a bed share one error."""
    next_correlation: Floats | None = None
    """Of each conductivity's noise with that of the next row, where an array measured both."""
    shared_sigma_s_per_m: Floats | None = None
    """The error beyond the noise, from K, the zero test and the model, which no mean reduces."""

    def __post_init__(self) -> None:
        if any(column.shape != self.depth_m.shape for column in self._columns().values()):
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
        """In S/m. A bare bound allows anything from zero to its inverse, so it stands at half."""
        implied = np.where(self.bounded, 0.5, 1.0) / self.least_ohmm
        return _given_or(self.conductivity_s_per_m, implied)

    @property
    def conductivity_sigma(self) -> Floats:
        """In S/m. One sigma either side of a bare bound spans all that the bound allows."""
        least = self.least_ohmm
        relative = np.where(self.bounded, 0.5, np.nan_to_num(self.sigma_ohmm) / least)
        return _given_or(self.conductivity_sigma_s_per_m, relative / least)

    @property
    def shared_sigma(self) -> Floats:
        return _given_or(self.shared_sigma_s_per_m, np.zeros(len(self.depth_m)))

    @property
    def next_covariance(self) -> Floats:
        """Of each conductivity's noise with the next row's, in (S/m) squared; 0 in the last row."""
        sigma, unlinked = self.conductivity_sigma, np.zeros(len(self.depth_m))
        correlation = np.clip(_given_or(self.next_correlation, unlinked), -1, 1)
        return np.asarray(np.nan_to_num(correlation * sigma * np.append(sigma[1:], 0)), dtype=float)

    def select(self, keep: Bools) -> "Profile":
        """Only the depths marked."""
        columns = self._columns()
        if self.next_correlation is not None:
            columns["next_correlation"] = self.next_correlation * np.append(keep[1:], False)
        return Profile(self.depth_m[keep], **{k: v[keep] for k, v in columns.items()})

    def placed(self, depth_m: Floats, rows: Bools) -> "Profile":
        """At the marked ``rows`` of more depths, with nothing known at the others."""
        columns = {name: np.full(len(depth_m), np.nan) for name in self._columns()}
        for name, column in self._columns().items():
            columns[name][rows] = column
        return Profile(depth_m, **columns)

    def shifted(self, down_m: float) -> "Profile":
        return replace(self, depth_m=self.depth_m + down_m)

    def within(self, top_m: float, bottom_m: float) -> "Profile":
        return self.select((self.depth_m >= top_m - 1e-3) & (self.depth_m <= bottom_m + 1e-3))

    def blanked(self, drop: Bools) -> "Profile":
        """With nothing known at the depths marked."""
        columns = {name: np.where(drop, np.nan, x) for name, x in self._columns().items()}
        return Profile(self.depth_m, **columns)

    def _columns(self) -> dict[str, Floats]:
        columns = {field.name: getattr(self, field.name) for field in fields(self)[1:]}
        return {name: column for name, column in columns.items() if column is not None}


def _given_or(given: Floats | None, implied: Floats) -> Floats:
    return implied if given is None else np.where(np.isnan(given), implied, given)
