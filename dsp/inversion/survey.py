"""A whole survey: which stations can be used, and the intervals that they fall into."""

from collections.abc import Callable, Sequence

import numpy as np

from dsp.arrays import Floats, Ints
from dsp.earth import Tool, Well
from dsp.errors import DataError
from dsp.flags import Flag
from dsp.inversion.interval import Hints, Interval
from dsp.inversion.readings import Readings
from dsp.inversion.results import FittedBed, Inversion
from dsp.inversion.verdict import fitted_beds, summary
from dsp.resistivity import Setup, StageVoltages, read_station

MAX_STATIONS = 20_000
LEAST_DEPTHS = 5

_APART_M = 10.0  # stations further apart than this, and than three steps, are fitted separately
_SAME_DEPTH_M = 0.02
_SPOILT = frozenset({Flag.MOVED, Flag.CONVERTER_FAULT, Flag.CLIPPED, Flag.OUTER_STRING})


def invert(
    stations: Sequence[tuple[float | None, StageVoltages]],
    tool: Tool,
    well: Well,
    hints: Hints | None = None,
    flags: Sequence[Sequence[Flag]] | None = None,
    advance: Callable[[float], None] = lambda share: None,
) -> Inversion:
    """The beds that explain these (depth, voltages), which may come in any order and repeat.

    ``well`` gives what is known: the casing's radius, the shoe, the electrodes, the cement, and
    the shape of the rock beyond the log. ``flags`` are those that each station already has.
    ``advance`` is told the share of the work that is done.
    """
    require_few_enough(len(stations))
    hints, flags = hints or Hints(), flags or [()] * len(stations)
    depth_m = np.array([np.nan if z is None else z for z, _ in stations], dtype=float)
    order = np.argsort(depth_m, kind="stable")[: np.count_nonzero(np.isfinite(depth_m))]
    outer_m = well.outer.shoe_depth_m if well.outer else -np.inf
    hidden = [
        i for i in order if depth_m[i] - tool.spacing_m < outer_m or Flag.OUTER_STRING in flags[i]
    ]
    usable = [
        index
        for index in order[depth_m[order] - tool.spacing_m >= outer_m].tolist()
        if _SPOILT.isdisjoint(flags[index]) and _readable(stations[index], tool, well)
    ]
    runs = _runs(np.array(usable, dtype=np.int64), depth_m)
    if not runs and not hidden:
        raise DataError(
            f"an inversion needs good stations at {LEAST_DEPTHS} or more depths close together, "
            f"but of {len(stations)} stations {len(order)} have a depth, and {len(usable)} of "
            "those have sound voltages and lie within the pipe"
        )
    beds, fits, done, total = [], [], 0, sum(map(len, runs))
    for run in runs:
        readings = Readings.of(depth_m[run], [stations[index][1] for index in run])
        interval = Interval(readings, well, tool, hints)
        interval.fit(lambda share: advance((done + share * len(run)) / total))  # noqa: B023
        fits.append(summary(interval, run))
        beds += fitted_beds(interval, fits[-1], [flags[index] for index in run])
        done += len(run)
    advance(1.0)
    if hidden:
        top_m, bottom_m = (depth_m[hidden][[0, -1]] + [-tool.spacing_m, tool.spacing_m]).tolist()
        bottom_m = min(bottom_m, beds[0].top_m) if beds else bottom_m
        if bottom_m > top_m:
            beds.insert(0, FittedBed(top_m=top_m, bottom_m=bottom_m, flags=(Flag.OUTER_STRING,)))
    return Inversion(tuple(beds), tuple(fits))


def require_few_enough(stations: int) -> None:
    if stations > MAX_STATIONS:
        raise DataError(f"there are {stations} stations, but an inversion takes {MAX_STATIONS}")


def _readable(station: tuple[float | None, StageVoltages], tool: Tool, well: Well) -> bool:
    depth_m, voltages = station
    head_m, shoe_m = well.pipe_m
    if depth_m is None or not head_m <= depth_m - tool.source_offset_m:
        return False
    reading = read_station(voltages, Setup(tool, well.casing))
    sound = reading.earth is not None or Flag.COLLAR in reading.result.flags
    return sound and depth_m + tool.source_offset_m <= shoe_m


def _runs(usable: Ints, depth_m: Floats) -> list[Ints]:
    """The stations of each interval that has enough depths."""
    steps_m = np.diff(depth_m[usable])
    if not (steps_m > _SAME_DEPTH_M).any():
        return []
    apart_m = max(_APART_M, 3 * float(np.median(steps_m[steps_m > _SAME_DEPTH_M])))
    runs = np.split(usable, np.flatnonzero(steps_m > apart_m) + 1)
    return [r for r in runs if len(np.unique(depth_m[r] // _SAME_DEPTH_M)) >= LEAST_DEPTHS]
