"""What a station measures, and what is made of it."""

import math
from dataclasses import dataclass, fields
from typing import Any, Literal, Self, get_args

import numpy as np

from dsp.arrays import Floats
from dsp.earth import ArrayResponse, Response, Taps
from dsp.earth.parts import MAX_TAPS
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


Station = tuple[float | None, StageVoltages]


@dataclass(frozen=True, kw_only=True, eq=False)
class ArrayVoltages:
    """Both stages of one set-down, with its segments from the top down.

    A segment that was lost is NaN, and costs only the depths at its two ends.
    """

    comp_current_a: float
    comp_segments_v: Floats
    comp_covariance_v2: Floats
    current_a: float
    segments_v: Floats
    covariance_v2: Floats
    """This set-down's own noise, without the zero test's error; so is the compensation's."""
    potential_v: float
    """At the array's centre."""
    potential_sigma_v: float = 0.0
    algorithm: Algorithm = "compensated"
    zero_error_v: Floats | None = None
    """(segment, error): what one sigma of each of the zero test's independent errors adds to
    ``segments_v``. Its effect on the compensation is charged here too, as -V/V* times that."""
    zero_test: str = ""
    """Set-downs with the same label share those errors."""

    def __post_init__(self) -> None:
        count = len(self.segments_v)
        square = (count, count)
        shapes = (
            self.comp_segments_v.shape,
            self.comp_covariance_v2.shape,
            self.covariance_v2.shape,
        )
        zero_rows = count if self.zero_error_v is None else len(self.zero_error_v)
        if not 2 <= count < MAX_TAPS or shapes != ((count,), square, square) or zero_rows != count:
            raise DataError(f"a set-down needs 2 to {MAX_TAPS - 1} segments, alike in both stages")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ArrayVoltages) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.current_a, self.potential_v))

    @property
    def taps(self) -> int:
        """How many there are, lost ones included."""
        return len(self.segments_v) + 1

    def station(self, tap: int = 1, with_zero_error: bool = True) -> StageVoltages | None:
        """The depth of one inner tap; ``None`` if a segment beside it was lost."""
        pair = slice(tap - 1, tap + 1)
        comp_v, segments_v = self.comp_segments_v[pair].tolist(), self.segments_v[pair].tolist()
        comp, own = self.comp_covariance_v2[pair, pair], self.covariance_v2[pair, pair]
        if with_zero_error and self.zero_error_v is not None:
            own = own + self.zero_error_v[pair] @ self.zero_error_v[pair].T
        if not math.isfinite(sum(comp_v) + sum(segments_v) + comp.sum() + own.sum()):
            return None
        return StageVoltages(
            self.comp_current_a,
            comp_v[0],
            comp_v[1],
            self.current_a,
            segments_v[0],
            segments_v[1],
            self._potential_v(tap),
            math.sqrt(comp[0, 0]),
            math.sqrt(comp[1, 1]),
            float(comp[0, 1]),
            math.sqrt(own[0, 0]),
            math.sqrt(own[1, 1]),
            float(own[0, 1]),
            self.potential_sigma_v,
            self.algorithm,
        )

    def _potential_v(self, tap: int) -> float:
        """The segments on the way from the centre change it by a thousandth or so."""
        count = len(self.segments_v)
        if 2 * tap == count:
            return self.potential_v
        # A channel that is wired backwards shows in the compensation.
        drops_v = self.segments_v * np.sign(self.comp_segments_v * self.comp_current_a)
        drops_v = np.where(np.isnan(drops_v), np.nanmean(drops_v), drops_v)
        to_centre, to_tap = ((end - np.arange(count)).clip(0, 1) for end in (count / 2, tap))
        return self.potential_v - float(drops_v @ (to_tap - to_centre))

    @classmethod
    def of(cls, v: "StageVoltages | ArrayVoltages") -> "ArrayVoltages":
        """A three-tap station as an array of two segments."""
        if isinstance(v, ArrayVoltages):
            return v

        def covariance(upper_v: float, lower_v: float, both_v2: float) -> Floats:
            return np.array([[upper_v**2, both_v2], [both_v2, lower_v**2]])

        return cls(
            comp_current_a=v.comp_current_a,
            comp_segments_v=np.array([v.comp_upper_v, v.comp_lower_v], dtype=float),
            comp_covariance_v2=covariance(
                v.comp_upper_sigma_v, v.comp_lower_sigma_v, v.comp_covariance_v2
            ),
            current_a=v.current_a,
            segments_v=np.array([v.upper_v, v.lower_v], dtype=float),
            covariance_v2=covariance(v.upper_sigma_v, v.lower_sigma_v, v.covariance_v2),
            potential_v=v.potential_v,
            potential_sigma_v=v.potential_sigma_v,
            algorithm=v.algorithm,
        )

    @classmethod
    def from_response(
        cls, response: ArrayResponse, current_a: float = 1.0, algorithm: Algorithm = "compensated"
    ) -> Self:
        """What a perfect instrument would read in a modelled well."""
        taps = response.upper_source if algorithm == "compensated" else response.sum_of_fields
        count = len(taps.segments_ohm)
        return cls(
            comp_current_a=current_a,
            comp_segments_v=current_a * response.compensation.segments_ohm,
            comp_covariance_v2=np.zeros((count, count)),
            current_a=current_a,
            segments_v=current_a * taps.segments_ohm,
            covariance_v2=np.zeros((count, count)),
            potential_v=current_a * taps.centre_ohm,
            algorithm=algorithm,
        )

    def to_dict(self) -> dict[str, Any]:
        """For JSON: arrays become lists, and NaN becomes ``None``."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {
            name: np.where(np.isnan(v), np.array(None), v).tolist() if np.ndim(v) else v
            for name, v in values.items()
        }

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> Self:
        """The inverse of ``to_dict``."""
        given: dict[str, Any] = {
            name: np.array(v, dtype=float) if isinstance(v, list) else v
            for name, v in values.items()
        }
        return cls(**given)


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
    total_sigma_ohmm: float | None = None
    """The whole uncertainty: the noise, K, the zero test and the model. So is the next."""
    total_conductivity_sigma_s_per_m: float | None = None
    next_correlation: float | None = None
    """Of the conductivity's noise with that of the next deeper depth of the same set-down."""
