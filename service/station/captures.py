"""Captures for the detector: tables of time, polarity and voltage, or the prototype's bytes."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dsp.arrays import Floats
from service.errors import InputError
from service.formats.cells import is_missing
from service.formats.table import Column, Table, parse_table
from service.formats.text import decode, read_bytes
from service.station import fivebyte

MAX_CAPTURE_BYTES = 256 << 20
PROTOTYPE_RATE_HZ = 60.0
PROTOTYPE_GAIN = 10_000.0

_TIME = Column("time_s", ("t", "time_ms", "time_us", "timestamp", "seconds", "elapsed", "tiempo"))
_POLARITY = Column("polarity", ("pol", "sign", "bridge", "drive", "reference", "ref", "signo"))
_VOLTAGE = Column(
    "voltage_v", ("voltage_mv", "voltage_uv", "voltage_nv", "v", "volts", "signal", "voltaje")
)
_SIGNS = {
    **dict.fromkeys(("+", "1", "+1", "true", "high", "pos", "positive", "forward"), 1.0),
    **dict.fromkeys(("-", "-1", "false", "low", "neg", "negative", "reverse"), -1.0),
    **dict.fromkeys(("0", "off"), 0.0),
}


@dataclass(frozen=True)
class Capture:
    """Words in order of time. A lost one is absent or NaN."""

    time_s: Floats
    polarity: Floats
    voltage_v: Floats
    rails_v: tuple[float, float] | None = None
    """The converter's limits, which only the five-byte format tells."""


def read_capture(
    path: Path, word_rate_hz: float = PROTOTYPE_RATE_HZ, gain: float = PROTOTYPE_GAIN
) -> Capture:
    """Read either format. Only the five-byte one needs the word rate and the gain."""
    data = read_bytes(path, MAX_CAPTURE_BYTES)
    if not fivebyte.looks_framed(data):
        text = decode(data, str(path))
        if (spelled := fivebyte.from_text(text)) is None:
            return _reversing(_from_table(text, str(path)), path)
        data = spelled
    word, polarity, volts = fivebyte.unpack(data, str(path))
    rails_v = (fivebyte.RAILS_V[0] / gain, fivebyte.RAILS_V[1] / gain)
    return _reversing(Capture(word / word_rate_hz, polarity, volts / gain, rails_v), path)


def _reversing(capture: Capture, path: Path) -> Capture:
    """The capture with polarity as 1, 0 and -1."""
    levels = np.unique(capture.polarity[~np.isnan(capture.polarity)]).tolist()
    if len(levels) < 2:
        raise InputError(f"{path}: the polarity never changes, so there is nothing to detect")
    if levels == [0, 1]:  # a logic level
        return replace(capture, polarity=2 * capture.polarity - 1)
    if levels not in ([-1, 1], [-1, 0, 1]):
        found = ", ".join(f"{level:g}" for level in levels[:5]) + ", ..." * (len(levels) > 5)
        raise InputError(
            f"{path}: polarity must be 1 and -1 (with 0 for current off) or 1 and 0, not {found}"
        )
    return capture


def _from_table(text: str, source: str) -> Capture:
    try:
        table = parse_table(text, source, [_TIME, _POLARITY, _VOLTAGE])
        polarity = table[_POLARITY.name]
    except InputError as error:  # the slower reading takes clock times and spelled signs
        table, polarity = _spelled_table(text, source, error)
    time_s, voltage_v = table[_TIME.name], table[_VOLTAGE.name]
    for name, values in ((_TIME.name, time_s), (_VOLTAGE.name, voltage_v)):
        if not np.isfinite(values).any():
            raise InputError(f"{source}: {name} holds no numbers")
    rows = np.flatnonzero(np.isfinite(time_s))
    back = np.flatnonzero(np.diff(time_s[rows]) < 0)
    if back.size:
        ordered = rows[np.argsort(time_s[rows], kind="stable")]
        # A sheet sorted on another column is harmless; one restart of the clock is two captures.
        if back.size == 1 or np.any(np.diff(time_s[ordered]) == 0):
            row, before = rows[back[0] + 1], rows[back[0]]
            raise InputError(
                f"{table.where(row)}: the time runs backwards, from {time_s[before]:.10g} s "
                f"to {time_s[row]:.10g} s; a file must hold one capture"
            )
        rows = ordered
    return Capture(time_s[rows], polarity[rows], voltage_v[rows])


def _spelled_table(text: str, source: str, first_error: InputError) -> tuple[Table, Floats]:
    clock = replace(_TIME, kind="time")
    try:
        table = parse_table(text, source, [clock, _POLARITY, _VOLTAGE])
        return table, table[_POLARITY.name]
    except InputError:
        table = parse_table(text, source, [clock, replace(_POLARITY, kind="text"), _VOLTAGE])
    signs = [
        _SIGNS.get(cell.lower(), np.nan if is_missing(cell) else None)
        for cell in table.texts[_POLARITY.name]
    ]
    if None in signs:
        raise first_error
    return table, np.array(signs)
