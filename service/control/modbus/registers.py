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

NAME_BYTES = 128
MOST_DEPTHS = 6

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
    FINISH = 7
    SHUT_DOWN = 8
    NAME_WELL = 9
    CORRECT_DEPTH = 10
    DISCARD = 11
    RESTORE = 12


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
    "offset",
    "hum",
    "saturation",
    "still",
    "stray_words",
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
    "hold": "H",
    "correct_station": "I",
    "right_depth_mm": "I",
    "temperature_decikelvin": "H",
    "well_name": f"{NAME_BYTES}s",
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

RESULT_MORE: Table = {
    "result_final": "H",
    "tap": "H",
    "set_down": "I",
    "result_flags_2": "I",
    "total_sigma_ohmm": "f",
    "total_conductivity_sigma_s_per_m": "f",
    "next_correlation": "f",
    "result_temperature_c": "f",
}

STORED: Table = {**RESULT, "discarded": "H", **RESULT_MORE}
"""The selected station. It is the only block that is read from the disk."""

INPUTS_MORE: Table = {
    **RESULT_MORE,
    "lasting_hold": "H",
    "restart_drives": "H",
    "finishing": "H",
    "final": "H",
    "whole_revision": "I",
    "stations_planned": "I",
    "time_left_s": "I",
    "temperature_c": "f",
    "request_station": "I",
    "request_stations": "H",
    "well": f"{NAME_BYTES}s",
}

DEPTH: Table = {
    name: {**RESULT, **RESULT_MORE}[name]
    for name in (
        "result_station",
        "result_depth_mm",
        "result_flags",
        "result_flags_2",
        "resistivity_ohmm",
        "sigma_ohmm",
        "total_sigma_ohmm",
        "lower_bound_ohmm",
        "conductivity_s_per_m",
        "conductivity_sigma_s_per_m",
    )
}

SET_DOWN: Table = {
    "set_down_request": "H",
    "depths": "H",
    "set_down_final": "H",
    **{f"{name}.{index}": code for index in range(MOST_DEPTHS) for name, code in DEPTH.items()},
}
"""Every depth of the last set-down, in little enough to be read in one request."""

BLOCKS = {0: INPUTS, 100: STORED, 200: INPUTS_MORE, 300: SET_DOWN}
"""The input registers, by the address of each table. The gaps leave room to append."""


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


def unpack_write(address: int, words: list[int]) -> tuple[dict[str, Any], bool]:
    """The holding registers that a write covers whole, and whether it covers nothing else.

    A text is given as bytes, and may be written short if the write begins at or before its start.
    """
    written = dict(enumerate(words, address))
    values: dict[str, Any] = {}
    for name, span in spans(HOLDINGS).items():
        is_text = HOLDINGS[name].endswith("s")
        if span[0] in written and (is_text or span[-1] in written):
            data = b"".join(written.pop(at, 0).to_bytes(2) for at in span)
            values[name] = data.partition(b"\0")[0] if is_text else int.from_bytes(data)
    return values, not written


def _pack(code: str, value: Any) -> bytes:
    """A missing or unrepresentable float is NaN; a count stops at its register's limits."""
    if isinstance(value, bytes):
        return struct.pack(code, value)
    if code.endswith("s"):  # cut between characters
        cut = value.encode(errors="replace")[: struct.calcsize(code)]
        return struct.pack(code, cut.decode(errors="ignore").encode())
    if code == "f":
        return struct.pack(
            ">f", value if value is not None and abs(value) < _FLOAT32_MAX else math.nan
        )
    largest = 256 ** struct.calcsize(f">{code}") - 1
    return struct.pack(f">{code}", int(min(max(0, value or 0), largest)))
