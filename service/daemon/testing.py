"""The self-test and listening, by whoever has the board."""

from base64 import b64decode
from pathlib import Path

from service.acquisition.listening import run_listening
from service.acquisition.selftest import Finding, run_selftest
from service.config.measurement import MeasurementSettings
from service.config.model import Config
from service.control.client import Client, NoDaemonError
from service.control.commands import listening_time_s
from service.scope.view import View
from service.station.recording import Recording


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


def listen_or_request(config: Config, config_path: Path, duration_s: float | None) -> View:
    """The same for the noise. A daemon listens under its own settings, and not the file's."""
    daemon, duration_s = Client(config.store), listening_time_s(duration_s)
    try:
        simulated = daemon.status()["simulated"]
    except NoDaemonError:
        return View(run_listening(config, config_path, duration_s), config, config.simulated)
    heard = daemon.listen(duration_s)
    settings = MeasurementSettings.model_validate(heard["settings"])
    return View(Recording.from_bytes(b64decode(heard["words"])), settings, simulated)
