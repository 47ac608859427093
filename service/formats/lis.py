"""LIS 79, with or without tape marks, through dlisio."""

import logging
import struct
import warnings
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from dsp.arrays import Floats
from service.errors import InputError
from service.formats.curves import (
    CUT_SHORT,
    DLISIO_ERRORS,
    RawCurve,
    RawLog,
    damaged,
    left_out_note,
)
from service.formats.text import is_binary
from service.formats.units import scale

# A reel, tape or file header; or else well data, a format specification or a comment.
_OPENING_RECORDS = (132, 130, 128, 34, 64, 232)
_PREDECESSOR = 0x0002  # the only attribute that a first record cannot have; tapes set spare ones
_NUMBER_BYTES = {49: 2, 50: 4, 56: 1, 66: 1, 68: 4, 70: 4, 73: 4, 79: 2}  # by representation code
_BYTE = 66
_MARK_BYTES = 12
_SPEC_FIELDS = (
    *("info", "depth_mode", "depth_reprc", "default_index_mnem"),
    *("index_mnem", "index_units", "absent_value"),
)
_SITE_FIELDS = {"WN": "WELL", "FN": "FLD", "CN": "COMP"}


def is_lis(data: bytes) -> bool:
    """Whether a file opens with a physical record that holds one of LIS's first records."""
    at = 0
    while data[at : at + 4] == b"\1\0\0\0" and at < 4 * _MARK_BYTES:  # ends of earlier files
        at += _MARK_BYTES
    if data[at : at + 4] == bytes(4):
        at += _MARK_BYTES
    if len(data) < at + 6 or not is_binary(data):
        return False
    length, attributes, kind, spare = struct.unpack_from(">HHBB", data, at)
    framed = length >= 6 and not attributes & _PREDECESSOR
    return framed and kind in _OPENING_RECORDS and (kind >= 128 or not spare)


def read_lis(path: Path) -> RawLog:
    """Every log set's channels that have one number per sample."""
    from dlisio import common, lis

    common.set_encodings(["utf-8", "latin1"])
    logging.getLogger("dlisio").handlers = [logging.NullHandler()]
    damage: list[str] = []
    frames: list[list[RawCurve]] = []
    left_out: list[str] = []
    try:
        # Tapes often end badly, after every row has been read.
        handler = common.ErrorHandler(critical=damage.append)
        with warnings.catch_warnings(action="ignore"), lis.load(str(path), handler) as files:
            for file, spec in ((f, spec) for f in files for spec in f.data_format_specs()):
                try:
                    frames += _frames(file, _numbers_only(spec, left_out))
                except DLISIO_ERRORS as error:  # one log set costs only itself
                    damage.append(str(error))
            header = dict(field for file in files[:1] for field in _site(file))
    except DLISIO_ERRORS as error:
        raise damaged(path, "LIS", error) from error
    if not frames:
        if damage:
            raise damaged(path, "LIS", damage[0])
        raise InputError(f"{path} is a LIS file, but holds no log: it has no rows of curves")
    notes = [CUT_SHORT] * bool(damage) + left_out_note(left_out)
    return RawLog("LIS", frames, header, notes=notes)


def _numbers_only(spec: Any, left_out: list[str]) -> Any:
    """The log set with its other channels suppressed, since dlisio refuses a whole set for one.

    Those are waveforms, text, and makers' own codes such as a dipmeter's raw block.
    """
    channels = []
    for channel in (channel for channel in spec.specs if channel.reserved_size):
        size = channel.reserved_size
        if size != channel.samples * _NUMBER_BYTES.get(int(channel.reprc), 0):
            left_out += [_text(channel.mnemonic)] * (size > 0)
            channel = SimpleNamespace(mnemonic="", reserved_size=-abs(size), samples=1, reprc=_BYTE)
        channels.append(channel)
    spacing = 0.0
    if spec.depth_mode == 1:  # one depth for each record, then steps, which dlisio does not convert
        per_step = scale(_text(spec.spacing_units), _text(spec.index_units)) or 1.0
        spacing = spec.directional_spacing() * per_step
    return SimpleNamespace(
        **{name: getattr(spec, name) for name in _SPEC_FIELDS},
        specs=channels,
        directional_spacing=lambda: spacing,
        sample_rates=lambda: {channel.samples for channel in channels},
    )


def _frames(file: Any, spec: Any) -> Iterator[list[RawCurve]]:
    """One for each rate: a fast channel has several samples to each depth."""
    from dlisio import lis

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
        ]
        if len(rows):
            yield [
                RawCurve(
                    _text(spec.index_mnem), _text(spec.index_units), "", _numbers(rows[index], spec)
                ),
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
