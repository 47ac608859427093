"""What the registers say of a status, a result and a self-test."""

import math
from typing import Any

from dsp.flags import to_mask
from service.control.commands import Problem, SelfTestReport, State, Status, Verdict
from service.control.modbus.registers import (
    CHECKS,
    DEPTH,
    MAP_VERSION,
    MISSING,
    MOST_DEPTHS,
    SelfTestState,
)
from service.control.modbus.requests import Request
from service.station.results import StationResult

Values = dict[str, Any]


def of_status(status: Status, start: Request, command: Request) -> Values:
    """The instrument and its last result, from one view of them."""
    return {
        **vars(status),
        **of_result(status.last, start),
        "map_version": MAP_VERSION,
        "state": list(State).index(status.state),
        "progress_permille": 1000 * status.progress,
        "problems": sum(1 << bit for bit, part in enumerate(Problem) if part in status.problems),
        "simulated": status.simulated,
        "request": start.number,
        "request_state": start.state,
        "depth_mm": _millimetres(status.depth_m),
        "command_number": command.number,
        "command_state": command.state,
        "job": status.job,
        "pass_number": status.pass_number,
        "revision": status.revision % 0x10000,
        "surface_unix_s": _at_surface(status.clock_unix_s, status.clock_offset_s),
        "next_station_in_s": _seconds(status.next_station_in_s),
        "time_left_s": _seconds(status.time_left_s),
        "whole_revision": status.revision,
        "temperature_c": status.temperature_c,
        "request_station": min(start.stations, default=0),
        "request_stations": len(start.stations),
        "next_depth_mm": _millimetres(status.next_depth_m),
    }


def of_result(result: StationResult | None, start: Request) -> Values:
    """One station, or zeros and NaNs for none."""
    result = result or StationResult(drive_s=math.nan)
    return {
        **vars(result),
        "result_station": result.station,
        "result_request": start.number if result.station in start.stations else 0,
        "result_simulated": result.simulated,
        "result_depth_mm": _millimetres(result.depth_m),
        "result_flags": to_mask(result.flags),
        "result_flags_2": to_mask(result.flags, 1),
        "result_final": result.final,
        "result_temperature_c": result.temperature_c,
        "started_surface_unix_s": _at_surface(result.started_unix_s, result.clock_offset_s),
        "result_job": result.job,
        "result_pass": result.pass_number,
    }


def of_set_down(status: Status, start: Request) -> Values:
    """Every depth that was measured with the last result."""
    results = status.last_results or ((status.last,) if status.last else ())
    values = {
        "set_down_request": of_result(status.last, start)["result_request"],
        "depths": len(results),
        "set_down_final": bool(results) and all(result.final for result in results),
    }
    for index in range(MOST_DEPTHS):
        one = of_result(results[index] if index < len(results) else None, start)
        values |= {f"{name}.{index}": one[name] for name in DEPTH}
    return values


def of_self_test(report: SelfTestReport | None, selected: int) -> Values:
    """The whole test in brief, and the verdict that is selected, counting from 1."""
    verdicts = report.verdicts if report else ()
    exists = 1 <= selected <= len(verdicts)
    verdict = verdicts[selected - 1] if exists else Verdict(check="", passed=False)
    return {
        **{f"verdict_{name}": value for name, value in vars(verdict).items()},
        "self_test_state": _self_test_state(report),
        "self_test_failures": sum({1 << _check(each) for each in verdicts if not each.passed}),
        "verdicts": len(verdicts),
        "verdict": selected if exists else 0,
        "verdict_check": _check(verdict),
    }


def of_limits(status: Status) -> dict[str, int]:
    """The limits in force, as their holding registers count them."""
    return {
        "precision_permille": round(1000 * (status.precision or 0)),
        "max_drive_s": round(status.max_drive_s or 0),
    }


def _self_test_state(report: SelfTestReport | None) -> SelfTestState:
    if report is None:
        return SelfTestState.NONE
    if not report.done:
        return SelfTestState.RUNNING
    if report.error:
        return SelfTestState.CUT_SHORT
    return SelfTestState.PASSED if report.passed else SelfTestState.FAILED


def _check(verdict: Verdict) -> int:
    return CHECKS.index(verdict.check) if verdict.check in CHECKS else 0


def _at_surface(unix_s: float | None, offset_s: float | None) -> float:
    return 0 if unix_s is None or offset_s is None else unix_s + offset_s


def _seconds(wait_s: float | None) -> int:
    return MISSING if wait_s is None else math.ceil(wait_s)


def _millimetres(depth_m: float | None) -> int:
    return MISSING if depth_m is None else round(1000 * depth_m)
