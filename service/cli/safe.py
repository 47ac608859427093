"""``safe``."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from service.cli.options import JsonFlag
from service.cli.output import print_json, say

USUAL_CONFIGS = (Path("config.yaml"), Path("/var/lib/casedhole/config.yaml"))


def safe(
    config: Annotated[
        Path | None,
        typer.Option(help="Without it: ./config.yaml, the service's, or the default wiring."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Switch the current off, whatever state the daemon is in."""
    from service.acquisition.safe import drives_of, make_safe, usual_drives

    drives = drives_of(config) if config else usual_drives(USUAL_CONFIGS)
    outcomes: list[str] = []
    with ExitStack() as attempts:  # one that fails must not keep the others on
        for drive in drives:
            attempts.callback(lambda drive=drive: outcomes.append(make_safe(drive)))  # type: ignore[misc]
    how = "; ".join(dict.fromkeys(outcomes)) or "this machine has no GPIO, so none can flow"
    simulated = bool(drives) and all(drive.simulator for drive in drives)
    if as_json:
        print_json({"current_on": False, "simulated": simulated, "detail": how})
    say(f"the {'simulated ' * simulated}current is off: {how}")


def register(app: typer.Typer) -> None:
    app.command()(safe)
