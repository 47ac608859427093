"""A sheet under an overburden, which delays its response and so moves it to the wrong channel."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import least_squares

from dsp.arrays import Complexes, Floats
from dsp.em.geometry import Geometry
from dsp.em.problem import Fit, Problem, Scale, scale_ground
from dsp.em.references import CONDUCTANCES_S, HorizontalSheet
from dsp.em.sheets import sheet_response

_KNOTS = 24
_LOG_SIGMAS = (1.0, 0.3, 0.3)  # the most allowed, of the overburden, the target and its depth


@dataclass(frozen=True)
class Cover:
    conductance_s: float
    depth_m: float
    """To the sheet under it."""
    depth_sigma_m: float
    fit: Fit

    def sheets(self) -> tuple[HorizontalSheet, ...]:
        """The default channels, with those clearly better than the overburden under it."""
        return tuple(
            HorizontalSheet(conductance_s, self.depth_m, self.conductance_s)
            if conductance_s > 2**0.5 * self.conductance_s
            else HorizontalSheet(conductance_s)
            for conductance_s in CONDUCTANCES_S
        )


class CoverFinder:
    """Fits two sheets, one under the other, to any window of a record."""

    def __init__(self, frequency_hz: Floats, geometry: Geometry) -> None:
        self._geometry = geometry
        self._knots_hz = np.geomspace(frequency_hz[0], frequency_hz[-1], _KNOTS)
        self._spline = CubicSpline(np.log(self._knots_hz), np.eye(_KNOTS))(np.log(frequency_hz))

    def _response(self, logs: Floats) -> Complexes:
        upper_s, lower_s, depth_m = np.exp(logs)
        both = sheet_response(self._knots_hz, upper_s, self._geometry)
        both += sheet_response(self._knots_hz, lower_s, self._geometry, "z", depth_m, upper_s)
        return np.asarray(self._spline @ both.real + 1j * (self._spline @ both.imag))

    @cached_property
    def _starts(self) -> tuple[Floats, Complexes]:
        """Pairs to start from: the best single sheet can be nothing like either of the two."""
        depths_m = self._geometry.reach_m * np.array([0.05, 0.12, 0.3, 0.8])
        pairs = [(a, b) for a, b in product((0.4, *CONDUCTANCES_S), repeat=2) if a < b]
        logs = np.log([(*pair, depth_m) for pair in pairs for depth_m in depths_m])
        return logs, np.column_stack([self._response(one) for one in logs])

    def find(self, problem: Problem, scale: Scale) -> Cover | None:
        """None unless the two lie clearly apart, with the upper one at the stated height."""

        def residual(logs: Floats) -> Floats:
            return scale_ground(problem, self._response(logs)[:, None], scale)[1][:, 0]

        starts, responses = self._starts
        start = starts[np.sum(scale_ground(problem, responses, scale)[1] ** 2, axis=0).argmin()]
        found = least_squares(
            residual, start, bounds=(start - 4, start + 4), ftol=1e-4, max_nfev=40
        )
        noise = max(1.0, 2 * found.cost / max(problem.spare - 3, 1))
        log_sigma = np.sqrt(noise * np.diag(np.linalg.pinv(found.jac.T @ found.jac, rcond=1e-14)))
        at_stated_height = abs(found.fun[-1]) < 3
        if found.active_mask.any() or (log_sigma > _LOG_SIGMAS).any() or not at_stated_height:
            return None
        response = self._response(found.x)
        fit = problem.fit(response * scale_ground(problem, response[:, None], scale)[0], 3)
        upper_s, _, depth_m = map(float, np.exp(found.x))
        return Cover(upper_s, depth_m, depth_m * float(log_sigma[2]), fit)
