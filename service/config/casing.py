"""Pipe, by its dimensions or by the size and weight that it is sold under."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import Field, model_validator

from service.config.base import Length, Section, SettingError
from service.errors import InputError
from service.formats.units import FOOT_M, parse_quantity

if TYPE_CHECKING:
    from dsp.earth import Casing

INCH_M = 0.0254
POUND_PER_FOOT = 0.45359237 / FOOT_M  # in kg/m
OILFIELD_S_PER_M = 4.5e6

_STEEL_KG_PER_M3 = 7850.0
_COUPLINGS = 1.015  # a nominal weight over that of the plain pipe, on average
_SIZES_IN = (2.0, 42.0)
_WALL_OVER_SIZE = (0.01, 0.15)
# The wall in inches of the usual API casings, by size in inches and nominal weight in lb/ft.
API_WALLS_IN: dict[float, dict[float, float]] = {
    4.5: {9.5: 0.205, 10.5: 0.224, 11.6: 0.250, 13.5: 0.290, 15.1: 0.337},
    5.0: {11.5: 0.220, 13: 0.253, 15: 0.296, 18: 0.362, 21.4: 0.437},
    5.5: {14: 0.244, 15.5: 0.275, 17: 0.304, 20: 0.361, 23: 0.415},
    6.625: {20: 0.288, 24: 0.352, 28: 0.417, 32: 0.475},
    7.0: {17: 0.231, 20: 0.272, 23: 0.317, 26: 0.362, 29: 0.408, 32: 0.453, 35: 0.498, 38: 0.540},
    7.625: {24: 0.300, 26.4: 0.328, 29.7: 0.375, 33.7: 0.430, 39: 0.500},
    8.625: {24: 0.264, 28: 0.304, 32: 0.352, 36: 0.400, 40: 0.450, 44: 0.500, 49: 0.557},
    9.625: {32.3: 0.312, 36: 0.352, 40: 0.395, 43.5: 0.435, 47: 0.472, 53.5: 0.545},
    10.75: {32.75: 0.279, 40.5: 0.350, 45.5: 0.400, 51: 0.450, 55.5: 0.495},
    13.375: {48: 0.330, 54.5: 0.380, 61: 0.430, 68: 0.480, 72: 0.514},
}

_FRACTIONS = str.maketrans(
    {"¼": " 1/4", "½": " 1/2", "¾": " 3/4", "⅛": " 1/8", "⅜": " 3/8", "⅝": " 5/8", "⅞": " 7/8"}
)
_INCHES = re.compile(
    r"(?:(\d{1,2})[ -]+(\d{1,2})/([1-9]\d?)|(\d{1,4}(?:\.\d*)?))"
    r"[ -]*(in\.?|inch|inches|\"|''|\N{DOUBLE PRIME}|\N{RIGHT DOUBLE QUOTATION MARK})?"
)
_WEIGHT = re.compile(r"(\d{1,4}(?:\.\d*)?) *(kg/m|(?:lb[sm]?|#)(?:/ft)?|ppf)?")


def _inches(text: str | float) -> float | None:
    """A size in the trade's own forms. No pipe is two metres wide, so such a number is inches."""
    match = _INCHES.fullmatch(str(text).translate(_FRACTIONS).strip().lower())
    if not match:
        return None
    inches = float(match[4]) if match[4] else int(match[1]) + int(match[2]) / int(match[3])
    return inches if match[5] or inches >= _SIZES_IN[0] else None


def parse_size(text: str | float) -> float:
    """The diameter in metres of a pipe or a hole: ``7``, ``9-5/8 in``, ``177.8mm``."""
    if (inches := _inches(text)) is None:
        with suppress(InputError):
            inches = parse_quantity(text, "length") / INCH_M
    if inches is None or not _SIZES_IN[0] <= inches <= _SIZES_IN[1]:
        raise InputError(
            f"{str(text)[:40]!r} is not a diameter from {_SIZES_IN[0]:g} to {_SIZES_IN[1]:g} in: "
            "write it as 7in, 9-5/8 or 177.8mm"
        )
    return inches * INCH_M


def wall_of(size: str | float, weight: str | float) -> float:
    """The wall in metres. A bare weight is in lb/ft, and goes only with a size in inches."""
    diameter_m, match = parse_size(size), _WEIGHT.fullmatch(str(weight).strip().lower())
    if not match or not (match[2] or _inches(size)):
        raise InputError(f"write the weight with its unit, as 26lb/ft or 38.7kg/m, not {weight!r}")
    kg_per_m = float(match[1]) * (1.0 if match[2] == "kg/m" else POUND_PER_FOOT)
    for size_in, walls_in in API_WALLS_IN.items():
        for pounds, wall_in in walls_in.items():
            misfits = (size_in * INCH_M / diameter_m - 1, kg_per_m / POUND_PER_FOOT / pounds - 1)
            if max(map(abs, misfits)) < 0.004:
                return wall_in * INCH_M
    area_m2 = kg_per_m / _COUPLINGS / _STEEL_KG_PER_M3
    wall_m = (diameter_m - math.sqrt(max(diameter_m**2 - 4 * area_m2 / math.pi, 0.0))) / 2
    if not _WALL_OVER_SIZE[0] <= wall_m / diameter_m <= _WALL_OVER_SIZE[1]:
        raise InputError(
            f"no casing of {diameter_m / INCH_M:g} in weighs {kg_per_m / POUND_PER_FOOT:.4g} lb/ft"
        )
    return wall_m


class CasingSettings(Section):
    """The nominal pipe. ``size`` and ``weight`` are kept as the radius and wall that they mean."""

    outer_radius_m: Annotated[Length, Field(ge=0.01, le=1.0)] = 0.1
    wall_m: Annotated[Length, Field(ge=1e-4)] = 0.01
    conductivity_s_per_m: float = Field(1.53e6, ge=1e4, le=1e8)
    relative_permeability: float = Field(100.0, ge=1.0, le=1e4)
    size: str | None = Field(None, exclude=True)
    weight: str | None = Field(None, exclude=True)

    @model_validator(mode="before")
    @classmethod
    def _named(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        keys = dict(given)
        size, weight = keys.pop("size", None), keys.pop("weight", None)
        if size is None and weight is None:
            return keys
        if size is None:
            raise SettingError("weight", "needs the casing's size too")
        if "outer_radius_m" in keys:
            raise SettingError("size", "give the size or outer_radius_m, not both")
        if (weight is None) != ("wall_m" in keys):
            raise SettingError("size", "needs either the casing's weight or wall_m")
        blamed = "size"
        try:
            keys["outer_radius_m"] = round(parse_size(size) / 2, 9)
            blamed = "weight"
            if weight is not None:
                keys["wall_m"] = round(wall_of(size, weight), 9)
        except InputError as error:
            raise SettingError(blamed, str(error)) from None
        return {"conductivity_s_per_m": OILFIELD_S_PER_M} | keys

    @model_validator(mode="after")
    def _hollow(self) -> Self:
        if self.wall_m >= self.outer_radius_m:
            raise SettingError("wall_m", f"must be less than the radius, {self.outer_radius_m:g} m")
        return self

    def to_casing(self) -> Casing:
        from dsp.earth import Casing

        return Casing(
            self.outer_radius_m, self.wall_m, self.conductivity_s_per_m, self.relative_permeability
        )
