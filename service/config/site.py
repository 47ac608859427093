"""What an operator knows of a well without knowing its beds."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from service.config.base import Length, Section, SettingError
from service.config.casing import OILFIELD_S_PER_M, parse_size

if TYPE_CHECKING:
    from dsp.earth import Cement, OuterString

_NEAREST_M = 5.0
_OUTER_OVER_INNER = 1.375  # as 9-5/8 in is to 7 in
_OUTER_WALL_OVER_SIZE = 0.049  # as in 9-5/8 in, 47 lb/ft
_ANNULUS_OHMM = 5.0
_SHEATHS_M = (0.001, 1.0)


def _wellhead_or_ground(distance_m: float) -> float:
    if 0 < distance_m < _NEAREST_M:
        raise ValueError(f"should be 0, for the wellhead, or at least {_NEAREST_M:g} m")
    return distance_m


Depth = Annotated[Length, Field(ge=-1e5, le=1e5)]
Ohmm = Annotated[float, Field(ge=1e-3, le=1e6)]
Distance = Annotated[Length, Field(ge=0.0, le=1e5), AfterValidator(_wellhead_or_ground)]
Diameter = Annotated[float, BeforeValidator(lambda text: round(parse_size(text), 9))]


class SiteSettings(Section):
    """The shoe, the surface electrodes, the cement and an outer string. Each may be left out."""

    shoe_depth_m: Annotated[Length, Field(gt=0)] | None = None
    return_distance_m: Distance | None = None
    reference_distance_m: Distance | None = None
    cement_resistivity_ohmm: Ohmm | None = None
    hole_diameter_m: Diameter | None = None
    cement_top_m: Depth | None = None
    outer_shoe_depth_m: Annotated[Length, Field(ge=1.0, le=1e5)] | None = None
    outer_diameter_m: Diameter | None = None

    @model_validator(mode="after")
    def _site_is_whole(self) -> Self:
        if self.return_distance_m == self.reference_distance_m == 0:
            raise SettingError("reference_distance_m", "cannot share the wellhead with the return")
        for key, needed in (
            ("cement_resistivity_ohmm", "hole_diameter_m"),
            ("hole_diameter_m", "cement_resistivity_ohmm"),
            ("cement_top_m", "cement_resistivity_ohmm"),
            ("outer_diameter_m", "outer_shoe_depth_m"),
        ):
            if getattr(self, key) is not None and getattr(self, needed) is None:
                raise SettingError(key, f"needs {needed} too")
        if (self.outer_shoe_depth_m or 0.0) > (self.shoe_depth_m or math.inf):
            raise SettingError("outer_shoe_depth_m", "cannot be deeper than shoe_depth_m")
        return self

    def site(self) -> dict[str, Any]:
        """The keys of this class that have a value."""
        values = {key: getattr(self, key) for key in SiteSettings.model_fields}
        return {key: value for key, value in values.items() if value is not None}

    def require_room(self, pipe_radius_m: float, block: str = "") -> None:
        """Refuse a hole or an outer string that the casing does not fit in."""
        hole_m, outer_m, pipe_m = self.hole_diameter_m, self.outer_diameter_m, 2 * pipe_radius_m
        message = f"must leave room round the casing, which is {pipe_m:.4g} m wide"
        if hole_m and not _SHEATHS_M[0] <= (hole_m - pipe_m) / 2 <= _SHEATHS_M[1]:
            raise SettingError(f"{block}hole_diameter_m", message)
        if outer_m and outer_m * (1 - 2 * _OUTER_WALL_OVER_SIZE) <= pipe_m:
            raise SettingError(f"{block}outer_diameter_m", message)

    def to_cement(self, pipe_radius_m: float) -> Cement | None:
        from dsp.earth import Cement

        if self.cement_resistivity_ohmm is None or self.hole_diameter_m is None:
            return None
        top_m = -math.inf if self.cement_top_m is None else self.cement_top_m
        return Cement(self.hole_diameter_m / 2 - pipe_radius_m, self.cement_resistivity_ohmm, top_m)

    def to_outer(self, pipe_radius_m: float) -> OuterString | None:
        from dsp.earth import Casing, OuterString

        if self.outer_shoe_depth_m is None:
            return None
        size_m = self.outer_diameter_m or 2 * _OUTER_OVER_INNER * pipe_radius_m
        casing = Casing(size_m / 2, _OUTER_WALL_OVER_SIZE * size_m, OILFIELD_S_PER_M)
        annulus_ohmm = self.cement_resistivity_ohmm or _ANNULUS_OHMM
        return OuterString(self.outer_shoe_depth_m, casing, annulus_ohmm)
