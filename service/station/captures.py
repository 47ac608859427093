"""Captures for the detector: tables of time, polarity and voltage, or the prototype's bytes."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dsp.arrays import Floats
from dsp.errors import DataError
from service.errors import InputError
from service.formats.cells import is_missing
from service.formats.sampled import TIME, read_sampled
from service.formats.table import Column, Table
from service.formats.text import decode, read_bytes
from service.station import fivebyte
from service.station.polarity import signs_of

MAX_CAPTURE_BYTES = 256 << 20
PROTOTYPE_RATE_HZ = 60.0
PROTOTYPE_GAIN = 10_000.0

_TIME = replace(TIME, option="--time")
_POLARITY = Column(
    "polarity",
    ("pol", "sign", "bridge", "drive", "reference", "ref", "signo", "polaridad", "direction"),
    fallbacks=("current", "i", "drive_current", "corriente", "sync", "ttl", "logic", "trigger"),
    known_by="a",
    option="--polarity",
)
_VOLTAGE = Column(
    "voltage_v",
    ("v", "volt", "volts", "signal", "voltaje", "spannung"),
    fallbacks=("u", "reading"),
    known_by="v",
    option="--voltage",
)
_SIGNS = {
    **dict.fromkeys(("+", "1", "+1", "true", "high", "h", "hi", "on"), 1.0),
    **dict.fromkeys(("pos", "positive", "p", "forward", "fwd", "normal"), 1.0),
    **dict.fromkeys(("-", "-1", "false", "low", "l", "lo"), -1.0),
    **dict.fromkeys(("n", "neg", "negative", "reverse", "reversed", "rev"), -1.0),
    **dict.fromkeys(("0", "off"), 0.0),
}
_OVERLOAD = 9e37  # SCPI meters write 9.9e37


@dataclass(frozen=True)
class Reading:
    """What the user says of a capture. None leaves it to the file."""

    word_rate_hz: float | None = None
    """Of the five-byte format, or of a table with no times."""
    gain: float | None = None
    """Ahead of the five-byte format's converter."""
    time: str | None = None
    voltage: str | None = None
    polarity: str | None = None

    def __post_init__(self) -> None:
        for name, value in (("--word-rate", self.word_rate_hz), ("--gain", self.gain)):
            if value is not None and not 1e-6 <= value <= 1e9:
                raise InputError(f"{name} must be from 1e-6 to 1e9, not {value:g}")


@dataclass(frozen=True)
class Capture:
    """Words in order of time. A lost one is absent or NaN."""

    time_s: Floats
    polarity: Floats
    voltage_v: Floats
    rails_v: tuple[float, float] | None = None
    """The converter's limits, which only the five-byte format tells."""
    notes: tuple[str, ...] = ()


def read_capture(path: Path, reading: Reading | None = None) -> Capture:
    """Read either format, with polarity as 1, 0 and -1."""
    data, reading = read_bytes(path, MAX_CAPTURE_BYTES), reading or Reading()
    if fivebyte.looks_framed(data):
        capture = _from_stream(data, str(path), reading)
    elif (spelled := fivebyte.from_text(text := decode(data, str(path)))) is not None:
        capture = _from_stream(spelled, str(path), reading)
    else:
        capture = _from_table(text, str(path), reading)
    try:
        polarity, note = signs_of(capture.polarity)
    except DataError as error:
        raise InputError(f"{path}: {error}") from None
    notes = (*capture.notes, f"{path.name}: {note}") if note else capture.notes
    return replace(capture, polarity=polarity, notes=notes)


def _from_stream(data: bytes, source: str, reading: Reading) -> Capture:
    rate_hz, gain = reading.word_rate_hz or PROTOTYPE_RATE_HZ, reading.gain or PROTOTYPE_GAIN
    word, polarity, volts = fivebyte.unpack(data, source)
    rails_v = (fivebyte.RAILS_V[0] / gain, fivebyte.RAILS_V[1] / gain)
    note = (
        f"five-byte files are read at a gain of {gain:g} and {rate_hz:g} words a second: "
        "see --gain and --word-rate"
    )
    return Capture(word / rate_hz, polarity, volts / gain, rails_v, () if reading.gain else (note,))


def _from_table(text: str, source: str, reading: Reading) -> Capture:
    table, polarity = _read(text, source, reading)
    time_s, voltage_v = table[_TIME.name], table[_VOLTAGE.name]
    voltage_v, polarity = (
        np.where(np.abs(x) < _OVERLOAD, x, np.nan) for x in (voltage_v, polarity)
    )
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
    return Capture(time_s[rows], polarity[rows], voltage_v[rows], notes=tuple(table.notes))


def _read(text: str, source: str, reading: Reading) -> tuple[Table, Floats]:
    time, voltage = replace(_TIME, chosen=reading.time), replace(_VOLTAGE, chosen=reading.voltage)
    polarity = replace(_POLARITY, chosen=reading.polarity)
    try:
        table = read_sampled(text, source, time, [polarity, voltage], reading.word_rate_hz)
        return table, table[polarity.name]
    except InputError as error:  # the slower reading takes spelled signs
        spelled = replace(polarity, kind="text")
        table = read_sampled(text, source, time, [spelled, voltage], reading.word_rate_hz)
        signs = [
            _SIGNS.get(cell.lower(), np.nan if is_missing(cell) else None)
            for cell in table.texts[polarity.name]
        ]
        if None in signs:
            raise error from None
        return table, np.array(signs)
