"""``selftest``."""

import typer

from service.cli.options import ConfigFile, JsonFlag
from service.cli.output import print_rows, say


def selftest(config: ConfigFile, as_json: JsonFlag = False) -> None:
    """Test the board, with the taps on a pipe. The current flows for a few seconds."""
    from service.config import load_config
    from service.daemon.testing import run_or_request_selftest
    from service.systemd import configure_logging

    configure_logging()
    checked = load_config(config, physics=True)
    findings = run_or_request_selftest(checked, config)
    for_scripts = {"simulated": checked.simulated} if as_json else {}
    print_rows([finding.as_row() | for_scripts for finding in findings], as_json)
    if checked.simulated:
        say("these figures are the simulator's, not a board's")
    if not all(finding.passed for finding in findings):
        raise typer.Exit(1)


def register(app: typer.Typer) -> None:
    app.command()(selftest)
