"""What a station's words came to, kept so that another K need not fit them again."""

import json
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING

from dsp.flags import Flag
from service.store.rows import Row

if TYPE_CHECKING:
    from dsp.resistivity import StageVoltages


@dataclass(frozen=True)
class Fit:
    """A station's stage voltages, less any crosstalk, and the version of the fit."""

    version: int
    voltages: "StageVoltages | None"
    flags: tuple[Flag, ...]
    upper_settling_s: float | None = None
    lower_settling_s: float | None = None
    return_current_a: float | None = None
    raw: str | None = None
    """Of a set-down's first station: the fit of every segment, with its crosstalk, as JSON."""


def fit_to_row(station: int, fit: Fit) -> Row:
    """A fit as the ``fits`` table holds it."""
    values = asdict(fit)
    return {"id": station, "version": values.pop("version"), "fit": json.dumps(values)}


def row_to_fit(row: Row) -> Fit:
    """The inverse of ``fit_to_row``."""
    from dsp.resistivity import StageVoltages  # here, so that reading results loads no solver

    values = json.loads(row["fit"])
    values["voltages"] = values["voltages"] and StageVoltages(**values["voltages"])
    values["flags"] = tuple(map(Flag, values["flags"]))
    return Fit(row["version"], **values)
