"""A survey from its store, or back from the LAS or CSV file that it was exported to."""

import math
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from dsp.arrays import Floats
from dsp.flags import from_mask
from service.config.header import DETAILS
from service.errors import InputError
from service.export.las import CURVES, LATER_CURVES
from service.export.repeats import SAME_DEPTH_M
from service.formats.curves import THROUGH_CASING
from service.formats.logs import Log, LogCurve, in_ohmm, read_log, resistivity_of
from service.formats.units import scale, split_name
from service.station.results import StationResult, Survey
from service.store import is_store, read_survey

_SPACINGS_M = (0.01, 10.0)
_CURVES = CURVES | LATER_CURVES


def load_survey(
    path: Path | str,
    curve: str | None = None,
    depth_unit: str | None = None,
    depth_column: str | None = None,
    *,
    job: int | None = None,
    pass_number: int | None = None,
) -> tuple[Survey, list[str]]:
    """The survey in a store or a log, and notes on how a log was read."""
    path = Path(path)
    if is_store(path):
        return read_survey(path, job, pass_number), []
    if job is not None or pass_number is not None:
        raise InputError(f"{path} is a log, not a store, so no job or pass can be chosen from it")
    return survey_from_log(read_log(path, depth_unit, depth_column), curve)


def cased_curve(log: Log) -> LogCurve | None:
    """The through-casing resistivity, if the log is an export, even one of nothing but bounds."""
    if any(c.answers_to(name) for c in log.curves for name in ("RCH", "RCH_SD", "sigma_ohmm")):
        names = [name for tier in THROUGH_CASING for name in tier]
        return next((log.curve(n) for n in names if any(c.answers_to(n) for c in log.curves)), None)
    return None


def survey_from_log(log: Log, name: str | None = None) -> tuple[Survey, list[str]]:
    """Any resistivity log as a survey. An export brings its sigmas, bounds and flags back."""
    curve, notes = cased_curve(log), [f"{Path(log.source).name}: {note}" for note in log.notes]
    columns: dict[str, Floats] = {}
    if curve is not None and (name is None or log.curve(name) is curve):
        columns = {key: _field(log, curve, key) for key in _CURVES if key != "resistivity_ohmm"}
        for key, mnemonic in (("potential_ratio", "PRAT"), ("potential_ratio_sigma", "PRAT_SD")):
            values = _column(log, curve, key)[0]
            columns[key] = np.where(np.isnan(values), _number(log, mnemonic), values)
    else:
        found = resistivity_of(log, name)
        curve, notes = log.curve(found.curve), [found.description]
    columns["resistivity_ohmm"] = in_ohmm(curve, log.source)[0]
    words = np.array([_column(log, curve, name)[0] for name in ("QC", "QC2")])
    masks = np.clip(np.nan_to_num(words), 0, 2**32 - 1).astype(np.int64).T.tolist()
    # Every station of an export has a QC. The other rows pad the step, or are the repeat's.
    empty = np.isnan(words[0]) & np.isnan(columns["resistivity_ohmm"])
    rows = np.flatnonzero(~empty | np.isnan(words[0]).all()).tolist()
    numbers = _numbers(log, curve, rows)
    final = (_column(log, curve, "final")[0] == 1) | _says(log, "FINAL")
    simulated = _says(log, "SIMU") or _first(log, curve, "simulated") == 1
    started_s = _first(log, curve, "started_unix_s") or _date_s(log.header.get("DATE", ""))
    cells: dict[str, list[Any]] = {
        key: [*map(_READERS.get(key, _positive), values.tolist())]
        for key, values in columns.items()
    }
    stations = tuple(
        StationResult(
            station=number,
            depth_m=round(float(curve.depth_m[row]), 6),
            flags=from_mask(*masks[row]) if any(masks[row]) else (),
            final=bool(final[row]),
            k_method=log.header.get("KMTH") or None,
            started_unix_s=started_s,
            simulated=simulated,
            **{key: values[row] for key, values in cells.items()},
        )
        for row, number in zip(rows, numbers, strict=True)
    )
    survey = Survey(
        stations=stations,
        well=log.header.get("WELL", ""),
        field=log.header.get("FLD", ""),
        company=log.header.get("COMP", ""),
        spacing_m=_spacing_m(log, curve),
        current_a=_number(log, "CURR"),
        taps=max(int(_number(log, "NTAP")), 3) if _number(log, "NTAP") < 100 else 3,
        on_depth=_says(log, "ONDEPTH") or _first(log, curve, "on_depth") == 1,
        software=log.header.get("PROG", ""),
        details={key: text for key, name in DETAILS.items() if (text := log.header.get(name))},
    )
    return survey, notes


def _says(log: Log, mnemonic: str) -> bool:
    return log.header.get(mnemonic, "").upper() == "YES"


def _numbers(log: Log, beside: LogCurve, rows: list[int]) -> list[int]:
    """A correlation is with the station of the next number: in a list of repeats, its own."""
    given = _column(log, beside, "STN", "station")[0][rows]
    if (np.diff(beside.depth_m[rows]) <= SAME_DEPTH_M).any() and np.isfinite(given).all():
        return [int(number) for number in given]
    return list(range(1, len(rows) + 1))


def _column(log: Log, beside: LogCurve, *names: str) -> tuple[Floats, str]:
    """The values and unit of the first of ``names`` on the same rows as ``beside``; else NaN."""
    for name in names:
        if any(c.answers_to(name) and c.depth_m is beside.depth_m for c in log.curves):
            return log.curve(name).values, log.curve(name).unit
    return np.full(len(beside.values), np.nan), ""


def _field(log: Log, beside: LogCurve, key: str) -> Floats:
    mnemonic, wanted, _ = _CURVES[key]
    values, unit = _column(log, beside, mnemonic, key, split_name(key)[0])
    if wanted in ("", "DEGC"):  # another maker's temperature may be in Fahrenheit
        return values if unit.upper() in ("", "C", wanted) else np.full(len(values), np.nan)
    factor = scale(unit or wanted, wanted)
    if factor is None:
        raise InputError(f"{log.source}: {mnemonic} is in {unit}, and cannot be turned to {wanted}")
    return values * factor


def _first(log: Log, beside: LogCurve, name: str) -> float:
    values = _column(log, beside, name)[0]
    return float(next(iter(values[values > 0]), 0.0))


def _number(log: Log, mnemonic: str) -> float:
    try:
        return _positive(float(log.header.get(mnemonic, "").replace(",", "."))) or 0.0
    except ValueError:
        return 0.0


def _spacing_m(log: Log, beside: LogCurve) -> float:
    spacing_m = _number(log, "SPAC") or _first(log, beside, "spacing_m")
    return spacing_m if _SPACINGS_M[0] <= spacing_m <= _SPACINGS_M[1] else Survey.spacing_m


def _date_s(text: str) -> float:
    try:
        return datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()
    except ValueError:
        return 0.0


def _positive(value: float) -> float | None:
    return value if 0 < value < math.inf else None


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _whole(value: float) -> int | None:
    return int(value) if 0 < value < 2**53 else None


def _correlation(value: float) -> float | None:
    return value if -1 <= value <= 1 else None


_READERS: dict[str, Callable[[float], float | None]] = {
    "conductivity_s_per_m": _finite,
    "temperature_c": _finite,
    "next_correlation": _correlation,
    "set_down": _whole,
    "tap": _whole,
}
"""For the fields that are not simply above zero."""
