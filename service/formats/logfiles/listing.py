"""What a log holds, curve by curve."""

from typing import Any

import numpy as np

from service.errors import InputError
from service.formats.logs import Log, LogCurve, resistivity_of


def describe_log(log: Log, curve: str | None) -> tuple[list[dict[str, Any]], list[str]]:
    """One row for each curve, and remarks. A log with no resistivity is described all the same."""
    title = f"{log.kind}, well {log.header.get('WELL') or 'not named'}, depth in {log.depth_unit}"
    try:
        found = resistivity_of(log, curve)
    except InputError as error:
        if curve:
            raise
        return _curve_rows(log, None), [title, *log.notes, str(error)]
    return _curve_rows(log, found.curve), [title, found.description]


def _curve_rows(log: Log, taken: str | None) -> list[dict[str, Any]]:
    """``taken`` names the one that serves as the resistivity."""
    return [
        {
            "curve": curve.name,
            "unit": curve.unit,
            **_extent(curve),
            "resistivity": curve.name == taken,
            "description": curve.problem or curve.description,
        }
        for curve in log.curves
    ]


def _extent(curve: LogCurve) -> dict[str, float | None]:
    known = ~np.isnan(curve.values) & (not curve.problem)
    keys = ("top_depth_m", "bottom_depth_m", "min", "median", "max")
    if not known.any():
        return {"values": 0, **dict.fromkeys(keys)}
    figures = (*curve.depth_m[known][[0, -1]], *np.quantile(curve.values[known], [0, 0.5, 1]))
    return {"values": int(known.sum()), **dict(zip(keys, map(float, figures), strict=True))}
