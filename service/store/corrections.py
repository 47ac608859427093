"""The list of corrections, and what it comes to."""

import sqlite3
from collections.abc import Container, Iterable
from dataclasses import asdict
from typing import get_args

from service.config.jobs import MAX_DEPTH_M
from service.errors import InputError
from service.formats.units import FOOT_M
from service.station.jobs import Correction, Kind
from service.store import rows

MAX_TEXT = 2000  # characters, as in the config's header
MAX_REMARKS = 1000  # in one job, since each goes into the log's header
MAX_SHIFT_M = 500.0
MAX_STRETCH = 0.05  # a wireline stretches by a fiftieth of this
OF_A_STATION = ("depth", "discard", "restore")
OF_A_LOG = ("match", "unmatch")
UNSETTLING = OF_A_STATION + OF_A_LOG  # after these, results must be worked out again


def listed(
    connection: sqlite3.Connection, job: int | None = None, station: int | None = None
) -> list[Correction]:
    """The whole corrections, oldest first. One that names no job concerns them all."""
    found = []
    for row in rows.whole_rows(connection, "corrections", station=station):
        del row["checksum"], row["revision"]
        if job is None or row["job"] in (job, None):
            found.append(Correction(number=row.pop("id"), **row))
    return found


def to_row(correction: Correction) -> rows.Row:
    """A correction as the ``corrections`` table holds it."""
    row = asdict(correction)
    return {"id": row.pop("number")} | row


def discarded(corrections: Iterable[Correction]) -> set[int]:
    """The stations that were discarded and not restored."""
    last = {c.station: c.kind for c in corrections if c.kind in ("discard", "restore")}
    return {station for station, kind in last.items() if station and kind == "discard"}


def well_name(corrections: Iterable[Correction], configured: str) -> str:
    """The name that a job's well was last given."""
    return [configured, *(c.text for c in corrections if c.kind == "rename")][-1]


def remarks(corrections: Iterable[Correction]) -> tuple[str, ...]:
    """The remarks, as a log's header gives them."""
    return tuple(
        c.text if c.station is None else f"station {c.station}: {c.text}"
        for c in corrections
        if c.kind == "remark"
    )


def out_of_range(depth_m: float, feet: bool) -> str:
    """The refusal of a depth that no well has."""
    unit, unit_m = ("ft", FOOT_M) if feet else ("m", 1.0)
    most, given = int(MAX_DEPTH_M / unit_m), depth_m / unit_m
    return f"a depth must be from 0 to {most} {unit}, not {given:g} {unit}"


def check(correction: Correction, feet: bool = False) -> None:
    """Refuse a correction that makes no sense in any store."""
    kind, depth_m, text = correction.kind, correction.depth_m, correction.text
    if kind not in get_args(Kind):
        raise InputError(f"a correction is one of {', '.join(get_args(Kind))}, not {kind!r}")
    if kind in OF_A_STATION and correction.station is None:
        raise InputError("say which station")
    if kind == "rename" and correction.station is not None:
        raise InputError("a well's name belongs to a job, not to a station")
    _check_match(correction)
    if kind != "match" and (kind == "depth") != (depth_m is not None):
        raise InputError("give the right depth" if depth_m is None else f"a {kind} takes no depth")
    if depth_m is not None and not 0 <= depth_m <= MAX_DEPTH_M:
        raise InputError(out_of_range(depth_m, feet))
    if kind not in UNSETTLING and not text.strip():
        raise InputError(f"the {'name' if kind == 'rename' else kind} is empty")
    if len(text) > MAX_TEXT:
        raise InputError(f"the text has {len(text)} characters, and may have {MAX_TEXT}")
    if text.encode(errors="replace").decode() != text:
        raise InputError("the text is not valid UTF-8")


def conflict(made: Correction, asked: Correction, stations: Container[int | None]) -> bool:
    """Whether one who asks for a correction of these stations should have known of another."""
    if asked.kind in OF_A_STATION:
        own = made.kind in OF_A_STATION and made.station in stations
        return own or (asked.kind == "depth" and made.kind in OF_A_LOG)
    if asked.kind in OF_A_LOG:
        return made.kind in ("depth", *OF_A_LOG)
    return asked.kind == made.kind == "rename"


def _check_match(correction: Correction) -> None:
    kind, shift_m, stretch = correction.kind, correction.shift_m, correction.stretch
    if kind in OF_A_LOG and correction.station is not None:
        raise InputError("a depth match moves a pass or a job, not one station")
    if kind not in OF_A_LOG and correction.pass_number is not None:
        raise InputError(f"a {kind} takes no pass")
    if kind != "match":
        if (shift_m, stretch, correction.sigma_m) != (None, None, None):
            raise InputError(f"a {kind} takes no shift or stretch")
    elif shift_m is None or not abs(shift_m) <= MAX_SHIFT_M:
        raise InputError(f"give a shift of at most {MAX_SHIFT_M:g} m either way")
    elif not abs(stretch or 0.0) <= MAX_STRETCH:
        raise InputError(f"a stretch may be at most {MAX_STRETCH:.0%} either way")
