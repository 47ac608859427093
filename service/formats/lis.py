"""LIS 79, with or without tape marks, through dlisio."""

import logging
import struct
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from dsp.arrays import Floats
from service.errors import InputError
from service.formats.curves import RawCurve, RawLog
from service.formats.units import scale

# A reel, tape or file header; or else well data, a format specification or a comment.
_OPENING_RECORDS = (132, 130, 128, 34, 64, 232)
_ATTRIBUTE_BITS = 0x3601  # checksum, file and record numbers in a trailer, and a successor
_MARK_BYTES = 12
_SITE_FIELDS = {"WN": "WELL", "FN": "FLD", "CN": "COMP"}


def is_lis(data: bytes) -> bool:
    """Whether a file opens with a physical record that holds one of LIS's first records."""
    at = 0
    while data[at : at + 4] == b"\1\0\0\0" and at < 4 * _MARK_BYTES:  # ends of earlier files
        at += _MARK_BYTES
    if data[at : at + 4] == bytes(4):
        at += _MARK_BYTES
    if len(data) < at + 6:
        return False
    length, attributes, kind, spare = struct.unpack_from(">HHBB", data, at)
    framed = length >= 6 and not attributes & ~_ATTRIBUTE_BITS
    return framed and kind in _OPENING_RECORDS and (kind >= 128 or not spare)


def read_lis(path: Path) -> RawLog:
    """Every log set's channels that have one number per sample."""
    from dlisio import common, lis

    common.set_encodings(["utf-8", "latin1"])
    logging.getLogger("dlisio").handlers = [logging.NullHandler()]
    damage: list[str] = []
    try:
        # Tapes often end badly, after every row has been read.
        handler = common.ErrorHandler(critical=damage.append)
        with warnings.catch_warnings(action="ignore"), lis.load(str(path), handler) as files:
            frames = [
                frame
                for file in files
                for spec in file.data_format_specs()
                for frame in _frames(file, spec)
            ]
            header = dict(field for file in files[:1] for field in _site(file))
    except (RuntimeError, ValueError, EOFError, OSError, LookupError, TypeError) as error:
        reason = next(iter(str(error).strip().splitlines()), "")
        raise InputError(f"{path} is a damaged LIS file: {' '.join(reason.split())}") from error
    if not frames:
        what = "a damaged LIS file" if damage else "a LIS file, but holds no log"
        raise InputError(f"{path} is {what}: it has no rows of curves")
    notes = ["the file is damaged or cut short, and was read up to there"] if damage else []
    return RawLog("LIS", frames, header, notes=notes)


def _frames(file: Any, spec: Any) -> Iterator[list[RawCurve]]:
    """One for each rate: a fast channel has several samples to each depth."""
    from dlisio import lis

    index_unit = _text(spec.index_units)
    if spec.depth_mode == 1:  # one depth for each record, then steps, which dlisio does not convert
        step = spec.directional_spacing() * (scale(_text(spec.spacing_units), index_unit) or 1.0)
        spec.directional_spacing = lambda: step
    for rate in sorted(spec.sample_rates()):
        # The first fast samples lie before the first depth, and have none of their own.
        rows = lis.curves(file, spec, sample_rate=rate, strict=False)[rate - 1 :]
        index, *keys = rows.dtype.names
        channels = [
            channel
            for channel in spec.specs[1 - spec.depth_mode :]
            if channel.samples == rate and channel.reserved_size > 0
        ]
        curves = [
            RawCurve(_text(channel.mnemonic), _text(channel.units), "", _numbers(rows[key], spec))
            for channel, key in zip(channels, keys, strict=True)
            if rows[key].ndim == 1 and rows[key].dtype.kind in "fiu"
        ]
        if len(rows):
            yield [
                RawCurve(_text(spec.index_mnem), index_unit, "", _numbers(rows[index], spec)),
                *curves,
            ]


def _numbers(values: Any, spec: Any) -> Floats:
    numbers = values.astype(float)
    return np.where(numbers == spec.absent_value, np.nan, numbers)


def _text(value: object) -> str:
    return str(value or "").strip(" \0")


def _site(file: Any) -> Iterator[tuple[str, str]]:
    """The well's names, from a table of mnemonics and values or from single entries."""
    for record in file.wellsite_data():
        name = ""
        for part in record.components():
            label, value = _text(part.mnemonic), _text(part.component)
            name = value if label == "MNEM" else name
            if field := _SITE_FIELDS.get(name if label == "VALU" else label):
                yield field, value
