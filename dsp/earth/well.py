"""A cased well: beds, pipe and cement. Depth is positive downward from the surface."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np

from dsp.arrays import Floats
from dsp.earth.parts import Casing, Tool, require_within
from dsp.errors import DataError

MIN_OHMM, MAX_OHMM = 1e-3, 1e6
MAX_DEPTH_M = 1e5
MAX_BEDS = 200_000
LEAST_COLLAR_RATIO = 1e-5  # a thread that is all but open
NEAREST_ELECTRODE_M = 5.0  # of one in the ground; zero means the wellhead itself


def _require_resistivity(name: str, value_ohmm: float | None) -> None:
    if value_ohmm is not None:
        require_within(name, value_ohmm, MIN_OHMM, MAX_OHMM, "ohm-m")


def _require_interval(name: str, top_m: float, bottom_m: float) -> None:
    if not top_m < bottom_m:
        raise DataError(f"{name}: the bottom, {bottom_m:g} m, must be below the top, {top_m:g} m")


@dataclass(frozen=True)
class Invasion:
    """Rock of another resistivity, out to ``radius_m`` from the well's axis."""

    radius_m: float
    resistivity_ohmm: float

    def __post_init__(self) -> None:
        require_within("the invaded radius", self.radius_m, 0.01, 1000.0, "m")
        _require_resistivity("the invaded zone's resistivity", self.resistivity_ohmm)


@dataclass(frozen=True)
class Bed:
    """Rock from ``top_m`` down to the next bed. The first bed also fills everything above it."""

    top_m: float
    resistivity_ohmm: float
    """Along the bedding, which is what the tool reads."""
    vertical_resistivity_ohmm: float | None = None
    """Across the bedding, if that differs."""
    invasion: Invasion | None = None

    def __post_init__(self) -> None:
        require_within("a bed's top", self.top_m, -MAX_DEPTH_M, MAX_DEPTH_M, "m")
        _require_resistivity("a bed's resistivity", self.resistivity_ohmm)
        _require_resistivity("a bed's vertical resistivity", self.vertical_resistivity_ohmm)


@dataclass(frozen=True)
class Collar:
    """A coupling centred at ``depth_m``, which multiplies the pipe's conductance."""

    depth_m: float
    length_m: float = 0.25
    conductance_ratio: float = 2.0

    def __post_init__(self) -> None:
        require_within("a collar's depth", self.depth_m, -MAX_DEPTH_M, MAX_DEPTH_M, "m")
        require_within("a collar's length", self.length_m, 0.01, MAX_DEPTH_M, "m")
        require_within(
            "a collar's conductance ratio", self.conductance_ratio, LEAST_COLLAR_RATIO, 100.0
        )


@dataclass(frozen=True)
class Thinning:
    """Pipe that has lost the fraction ``metal_loss`` of its cross-section."""

    top_m: float
    bottom_m: float
    metal_loss: float

    def __post_init__(self) -> None:
        _require_interval("thinned pipe", self.top_m, self.bottom_m)
        require_within("the metal loss", self.metal_loss, 0.0, 0.99)


@dataclass(frozen=True)
class Cement:
    """A sheath on the outside of the pipe."""

    thickness_m: float
    resistivity_ohmm: float
    top_m: float = -math.inf
    bottom_m: float = math.inf

    def __post_init__(self) -> None:
        require_within("the cement's thickness", self.thickness_m, 0.001, 1.0, "m")
        _require_resistivity("the cement's resistivity", self.resistivity_ohmm)
        _require_interval("cement", self.top_m, self.bottom_m)

    def k_share(self, pipe_radius_m: float) -> float:
        """The sheath's part of K: its transverse resistance over its resistivity."""
        return math.log1p(self.thickness_m / pipe_radius_m) / (2 * math.pi)


@dataclass(frozen=True)
class OuterString:
    """A second casing round the first, from the top of the well down to its own shoe."""

    shoe_depth_m: float
    casing: Casing
    annulus_ohmm: float = 5.0
    """Of the cement or mud between the two strings."""

    def __post_init__(self) -> None:
        require_within("the outer shoe's depth", self.shoe_depth_m, 1.0, MAX_DEPTH_M, "m")
        _require_resistivity("the annulus's resistivity", self.annulus_ohmm)


