"""Where, when and why a station was measured."""

from dataclasses import dataclass
from typing import Literal

from service.config.well import ToolSettings

Origin = Literal["command", "plan", "memory"]


@dataclass(frozen=True, kw_only=True)
class Entry:
    """The circumstances of a station: with its recording, all that its result depends on."""

    id: int
    run: int
    origin: Origin
    depth_m: float | None
    started_unix_s: float
    started_monotonic_s: float
    clock_step: bool
    simulated: bool
    zero_test: int | None
    set_down: int | None = None
    """The station that holds its words. ``None`` stands for itself, and for tap 1."""
    tap: int | None = None
    temperature_c: float | None = None
    calibration: int | None = None
    job: int | None = None
    """This and the rest are not in the station's own row: a ``Reader`` looks them up."""
    pass_number: int | None = None
    clock_offset_s: float | None = None


def tap_depth_m(tool: ToolSettings, centre_m: float | None, tap: int) -> float | None:
    """The depth of an inner tap, counted from 1 at the top, with the array's centre there."""
    offset_m = (tap - (tool.taps - 1) / 2) * tool.spacing_m
    return centre_m if centre_m is None or not offset_m else round(centre_m + offset_m, 6)
