"""The daemon's answers as a person reads them."""

import math
from collections import defaultdict
from datetime import UTC, datetime
from typing import Any

from service.station.jobs import depth_text

Row = dict[str, Any]


def in_feet(status: Row) -> bool:
    """Whether the job in hand is read in feet."""
    return status.get("depth_unit") == "ft"


def _figures(value: float, sigma: float | None) -> str:
    """Both cut at the sigma's second digit."""
    if not sigma:
        return f"{value:.4g}"
    decimals = max(0, 1 - math.floor(math.log10(sigma)))
    return f"{value:.{decimals}f} +/- {sigma:.{decimals}f}"


def reading(result: Row, feet: bool = False) -> str:
    """A station's result in one line."""
    if result["resistivity_ohmm"] is not None:
        text = f"{_figures(result['resistivity_ohmm'], result['sigma_ohmm'])} ohm-m"
    elif result["lower_bound_ohmm"] is not None:
        text = f"above {result['lower_bound_ohmm']:.3g} ohm-m"
    else:
        text = "no value"
    if result["depth_m"] is not None:
        text += f" at {depth_text(result['depth_m'], feet)}"
    return text + (f" [{', '.join(result['flags'])}]" if result["flags"] else "")


def span(duration_s: float) -> str:
    """``1 h 2 min 5 s``, less any part that is zero."""
    minutes, seconds = divmod(round(duration_s), 60)
    parts = zip((*divmod(minutes, 60), seconds), ("h", "min", "s"), strict=True)
    return " ".join(f"{count} {unit}" for count, unit in parts if count) or "0 s"


def date(unix_s: float) -> str:
    """To the second."""
    return f"{datetime.fromtimestamp(unix_s, UTC):%Y-%m-%d %H:%M:%S} UTC"


def clock(status: Row) -> str | None:
    """The tool's time of day, and how the surface's differs."""
    if status["clock_unix_s"] is None:
        return None
    if (offset_s := status["clock_offset_s"]) is None:
        return f"{date(status['clock_unix_s'])}, not set from the surface"
    side = "behind" if offset_s >= 0 else "ahead of"
    return f"{date(status['clock_unix_s'])}, {span(abs(offset_s))} {side} the surface"


def limits(status: Row) -> str | None:
    """When a station ends."""
    if status["max_drive_s"] is None:
        return None
    precision = f"to {100 * status['precision']:g} %, " if status["precision"] else ""
    return f"{precision}for at most {span(status['max_drive_s'])}"


def what_next(status: Row) -> str | None:
    """What the plan or the schedule will do, if there is one."""
    what = "plan" if status["armed"] is None else "schedule"
    if status["finished"]:
        return f"the {what} is finished"
    if status["armed"] is False:
        return "nothing until `casedhole arm`"
    if status["held"]:
        return f"the {what} is held until `casedhole resume`"
    if not status["stations_left"]:
        return None
    depth_m, left_s = status["next_depth_m"], status["next_station_in_s"]
    where = "" if depth_m is None else f" at {depth_text(depth_m, in_feet(status))}"
    waiting = " on the trigger line" if status["state"] == "waiting" else ", now"
    return f"a station{where}{f' in {span(left_s)}' if left_s else waiting}"


def _self_test(report: Row | None) -> str | None:
    if report is None:
        return None
    if not report["done"]:
        return "running"
    when = f" on {date(report['made_unix_s'])}" if report.get("earlier_run") else ""
    return str(report["error"] or ("passed" if report["passed"] else "FAILED") + when)


def _hold(status: Row) -> str | None:
    if status["lasting_hold"]:
        return "nothing is measured unasked until `casedhole resume`, even after a restart"
    if status["restart_drives"]:
        return "none, so a restart would switch the current on: `casedhole hold` prevents that"
    return None


def _results(status: Row) -> str | None:
    if status["finishing"]:
        return "being made final"
    if status["final"] is None or not status["last"] or status["last"]["job"] != status["job"]:
        return None
    return "final" if status["final"] else "provisional until `casedhole finish`"


def summary(status: Row) -> Row:
    """The status, one line for each thing that it has something to say of."""
    status = defaultdict(lambda: None, status)  # a daemon from before an upgrade knows less
    state = status["state"]
    if status["depth_m"] is not None:
        state += (
            f" at {depth_text(status['depth_m'], in_feet(status))}, {status['progress']:.0%} done"
        )
    problems = "; ".join(f"{part}: {why}" for part, why in status["problems"].items())
    left = f", {status['stations_left']} to go" if status["stations_left"] else ""
    if left and status["time_left_s"]:
        left += f" of {status['stations_planned']}, in about {span(status['time_left_s'])}"
    last = status["last"] and reading(status["last"], in_feet(status))
    if last and status["last"].get("job") not in (None, status["job"]):
        last += f", in job {status['last']['job']}"
    only_if_known = {
        "memory mode": {True: "ARMED", False: "disarmed", None: None}[status["armed"]],
        "next": what_next(status),
        "hold": _hold(status),
        "results": _results(status),
        "each station": limits(status),
        "self-test": _self_test(status["self_test"]),
        "clock": clock(status),
    }
    return {
        "state": state,
        "current": "ON" if status["current_on"] else "off",
        "health": problems or "good",
        "back end": "simulator" if status["simulated"] else "board",
        "well": status["well"] or None,
        "job": status["job"] and f"{status['job']}, pass {status['pass_number']}",
        "stations": f"{status['stations']} stored{left}",
        "last": last,
        **{name: text for name, text in only_if_known.items() if text},
        "uptime": span(status["uptime_s"]),
        **{name: address or "down" for name, address in status["links"].items()},
    }
