"""The ``fixture`` block: a bar and known resistors on a bench, in place of a well."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field, field_validator

from hal.wiring import MOST_TAPS
from service.config.base import Length, Section, SettingError
from service.config.casing import CasingSettings
from service.config.well import ToolSettings

if TYPE_CHECKING:
    from dsp.earth import Tool
    from dsp.resistivity.fixture import Fixture

Ohm = Annotated[float, Field(ge=1e-3, le=1e9)]
_BAR_RADIUS_M, _BAR_WALL_M = 0.02, 0.002  # a tube with the section of a usual bar
_CONDUCTIVITIES_S_PER_M = (1e4, 1e8)


class FixtureSettings(Section):
    """The tool sits on the middle of the bar. Every resistor leads to the return."""

    leak_ohm: tuple[Ohm, ...] = Field(min_length=1, max_length=MOST_TAPS - 2)
    """From each inner tap: one figure for all, or one for each from the top."""
    top_ohm: Ohm | None = 0.1
    bottom_ohm: Ohm | None = 0.1
    """From the bar's two ends, in place of the rest of the well. ``null`` leaves one open."""
    length_m: Annotated[Length, Field(gt=0, le=200)] | None = None
    """The bar ends at the electrodes when this is not given."""
    bar_ohm_per_m: float | None = Field(None, ge=1e-6, le=0.1)
    """As a meter gives it. Without it, the bar is the pipe that ``casing`` describes."""

    @field_validator("leak_ohm", mode="before")
    @classmethod
    def _one_for_all(cls, value: Any) -> Any:
        return value if isinstance(value, list | tuple) else (value,)

    def require_fit(self, tool: ToolSettings) -> None:
        """Refuse a fixture that is for another tool."""
        if len(self.leak_ohm) not in (1, tool.depths):
            raise SettingError(
                "fixture.leak_ohm",
                f"give one resistor, or one for each of {tool.depths} inner taps",
            )
        if (self.length_m or math.inf) < 2 * tool.source_offset_m:
            raise SettingError(
                "fixture.length_m",
                f"the electrodes are {2 * tool.source_offset_m:g} m apart: on this bar, "
                f"tool.source_offset_m can be at most {(self.length_m or 0) / 2:g} m",
            )

    def as_casing(self, written: CasingSettings | None) -> CasingSettings:
        """The pipe with the bar's resistance: the one written, or else a non-magnetic one."""
        casing = written or CasingSettings()
        if self.bar_ohm_per_m is None:
            return casing
        if written is None:
            shape = {"outer_radius_m": _BAR_RADIUS_M, "wall_m": _BAR_WALL_M}
            casing = casing.model_copy(update=shape | {"relative_permeability": 1.0})
        area_m2 = math.pi * casing.wall_m * (2 * casing.outer_radius_m - casing.wall_m)
        s_per_m = 1 / (self.bar_ohm_per_m * area_m2)
        if not _CONDUCTIVITIES_S_PER_M[0] <= s_per_m <= _CONDUCTIVITIES_S_PER_M[1]:
            raise SettingError(
                "fixture.bar_ohm_per_m",
                f"no metal of {area_m2 * 1e6:.0f} mm2 has this resistance: give the bar's "
                "section as a tube, under `casing`",
            )
        return casing.model_copy(update={"conductivity_s_per_m": s_per_m})

    def to_fixture(self, tool: Tool, casing: CasingSettings) -> Fixture:
        """The network."""
        from dsp.resistivity.fixture import Fixture

        return Fixture(
            tool,
            1 / casing.to_casing().conductance_s_m,
            max(self.length_m or 0.0, 2 * tool.source_offset_m),
            (self.leak_ohm * (tool.taps - 2))[: tool.taps - 2],
            (self.top_ohm or math.inf, self.bottom_ohm or math.inf),
        )
