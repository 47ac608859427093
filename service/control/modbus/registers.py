"""The register map. Addresses count from 0, and a 32-bit value has its high word first.

Within a map version, registers are only ever appended.
"""

import math
import struct
from enum import IntEnum
from typing import NamedTuple

from dsp.flags import to_mask
from service.control.commands import Problem, State, Status
from service.station.results import StationResult

MAP_VERSION = 1
NO_DEPTH = 0xFFFF_FFFF

_FLOAT32_MAX = 3.4e38


class Holding(IntEnum):
    """What the controller writes."""

    DEPTH_MM = 0  # and 1
    START = 2
    STOP = 3
    RESUME = 4


HOLDING_COUNT = 5


class RequestState(IntEnum):
    """What became of the controller's last start."""

    NONE = 0
    IN_HAND = 1
    STORED = 2
    FAILED = 3


class Request(NamedTuple):
    """The controller's last start, and the number of the station it stored."""

    number: int = 0
    state: RequestState = RequestState.NONE
    station: int | None = None


INPUTS = {  # name: struct code, in address order
    "map_version": "H",
    "state": "H",
    "progress_permille": "H",
    "problems": "H",
    "current_on": "H",
    "simulated": "H",
    "request": "H",
    "request_state": "H",
    "depth_mm": "I",
    "stations": "I",
    "stations_left": "I",
    "uptime_s": "I",
    "result_station": "I",
    "result_request": "H",
    "result_simulated": "H",
    "result_depth_mm": "I",
    "result_flags": "I",
    "resistivity_ohmm": "f",
    "sigma_ohmm": "f",
    "lower_bound_ohmm": "f",
    "casing_resistance_ohm_per_m": "f",
    "casing_resistance_sigma_ohm_per_m": "f",
    "k_factor": "f",
    "drive_s": "f",
    "started_unix_s": "I",
    "lost_words": "I",
    "late_edges": "I",
}


def input_registers(status: Status, request: Request) -> list[int]:
    """Every input register, from one view of the instrument."""
    last = status.last or StationResult(drive_s=math.nan)
    values = {
        **vars(last),
        "map_version": MAP_VERSION,
        "state": list(State).index(status.state),
        "progress_permille": 1000 * status.progress,
        "problems": sum(1 << bit for bit, part in enumerate(Problem) if part in status.problems),
        "current_on": status.current_on,
        "simulated": status.simulated,
        "request": request.number,
        "request_state": request.state,
        "depth_mm": _millimetres(status.depth_m),
        "stations": status.stations,
        "stations_left": status.stations_left,
        "uptime_s": status.uptime_s,
        "result_station": last.station,
        "result_request": request.number if request.station == last.station else 0,
        "result_simulated": last.simulated,
        "result_depth_mm": _millimetres(last.depth_m),
        "result_flags": to_mask(last.flags),
    }
    packed = b"".join(_pack(code, values[name]) for name, code in INPUTS.items())
    return list(struct.unpack(f">{len(packed) // 2}H", packed))


def _millimetres(depth_m: float | None) -> int:
    return NO_DEPTH if depth_m is None else round(1000 * depth_m)


def _pack(code: str, value: float | None) -> bytes:
    """A missing or unrepresentable float is NaN; a count stops at its register's limits."""
    if code == "f":
        return struct.pack(
            ">f", value if value is not None and abs(value) < _FLOAT32_MAX else math.nan
        )
    largest = 256 ** struct.calcsize(f">{code}") - 1
    return struct.pack(f">{code}", int(min(max(0, value or 0), largest)))
