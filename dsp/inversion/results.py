"""What an inversion gives."""

import math
from dataclasses import dataclass, replace

import numpy as np

from dsp.arrays import Bools, Floats, Ints
from dsp.flags import Flag, ordered
from dsp.inversion.noise import Errors
from dsp.resistivity.transverse import BOUND_SIGMAS, FIRM_SIGMAS, SIGNIFICANT_SIGMAS


@dataclass(frozen=True, kw_only=True)
class FittedBed:
    """One bed. A value that cannot be trusted is ``None``, and a flag says why."""

    top_m: float
    bottom_m: float
    resistivity_ohmm: float | None = None
    sigma_ohmm: float | None = None
    conductivity_s_per_m: float | None = None
    """Signed, and given even below the noise: unlike the resistivity, its error is Gaussian."""
    conductivity_sigma_s_per_m: float | None = None
    flags: tuple[Flag, ...] = ()
    lower_bound_ohmm: float | None = None
    """Given in place of the resistivity when the conductivity is lost in the noise."""
    top_sigma_m: float | None = None
    """``None`` unless the fit placed this boundary."""

    def with_conductivity(self, s_per_m: float, noise_s_per_m: float) -> "FittedBed":
        """This bed with a conductivity, and the resistivity and flags that follow from it."""
        flags = list(self.flags)
        ohmm = bound_ohmm = None
        if s_per_m > SIGNIFICANT_SIGMAS * noise_s_per_m:
            ohmm = 1 / s_per_m
            flags += [Flag.WEAK_LEAK] * (s_per_m < FIRM_SIGMAS * noise_s_per_m)
        elif s_per_m < -SIGNIFICANT_SIGMAS * noise_s_per_m:
            flags.append(Flag.NEGATIVE_LEAK)
        else:
            flags.append(Flag.BELOW_NOISE)
            bound_ohmm = 1 / (max(s_per_m, 0.0) + BOUND_SIGMAS * noise_s_per_m)
        return replace(
            self,
            resistivity_ohmm=ohmm,
            sigma_ohmm=ohmm and noise_s_per_m * ohmm**2,
            conductivity_s_per_m=s_per_m,
            conductivity_sigma_s_per_m=noise_s_per_m,
            flags=ordered(flags),
            lower_bound_ohmm=bound_ohmm,
        )

    def scaled(self, factor: float, relative_sigma: float) -> "FittedBed":
        """With the conductivity multiplied by a factor that is itself uncertain."""
        if self.conductivity_s_per_m is None or self.conductivity_sigma_s_per_m is None:
            return self
        s_per_m = factor * self.conductivity_s_per_m
        sigma = math.hypot(factor * self.conductivity_sigma_s_per_m, relative_sigma * s_per_m)
        return replace(
            self,
            resistivity_ohmm=self.resistivity_ohmm and 1 / s_per_m,
            sigma_ohmm=self.resistivity_ohmm and sigma / s_per_m**2,
            conductivity_s_per_m=s_per_m,
            conductivity_sigma_s_per_m=sigma,
            lower_bound_ohmm=self.lower_bound_ohmm and self.lower_bound_ohmm / factor,
        )


@dataclass(frozen=True, kw_only=True)
class IntervalFit:
    """How well the beds explain one run of stations. The arrays are in order of depth."""

    stations: Ints
    """Places in the list that was given."""
    depth_m: Floats
    leak_misfit: Floats
    """In sigmas."""
    through_misfit: Floats
    """In sigmas, given the stations above; zero at the first."""
    potential_misfit: Floats
    """Relative, after the ratio has been taken out."""
    set_aside: Bools
    """Where the leak fitted nothing and was left out."""
    k_factor: Floats
    """The measured transverse resistance over the resistivity, leaving out any cement."""
    potential_ratio: float
    """The measured potential over the one that the fit used."""
    potential_ratio_sigma: float
    potential_mismatch: bool
    sheathed: bool
    """Whether a resistive sheath that was not described explains the stations better."""
    errors: Errors
    boundary_shift_m: float
    boundaries_changed: int
    """How many had to be moved, or added to those given."""

    @property
    def misfit(self) -> float:
        """The root mean square of the leaks' misfit: about one if noise is all that is left."""
        return float(np.sqrt(np.mean(self.leak_misfit[~self.set_aside] ** 2)))


@dataclass(frozen=True)
class Inversion:
    """Beds from the top down. Where no station looked there is no bed."""

    beds: tuple[FittedBed, ...]
    intervals: tuple[IntervalFit, ...]

    def column(self, name: str) -> Floats:
        """A field of every bed, with NaN for null."""
        return np.array([getattr(bed, name) for bed in self.beds], dtype=float)

    def bed_at(self, depth_m: Floats) -> Ints:
        """The place in ``beds`` of each depth's bed, or -1; on a boundary, the lower bed's."""
        tops_m, bottoms_m = self.column("top_m"), self.column("bottom_m")
        place = np.searchsorted(tops_m, depth_m, side="right") - 1
        return np.asarray(np.where(depth_m <= bottoms_m[place], place, -1), dtype=np.int64)
