"""Tables of stage voltages: one row per station.

An array's set-down has a row for each inner tap, and neighbouring rows share a segment.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from dsp.arrays import Floats
from dsp.earth import Tool
from dsp.earth.parts import MAX_TAPS
from dsp.errors import DataError
from dsp.resistivity import Algorithm, ArrayVoltages, StageVoltages
from dsp.resistivity.voltages import Station
from service.errors import InputError
from service.formats.columns import Column, with_choices
from service.formats.table import Table, read_table
from service.formats.units import name_key

MAX_STATIONS = 50_000

T = TypeVar("T")

_SAME_SEGMENT = 1e-7  # two rows may round one voltage this differently
_MISPLACED = 0.1  # of a spacing, that a row's depth may be off its tap's
_READINGS = (
    "comp_current_a",
    "comp_upper_v",
    "comp_lower_v",
    "current_a",
    "upper_v",
    "lower_v",
    "potential_v",
)
_SIGMAS = tuple(name.replace("_v", "_sigma_v") for name in _READINGS if name.endswith("_v"))
_COVARIANCES = ("comp_covariance_v2", "covariance_v2")
_COLUMNS = (
    Column("depth_m", aliases=("dept", "md"), required=False),
    *(Column(name, complete=True) for name in _READINGS),
    *(Column(name, required=False, complete=True) for name in _SIGMAS),
    *(Column(name, required=False, complete=True, unit="") for name in _COVARIANCES),
    Column("algorithm", required=False, kind="text", complete=True),
    *(Column(name, required=False, unit="") for name in ("set_down", "tap")),
)
_ALGORITHMS: dict[str, Algorithm] = {
    name_key("compensated"): "compensated",
    name_key("sum_of_fields"): "sum_of_fields",
}


@dataclass(frozen=True)
class StageTable:
    """Its rows, and how they make up set-downs."""

    stations: list[Station]
    rows: list[dict[int, int]]
    """For each set-down, the row of each inner tap that it has."""
    where: Callable[[int], str]

    @property
    def taps(self) -> int:
        """The fewest that the tool can have."""
        return max(max(own) for own in self.rows) + 2

    def places(self) -> list[dict[str, int]]:
        """Each row's tap, and the number of its set-down's first row, if they are an array's."""
        places: list[dict[str, int]] = [{} for _ in self.stations]
        for own in self.rows if self.taps > 3 else ():
            for tap, row in own.items():
                places[row] = {"set_down": min(own.values()) + 1, "tap": tap}
        return places

    def by_row(self, results: Sequence[Sequence[T]]) -> list[T]:
        """From what each set-down gives for each inner tap."""
        found = {
            row: each[tap - 1]
            for own, each in zip(self.rows, results, strict=True)
            for tap, row in own.items()
        }
        return [found[row] for row in range(len(self.stations))]

    def set_downs(self, tool: Tool) -> list[tuple[float | None, ArrayVoltages | StageVoltages]]:
        """Each one's centre and voltages."""
        if tool.taps < self.taps or (self.taps == 3 < tool.taps):
            raise InputError(
                f"the tool has {tool.taps} taps, but the table's columns set_down and tap "
                f"{f'name tap {self.taps - 2}' if self.taps > 3 else 'show no array'}"
            )
        return [self._joined(own, tool) for own in self.rows] if tool.taps > 3 else [*self.stations]

    def _joined(self, rows: dict[int, int], tool: Tool) -> tuple[float | None, ArrayVoltages]:
        count, centres_m = tool.taps - 1, []
        volts, covariances = np.full((2, count), np.nan), np.zeros((2, count, count))
        for tap, row in sorted(rows.items()):
            (depth_m, v), pair = self.stations[row], slice(tap - 1, tap + 1)
            own = ArrayVoltages.of(v)
            both = np.array([own.comp_segments_v, own.segments_v])
            if (np.abs(volts[:, tap - 1] - both[:, 0]) > _SAME_SEGMENT * abs(v.comp_upper_v)).any():
                raise InputError(
                    f"{self.where(row)}: its upper segment is not the lower one of tap {tap - 1} "
                    "in the same set-down"
                )
            volts[:, pair] = both
            covariances[:, pair, pair] = own.comp_covariance_v2, own.covariance_v2
            centres_m += [] if depth_m is None else [depth_m - float(tool.taps_m[tap])]
        if centres_m and np.ptp(centres_m) > _MISPLACED * tool.spacing_m:
            raise InputError(
                f"{self.where(row)}: the depths of its set-down are not {tool.spacing_m:g} m "
                "apart from the top down: give --spacing"
            )
        array = replace(
            own,
            comp_segments_v=volts[0],
            segments_v=volts[1],
            comp_covariance_v2=_completed(covariances[0]),
            covariance_v2=_completed(covariances[1]),
        )
        off_centre_v = (array.station(tap) or v).potential_v - v.potential_v
        centre_m = float(np.mean(centres_m)) if centres_m else None
        return centre_m, replace(array, potential_v=v.potential_v - off_centre_v)


