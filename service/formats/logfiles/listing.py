"""What a log holds, curve by curve."""

from typing import Any

import numpy as np

from service.formats.logs import Log, LogCurve


def curve_rows(log: Log, taken: str | None) -> list[dict[str, Any]]:
    """One row for each curve. ``taken`` names the one that serves as the resistivity."""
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
