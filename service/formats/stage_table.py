"""Tables of stage voltages: one row per station."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from dsp.errors import DataError
from dsp.resistivity import Algorithm, StageVoltages
from service.errors import InputError
from service.formats.columns import Column, with_choices
from service.formats.table import Table, read_table
from service.formats.units import name_key

MAX_STATIONS = 50_000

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
)
_ALGORITHMS: dict[str, Algorithm] = {
    name_key("compensated"): "compensated",
    name_key("sum_of_fields"): "sum_of_fields",
}


def read_stages(
    path: Path,
    algorithm: Algorithm | None = None,
    columns: Sequence[str] | None = None,
    say: Callable[[str], object] = lambda note: None,
) -> list[tuple[float | None, StageVoltages]]:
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
    return stations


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
