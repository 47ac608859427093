"""A well, its casing and the tool, as YAML describes them."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, model_validator

from hal.wiring import MOST_TAPS
from service.config.base import Length, RelativePath, Section, SettingError
from service.config.casing import CasingSettings as CasingSettings
from service.config.header import WellHeader
from service.config.site import Depth, Ohmm, SiteSettings

if TYPE_CHECKING:
    from dsp.earth import Bed, Cement, Collar, Tool, Well
    from service.formats.logs import Resistivity

DEEPEST_M = 15_000.0
SOURCE_GAP_M = 1.5
MAX_LISTED = 20_000
_ELECTRODE_KEYS = {"return_distance_m", "reference_distance_m"}
_CEMENT_KEYS = {"cement_resistivity_ohmm", "hole_diameter_m", "cement_top_m"}


def require_below(top_m: float | None, bottom_m: float | None) -> None:
    """Refuse an interval that is upside down."""
    if top_m is not None and bottom_m is not None and bottom_m <= top_m:
        raise SettingError("bottom_m", f"must be deeper than the top, {top_m:g} m")


class WellSettings(SiteSettings, WellHeader):
    """The log's header, and what is known of the well."""


class ToolSettings(Section):
    """The taps, and where the electrodes are from their centre."""

    spacing_m: Annotated[Length, Field(ge=0.05, le=10.0)] = 0.5
    source_offset_m: Annotated[Length, Field(ge=0.1, le=50.0)] = 2.0
    """For an array, 1.5 m beyond the outer taps when not given."""
    taps: int = Field(3, ge=3, le=MOST_TAPS)
    serial: str = Field("", max_length=200)
    """For the log's heading."""

    @property
    def depths(self) -> int:
        """How many one set-down gives: one for each inner tap."""
        return self.taps - 2

    @model_validator(mode="after")
    def _taps_between_sources(self) -> Self:
        reach_m = self.spacing_m * (self.taps - 1) / 2
        if self.taps > 3 and "source_offset_m" not in self.model_fields_set:
            vars(self)["source_offset_m"] = reach_m + SOURCE_GAP_M  # frozen, and still a default
        if self.source_offset_m < reach_m + 0.05 - 1e-9:
            reach = "the tap spacing" if self.taps == 3 else "the outer taps' distance"
            message = f"must exceed {reach}, {reach_m:g} m, by 0.05 m or more"
            raise SettingError("source_offset_m", message)
        return self

    def to_tool(self) -> Tool:
        from dsp.earth import Tool

        return Tool(self.spacing_m, self.source_offset_m, self.taps)


class InvasionSettings(Section):
    """Rock of another resistivity, out to a radius from the axis."""

    radius_m: Annotated[Length, Field(ge=0.01, le=1000.0)]
    resistivity_ohmm: Ohmm


class BedSettings(Section):
    """Rock from its top down to the next bed. The first also fills everything above it."""

    top_m: Depth | None = None
    resistivity_ohmm: Ohmm
    vertical_resistivity_ohmm: Ohmm | None = None
    invasion: InvasionSettings | None = None


class LogSettings(Section):
    """An open-hole log. Without ``curve``, its deep resistivity."""

    file: RelativePath
    curve: str | None = None
    depth_column: str | None = None
    depth_unit: str | None = None

    def read(self) -> Resistivity:
        from service.formats.logs import read_resistivity

        return read_resistivity(self.file, self.curve, self.depth_unit, self.depth_column)


class CollarSettings(Section):
    """One collar, or with ``every_m`` a string of them, upward and downward from this one."""

    depth_m: Depth
    length_m: Annotated[Length, Field(ge=0.01, le=10.0)] = 0.25
    conductance_ratio: float = Field(2.0, ge=0.001, le=100.0)
    every_m: Annotated[Length, Field(ge=2.0)] | None = None

    def depths_m(self, shoe_m: float) -> list[float]:
        if self.every_m is None:
            return [self.depth_m]
        first_m = self.depth_m % self.every_m
        count = math.ceil((shoe_m - first_m) / self.every_m)
        return [first_m + joint * self.every_m for joint in range(count)]


class ThinningSettings(Section):
    """Pipe that has lost a fraction of its cross-section."""

    top_m: Depth
    bottom_m: Depth
    metal_loss: float = Field(ge=0.0, le=0.99)

    @model_validator(mode="after")
    def _upright(self) -> Self:
        require_below(self.top_m, self.bottom_m)
        return self


class CementSettings(Section):
    """A sheath round the pipe, along all of it unless an end is given."""

    thickness_m: Annotated[Length, Field(ge=0.001, le=1.0)] = 0.03
    resistivity_ohmm: Ohmm
    top_m: Depth | None = None
    bottom_m: Depth | None = None

    @model_validator(mode="after")
    def _upright(self) -> Self:
        require_below(self.top_m, self.bottom_m)
        return self

    def to_cement(self) -> Cement:
        from dsp.earth import Cement

        top_m = -math.inf if self.top_m is None else self.top_m
        bottom_m = math.inf if self.bottom_m is None else self.bottom_m
        return Cement(self.thickness_m, self.resistivity_ohmm, top_m, bottom_m)


