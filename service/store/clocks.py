"""The surface clock, as it was told to the tool, and the offset that follows for a station."""

import sqlite3
from collections.abc import Sequence
from dataclasses import dataclass

from service.store import rows


@dataclass(frozen=True, kw_only=True)
class Moment:
    """An instant by the tool's clocks."""

    job: int
    next_station: int
    """The station that starts at this instant, or next after it."""
    tool_unix_s: float
    monotonic_s: float | None
    """``None`` on the simulator's virtual clock."""
    boot_id: str


@dataclass(frozen=True, kw_only=True)
class Setting(Moment):
    """An instant at which the surface clock was read too."""

    surface_unix_s: float
    lasting: bool
    """Whether the tool's time of day runs on through a power cut."""


def settings(connection: sqlite3.Connection) -> list[Setting]:
    """Every whole setting, oldest first."""
    return [
        Setting(**{name: value for name, value in row.items() if name not in ("id", "checksum")})
        for row in rows.whole_rows(connection, "clocks")
    ]


def offset_s(known: Sequence[Setting], at: Moment) -> float | None:
    """The surface clock minus the tool's: by the last setting before, or else the first after."""
    before = [each for each in known if each.next_station <= at.next_station]
    after = [each for each in known if each.next_station > at.next_station and each.job == at.job]
    for setting in (*reversed(before), *after):
        same_boot = setting.boot_id == at.boot_id
        if same_boot and setting.monotonic_s is not None and at.monotonic_s is not None:
            # By the monotonic clock, so that it holds through any step of the time of day.
            surface_unix_s = setting.surface_unix_s + at.monotonic_s - setting.monotonic_s
            return round(surface_unix_s - at.tool_unix_s, 3)
        if setting.lasting and (same_boot or setting.job == at.job):
            return round(setting.surface_unix_s - setting.tool_unix_s, 3)
    return None
