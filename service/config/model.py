"""The whole configuration file."""

from pathlib import Path
from typing import Any, Literal, Self

from pydantic import ConfigDict, Field, ValidationInfo, field_validator, model_validator

from hal.sim import SimSettings
from hal.wiring import default_wiring
from service.config.base import RelativePath, Section, SettingError
from service.config.board import BoardSettings, wired_as
from service.config.control import ControlSettings
from service.config.jobs import MemorySettings, PlanSettings
from service.config.measurement import MeasurementSettings
from service.config.power import PowerSettings
from service.config.well import WellDescription
from service.config.wiring import misfits
from service.formats.units import DepthScale

Backend = Literal["sim", "board"]

PREPARATION_S = 3.0  # calibrating, trimming, moving the selector and storing
ON_TIME_MARGIN = 1.05  # between the drive asked for and the limit that cuts it off


class SafetySettings(Section):
    """Limits that hold whatever a station asks for."""

    max_on_s: float = Field(600.0, gt=0, le=2000)
    """The longest drive in one station."""
    max_duty: float = Field(0.8, ge=0.01, le=1)
    """The largest share of the time from one station to the next with the current on."""
    lease_s: float = Field(2.0, ge=0.2, le=30)
    """How long either process may be silent before the other switches the current off."""


class TemperatureSettings(Section):
    """The thermometer, and the heat at which the tool rests."""

    sensor: str | None = Field(None, min_length=1, max_length=4096)
    """The name of a hwmon chip or a thermal zone, or the whole path of a file of millidegrees."""
    limit_c: float | None = Field(None, ge=-50, le=400)


class SimulatorSettings(SimSettings):
    """The simulator and its well."""

    model: Literal["numerical", "line"] = "numerical"
    well: WellDescription = WellDescription()
    """Its casing is the config's, unless it describes its own."""
    pins_file: RelativePath | None = None


class Config(MeasurementSettings):
    """Every setting. Only ``backend`` has no default, so that nothing is simulated by accident."""

    model_config = ConfigDict(extra="forbid")

    backend: Backend
    store: RelativePath = Field(Path("log.sqlite"), validate_default=True)
    plan: PlanSettings | None = None
    memory: MemorySettings | None = None
    when_done: Literal["exit", "wait"] = "exit"
    """What ``run`` does once the plan or the schedule is complete."""
    safety: SafetySettings = SafetySettings()
    power: PowerSettings = PowerSettings()
    temperature: TemperatureSettings = TemperatureSettings()
    board: BoardSettings = Field(default_factory=dict, validate_default=True)
    simulator: SimulatorSettings = SimulatorSettings()
    control: ControlSettings = ControlSettings()

    @property
    def simulated(self) -> bool:
        """Whether the simulator stands in for the board."""
        return self.backend == "sim"

    @property
    def real_time(self) -> bool:
        """Whether a second of the instrument's time takes a second."""
        return not self.simulated or self.simulator.clock == "real"

    @property
    def longest_station_s(self) -> float:
        """From the start of a station that runs to its limit until the next may start."""
        station = self.station
        working_s = ON_TIME_MARGIN * station.max_drive_s + station.listen_s + PREPARATION_S
        return max(working_s, station.max_drive_s / self.safety.max_duty)

    def simulated_well(self) -> WellDescription:
        """The well that the simulator logs."""
        well = self.simulator.well
        if "casing" not in well.model_fields_set:
            well = well.model_copy(update={"casing": self.casing})
        return well.at_site(self.well)

    def plan_below_shoe(self) -> str | None:
        """What is wrong, if the plan leaves the casing."""
        wells = (self.well, self.k_factor.well, self.simulator.well if self.simulated else None)
        shoe_m = next((well.shoe_depth_m for well in wells if well and well.shoe_depth_m), None)
        if (
            self.fixture
            or not (self.plan and shoe_m)
            or (deepest_m := max(self.plan.depths())) <= shoe_m
        ):
            return None
        key = "plan.depths_m" if self.plan.depths_m else "plan.bottom_m"
        scale = DepthScale(self.well.depth_unit == "ft")
        deepest, shoe = (f"{at_m * scale.per_m:g} {scale.unit}" for at_m in (deepest_m, shoe_m))
        return f"{key}: the plan reaches {deepest}, below the casing's shoe at {shoe}"

    @field_validator("board", mode="before")
    @classmethod
    def _wired_for_the_tool(cls, given: Any, info: ValidationInfo) -> Any:
        if not {"tool", "amplifier"} <= info.data.keys():
            return BoardSettings()  # their own mistakes are the ones to report
        taps = info.data["tool"].taps
        trimmed = info.data["amplifier"].figures.needs_trim and taps == 3
        return wired_as(default_wiring(taps, trimmed), given)

    @field_validator("plan", mode="before")
    @classmethod
    def _step_by_a_set_down(cls, given: Any, info: ValidationInfo) -> Any:
        tool = info.data.get("tool")
        if tool and tool.depths > 1 and isinstance(given, dict):
            return {"step_m": tool.depths * tool.spacing_m} | given
        return given

    @model_validator(mode="after")
    def _tool_can_be_built(self) -> Self:
        taps, part = self.tool.taps, self.amplifier.figures
        if taps > 3 and part.needs_trim:
            raise SettingError(
                "tool.taps",
                f"the {part.name} needs a trim for each segment, and only three taps' trims can "
                "be wired: give `amplifier: {part: ad8428}`, which needs none",
            )
        for key, message in misfits(self.board.wiring, taps, part):
            raise SettingError(f"board.wiring.{key}", message)
        for index, fault in enumerate(self.simulator.faults):
            for key, place in (("segment", fault.segment), ("tap", fault.tap)):
                if place is not None and place >= taps:
                    raise SettingError(
                        f"simulator.faults.{index}.{key}", f"the last of this tool is {taps - 1}"
                    )
        return self

    @model_validator(mode="after")
    def _blocks_agree(self) -> Self:
        if self.plan and self.memory:
            raise SettingError("memory", "give either a plan or a memory-mode schedule, not both")
        self.well.require_room(self.casing.outer_radius_m, "well.")
        for key in ("max_drive_s", "zero_test_s"):
            if getattr(self.station, key) * ON_TIME_MARGIN > self.safety.max_on_s:
                written = key in self.station.model_fields_set
                raise SettingError(
                    f"station.{key}" if written else "safety.max_on_s",
                    f"station.{key} must be at least 5 % under safety.max_on_s "
                    f"({self.safety.max_on_s:g} s)",
                )
        if self.memory and (self.memory.interval_s or 1e9) < self.longest_station_s:
            raise SettingError(
                "memory.interval_s",
                f"a station can take {self.longest_station_s:.0f} s with its rest: "
                "lengthen the interval or shorten station.max_drive_s",
            )
        agenda = self.plan or self.memory
        if self.simulated and agenda and agenda.trigger and not self.simulator.trigger_interval_s:
            raise SettingError(
                "plan.trigger" if self.plan else "memory.trigger",
                "the simulator raises the trigger line only with simulator.trigger_interval_s set",
            )
        return self
