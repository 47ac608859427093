"""Runs, which tie each station to its settings, its job and its pass."""

import json
import math
import sqlite3
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from service.station.entry import Entry
from service.store import rows

Settings = Mapping[str, Any]

_WELL_KEYS = ("uwi", "api", "field")  # besides the name, if both wells have them
_SIZES = {
    "casing": ("outer_radius_m", "wall_m", "conductivity_s_per_m"),
    "tool": ("spacing_m", "source_offset_m"),
}
_SAME_SIZE = 1e-3  # the same pipe, typed once in inches and once in metres


class Place(NamedTuple):
    """Where in a store a station belongs."""

    job: int
    pass_number: int


@dataclass(frozen=True)
class Run:
    """A stretch of the daemon's work with one set of settings, within one pass."""

    row: rows.Row

    @property
    def id(self) -> int:
        return int(self.row["id"])

    @property
    def place(self) -> Place:
        return Place(self.row["job"], self.row["pass_number"])

    @property
    def revision(self) -> int:
        """That of the store once it had begun."""
        return int(self.row["revision"] or 0)

    @cached_property
    def settings(self) -> Settings:
        """Those in force."""
        return dict(json.loads(self.row["settings"]))

    @cached_property
    def configured(self) -> Settings:
        """Those that the config file held, before any command changed them."""
        return {**self.settings, **json.loads(self.row["configured"] or "{}")}


def acquisitions(connection: sqlite3.Connection) -> list[Run]:
    """Every whole run of the daemon, oldest first."""
    return [Run(row) for row in rows.whole_rows(connection, "runs", kind="acquire")]


def last_job(connection: sqlite3.Connection, entries: Iterable[Entry]) -> int:
    """The highest job with a station or a correction. A job with neither gives up its number."""
    named = (row["job"] for row in rows.whole_rows(connection, "corrections"))
    return max((job or 0 for job in (*named, *(entry.job for entry in entries))), default=0)


def another_job(old: Settings, new: Settings) -> str | None:
    """What makes the new settings those of another job, if anything does."""
    for key in ("name", *_WELL_KEYS):
        before, now = (str(each.get("well", {}).get(key, "")) for each in (old, new))
        compared = key == "name" or (before and now)
        if compared and before.casefold().split() != now.casefold().split():
            return f"well.{key} is {now!r}, not {before!r}"
    for block, keys in _SIZES.items():
        for key in keys:
            was, size = (each.get(block, {}).get(key) or 0.0 for each in (old, new))
            if not math.isclose(was, size, rel_tol=_SAME_SIZE):
                return f"{block}.{key} is {size:g}, not {was:g}"
    had, has = (each.get("tool", {}).get("taps", 3) for each in (old, new))
    return None if had == has else f"tool.taps is {has}, not {had}"
