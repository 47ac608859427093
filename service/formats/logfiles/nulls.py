"""Null values, declared or not."""

import numpy as np

from dsp.arrays import Floats

# No log reads these.
_ALWAYS = (-999.25, -999.0, -999.99, -999.9, -9999.0, -9999.25, -9999.99, -99999.0, -32767.0)
# A log could read these, so they are null only where it reads nothing else near them.
_WHEN_ALONE = (999.25, 999.99, 9999.0, 9999.25, 9999.99, 99999.0, -99.0, -99.99, -99.25)
_HUGE = 1e29


def without_nulls(values: Floats, declared: float | None) -> tuple[Floats, set[float]]:
    """``values`` with NaN for null, and the undeclared nulls that were found."""
    clean = np.where(np.abs(values) < _HUGE, values, np.nan)
    found = set()
    for null in (*([] if declared is None else [declared]), *_ALWAYS, *_WHEN_ALONE):
        distance = np.abs(clean - null)
        hits = distance <= 1e-7 * abs(null)  # single precision, in DLIS
        if not hits.any():
            continue
        if null != declared:
            if null in _WHEN_ALONE and (~hits & (distance < 0.2 * abs(null))).any():
                continue
            found.add(null)
        clean[hits] = np.nan
    return clean, found
