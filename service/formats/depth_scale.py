"""Depths as they are shown."""

from dataclasses import dataclass

from service.formats.units import FOOT_M


@dataclass(frozen=True)
class DepthScale:
    """Metres or feet."""

    feet: bool

    @property
    def unit(self) -> str:
        return "ft" if self.feet else "m"

    @property
    def per_m(self) -> float:
        return 1 / FOOT_M if self.feet else 1.0

    def length(self, metres: float, decimals: int = 1) -> str:
        return f"{metres * self.per_m:.{decimals}f} {self.unit}"

    def span(self, top_m: float, bottom_m: float) -> str:
        return f"{top_m * self.per_m:.1f} to {self.length(bottom_m)}"
