"""DLIS (RP66 version 1), through dlisio."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from service.errors import InputError
from service.formats.curves import RawCurve, RawLog

_ORIGIN_FIELDS = {"WELL": "well_name", "FLD": "field_name", "COMP": "company"}


def is_dlis(data: bytes) -> bool:
    """Whether a file opens with a storage unit label."""
    return b"V1.00RECORD" in data[:200]


def read_dlis(path: Path) -> RawLog:
    """Every frame's channels that have one number per row."""
    import dlisio

    dlisio.common.set_encodings(["utf-8", "latin1"])
    try:
        with warnings.catch_warnings(action="ignore"), dlisio.dlis.load(str(path)) as files:
            frames = [_frame(frame) for file in files for frame in file.frames]
            origins = [origin for file in files for origin in file.origins][:1]
            header = {
                key: str(getattr(origin, name) or "").strip()
                for origin in origins
                for key, name in _ORIGIN_FIELDS.items()
            }
    except (RuntimeError, ValueError, EOFError, OSError, LookupError, TypeError) as error:
        reason = next(iter(str(error).strip().splitlines()), "")
        raise InputError(f"{path} is a damaged DLIS file: {' '.join(reason.split())}") from error
    return RawLog("DLIS", [frame for frame in frames if frame], header)


def _frame(frame: Any) -> list[RawCurve]:
    rows = frame.curves(strict=False)
    curves = []
    for channel, key in zip(frame.channels, rows.dtype.names[1:], strict=True):  # after FRAMENO
        values = rows[key]
        if values.ndim == 1 and values.dtype.kind in "fiu":
            description = channel.long_name if isinstance(channel.long_name, str) else ""
            with np.errstate(invalid="ignore"):
                numbers = values.astype(float)
            curves.append(RawCurve(str(channel.name), channel.units or "", description, numbers))
    return curves
