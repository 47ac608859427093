"""Signals against time, as oscilloscopes, data loggers and LabVIEW save them."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC

import numpy as np

from dsp.arrays import Floats
from service.errors import InputError
from service.formats.cells import is_number, parse_number
from service.formats.columns import Column, Found
from service.formats.table import Table, TableText, join_segments
from service.formats.times import (
    DAY_S,
    SHEET_YEARS,
    epoch_unit,
    parse_times,
    stated_order,
    time_kind,
)
from service.formats.units import name_key, scale

_COUNTS = (
    *("sequence", "counter", "index", "sample", "samples"),
    *("point", "points", "n", "no", "number", "scan"),
)
TIME = Column(
    "time_s",
    ("t_s", "seconds", "second", "elapsed", "elapsed_time", "relative_time", "tiempo", "zeit"),
    fallbacks=(
        *("timestamp", "date_time", "time_utc", "unix_time", "epoch", "millis", "micros"),
        *("x", "x_value", "x_axis", "trace_name", "temps", "tempo"),
    ),
    known_by="s",
)
_EPOCH_MILLISECONDS = (1e12, 4e12)  # 2001 to 2096
_COUNT = Column("sample", _COUNTS, required=False, unit="")
_MILLISECONDS = Column("ms", ("msec", "millisecond", "milliseconds"), required=False, unit="")


def read_sampled(
    text: str, source: str, time: Column, signals: Sequence[Column], rate_hz: float | None = None
) -> Table:
    """``signals`` and ``time``, which is ``TIME`` with the user's choice, in seconds.

    Without a column of times, they are counted at ``rate_hz`` or at the interval that is stated.
    """
    file = TableText(join_segments(text, source), source, [time, *signals])
    if not any(file.first):
        raise InputError(f"{source} has a header but no rows")
    clock, note = _finer_clock(file, _otherwise_named(file, time))
    found, notes = file.locate([replace(clock, required=False), *signals])
    notes += note
    place = found.get(time.name)
    first = file.first[place.position] if place else ""
    stated_s = 1 / rate_hz if rate_hz else file.header.preamble.interval_s
    if place and time_kind(first):
        return _stamped(file, time, signals, found, notes)
    counted = place and name_key(place.unit) in _COUNTS
    if place and first and not counted:
        if not place.unit and (dated := _dated(file, time, signals, found, notes)):
            return dated
        if not place.unit and stated_s:
            return _unitless(file, time, signals, found, notes, stated_s)
        return file.read([time, *signals], found, notes)
    if stated_s is None:
        raise file.header.lacks(
            f"{time.name} with times in it, and states no sample interval",
            f"Name it with {time.advice}, or give the sample rate",
        )
    count = Found(place.position, "") if place and first else _beside(file, _COUNT, found)
    table = file.read([_COUNT, *signals], found | ({_COUNT.name: count} if count else {}), notes)
    samples = np.arange(len(table), dtype=float)
    if count and np.nanmin(np.diff(table[_COUNT.name]), initial=1) >= 1:  # it shows lost rows
        samples = table[_COUNT.name] - np.nanmin(table[_COUNT.name])
    table.numbers[time.name] = file.header.preamble.start_s + stated_s * samples
    return table


def _otherwise_named(file: TableText, time: Column) -> Column:
    """PicoLog leaves its times unnamed, and a LabVIEW graph calls them ``Time - Plot 0``."""
    names = file.header.names
    if time.chosen or any(time.all_keys & set(both) for both in file.header.readings):
        return time
    stamps = [at for at, cell in enumerate(file.first) if time_kind(cell) in ("stamp", "clock")]
    if len(stamps) == 1 and not file.header.preamble.interval_s:
        return replace(time, chosen=f"#{stamps[0] + 1}")
    return replace(time, fallbacks=[name for name in names if name.startswith("Time - ")])


def _dated(
    file: TableText,
    time: Column,
    signals: Sequence[Column],
    found: dict[str, Found],
    notes: list[str],
) -> Table | None:
    """Times with no unit whose size shows them to be dates, counted in other than seconds."""
    at = found[time.name].position
    try:
        first = parse_number(file.first[at], file.layout.marks)
    except ValueError:
        return None
    unit, (low, high) = epoch_unit(first), _EPOCH_MILLISECONDS
    factor = scale(unit, "s") or 1.0
    if "date" in file.header.readings[at][0] and SHEET_YEARS[0] < first < SHEET_YEARS[1]:
        factor, what = DAY_S, "a spreadsheet's days"
    elif factor < 1 and low < first * factor * 1e3 < high:
        what = f"Unix {unit}"
    else:
        return None
    note = f"{file.header.label(at)} is taken as {what}"
    table = file.read([time, *signals], found | {time.name: Found(at, "s")}, [*notes, note])
    table.numbers[time.name] = (table[time.name] - first) * factor
    return table


def _finer_clock(file: TableText, time: Column) -> tuple[Column, list[str]]:
    """A count of seconds beside a time of day tells the same time, and usually more finely."""
    header = file.header
    clocks = [at for at, both in enumerate(header.readings) if time.all_keys & set(both)]
    counts = [at for at in clocks if is_number(file.first[at])]
    stamps = [at for at in clocks if time_kind(file.first[at])]
    if time.chosen or len(counts) != 1 or not stamps:
        return time, []
    note = f"the time is taken from {header.label(counts[0])}, not {header.label(stamps[0])}"
    return replace(time, chosen=f"#{counts[0] + 1}"), [note]


def _beside(file: TableText, column: Column, found: dict[str, Found]) -> Found | None:
    """A column of whole numbers that helps to tell the time."""
    taken = {place.position for place in found.values()}
    for position, (key, _) in enumerate(file.header.readings):
        if key in column.all_keys and position not in taken and file.first[position].isdecimal():
            return Found(position, "")
    return None


def _unitless(
    file: TableText,
    time: Column,
    signals: Sequence[Column],
    found: dict[str, Found],
    notes: list[str],
    interval_s: float,
) -> Table:
    """Times with no unit, beside an interval that shows it, or shows that they count samples."""
    stated = found | {time.name: Found(found[time.name].position, "s")}
    table = file.read([time, *signals], stated, notes)
    times = table[time.name]
    step = float(np.nanmedian(np.diff(times))) if len(times) > 1 else interval_s
    for factor in (1.0, 1e-3, 1e-6, interval_s):
        if abs(step * factor / interval_s - 1) < 0.01:
            start_s = file.header.preamble.start_s if step == 1 and factor == interval_s else 0.0
            table.numbers[time.name] = start_s + times * factor
            return table
    return file.read([time, *signals], found, notes)


def _stamped(
    file: TableText,
    time: Column,
    signals: Sequence[Column],
    found: dict[str, Found],
    notes: list[str],
) -> Table:
    """Only differences matter, so the zone does not, and dates are read in the closest order."""
    place = found[time.name]
    if milliseconds := _beside(file, _MILLISECONDS, found):
        found = found | {_MILLISECONDS.name: milliseconds}
    table = file.read([replace(time, kind="text"), _MILLISECONDS, *signals], found, notes)
    order = stated_order(f"{file.header.names[place.position]} {place.unit}")
    cells = table.texts[time.name]
    time_s: Floats = parse_times(cells, table.where, zone=UTC, order=order, misfit=np.ptp).seconds
    if milliseconds and not np.any(time_s % 1 > 0):
        if np.any(table[_MILLISECONDS.name] >= 1000):
            raise InputError(f"{file.source} has two clocks; choose one with {time.advice}")
        time_s = time_s + table[_MILLISECONDS.name] / 1e3
    table.numbers[time.name] = time_s
    return table