@dataclass(frozen=True)
class Slices:
    """A well cut wherever anything changes. Slice ``i`` lies just above ``edges_m[i]``."""

    edges_m: Floats
    conductance_s_m: Floats
    """Of the pipe; zero where there is none."""
    horizontal_ohmm: Floats
    vertical_ohmm: Floats
    cement_ohmm: Floats
    cement_radius_m: Floats
    """The pipe's radius where there is no cement."""
    invaded_ohmm: Floats
    invaded_radius_m: Floats
    """The cement's radius where there is no invasion."""
    pipe_radius_m: float
    outer_s_m: Floats
    """Of the outer string, which lies at the cement's radius; zero where there is none."""

    def at(self, depth_m: float) -> int:
        """The slice at a depth; on an edge, the one below."""
        return int(np.searchsorted(self.edges_m, depth_m, side="right"))

    @cached_property
    def sheath_ohmm(self) -> Floats:
        """What the cement and the invaded zone add to the transverse resistance."""
        cement = self.cement_ohmm * np.log(self.cement_radius_m / self.pipe_radius_m)
        invaded = self.invaded_ohmm * np.log(self.invaded_radius_m / self.cement_radius_m)
        return np.asarray((cement + invaded) / (2 * np.pi))


@dataclass(frozen=True)
class Well:
    """Everything that the models need to know. The default is endless pipe in 10 ohm-m."""

    casing: Casing = field(default_factory=Casing)
    beds: tuple[Bed, ...] = (Bed(0.0, 10.0),)
    collars: tuple[Collar, ...] = ()
    thinned: tuple[Thinning, ...] = ()
    cement: Cement | None = None
    shoe_depth_m: float | None = None
    """Where the pipe ends; ``None`` if it never does."""
    surface: bool = True
    """Whether rock and pipe end at depth zero, under air."""
    return_distance_m: float | None = None
    """From the wellhead to the return electrode: 0 if on it, ``None`` if too far to matter."""
    reference_distance_m: float | None = None
    """The same for the potential's reference, which stands on the other side of the well."""
    outer: OuterString | None = None

    def __post_init__(self) -> None:
        require_within("the number of beds", len(self.beds), 1, MAX_BEDS)
        for upper, lower in pairwise(self.beds):
            if lower.top_m <= upper.top_m:
                raise DataError(
                    f"beds must be listed from the top down, "
                    f"but {lower.top_m:g} m follows {upper.top_m:g} m"
                )
        if self.shoe_depth_m is not None:
            require_within("the shoe's depth", self.shoe_depth_m, 1.0, MAX_DEPTH_M, "m")
        for name, distance_m in zip(("return", "reference"), self.electrodes_m, strict=True):
            if distance_m:
                require_within(f"the {name}'s distance", distance_m, NEAREST_ELECTRODE_M, 1e5, "m")
            if distance_m is not None and not self.surface:
                raise DataError(f"a {name} electrode needs a surface to stand on")
        if self.electrodes_m == (0, 0):
            raise DataError("the return and the reference cannot both be on the wellhead")
        if outer := self.outer:
            if outer.casing.outer_radius_m - outer.casing.wall_m <= self.casing.outer_radius_m:
                raise DataError("the casing does not fit inside the outer string")
            if outer.shoe_depth_m > self.pipe_m[1]:
                raise DataError("the outer string cannot end below the casing's own shoe")

    @property
    def electrodes_m(self) -> tuple[float | None, float | None]:
        """The distances of the return and the reference."""
        return self.return_distance_m, self.reference_distance_m

    @property
    def pipe_m(self) -> tuple[float, float]:
        """The depths of the pipe's two ends."""
        return (0.0 if self.surface else -math.inf, self.shoe_depth_m or math.inf)

    def resistivity_at(self, depth_m: float) -> float:
        """The undisturbed rock's resistivity; on a boundary, the lower bed's."""
        return float(self.slices.horizontal_ohmm[self.slices.at(depth_m)])

    def require_pipe(self, top_m: float, bottom_m: float) -> None:
        """Refuse electrodes that are not all on the pipe."""
        head_m, shoe_m = self.pipe_m
        for depth_m in (top_m, bottom_m):
            require_within("an electrode's depth", depth_m, -MAX_DEPTH_M, MAX_DEPTH_M, "m")
        if top_m < head_m or bottom_m > shoe_m:
            end = "starts at the surface" if top_m < head_m else f"ends at {shoe_m:g} m"
            raise DataError(
                f"the tool does not fit in the pipe: its electrodes reach from {top_m:g} "
                f"to {bottom_m:g} m, and the pipe {end}"
            )

    def weights(self, depth_m: float, tool: Tool) -> tuple[slice, Floats]:
        """The slices between the outer taps, and their shares of the tool's triangular response."""
        first, last = (self.slices.at(depth_m + side * tool.spacing_m) for side in (-1, 1))
        x = np.r_[-1.0, (self.slices.edges_m[first:last] - depth_m) / tool.spacing_m, 1.0]
        return slice(first, last + 1), np.diff(x - x * np.abs(x) / 2)

    @cached_property
    def slices(self) -> Slices:
        """The description as arrays."""
        changes = [
            (c.depth_m - c.length_m / 2, c.depth_m + c.length_m / 2, c.conductance_ratio)
            for c in self.collars
        ] + [(t.top_m, t.bottom_m, 1 - t.metal_loss) for t in self.thinned]
        cement = self.cement
        tops_m = np.array([bed.top_m for bed in self.beds[1:]])
        ends_m = [*self.pipe_m, *(end for change in changes for end in change[:2])]
        ends_m += [cement.top_m, cement.bottom_m] if cement else []
        ends_m += [self.outer.shoe_depth_m] if self.outer else []
        edges_m = np.unique(np.r_[tops_m, ends_m])
        edges_m = edges_m[np.isfinite(edges_m)]
        starts_m = np.r_[-np.inf, edges_m]

        cased = (starts_m >= self.pipe_m[0]) & (starts_m < self.pipe_m[1])
        conductance_s_m = cased * self.casing.conductance_s_m
        for top_m, bottom_m, ratio in changes:
            conductance_s_m[slice(*np.searchsorted(starts_m, (top_m, bottom_m)))] *= ratio

        cement_radius_m = np.full(starts_m.size, self.casing.outer_radius_m)
        if cement:
            cemented = cased & (starts_m >= cement.top_m) & (starts_m < cement.bottom_m)
            cement_radius_m[cemented] += cement.thickness_m
        cement_ohmm = np.full(starts_m.size, cement.resistivity_ohmm if cement else 1.0)
        outer_s_m = np.zeros(starts_m.size)
        if outer := self.outer:
            doubled = cased & (starts_m < outer.shoe_depth_m)
            outer_s_m[doubled] = outer.casing.conductance_s_m
            cement_radius_m[doubled] = outer.casing.outer_radius_m
            # The annulus ends at the outer wall's inner face, but the mesh gives steel no width.
            to_face, to_outside = (
                math.log((outer.casing.outer_radius_m - wall_m) / self.casing.outer_radius_m)
                for wall_m in (outer.casing.wall_m, 0.0)
            )
            cement_ohmm[doubled] = outer.annulus_ohmm * to_face / to_outside
        rock = np.array([_numbers(bed) for bed in self.beds])
        rock = rock[np.searchsorted(tops_m, starts_m, side="right")]
        return Slices(
            edges_m=edges_m,
            conductance_s_m=conductance_s_m,
            horizontal_ohmm=rock[:, 0],
            vertical_ohmm=rock[:, 1],
            cement_ohmm=cement_ohmm,
            cement_radius_m=cement_radius_m,
            invaded_ohmm=rock[:, 2],
            invaded_radius_m=np.maximum(rock[:, 3], cement_radius_m),
            pipe_radius_m=self.casing.outer_radius_m,
            outer_s_m=outer_s_m,
        )


def _numbers(bed: Bed) -> tuple[float, float, float, float]:
    invasion = bed.invasion
    return (
        float(bed.resistivity_ohmm),
        bed.vertical_resistivity_ohmm or bed.resistivity_ohmm,
        invasion.resistivity_ohmm if invasion else bed.resistivity_ohmm,
        invasion.radius_m if invasion else 0.0,
    )
