"""The self-test, by whoever has the board."""

from pathlib import Path

from service.acquisition.selftest import Finding, run_selftest
from service.config.model import Config
from service.control.client import Client, NoDaemonError


def run_or_request_selftest(config: Config, config_path: Path) -> list[Finding]:
    """Ask the daemon if one is running, and otherwise take the board."""
    daemon = Client(config.store)
    try:
        daemon.status()
    except NoDaemonError:
        return run_selftest(config, config_path)
    return [
        Finding(**{key: row[key] for key in row.keys() - {"passed"} if row[key] is not None})
        for row in daemon.self_test()
    ]
