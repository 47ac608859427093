"""What a station measures, and what is made of it."""

import math
from dataclasses import dataclass, fields
from typing import Literal, get_args

from dsp.earth import Response, Taps
from dsp.errors import DataError
from dsp.flags import Flag

Algorithm = Literal["compensated", "sum_of_fields"]


@dataclass(frozen=True)
class StageVoltages:
    """Both stages of one station. A segment's voltage is its shallower tap minus its deeper."""

    comp_current_a: float
    comp_upper_v: float
    comp_lower_v: float
    current_a: float
    """The total fed in the measurement stage, by one electrode or by both."""
    upper_v: float
    lower_v: float
    potential_v: float
    comp_upper_sigma_v: float = 0.0
    comp_lower_sigma_v: float = 0.0
    comp_covariance_v2: float = 0.0
    upper_sigma_v: float = 0.0
    lower_sigma_v: float = 0.0
    covariance_v2: float = 0.0
    """Between the two segments: noise that both see drops out of their difference."""
    potential_sigma_v: float = 0.0
    algorithm: Algorithm = "compensated"

    def __post_init__(self) -> None:
        if self.algorithm not in get_args(Algorithm):
            raise DataError(f"the algorithm is compensated or sum_of_fields, not {self.algorithm}")
        for name in (field.name for field in fields(self) if field.name != "algorithm"):
            value = getattr(self, name)
            if not math.isfinite(value) or abs(value) > 1e9:
                raise DataError(f"{name} is {value:g}, which no tool reads")
            if "sigma" in name and value < 0:
                raise DataError(f"{name} is {value:g}, but cannot be negative")
        for prefix in ("comp_", ""):
            upper, lower = (getattr(self, f"{prefix}{side}_sigma_v") for side in ("upper", "lower"))
            if abs(getattr(self, f"{prefix}covariance_v2")) > 1.01 * upper * lower:
                raise DataError(f"{prefix}covariance_v2 exceeds the product of the two sigmas")

    @classmethod
    def from_response(
        cls, response: Response, current_a: float = 1.0, algorithm: Algorithm = "compensated"
    ) -> "StageVoltages":
        """What a perfect instrument would read in a modelled well."""
        taps = response.upper_source if algorithm == "compensated" else response.sum_of_fields
        return cls.from_taps(response.compensation, taps, current_a, algorithm)

    @classmethod
    def from_taps(
        cls, comp: Taps, taps: Taps, current_a: float, algorithm: Algorithm = "compensated"
    ) -> "StageVoltages":
        """The same, from each stage's own readings per ampere."""
        return cls(
            current_a,
            current_a * comp.upper_ohm,
            current_a * comp.lower_ohm,
            current_a,
            current_a * taps.upper_ohm,
            current_a * taps.lower_ohm,
            current_a * taps.potential_ohm,
            algorithm=algorithm,
        )


@dataclass(frozen=True, kw_only=True)
class Resistivity:
    """One station's result. A value that cannot be trusted is ``None``, and a flag says why."""

    resistivity_ohmm: float | None = None
    sigma_ohmm: float | None = None
    """From the noise of every stage; ``None`` if the voltages came without sigmas."""
    lower_bound_ohmm: float | None = None
    """Given in place of the resistivity when the leak is lost in the noise."""
    transverse_ohmm: float | None = None
    """T: the pipe's potential over the current that leaves one metre of it."""
    k_factor: float | None = None
    k_method: str | None = None
    difference_v: float | None = None
    """The upper segment's voltage less the lower's, scaled to the same resistance."""
    difference_sigma_v: float | None = None
    casing_resistance_ohm_per_m: float | None = None
    casing_resistance_sigma_ohm_per_m: float | None = None
    flags: tuple[Flag, ...] = ()
    conductivity_s_per_m: float | None = None
    """Signed, and given even below the noise: unlike the resistivity, its error is Gaussian."""
    conductivity_sigma_s_per_m: float | None = None
    potential_ratio: float | None = None
    """The potential measured over that which the survey's currents imply; ``None`` if unchecked."""
    potential_ratio_sigma: float | None = None
