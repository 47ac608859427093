"""The outcome of checking a potential against the currents."""

import math
from dataclasses import dataclass

TOLERANCE = 0.055  # ordinary beds beyond a log's ends move the ratio this much
SIGMAS = 3.0


@dataclass(frozen=True)
class Ratio:
    """The measured potential over that which the currents imply."""

    value: float
    sigma: float

    def agrees(self, tolerance: float = TOLERANCE, sigmas: float = SIGMAS) -> bool:
        """Whether noise and ordinary rock explain it."""
        return abs(self.value - 1) <= math.hypot(tolerance, sigmas * self.sigma)
