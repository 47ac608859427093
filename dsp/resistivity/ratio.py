"""The outcome of checking a potential against the currents."""

import math
from dataclasses import dataclass

# Ordinary beds beyond a log's ends move the ratio this much. A high one costs more resistivity.
ABOVE, BELOW = 0.055, 0.07
SIGMAS = 3.0


@dataclass(frozen=True)
class Ratio:
    """The measured potential over that which the currents imply."""

    value: float
    sigma: float

    def agrees(self, sigmas: float = SIGMAS) -> bool:
        """Whether noise and ordinary rock explain it."""
        tolerance = ABOVE if self.value > 1 else BELOW
        return abs(self.value - 1) <= math.hypot(tolerance, sigmas * self.sigma)
