"""``status``, ``measure``, ``stop`` and ``resume``: talk to the running daemon."""

import math
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from service.cli.options import ConfigFile, JsonFlag, quantity
from service.cli.output import print_fields, print_json, progress, say

if TYPE_CHECKING:
    from service.control import Client

STARTUP_S = 5.0

_INTERRUPTED = 130


def _client(config: Path) -> "Client":
    from service.config import load_config
    from service.control import Client

    return Client(load_config(config).store)


def _await_daemon(client: "Client") -> None:
    """Give a daemon that was started on the line above a moment to open its socket."""
    from service.control import NoDaemonError

    deadline = time.monotonic() + STARTUP_S
    while time.monotonic() < deadline:
        with suppress(NoDaemonError):
            client.status()
            return
        time.sleep(0.1)


def _figures(value: float, sigma: float | None) -> str:
    """Both cut at the sigma's second digit."""
    if not sigma:
        return f"{value:.4g}"
    decimals = max(0, 1 - math.floor(math.log10(sigma)))
    return f"{value:.{decimals}f} +/- {sigma:.{decimals}f}"


def _reading(result: dict[str, Any]) -> str:
    """A station's result in one line."""
    if result["resistivity_ohmm"] is not None:
        text = f"{_figures(result['resistivity_ohmm'], result['sigma_ohmm'])} ohm-m"
    elif result["lower_bound_ohmm"] is not None:
        text = f"above {result['lower_bound_ohmm']:.3g} ohm-m"
    else:
        text = "no value"
    if result["depth_m"] is not None:
        text += f" at {result['depth_m']:.3f} m"
    return text + (f" [{', '.join(result['flags'])}]" if result["flags"] else "")


def _summary(status: dict[str, Any]) -> dict[str, Any]:
    """The status as a person reads it."""
    state = status["state"]
    if status["depth_m"] is not None:
        state += f" at {status['depth_m']:.3f} m, {status['progress']:.0%} done"
    problems = "; ".join(f"{part}: {why}" for part, why in status["problems"].items())
    left = f", {status['stations_left']} to go" if status["stations_left"] else ""
    return {
        "state": state,
        "current": "ON" if status["current_on"] else "off",
        "health": problems or "good",
        "back end": "simulator" if status["simulated"] else "board",
        "well": status["well"] or None,
        "stations": f"{status['stations']} stored{left}",
        "last": _reading(status["last"]) if status["last"] else None,
        "uptime": f"{status['uptime_s']:.0f} s",
        **{name: address or "down" for name, address in status["links"].items()},
    }


def _watch(client: "Client", ticket: int) -> dict[str, Any]:
    shown = 0
    with progress("measuring", 100) as advance:

        def show(status: dict[str, Any]) -> None:
            nonlocal shown
            while shown < int(100 * status["progress"]):
                advance()
                shown += 1

        return client.wait(ticket, show)


def status(config: ConfigFile, as_json: JsonFlag = False) -> None:
    """Show the running daemon's state, health and last result."""
    answer = _client(config).status()
    print_fields(answer if as_json else _summary(answer), as_json)


def measure(
    config: ConfigFile,
    depth_m: Annotated[
        float, quantity("length", "--depth", help="Depth of the middle tap: 1585 or 5200ft.")
    ],
    wait: Annotated[
        bool, typer.Option("--wait", help="Wait until the station is stored, and print it.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Have the running daemon measure one station."""
    client = _client(config)
    depth_m = round(depth_m, 6)  # feet leave float dust, which the store would keep
    _await_daemon(client)
    ticket = client.measure(depth_m)
    if not as_json:
        say(f"measuring at {depth_m:.3f} m")
    if not wait:
        if as_json:
            print_json({"ticket": ticket, "depth_m": depth_m})
        return
    try:
        result = _watch(client, ticket)
    except KeyboardInterrupt:
        say("no longer waiting, but the station goes on: `casedhole stop` ends it")
        raise typer.Exit(_INTERRUPTED) from None
    if as_json:
        print_json(result)
    else:
        origin = " (simulated)" if result["simulated"] else ""
        print(f"station {result['station']}: {_reading(result)}{origin}")


def stop(config: ConfigFile, as_json: JsonFlag = False) -> None:
    """End the station in hand, switch the current off and hold any plan or schedule."""
    answer = _client(config).stop()
    if as_json:
        print_json(answer)
    elif answer["current_on"]:
        say("stopped, but another user has since started a station")
    else:
        say("stopped: the current is off")


def resume(config: ConfigFile, as_json: JsonFlag = False) -> None:
    """Go on with the plan or schedule that `stop` held."""
    answer = _client(config).resume()
    if as_json:
        print_json(answer)
    else:
        say(f"resumed; stations left in the plan or schedule: {answer['stations_left']}")


def register(app: typer.Typer) -> None:
    for command in (status, measure, stop, resume):
        app.command()(command)
