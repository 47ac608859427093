"""DLIS (RP66 version 1), read through dlisio and written through dliswriter."""

import logging
import re
import warnings
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from dsp.arrays import Floats
from service.formats.atomic import replacing
from service.formats.curves import (
    CUT_SHORT,
    DLISIO_ERRORS,
    RawCurve,
    RawLog,
    damaged,
    left_out_note,
)
from service.formats.las import NULL, WELL_MEANINGS, Curve, Lettering, Parameter
from service.formats.units import FOOT_M

_ORIGIN_FIELDS = {"WELL": "well_name", "FLD": "field_name", "COMP": "company"}
_PRODUCT = "casedhole"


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
            header = _own_heading(files[0]) if origins and origins[0].product == _PRODUCT else {}
            header |= {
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


def _own_heading(file: Any) -> dict[str, str]:
    """Another maker's parameters may have these names and other meanings."""
    return {str(each.name): str(each.values[0]) for each in file.parameters if len(each.values)}


# Writing.

_UNITS = {"OHMM": "ohm.m", "OHM/M": "ohm/m", "S/M": "S/m", "DEGC": "degC", "DEGF": "degF"}
_UNITS |= {"M": "m", "FT": "ft", "IN": "in", "MM": "mm", "lb/ft": "lbm/ft"}
_BUFFER_BYTES = 1 << 20  # the default is four gigabytes


def write_dlis(
    path: Path,
    depth_m: Floats,
    curves: Sequence[Curve],
    well: Mapping[str, str],
    *,
    parameters: Sequence[Parameter] = (),
    notes: Sequence[str] = (),
    feet: bool = False,
) -> list[str]:
    """``write_las`` for DLIS: one frame, with the whole heading as parameters."""
    from dliswriter import AttrSetup, DLISFile
    from dliswriter.file import writer

    # It has no switch for its progress bar, and it warns of uneven depths, which RP66 allows.
    writer.progressbar = lambda records, **_: records
    logging.getLogger("dliswriter").setLevel(logging.ERROR)

    lettering, whole = Lettering(), DLISFile(set_identifier=_PRODUCT.upper())
    file = whole.add_logical_file(fh_id="RESISTIVITY THROUGH CASING")
    fields = _ORIGIN_FIELDS | {"UWI": "well_id", "SRVC": "producer_name"}
    named = {name: lettering.line(well[key]) for key, name in fields.items() if well.get(key)}
    file.add_origin(
        "ORIGIN", product=_PRODUCT, version=version(_PRODUCT), **{"field_name": ""} | named
    )
    stated = [Parameter(key, "", text, WELL_MEANINGS.get(key, "")) for key, text in well.items()]
    for each in (*stated, *parameters):
        if each.value != "":
            value = lettering.line(each.value) if isinstance(each.value, str) else float(each.value)
            values = AttrSetup([value], units=_UNITS.get(each.unit, each.unit) or None)
            file.add_parameter(each.mnemonic, long_name=each.description, values=values)
    if remarks := [*filter(None, map(lettering.line, notes)), *lettering.notes()]:
        file.add_comment("OTHER", text=remarks)
    depth = np.round(depth_m / (FOOT_M if feet else 1.0), 6)
    channels = [
        file.add_channel(
            curve.mnemonic,
            data=np.where(np.isfinite(curve.values), curve.values, NULL),
            long_name=curve.description,
            units=_UNITS.get(curve.unit, curve.unit) or None,
        )
        for curve in (Curve("DEPT", "FT" if feet else "M", "Depth", depth), *curves)
    ]
    file.add_frame("MAIN", channels=channels, index_type="BOREHOLE-DEPTH")
    with replacing(path) as scratch, warnings.catch_warnings(action="ignore"):
        whole.write(scratch, output_chunk_size=_BUFFER_BYTES)
    return lettering.warnings(path, "DLIS has only ASCII")