class WellDescription(SiteSettings):
    """A cased well. With neither ``beds`` nor ``log``, the rock is 10 ohm-m throughout."""

    casing: CasingSettings = CasingSettings()
    beds: tuple[BedSettings, ...] = Field((), max_length=MAX_LISTED)
    log: LogSettings | None = None
    collars: tuple[CollarSettings, ...] = Field((), max_length=MAX_LISTED)
    thinned: tuple[ThinningSettings, ...] = Field((), max_length=MAX_LISTED)
    cement: CementSettings | None = None
    shoe_depth_m: Annotated[Length, Field(ge=1.0, le=1e5)] | None = None
    surface: bool = True

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.beds and self.log:
            raise SettingError("log", "give the rock as beds or as a log, not both")
        for key in sorted(_ELECTRODE_KEYS):
            if getattr(self, key) is not None and not self.surface:
                raise SettingError(key, "needs `surface: true`")
        if self.cement and self.cement_resistivity_ohmm:
            raise SettingError("cement_resistivity_ohmm", "give this or the cement block, not both")
        self.require_room(self.casing.outer_radius_m)
        if sum(collar.every_m is not None for collar in self.collars) > 1:
            raise SettingError("collars", "only one collar may repeat with every_m")
        above_m = -math.inf
        for number, bed in enumerate(self.beds):
            if bed.top_m is None and number:
                raise SettingError(f"beds.{number}.top_m", "every bed but the first needs a top")
            if bed.top_m is not None and bed.top_m <= above_m:
                message = f"beds go from the top down, but the one before starts at {above_m:g} m"
                raise SettingError(f"beds.{number}.top_m", message)
            if bed.invasion and bed.invasion.radius_m <= self.casing.outer_radius_m:
                message = "is measured from the well's axis, so it must exceed the casing's radius"
                raise SettingError(f"beds.{number}.invasion.radius_m", message)
            above_m = -math.inf if bed.top_m is None else bed.top_m
        return self

    def at_site(self, site: SiteSettings) -> Self:
        """This well, with the electrodes, cement and outer string of ``site`` where it has none."""
        left_out = {"shoe_depth_m"} | (set() if self.surface else _ELECTRODE_KEYS)
        if self.cement or self.cement_resistivity_ohmm:
            left_out |= _CEMENT_KEYS
        known = {key: value for key, value in site.site().items() if key not in left_out}
        return self.model_copy(update=known | self.site())

    def told(self, site: SiteSettings) -> Self:
        """This well, with all that ``site`` knows in place of its own."""
        known = site.site()
        if site.cement_resistivity_ohmm:
            known = dict.fromkeys(("cement", *_CEMENT_KEYS)) | known
        if not _ELECTRODE_KEYS.isdisjoint(known):
            known["surface"] = True
        return self.model_copy(update=known)

    def to_well(self) -> Well:
        """The well for the models. This reads the log, if there is one."""
        from dsp.earth import Thinning, Well

        radius_m = self.casing.outer_radius_m
        return Well(
            casing=self.casing.to_casing(),
            beds=self._beds(),
            collars=self._collars(),
            thinned=tuple(Thinning(t.top_m, t.bottom_m, t.metal_loss) for t in self.thinned),
            cement=self.cement.to_cement() if self.cement else self.to_cement(radius_m),
            shoe_depth_m=self.shoe_depth_m,
            surface=self.surface,
            return_distance_m=self.return_distance_m,
            reference_distance_m=self.reference_distance_m,
            outer=self.to_outer(radius_m),
        )

    def _beds(self) -> tuple[Bed, ...]:
        from dsp.earth import Bed, Invasion, Well, beds_from_log

        if self.log:
            log = self.log.read()
            return beds_from_log(log.depth_m, log.resistivity_ohmm)
        beds = tuple(
            Bed(
                -1e5 if bed.top_m is None else bed.top_m,
                bed.resistivity_ohmm,
                bed.vertical_resistivity_ohmm,
                Invasion(**bed.invasion.model_dump()) if bed.invasion else None,
            )
            for bed in self.beds
        )
        return beds or Well().beds

    def _collars(self) -> tuple[Collar, ...]:
        from dsp.earth import Collar

        return tuple(
            Collar(depth_m, collar.length_m, collar.conductance_ratio)
            for collar in self.collars
            for depth_m in collar.depths_m(self.shoe_depth_m or DEEPEST_M)
        )


class SurveySettings(Section):
    """Where and how ``casedhole model`` logs the well."""

    top_m: Depth | None = None
    bottom_m: Depth | None = None
    step_m: Annotated[Length, Field(gt=0.0)] | None = None
    current_a: float = Field(2.0, gt=0.0, le=1000.0)
    solver: Literal["numerical", "line"] = "numerical"
    algorithm: Literal["compensated", "sum_of_fields"] = "compensated"
    source_depth_m: Depth | None = None
    """Holds the measurement's electrode still while the taps move, as the thesis's figures do."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.source_depth_m is not None and (self.solver, self.algorithm) != (
            "line",
            "compensated",
        ):
            raise SettingError(
                "source_depth_m", "needs the line solver and the compensated algorithm"
            )
        return self


class WellFile(WellDescription):
    """A description in a file of its own, which may also say how ``model`` is to log it."""

    tool: ToolSettings = ToolSettings()
    survey: SurveySettings = SurveySettings()

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if not self.model_fields_set:
            raise SettingError("beds", "the description is empty; give at least the rock")
        return self

    def description(self) -> WellDescription:
        """The well alone."""
        return WellDescription(**{key: getattr(self, key) for key in WellDescription.model_fields})
