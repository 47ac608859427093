"""A sheet under an overburden, which delays its response and so moves it to the wrong channel."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import least_squares

from dsp.arrays import Complexes, Floats
from dsp.em.conductance import Scale, scale_ground
from dsp.em.geometry import Geometry
from dsp.em.problem import Problem
from dsp.em.references import CONDUCTANCES_S, HorizontalSheet
from dsp.em.sheets import sheet_response


@dataclass(frozen=True)
class Cover:
    conductance_s: float
    depth_m: float
    """To the sheet under it."""
    depth_sigma_m: float

    def sheets(self) -> tuple[HorizontalSheet, ...]:
        """The default channels, with those clearly better than the overburden under it."""
        return tuple(
            HorizontalSheet(conductance_s, self.depth_m, self.conductance_s)
            if conductance_s > 2**0.5 * self.conductance_s
            else HorizontalSheet(conductance_s)
            for conductance_s in CONDUCTANCES_S
        )


def fit_cover(
    problem: Problem, frequency_hz: Floats, geometry: Geometry, scale: Scale, total_s: float
) -> Cover | None:
    """Fit two sheets, starting from one of ``total_s``. None unless they lie clearly apart."""
    knots = np.geomspace(frequency_hz[0], frequency_hz[-1], 24)
    spline = CubicSpline(np.log(knots), np.eye(len(knots)))(np.log(frequency_hz))

    def response(logs: Floats) -> Complexes:
        upper_s, lower_s, depth_m = np.exp(logs)
        both = sheet_response(knots, upper_s, geometry)
        both += sheet_response(knots, lower_s, geometry, "z", depth_m, upper_s)
        return np.asarray(spline @ both)[:, None]

    def residual(logs: Floats) -> Floats:
        return scale_ground(problem, response(logs), scale)[1][:, 0]

    # The one sheet may have stood for the overburden or for both.
    starts = np.log(
        [[total_s * a, total_s * b, geometry.reach_m / 4] for a, b in ((0.2, 1), (1, 8))]
    )
    tries = [
        least_squares(residual, x, bounds=(x - 5, x + 3), ftol=1e-4, max_nfev=30) for x in starts
    ]
    found = min(tries, key=lambda one: one.cost)
    noise = max(1.0, 2 * found.cost / max(problem.spare - 3, 1))
    log_sigma = np.sqrt(noise * np.diag(np.linalg.pinv(found.jac.T @ found.jac, rcond=1e-14)))
    at_stated_height = abs(found.fun[-1]) < 3
    if found.active_mask.any() or log_sigma.max() > 0.3 or not at_stated_height:
        return None
    upper_s, _, depth_m = map(float, np.exp(found.x))
    return Cover(upper_s, depth_m, depth_m * float(log_sigma[2]))
