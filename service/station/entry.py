"""Where, when and why a station was measured."""

from dataclasses import dataclass
from typing import Literal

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
