"""Ferrous or not: which kind of ball, of any size, explains a window better."""

import numpy as np

from dsp.arrays import Floats
from dsp.em.geometry import Geometry
from dsp.em.problem import Problem
from dsp.em.references import MetalBall, responses

BALLS = tuple(
    MetalBall(radius_m, ferrous) for ferrous in (True, False) for radius_m in (0.003, 0.01, 0.03)
)
_RADII_M = np.geomspace(5e-4, 0.1, 160)


class MetalSorter:
    """Steel magnetises as well as conducting, which spreads its response over more octaves."""

    def __init__(self, frequency_hz: Floats, geometry: Geometry) -> None:
        self._kinds = {
            kind: responses([MetalBall(r, ferrous) for r in _RADII_M], frequency_hz, geometry)
            for kind, ferrous in (("ferrous", True), ("non_ferrous", False))
        }

    def sort(self, problem: Problem) -> str | None:
        """None if nothing is there, or if both kinds fit about as well."""
        total = float(problem.data @ problem.data)
        left = {kind: total - problem.explained(balls).max() for kind, balls in self._kinds.items()}
        better, worse = sorted(left, key=lambda kind: left[kind])
        noise = max(1.0, left[better] / max(problem.spare - 2, 1))
        excess = max(left[better] - problem.spare, 0.0)
        return better if left[worse] - left[better] > max(12 * noise, excess / 2) else None
