"""Infinite horizontal thin sheets, alone or one under another."""

from functools import lru_cache

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import hankel1

from dsp.arrays import Complexes, Floats
from dsp.em.geometry import MU0, Axis, Geometry

_TILT = np.pi / 6
_STEP = 0.12


@lru_cache(maxsize=16)
def _quadrature(geometry: Geometry, axis: Axis) -> tuple[Complexes, Complexes]:
    """Wavenumbers and weights that turn a reflection coefficient into a response.

    The Bessel function is split into its two Hankel functions, each taken along a ray tilted off
    the real axis. There they decay instead of oscillating, even for coils on the ground.
    """
    ray = np.exp(np.arange(-12, 4.7, _STEP) + 1j * _TILT) / geometry.reach_m
    bessel = hankel1(0 if axis == "z" else 1, ray * geometry.offset_m)
    weights = ray**3 * np.exp(-ray * geometry.path_m) * bessel * _STEP / (2 * geometry.primary)
    return np.r_[ray, ray.conj()], np.r_[weights, weights.conj()]


def _reflection(wavenumber: Complexes, frequency_hz: Floats, conductance_s: float) -> Complexes:
    induction = 1j * np.pi * MU0 * conductance_s * frequency_hz[:, None]
    return np.asarray(-induction / (wavenumber + induction), dtype=complex)


def sheet_response(
    frequency_hz: Floats,
    conductance_s: float,
    geometry: Geometry,
    axis: Axis = "z",
    depth_m: float = 0.0,
    cover_s: float = 0.0,
) -> Complexes:
    """What a sheet at ``depth_m`` adds to the response of a surface sheet of ``cover_s``."""
    wavenumber, weights = _quadrature(geometry, axis)
    below = _reflection(wavenumber, frequency_hz, conductance_s) * np.exp(-2 * wavenumber * depth_m)
    if cover_s:
        above = _reflection(wavenumber, frequency_hz, cover_s)
        below *= (1 + above) ** 2 / (1 - above * below)
    return np.asarray(below @ weights, dtype=complex)


def transmission(frequency_hz: Floats, cover_s: float, distance_m: float) -> Complexes:
    """The share of a loop's axial field, ``distance_m`` away, that passes a sheet in between."""
    scaled = np.exp(np.arange(-8, 4, 0.25))
    passing = 1 + _reflection(scaled / distance_m + 0j, frequency_hz, cover_s)
    return np.asarray(passing @ (scaled**3 * np.exp(-scaled) * 0.25 / 2), dtype=complex)


class SheetTable:
    """Surface sheets of any conductance, quickly: only conductance times frequency matters."""

    def __init__(self, geometry: Geometry, frequency_hz: Floats) -> None:
        self._log_hz = np.log(frequency_hz)
        # From deep in the resistive limit at the top frequency to the inductive at the lowest.
        unit = -np.log(np.pi * MU0 * geometry.reach_m)
        self.log_grid: Floats = np.arange(
            unit - self._log_hz.max() - 6, unit - self._log_hz.min() + 8, 0.25
        )
        first, last = self.log_grid[0] + self._log_hz.min(), self.log_grid[-1] + self._log_hz.max()
        knots = np.arange(first - 0.2, last + 0.2, 0.05)
        self._spline = CubicSpline(knots, sheet_response(np.exp(knots), 1.0, geometry))
        self.on_grid = self.at(self.log_grid)

    def at(self, log_conductance: Floats) -> Complexes:
        """Frequencies by conductances."""
        return np.asarray(self._spline(self._log_hz[:, None] + log_conductance), dtype=complex)
