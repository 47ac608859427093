"""DLIS (RP66 version 1), through dlisio."""

import logging
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from service.formats.curves import (
    CUT_SHORT,
    DLISIO_ERRORS,
    RawCurve,
    RawLog,
    damaged,
    left_out_note,
)

_ORIGIN_FIELDS = {"WELL": "well_name", "FLD": "field_name", "COMP": "company"}


def is_dlis(data: bytes) -> bool:
    """Whether a file opens with a storage unit label, or else with its first record's header."""
    return re.search(rb"(?s)V1\.00RECORD|\xff\x01.{6}FILE-HEADER", data[:200]) is not None


def read_dlis(path: Path) -> RawLog:
    """Every frame's channels that have one number per row."""
    from dlisio import common, dlis

    common.set_encodings(["utf-8", "latin1"])
    logging.getLogger("dlisio").handlers = [logging.NullHandler()]
    damage: list[str] = []
    left_out: list[str] = []
    try:
        # Files copied from tape are often padded, after every row has been read.
        handler = common.ErrorHandler(critical=damage.append)
        with warnings.catch_warnings(action="ignore"), dlis.load(str(path), handler) as files:
            frames = [_frame(frame, left_out) for file in files for frame in file.frames]
            origins = [origin for file in files for origin in file.origins][:1]
            header = {
                key: str(getattr(origin, name) or "").strip()
                for origin in origins
                for key, name in _ORIGIN_FIELDS.items()
            }
    except DLISIO_ERRORS as error:
        raise damaged(path, "DLIS", error) from error
    frames = [frame for frame in frames if frame and len(frame[0].values)]
    if damage and not frames:
        raise damaged(path, "DLIS", damage[0])
    notes = [CUT_SHORT] * bool(damage) + left_out_note(left_out)
    return RawLog("DLIS", frames, header, notes=notes)


def _frame(frame: Any, left_out: list[str]) -> list[RawCurve]:
    rows = frame.curves(strict=False)
    curves = []
    for channel, key in zip(frame.channels, rows.dtype.names[1:], strict=True):  # after FRAMENO
        values = rows[key]
        if values.ndim == 1 and values.dtype.kind in "fiu":
            description = channel.long_name if isinstance(channel.long_name, str) else ""
            with np.errstate(invalid="ignore"):
                numbers = values.astype(float)
            curves.append(RawCurve(str(channel.name), channel.units or "", description, numbers))
        else:
            left_out.append(str(channel.name))
    return curves
