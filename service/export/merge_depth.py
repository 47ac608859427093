"""Give the stations of a memory-mode survey their depths."""

import math
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from dsp.petro.motion import depth_during
from service.errors import InputError
from service.export.depth_record import DepthRecord
from service.station.results import StationResult, Survey
from service.store import Reader

_FARTHEST_ZERO_M = 200.0
_LATEST_UNIX_S = 1e10

Depths = dict[int, tuple[float | None, bool]]
"""By station: the depth of its tap, if the record shows it, and whether the tool moved."""


@dataclass(frozen=True, kw_only=True)
class Rigging:
    """How the surface record relates to the tool."""

    clock_offset_s: float | None = None
    """The surface clock minus the tool's. None takes what each station recorded, or else zero."""
    zero_point_m: float = 0.0
    """How far the centre of the taps lies below the point whose depth is recorded."""
    still_m: float = 0.05
    """A tool that travels further than this during a station has moved."""

    def __post_init__(self) -> None:
        if abs(self.zero_point_m) > _FARTHEST_ZERO_M:
            raise InputError(f"the zero point must be within {_FARTHEST_ZERO_M:g} m of the taps")
        if self.still_m <= 0:
            raise InputError("the travel allowed during a station must be above zero")

    def started_s(self, station: StationResult) -> float:
        """When a station began, by the surface clock."""
        offset_s = station.clock_offset_s if self.clock_offset_s is None else self.clock_offset_s
        return station.started_unix_s + (offset_s or 0.0)

    def span_s(self, survey: Survey) -> tuple[float, float]:
        """When the first and last stations began, by the surface clock."""
        if not survey.stations:
            raise InputError("the store has no stations")
        times_s = [self.started_s(station) for station in survey.stations]
        return min(times_s), max(times_s)


def stations_to_place(store: Path, job: int | None) -> tuple[Survey, list[str]]:
    """A job with its discarded stations too, which may yet be restored; and any caution."""
    with Reader(store) as reader:
        survey = reader.survey(job)
        discarded = (reader.result(number) for number in survey.discarded)
        stations = sorted((*survey.stations, *discarded), key=lambda station: station.station)
        caution = "the job's depth matches apply on top of these: `match-depth --undo` removes one"
        cautions = [caution] * bool(reader.matches(survey.job))
    if survey.taps > 3 and math.isnan(survey.spacing_m):
        raise InputError(
            f"the settings of job {survey.job} are damaged, so its taps have no places"
        )
    return replace(survey, stations=tuple(stations)), cautions


def station_depths(survey: Survey, record: DepthRecord, rigging: Rigging) -> Depths:
    """Where the record puts each station."""
    span_s = rigging.span_s(survey)
    depths = {
        station.station: _depth(station, survey, record, rigging) for station in survey.stations
    }
    if all(depth_m is None for depth_m, _ in depths.values()):
        raise InputError(
            f"the depth record ({_span(record.time_s[0], record.time_s[-1])}) covers none of the "
            f"stations ({_span(*span_s)}): check --zone and --clock-offset, "
            "or give --start if its times are elapsed ones"
        )
    return depths


def covered(depths: Depths) -> Depths:
    """A station that the record does not cover keeps what it has: another may have given it."""
    return {station: pair for station, pair in depths.items() if pair[0] is not None}


def depth_rows(depths: Depths) -> list[dict[str, Any]]:
    """One for each station."""
    return [
        {"station": s, "depth_m": depth, "moved": moved} for s, (depth, moved) in depths.items()
    ]


def clock_remarks(survey: Survey, rigging: Rigging) -> list[str]:
    """Which offset between the two clocks is used."""
    offsets_s = [s.clock_offset_s for s in survey.stations if s.clock_offset_s is not None]
    if not offsets_s:
        return []
    shown = " to ".join(dict.fromkeys(f"{pick(offsets_s):+.1f} s" for pick in (min, max)))
    if rigging.clock_offset_s is not None:
        return [f"--clock-offset takes the place of the recorded offset of {shown}"]
    remark = f"using the clock offset recorded when the time was set from the surface: {shown}"
    without = len(survey.stations) - len(offsets_s)
    return [remark + (f"; {without} stations have none, and take zero" if without else "")]


def outcome(survey: Survey, depths: Depths, *, replace: bool, dry_run: bool) -> list[str]:
    """What was done, and any reason to doubt it."""
    found = covered(depths)
    moves = sum(moved for _, moved in found.values())
    verb = "would be given" if dry_run else "were given"
    lines = [
        f"{len(found)} of {len(depths)} stations {verb} a depth; the tool moved during {moves}"
    ]
    kept = sum(s.depth_m is not None and s.station not in found for s in survey.stations)
    if kept and not replace:
        lines.append(
            f"{kept} that the record does not cover keep their earlier depth; --replace clears it"
        )
    if stepped := sum("clock_step" in station.flags for station in survey.stations):
        lines.append(f"the tool's clock was in doubt during {stepped}: check their depths")
    if 3 * moves > len(found):
        lines.append("so many moves suggest a wrong --clock-offset")
    return lines


def _depth(
    station: StationResult, survey: Survey, record: DepthRecord, rigging: Rigging
) -> tuple[float | None, bool]:
    start_s = rigging.started_s(station)
    end_s = start_s + station.duration_s
    depth_m, moved = depth_during(record.time_s, record.depth_m, start_s, end_s, rigging.still_m)
    below_m = rigging.zero_point_m
    if survey.taps > 3:
        below_m += ((station.tap or 1) - (survey.taps - 1) / 2) * survey.spacing_m
    return None if depth_m is None else round(depth_m + below_m, 4), moved


def _span(*times_s: float) -> str:
    if not all(0 <= time_s < _LATEST_UNIX_S for time_s in times_s):
        return " to ".join(f"{time_s:g} s" for time_s in times_s)
    return (
        " to ".join(f"{datetime.fromtimestamp(t, UTC):%Y-%m-%d %H:%M:%S}" for t in times_s) + " UTC"
    )
