"""The register map. Addresses count from 0, and a 32-bit value has its high word first.

Within a map version, registers and the values of each list here are only ever appended.
"""

import math
import struct
from collections.abc import Mapping
from enum import IntEnum
from typing import Any

MAP_VERSION = 1
MISSING = 0xFFFF_FFFF
"""A depth or a wait that there is none of."""

Table = Mapping[str, str]
"""Each register's name and its ``struct`` code, in address order."""

_FLOAT32_MAX = 3.4e38


class Command(IntEnum):
    """What a new ``command_number`` sets off."""

    ARM = 1
    DISARM = 2
    NEW_PASS = 3
    SET_TIME = 4
    SELF_TEST = 5
    NEW_JOB = 6


class RequestState(IntEnum):
    """What became of the controller's last start, or its last command."""

    NONE = 0
    IN_HAND = 1
    DONE = 2
    FAILED = 3


class SelfTestState(IntEnum):
    """How the latest self-test stands."""

    NONE = 0
    RUNNING = 1
    PASSED = 2
    FAILED = 3
    CUT_SHORT = 4


CHECKS = (  # of the self-test; any that is not listed counts as `other`
    "other",
    "registers",
    "word_rate",
    "trim_step",
    "noise_floor",
    "bridge_reversal",
    "contacts",
    "timing",
    "current",
    "pick_up",
)

HOLDINGS: Table = {
    "depth_mm": "I",
    "start": "H",
    "stop": "H",
    "resume": "H",
    "time_unix_s": "I",
    "start_delay_s": "I",
    "command": "H",
    "command_number": "H",
    "precision_permille": "H",
    "max_drive_s": "H",
    "select_station": "I",
    "select_verdict": "H",
}

RESULT: Table = {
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
    "conductivity_s_per_m": "f",
    "conductivity_sigma_s_per_m": "f",
    "started_surface_unix_s": "I",
    "result_job": "H",
    "result_pass": "H",
}

INPUTS: Table = {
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
    **RESULT,
    "command_number": "H",
    "command_state": "H",
    "job": "H",
    "pass_number": "H",
    "armed": "H",
    "held": "H",
    "finished": "H",
    "revision": "H",
    "clock_unix_s": "I",
    "surface_unix_s": "I",
    "next_station_in_s": "I",
    "next_depth_mm": "I",
    "self_test_state": "H",
    "self_test_failures": "H",
    "verdicts": "H",
    "verdict": "H",
    "verdict_check": "H",
    "verdict_passed": "H",
    "verdict_measured": "f",
    "verdict_least": "f",
    "verdict_most": "f",
    "verdict_unit": "24s",
    "verdict_part": "16s",
}

STORED: Table = {**RESULT, "discarded": "H"}
"""The selected station. It follows ``INPUTS``, and is the only part that is read from the disk."""


def spans(table: Table) -> dict[str, range]:
    """The addresses of each register, from the start of its table."""
    found, address = {}, 0
    for name, code in table.items():
        found[name] = range(address, address + struct.calcsize(f">{code}") // 2)
        address = found[name].stop
    return found


def size(table: Table) -> int:
    """How many addresses a table takes."""
    return struct.calcsize(">" + "".join(table.values())) // 2


def pack(table: Table, values: Mapping[str, Any]) -> list[int]:
    """The words of a whole table."""
    packed = b"".join(_pack(code, values[name]) for name, code in table.items())
    return list(struct.unpack(f">{len(packed) // 2}H", packed))


def unpack_write(address: int, words: list[int]) -> tuple[dict[str, int], bool]:
    """The holding registers that a write covers whole, and whether it covers nothing else."""
    written = dict(enumerate(words, address))
    values = {}
    for name, span in spans(HOLDINGS).items():
        if span[0] in written and span[-1] in written:
            values[name] = int.from_bytes(b"".join(written.pop(at).to_bytes(2) for at in span))
    return values, not written


def _pack(code: str, value: Any) -> bytes:
    """A missing or unrepresentable float is NaN; a count stops at its register's limits."""
    if code.endswith("s"):
        return struct.pack(code, value.encode("ascii", "replace"))
    if code == "f":
        return struct.pack(
            ">f", value if value is not None and abs(value) < _FLOAT32_MAX else math.nan
        )
    largest = 256 ** struct.calcsize(f">{code}") - 1
    return struct.pack(f">{code}", int(min(max(0, value or 0), largest)))
