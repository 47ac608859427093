"""What is known before a station is read, and what is known of it before K."""

from dataclasses import dataclass, field
from typing import NamedTuple

from dsp.earth import Casing, Cement, OuterString, Tool, Well
from dsp.resistivity.surroundings import UniformEarth
from dsp.resistivity.voltages import Resistivity


@dataclass(frozen=True)
class Setup:
    """What is known before a station is read."""

    tool: Tool
    casing: Casing
    """The nominal pipe. Its radius enters K; its conductance is what wear is judged against."""
    shoe_depth_m: float | None = None
    correct_bypass: bool = True
    surveyed_s_m: float | None = None
    """The pipe's conductance as read at the stations around, which then replaces the nominal."""
    surface: bool = True
    """Whether depth is from a surface with air above."""
    return_distance_m: float | None = None
    reference_distance_m: float | None = None
    cement: Cement | None = None
    outer: OuterString | None = None

    @property
    def described(self) -> bool:
        """Whether anything is known that one station's own K cannot allow for."""
        known = (self.return_distance_m, self.reference_distance_m, self.cement, self.outer)
        return any(part is not None for part in known)

    def well(self) -> Well:
        """The well as far as it is known, with the default rock."""
        return Well(
            self.casing,
            cement=self.cement,
            shoe_depth_m=self.shoe_depth_m,
            surface=self.surface,
            return_distance_m=self.return_distance_m,
            reference_distance_m=self.reference_distance_m,
            outer=self.outer,
        )

    def hidden(self, depth_m: float | None) -> bool:
        """Whether any tap of a station lies inside the outer string."""
        if self.outer is None or depth_m is None:
            return False
        return depth_m - self.tool.spacing_m < self.outer.shoe_depth_m


class Shares(NamedTuple):
    """A station per ampere, with each segment's current as a share of the compensation's."""

    through: float = 0.0
    """Downward past the middle tap, as if it were all fed at the upper electrode."""
    leak: float = 0.0
    potential_ohm: float = 0.0
    upper_ohm: float = 0.0
    """In compensation, as is the next."""
    lower_ohm: float = 0.0
    through_sigma: float = 0.0
    leak_sigma: float = 0.0
    potential_sigma_ohm: float = 0.0

    @property
    def segments_ohm(self) -> tuple[float, float]:
        return self.upper_ohm, self.lower_ohm


@dataclass(frozen=True)
class Reading:
    """A station as far as it can be worked out without K."""

    result: Resistivity
    relative_sigma: float | None = None
    least_transverse_ohmm: float | None = None
    earth: UniformEarth | None = None
    potential_ohm: float = 0.0
    downward: float = 0.5
    """The share of the current that the pipe below the tool takes."""
    conductance_s_m: float = 0.0
    """Of the pipe at large, leaving out a collar or wear at the taps."""
    leak_s_per_m: float | None = None
    """One over T, signed."""
    leak_sigma_s_per_m: float | None = None
    shares: Shares = field(default_factory=Shares)
    leak_unit_s_per_m: float = 0.0
    """One over T, if the whole current leaked between the taps."""
    zero_sigma_s_per_m: float = 0.0
    """The part of the leak's sigma that is the zero test's, and so common to many stations."""
    unstated_sigma_s_per_m: float = 0.0
    """What a fit of the whole log adds to that sigma: noise that nobody stated, and its model."""
    pipe_sigma: float = 0.0
    """Relative. Uneven steel moves the place where a segment reads the current."""
    mirrored: float = 0.0
    """The share of the potential that the surface adds, by mirroring the current."""
