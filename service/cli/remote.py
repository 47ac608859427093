"""``status``, ``measure``, ``stop``, ``hold`` and ``resume``: talk to the running daemon."""

import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from service.cli.options import ConfigFile, JsonFlag, TypedInFeet, depth_option
from service.cli.output import print_fields, print_json, progress, say
from service.cli.status_text import in_feet, reading, summary, what_next
from service.station.jobs import depth_text

if TYPE_CHECKING:
    from service.control import Client

T = TypeVar("T")

STARTUP_S = 5.0
LOCKED_S = 300.0  # a small board takes minutes to start for the first time

_INTERRUPTED = 130


def _client(config: Path) -> "Client":
    from service.config import load_config
    from service.control import Client

    return Client(load_config(config).store)


def daemon_of(config: Path) -> "Client":
    """Gives a daemon that was started on the line above a moment to open its socket."""
    from service.control import NoDaemonError

    client, deadline = _client(config), time.monotonic() + STARTUP_S
    while time.monotonic() < deadline:
        with suppress(NoDaemonError):
            client.status()
            break
        time.sleep(0.1)
    return client


def with_or_without_daemon(ask: Callable[[], T], alone: Callable[[], T]) -> T:
    """One that is starting or ending has the store but takes no commands, so wait for it."""
    from service.control import NoDaemonError

    deadline, waiting = time.monotonic() + LOCKED_S, False
    while True:
        with suppress(NoDaemonError):
            return ask()
        from service.daemon.store_recovery import StoreInUseError

        try:
            return alone()
        except StoreInUseError:
            if time.monotonic() >= deadline:
                raise
        if not waiting:
            say("a daemon has the store, but does not answer yet: waiting for it")
        waiting = True
        time.sleep(0.2)


def _watch(client: "Client", ticket: int) -> list[dict[str, Any]]:
    shown = 0
    with progress("measuring", 100) as advance:

        def show(status: dict[str, Any]) -> None:
            nonlocal shown
            while shown < int(100 * status["progress"]):
                advance()
                shown += 1

        return client.wait_all(ticket, show)


def status(config: ConfigFile, as_json: JsonFlag = False) -> None:
    """Show the running daemon's state, health and last result."""
    answer = _client(config).status()
    print_fields(answer if as_json else summary(answer), as_json)


def measure(
    config: ConfigFile,
    depth: Annotated[float, depth_option("Depth of the taps' centre: 1585 or 5200ft.")],
    wait: Annotated[
        bool, typer.Option("--wait", help="Wait until the station is stored, and print it.")
    ] = False,
    as_json: JsonFlag = False,
    temperature_c: Annotated[
        float | None, typer.Option("--temperature", help="In degrees C, to store with it.")
    ] = None,
) -> None:
    """Have the running daemon measure one set-down: a station for each inner tap."""
    client = daemon_of(config)
    depth_m = round(depth, 6)  # feet leave float dust, which the store would keep
    feet = isinstance(depth, TypedInFeet) or in_feet(client.status())
    ticket = client.measure(depth_m, temperature_c=temperature_c)
    if not as_json:
        say(f"measuring at {depth_text(depth_m, feet)}")
    if not wait:
        if as_json:
            print_json({"ticket": ticket, "depth_m": depth_m})
        return
    try:
        results = _watch(client, ticket)
    except KeyboardInterrupt:
        say("no longer waiting, but the station goes on: `casedhole stop` ends it")
        raise typer.Exit(_INTERRUPTED) from None
    for result in results:
        if as_json:
            print_json(result)
        else:
            origin = " (simulated)" if result["simulated"] else ""
            print(f"station {result['station']}: {reading(result, feet)}{origin}")


def stop(config: ConfigFile, as_json: JsonFlag = False) -> None:
    """End the station in hand, switch the current off and hold any plan or schedule."""
    answer = _client(config).stop()
    if as_json:
        print_json(answer)
    elif answer["current_on"]:
        say("stopped, but another user has since started a station")
    else:
        say("stopped: the current is off")
        if answer.get("restart_drives"):
            say("a restart would switch it on again: `casedhole hold` prevents that")


def hold(config: ConfigFile, as_json: JsonFlag = False) -> None:
    """Stop, and measure nothing unasked until `resume`, even after a restart."""
    from service.config import load_config

    def alone() -> tuple[dict[str, Any], str]:
        from service.daemon import offline

        offline.hold(load_config(config, physics=True))
        return {"lasting_hold": True}, "no daemon is running: it will start held"

    client, held = _client(config), "held: the current is off, and a restart will leave it off"
    answer, message = with_or_without_daemon(lambda: (client.hold(), held), alone)
    if answer.get("current_on"):
        message = "held, but another user has since started a station"
    print_json(answer) if as_json else say(message)


def resume(config: ConfigFile, as_json: JsonFlag = False) -> None:
    """Go on with the plan or schedule that `stop` or `hold` held."""
    answer = _client(config).resume()
    if as_json:
        print_json(answer)
    else:
        say(f"resumed; stations left in the plan or schedule: {answer['stations_left']}")
        if answer.get("armed") is False:
            say(f"but it is disarmed: {what_next(answer)}")


def register(app: typer.Typer) -> None:
    for command in (status, measure, stop, hold, resume):
        app.command()(command)
