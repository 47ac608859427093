"""The single horizontal sheet that fits a window best."""

from dataclasses import dataclass

import numpy as np

from dsp.arrays import Complexes, Floats
from dsp.em.problem import Fit, Problem
from dsp.em.sheets import SheetTable

SCALE_SIGMA = 0.05  # of a sheet's amplitude: 1.7 % of height or offset, since it goes as the cube


@dataclass(frozen=True)
class Scale:
    """What the primary says of a sheet's amplitude."""

    share: float = 1.0
    """The receiver's gain over this window's primary, which swings."""
    sigma: float = SCALE_SIGMA

    def allows(self, amplitude: float) -> bool:
        return abs(amplitude - 1) <= 3 * self.sigma


LOOSE_SCALE = Scale(sigma=0.2)  # until the gain and the swing are known


@dataclass(frozen=True)
class Sheet:
    fit: Fit
    conductance_s: float
    log_sigma: float
    amplitude: float
    """One for a sheet at the stated height."""
    bounded: bool
    """The data rule out both ends of the search."""
    evidence: float
    """The greatest fall in chi-squared from a sheet's shape at any amplitude, of either sign."""


def scale_ground(problem: Problem, responses: Complexes, scale: Scale) -> tuple[Floats, Floats]:
    """Each response's best voltage amplitude, and the residual rows that it leaves.

    The last row pulls the amplitude towards the one that the primary implies. That decides where
    the shape alone cannot, and gives way where it can.
    """
    held, left = problem.split(problem.columns(responses))
    primary = problem.split(problem.seen.data[:, None])[0][0, 0]
    pull = 1 / (scale.sigma * problem.seen.size)
    columns = np.vstack([left, pull * (1 + scale.share * held[0])])
    data = np.r_[problem.data, pull * scale.share * primary]
    amplitude = data @ columns / np.sum(columns**2, axis=0)
    return amplitude, data[:, None] - columns * amplitude


def fit_sheet(problem: Problem, table: SheetTable, scale: Scale) -> Sheet:
    """Search every conductance, then close in on the best."""

    def cost(responses: Complexes) -> Floats:
        return np.asarray(np.sum(scale_ground(problem, responses, scale)[1] ** 2, axis=0))

    grid, costs = table.log_grid, cost(table.on_grid)
    best, step = float(grid[1:-1][costs[1:-1].argmin()]), float(grid[1] - grid[0])
    for _ in range(4):
        before, middle, after = cost(table.at(best + step * np.array([-1.0, 0.0, 1.0])))
        bend = max(before + after - 2 * middle, 1e-12)
        curvature = bend / (2 * step**2)
        best += step * float(np.clip((before - after) / (2 * bend), -1, 1))
        step /= 4
    response = table.at(np.array([best]))
    amplitude, residual = scale_ground(problem, response, scale)
    fit = problem.fit(response[:, 0] * amplitude[0], parameters=1)
    noise = problem.noise(fit)
    # Far from a parabola, as when two conductances fit alike, the three-sigma range tells more.
    allowed = costs - np.sum(residual**2) < 9 * noise
    reach = np.abs(grid[allowed] - best).max(initial=0.0)
    return Sheet(
        fit,
        conductance_s=float(np.exp(best)),
        log_sigma=max(float(np.sqrt(noise / curvature)), float(reach) / 3),
        amplitude=float(amplitude[0] / (scale.share * fit.gain)),
        bounded=not (allowed[0] or allowed[-1]),
        evidence=float(problem.explained(table.on_grid).max()),
    )
