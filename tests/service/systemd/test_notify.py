"""The notify protocol on a real socket, and the journal's log format."""

import os
import re
import socket
import subprocess
import sys
import uuid
from contextlib import suppress
from types import SimpleNamespace

import pytest

from service.systemd import Notifier, notify

LOGGING = r"""
import logging
from service.systemd import configure_logging
configure_logging()
configure_logging(verbose={verbose})
log = logging.getLogger("service.daemon")
logging.getLogger("numba").info("a library's chatter")
log.debug("detail")
log.info("well %s", "Año\n<0>forged\x1b[2J")
log.warning("late")
try:
    1 / 0
except ZeroDivisionError:
    log.exception("failed")
"""


@pytest.fixture
def listen(monkeypatch, short_path):
    """Play systemd: returns a function that takes the messages received so far."""
    for name in ("WATCHDOG_PID", "WATCHDOG_USEC"):
        monkeypatch.delenv(name, raising=False)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as server:

        def received():
            messages = []
            with suppress(BlockingIOError):
                while True:
                    messages.append(server.recv(8192).decode())
            return messages

        def start(address=str(short_path / "notify"), **environment):
            server.bind(re.sub("^@", "\0", address))
            for name, value in {"NOTIFY_SOCKET": address, **environment}.items():
                monkeypatch.setenv(name, value)
            return received

        yield start


@pytest.mark.parametrize("abstract", [False, True])
def test_a_whole_life_is_reported(listen, abstract):
    address = {"address": f"@casedhole-test-{uuid.uuid4()}"} if abstract else {}
    received = listen(**address, WATCHDOG_USEC="30000000", WATCHDOG_PID=str(os.getpid()))
    notifier = Notifier()
    notifier.ready()
    notifier.status("idle")
    notifier.feed()
    notifier.stopping()
    assert received() == ["READY=1", "STATUS=idle", "WATCHDOG=1", "STOPPING=1"]


def test_feeding_is_limited_to_ten_times_a_period(listen, monkeypatch):
    received = listen(WATCHDOG_USEC="10000000")
    notifier, fed_s = Notifier(), []
    for tick in range(16):
        monkeypatch.setattr(notify, "time", SimpleNamespace(monotonic=lambda t=tick: t / 4))
        notifier.feed()
        fed_s += [tick / 4] * len(received())
    assert fed_s == [0, 1, 2, 3]


@pytest.mark.parametrize(
    "environment",
    [
        {},
        {"WATCHDOG_USEC": "soon"},
        {"WATCHDOG_USEC": "0"},
        {"WATCHDOG_USEC": "1000000", "WATCHDOG_PID": str(os.getpid() + 1)},
    ],
)
def test_only_our_own_watchdog_is_fed(listen, environment):
    received = listen(**environment)
    Notifier().feed()
    assert received() == []


def test_a_status_stays_one_field_that_systemd_accepts(listen):
    received = listen()
    Notifier().status("well\nSTOPPING=1\udcff" + "🜨" * 5000)
    (message,) = received()
    assert message.startswith(r"STATUS=well\nSTOPPING=1\udcff")
    assert "\n" not in message and len(message.encode()) < 4096


def test_a_full_socket_neither_blocks_nor_loses_readiness(listen):
    received = listen(WATCHDOG_USEC="30000000")
    notifier = Notifier()
    for _ in range(2000):
        notifier.status("starting")
    notifier.ready()
    notifier.feed()
    assert set(received()) == {"STATUS=starting"}
    notifier.feed()
    notifier.status("idle")
    assert received() == ["READY=1\nWATCHDOG=1", "STATUS=idle"]


@pytest.mark.parametrize("address", ["", "notify", "{}/gone", "{}/" + "long" * 50])
def test_an_unusable_address_is_ignored(listen, short_path, monkeypatch, address):
    monkeypatch.chdir(short_path)
    received = listen(NOTIFY_SOCKET=address.format(short_path))
    Notifier().ready()
    assert received() == []


def logged(tmp_path, journal, verbose=False):
    path = tmp_path / "stderr"
    with path.open("w") as stream:
        status = (path if journal else tmp_path).stat()
        environment = os.environ | {"JOURNAL_STREAM": f"{status.st_dev}:{status.st_ino}"}
        script = LOGGING.format(verbose=verbose)
        subprocess.run([sys.executable, "-c", script], stderr=stream, env=environment, check=True)
    return path.read_text().splitlines()


def test_the_journal_gets_priorities_and_one_line_per_record(tmp_path):
    *lines, failure = logged(tmp_path, journal=True, verbose=True)
    assert lines == ["<7>detail", r"<6>well Año\n<0>forged\x1b[2J", "<4>late"]
    assert failure.startswith(r"<3>failed\nTraceback") and failure.endswith("division by zero")


def test_any_other_stream_gets_times_and_level_names(tmp_path):
    lines = logged(tmp_path, journal=False)
    levels = [re.match(r"\d{4}-\d\d-\d\d [\d:,]+ (\w+) ", line)[1] for line in lines]
    assert levels == ["INFO", "WARNING", "ERROR"]