def _completed(covariance: Floats) -> Floats:
    """Segments that are not neighbours are taken to correlate only through those between them."""
    for last in range(2, len(covariance)):
        if between := covariance[last - 1, last - 1]:
            far = covariance[: last - 1, last - 1] * covariance[last - 1, last] / between
            covariance[: last - 1, last] = covariance[last, : last - 1] = far
    return covariance


def read_stage_table(
    path: Path,
    algorithm: Algorithm | None = None,
    columns: Sequence[str] | None = None,
    say: Callable[[str], object] = lambda note: None,
) -> StageTable:
    """Each row's depth and voltages. ``algorithm`` overrides what the table says or implies.

    ``columns`` are ``--column`` options, and ``say`` is told of anything that had to be assumed.
    """
    table = read_table(path, with_choices(_COLUMNS, columns))
    for note in table.notes:
        say(note)
    if len(table) > MAX_STATIONS:
        raise InputError(f"{path} has {len(table)} rows; the limit is {MAX_STATIONS}")
    for stage in ("comp_", ""):
        upper, lower = f"{stage}upper_sigma_v", f"{stage}lower_sigma_v"
        if (upper in table) != (lower in table):
            raise InputError(f"{path} needs both {upper} and {lower}, or neither")
    numbers = {n: table[n].tolist() for n in (*_READINGS, *_SIGMAS, *_COVARIANCES) if n in table}
    depths_m = table["depth_m"] if "depth_m" in table else np.full(len(table), np.nan)
    algorithms = [algorithm] * len(table) if algorithm else _algorithms(table)
    stations = []
    for row, depth_m in enumerate(depths_m.tolist()):
        try:
            values = {name: column[row] for name, column in numbers.items()}
            voltages = StageVoltages(**values, algorithm=algorithms[row])
        except DataError as error:
            raise InputError(f"{table.where(row)}: {error}") from None
        stations.append((depth_m if np.isfinite(depth_m) else None, voltages))
    return StageTable(stations, _set_downs(table), table.where)


def _set_downs(table: Table) -> list[dict[int, int]]:
    if "tap" not in table or not (table["tap"] > 1).any():
        return [{1: row} for row in range(len(table))]
    labels = table["set_down"] if "set_down" in table else np.full(len(table), np.nan)
    found: dict[float, dict[int, int]] = {}
    for row, (label, tap) in enumerate(zip(labels.tolist(), table["tap"].tolist(), strict=True)):
        if np.isnan(label) or tap not in range(1, MAX_TAPS - 1):
            raise InputError(
                f"{table.where(row)}: an array's row needs a set_down number, and a tap from 1 "
                f"to {MAX_TAPS - 2}"
            )
        if found.setdefault(label, {}).setdefault(int(tap), row) != row:
            raise InputError(f"{table.where(row)}: set-down {label:g} has tap {tap:g} twice")
    return list(found.values())


def _algorithms(table: Table) -> list[Algorithm]:
    if "algorithm" not in table:
        return [_implied(table)] * len(table)
    for row, text in enumerate(table.texts["algorithm"]):
        if name_key(text) not in _ALGORITHMS:
            raise InputError(
                f"{table.where(row)}: the algorithm is compensated or sum_of_fields, "
                f"not {text[:40]!r}"
            )
    return [_ALGORITHMS[name_key(text)] for text in table.texts["algorithm"]]


def _implied(table: Table) -> Algorithm:
    """Only a second electrode, below the taps, can drive current up through the lower segment."""
    with np.errstate(all="ignore"):
        scale = table["comp_current_a"] / table["current_a"]
        share = table["lower_v"] / table["comp_lower_v"] * scale
    upward = share[(share < 0) & (table["comp_lower_v"] * table["comp_current_a"] > 0)]
    # A reversed lead gives about -0.5, and one bad contact gives one odd row.
    summed = np.count_nonzero(upward > -0.3) > 0.1 * len(table)
    return "sum_of_fields" if summed else "compensated"
