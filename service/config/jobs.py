"""Work that the daemon does unasked: a plan of depths, or a memory-mode schedule."""

import math
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from service.config.base import Length, Section, SettingError

MAX_DEPTH_M = 15_000.0
MAX_STATIONS = 100_000
MAX_WAIT_S = 90 * 86_400.0
SHORTEST_ZERO_TEST_S = 10.0


def _long_enough(duration_s: float) -> float:
    if 0 < duration_s < SHORTEST_ZERO_TEST_S:
        raise ValueError(f"under {SHORTEST_ZERO_TEST_S:g} s adds more noise than it removes")
    return duration_s


Depth = Annotated[Length, Field(ge=0, le=MAX_DEPTH_M)]
ZeroTestLength = Annotated[float, Field(ge=0, le=1800), AfterValidator(_long_enough)]


class PlanSettings(Section):
    """Stations at known depths: a range, or a list."""

    top_m: Depth | None = None
    bottom_m: Depth | None = None
    step_m: Length = Field(0.5, ge=0.001)
    depths_m: tuple[Depth, ...] = Field((), max_length=MAX_STATIONS)
    pause_s: float = Field(0.0, ge=0, le=MAX_WAIT_S)
    """Before each station, for the winch to move the tool."""
    trigger: bool = False
    """Wait for the trigger line before each station."""
    direction: Literal["down", "up"] = "down"
    """Of a range: ``up`` starts at ``bottom_m``."""
    zero_test_s: ZeroTestLength = 0.0
    """The longest repeat of the zero test in each pause that has room for one."""

    @model_validator(mode="after")
    def _range_or_list(self) -> Self:
        if self.depths_m:
            if (self.top_m, self.bottom_m) != (None, None):
                raise SettingError("depths_m", "give either this list or top_m and bottom_m")
            if self.direction == "up":
                raise SettingError("direction", "a list is measured in the order given")
        elif self.top_m is None or self.bottom_m is None:
            raise SettingError("", "give top_m and bottom_m, or a list in depths_m")
        elif self.bottom_m < self.top_m:
            raise SettingError(
                "bottom_m",
                f"is above top_m ({self.top_m:g} m): swap them, and add `direction: up`",
            )
        elif (self.bottom_m - self.top_m) / self.step_m >= MAX_STATIONS:
            raise SettingError("step_m", f"gives more than {MAX_STATIONS} stations")
        return self

    def depths(self) -> list[float]:
        """Every depth, in the order to measure."""
        if self.top_m is None or self.bottom_m is None:
            return list(self.depths_m)
        steps = math.floor((self.bottom_m - self.top_m) / self.step_m + 1e-6)
        up = self.direction == "up"
        first_m, step_m = (self.bottom_m, -self.step_m) if up else (self.top_m, self.step_m)
        return [round(first_m + step * step_m, 6) for step in range(steps + 1)]


class MemorySettings(Section):
    """Stations with no link and no depth, by the clock or on the trigger line."""

    start_delay_s: float = Field(0.0, ge=0, le=MAX_WAIT_S)
    interval_s: float | None = Field(None, gt=0, le=MAX_WAIT_S)
    """From the start of one station to the start of the next."""
    trigger: bool = False
    stations: int = Field(ge=1, le=MAX_STATIONS)
    battery_clock: bool = False
    """Whether the board keeps the time of day through a power cut."""
    wait_for_arm: bool = False
    """Whether the start delay waits for ``arm``, instead of running from the daemon's start."""
    zero_test_s: ZeroTestLength = 0.0
    """The longest repeat of the zero test in each interval that has room for one."""

    @model_validator(mode="after")
    def _clock_or_trigger(self) -> Self:
        if self.trigger == (self.interval_s is not None):
            raise SettingError("interval_s", "give either an interval or `trigger: true`")
        return self
