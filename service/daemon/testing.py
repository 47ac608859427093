"""The self-test and listening, by whoever has the board."""

import logging
from base64 import b64decode
from contextlib import ExitStack, suppress
from dataclasses import asdict
from pathlib import Path

from service.acquisition.interlock import StationEndedError
from service.acquisition.listening import run_listening
from service.acquisition.rig import open_rig, taking_board
from service.acquisition.selftest import Finding, examine
from service.config.measurement import MeasurementSettings
from service.config.model import Config
from service.control.client import Client, NoDaemonError
from service.control.commands import listening_time_s
from service.daemon.duty import SELF_TEST_S, Duty
from service.daemon.health import verdict_of
from service.errors import InputError
from service.scope.view import View
from service.station.recording import Recording
from service.store.ledger import Ledger
from service.store.notes import REST

log = logging.getLogger(__name__)


def run_or_request_selftest(config: Config, config_path: Path) -> list[Finding]:
    """Ask the daemon if one is running, and otherwise take the board."""
    daemon = Client(config.store)
    try:
        daemon.status()
    except NoDaemonError:
        return _selftest_alone(config, config_path)
    return [
        Finding(**{key: row[key] for key in row.keys() - {"passed"} if row[key] is not None})
        for row in daemon.self_test()
    ]


def _selftest_alone(config: Config, config_path: Path) -> list[Finding]:
    """As the daemon would: within the duty limit, and kept in the store if there is one."""
    with taking_board(config, config_path) as interlock, ExitStack() as stack:
        store = rest_note = None
        with suppress(InputError):  # the board may be tested whatever state its store is in
            opened = stack.enter_context(Ledger(config.store))
            if all(last.simulated == config.simulated for last in opened.newest_results()):
                store, rest_note = opened, opened.notes().get(REST)
        rig = open_rig(config)
        clock = stack.enter_context(rig.board).clock
        duty = Duty(config, rest_note if store else "", clock.now_s())
        if (rest_s := duty.rested_s - clock.now_s()) > 0:
            log.info("resting for %.0f s, to keep to the duty limit", rest_s)
            with suppress(StationEndedError):  # the test then ends for the same signal
                interlock.pause(clock, rest_s)
        started_s = clock.now_s()
        with suppress(InputError):
            if store:
                store.keep_notes({REST: duty.before(SELF_TEST_S, started_s)})
        findings = examine(rig, config, interlock)
        duty.charge(started_s, clock.now_s() - started_s)
        with suppress(InputError):
            if store:
                store.keep_notes({REST: duty.note(clock.now_s())})
            if store and not interlock.stopped:
                store.add_self_test(asdict(verdict_of(finding)) for finding in findings)
        return findings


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
