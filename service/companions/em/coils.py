"""A transmitter's current and up to three receiver coils' voltages, as a table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dsp.arrays import Floats
from dsp.em.geometry import Axis
from dsp.em.record import Record
from service.errors import InputError
from service.formats.atomic import replacing
from service.formats.columns import Column, with_choices
from service.formats.sampled import TIME, read_sampled
from service.formats.table import Table
from service.formats.text import read_text


def _coil(name: str, *aliases: str) -> Column:
    return Column(name, [f"{alias}_v" for alias in aliases], required=False, complete=True)


_CURRENT = Column("current_a", ("i_a", "tx_a"), complete=True, known_by="a")
_COILS: dict[Axis, Column] = {
    "z": replace(
        _coil("voltage_v", "voltage_z", "voltage1", "vz", "rx"), required=True, known_by="v"
    ),
    "x": _coil("voltage_x_v", "voltage2", "vx"),
    "y": _coil("voltage_y_v", "voltage3", "vy"),
}


def _clock(table: Table) -> tuple[float, float]:
    """The start and the sample interval, fitted so that rounded time stamps do no harm."""
    if (gaps := np.isnan(table["time_s"])).any():
        raise InputError(f"{table.where(int(gaps.argmax()))}: time_s has no value")
    elapsed: Floats = table["time_s"] - table["time_s"][0]
    steps = np.diff(elapsed)
    if (steps < 0).any():
        raise InputError(f"{table.where(int((steps < 0).argmax()) + 1)}: the time goes backwards")
    if not steps.any():
        raise InputError(f"{table.source}: the time never advances")
    number = np.arange(len(elapsed))
    interval_s, start_s = np.polyfit(number, elapsed, 1)
    # Rounding makes steps uneven too, but all along the record.
    tick_s = float(np.quantile(steps[steps > 0], 0.99, method="lower"))
    gaps = steps > 1.6 * tick_s
    if tick_s < 1.01 * interval_s and np.ptp(steps[~gaps]) > 0.1 * interval_s:
        gaps = steps > 2.1 * tick_s
    if gaps.any():
        row = int(gaps.argmax())
        raise InputError(
            f"{table.where(row + 1)}: the time jumps by {steps[row]:.3g} s, so samples are "
            "missing; split the record there"
        )
    if np.abs(elapsed - start_s - interval_s * number).max() > max(tick_s, 2 * interval_s):
        raise InputError(f"{table.source}: the samples are not evenly spaced in time")
    return float(table["time_s"][0] + start_s), float(interval_s)


@dataclass(frozen=True)
class Reading:
    """How to read a command's records."""

    columns: Sequence[str] = ()
    """``--column`` options."""
    rate_hz: float | None = None
    """For a file with no times."""
    say: Callable[[str], object] = lambda note: None
    """Hears of anything that had to be assumed."""


def read_coils(path: Path, reading: Reading | None = None) -> Record:
    """Read ``time_s, current_a, voltage_v`` and, if there, ``voltage_x_v`` and ``voltage_y_v``."""
    reading = reading or Reading()
    if reading.rate_hz is not None and not 1 <= reading.rate_hz <= 1e10:
        raise InputError("--sample-rate must be from 1 Hz to 10 GHz")
    time, *signals = with_choices([TIME, _CURRENT, *_COILS.values()], reading.columns)
    table = read_sampled(read_text(path), str(path), time, signals, reading.rate_hz)
    for note in table.notes:
        reading.say(note)
    start_s, interval_s = _clock(table)
    voltage_v = {axis: table[coil.name] for axis, coil in _COILS.items() if coil.name in table}
    return Record(1 / interval_s, table[_CURRENT.name], voltage_v, start_s)


def write_coils(path: Path, record: Record) -> None:
    """Write a file that ``read_coils`` reads."""
    time_s = record.start_s + np.arange(len(record.current_a)) / record.sample_rate_hz
    names = [TIME.name, _CURRENT.name, *(_COILS[axis].name for axis in record.voltage_v)]
    columns = np.column_stack([time_s, record.current_a, *record.voltage_v.values()])
    formats = ["%.8f", *["%.7g"] * (len(names) - 1)]
    with replacing(path) as scratch:
        np.savetxt(scratch, columns, formats, ",", header=",".join(names), comments="")
