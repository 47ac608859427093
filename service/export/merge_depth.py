"""Give the stations of a memory-mode survey their depths."""

from dataclasses import dataclass
from datetime import UTC, datetime

from dsp.petro.motion import depth_during
from service.errors import InputError
from service.export.depth_record import DepthRecord
from service.station.results import StationResult, Survey

_FARTHEST_ZERO_M = 200.0
_LATEST_UNIX_S = 1e10


@dataclass(frozen=True, kw_only=True)
class Rigging:
    """How the surface record relates to the tool."""

    clock_offset_s: float = 0.0
    """The surface clock minus the tool's, at one moment."""
    zero_point_m: float = 0.0
    """How far the middle tap lies below the point whose depth is recorded."""
    still_m: float = 0.05
    """A tool that travels further than this during a station has moved."""

    def __post_init__(self) -> None:
        if abs(self.zero_point_m) > _FARTHEST_ZERO_M:
            raise InputError(f"the zero point must be within {_FARTHEST_ZERO_M:g} m of the taps")
        if self.still_m <= 0:
            raise InputError("the travel allowed during a station must be above zero")


def station_depths(
    survey: Survey, record: DepthRecord, rigging: Rigging
) -> dict[int, tuple[float | None, bool]]:
    """By station: the depth of the middle tap, if the record shows it, and whether it moved."""
    if not survey.stations:
        raise InputError("the store has no stations")
    depths = {station.station: _depth(station, record, rigging) for station in survey.stations}
    if all(depth_m is None for depth_m, _ in depths.values()):
        times = [s.started_unix_s + rigging.clock_offset_s for s in survey.stations]
        raise InputError(
            f"the depth record ({_span(record.time_s[0], record.time_s[-1])}) covers none of the "
            f"stations ({_span(min(times), max(times))}): check the time zone and --clock-offset, "
            "or give --start if its times are elapsed ones"
        )
    return depths


def _depth(
    station: StationResult, record: DepthRecord, rigging: Rigging
) -> tuple[float | None, bool]:
    start_s = station.started_unix_s + rigging.clock_offset_s
    end_s = start_s + station.duration_s
    depth_m, moved = depth_during(record.time_s, record.depth_m, start_s, end_s, rigging.still_m)
    return None if depth_m is None else round(depth_m + rigging.zero_point_m, 4), moved


def _span(*times_s: float) -> str:
    if not all(0 <= time_s < _LATEST_UNIX_S for time_s in times_s):
        return " to ".join(f"{time_s:g} s" for time_s in times_s)
    return (
        " to ".join(f"{datetime.fromtimestamp(t, UTC):%Y-%m-%d %H:%M:%S}" for t in times_s) + " UTC"
    )
