"""``run``."""

import logging
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

import typer

from service.cli.options import ConfigFile, JsonFlag
from service.cli.output import print_json, progress
from service.station.jobs import depth_text
from service.station.results import StationResult

if TYPE_CHECKING:
    from service.daemon.supervisor import Listener

log = logging.getLogger("service")


def describe(result: StationResult, feet: bool = False) -> str:
    """A result in one line."""
    if result.resistivity_ohmm is not None:
        value = f"{result.resistivity_ohmm:.4g} +/- {result.sigma_ohmm or 0:.2g} ohm-m"
    elif result.lower_bound_ohmm is not None:
        value = f"above {result.lower_bound_ohmm:.3g} ohm-m"
    else:
        value = "no value"
    depth = "" if result.depth_m is None else f" at {depth_text(result.depth_m, feet)}"
    flags = f" [{' '.join(result.flags)}]" if result.flags else ""
    return f"station {result.station}{depth}: {value}{flags}"


def exit_quietly_on_signals() -> None:
    """Cover the time before the daemon has handlers of its own, when no current can flow."""
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: sys.exit(0))


@contextmanager
def reporting(as_json: bool, feet: bool = False) -> Iterator["Listener"]:
    """Show each stored station: as JSON if asked, and on a progress bar or in the log."""
    with ExitStack() as stack:
        advance: Callable[[], None] | None = None

        def listener(result: StationResult, stations_left: int) -> None:
            nonlocal advance
            if as_json:
                print_json(result.as_row())
            if advance is None and stations_left and sys.stderr.isatty():
                advance = stack.enter_context(progress("logging", stations_left + 1))
            if advance:
                advance()
            else:
                log.info("%s", describe(result, feet))

        yield listener


def run(config: ConfigFile, as_json: JsonFlag = False) -> None:
    """The daemon: measure the planned stations, or wait for commands."""
    exit_quietly_on_signals()
    from service.config import load_config
    from service.daemon import run_daemon
    from service.systemd import configure_logging

    configure_logging()
    with reporting(as_json, load_config(config).well.depth_unit == "ft") as listener:
        run_daemon(config, listener)
    log.info("ended; the current is off")


def register(app: typer.Typer) -> None:
    app.command()(run)
