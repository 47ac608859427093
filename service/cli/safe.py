"""``safe``."""

from pathlib import Path
from typing import Annotated

import typer

from service.cli.options import JsonFlag
from service.cli.output import print_json, say

USUAL_CONFIGS = (Path("config.yaml"), Path("/var/lib/casedhole/config.yaml"))


def safe(
    config: Annotated[
        Path | None,
        typer.Option(
            readable=False,  # what can be lowered without it still must be
            help="Without it: ./config.yaml, the service's, or the default wiring.",
        ),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Switch the current off, whatever state the daemon is in."""
    from service.acquisition.safe import switch_everything_off

    verdict = switch_everything_off(config, USUAL_CONFIGS)
    if as_json:
        on = False if verdict.off else None
        print_json({"current_on": on, "simulated": verdict.simulated, "detail": verdict.detail})
    claim = f"the {'simulated ' * verdict.simulated}current is off: " * verdict.off
    say(claim + verdict.detail)


def register(app: typer.Typer) -> None:
    app.command()(safe)
