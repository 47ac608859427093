"""What the links cost a tool on a battery, which nobody is talking to."""

import re
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

from tests.service.control import wire

pytestmark = pytest.mark.slow

FIRST_REQUESTS = """
import sys
from pathlib import Path
from service.config.control import ControlSettings
from service.control import Client, serving
from tests.service.control.fake import FakeCommands

def loaded():
    print(*sorted({"fastapi", "uvicorn", "pymodbus", "matplotlib"} & set(sys.modules)))

store, commands = Path(sys.argv[1]), FakeCommands()
with serving(ControlSettings.model_validate({"http": {"port": 0}}), commands, store):
    loaded()
    Client(store).stop()
    print(commands.stops)
    loaded()
    Client(store).hold()
    print(commands.holds)
    loaded()
    Client(store).status()
    loaded()
"""


def test_no_server_is_loaded_until_a_client_comes_and_a_stop_waits_for_least(store):
    ran = subprocess.run(
        [sys.executable, "-c", FIRST_REQUESTS, store], capture_output=True, text=True, check=True
    )
    assert ran.stdout.splitlines() == ["", "1", "uvicorn", "1", "uvicorn", "fastapi uvicorn"]


def test_links_that_have_been_used_go_back_to_sleep(serve, stack, tmp_path):
    before = set(threading.enumerate())
    line = stack.enter_context(wire.SerialLine(tmp_path / "tty"))
    links = serve(modbus_tcp={"enabled": True, "port": 0}, modbus_rtu={"device": tmp_path / "tty"})
    line.ask(wire.STOP)
    wire.ask(stack.enter_context(wire.dial(links["modbus_tcp"])), wire.STOP)
    with wire.dial(links["http"]) as browser:
        browser.sendall(b"GET /api/v1/log HTTP/1.1\r\nHost: localhost\r\n\r\n")
        browser.recv(1)
    tasks = [Path(f"/proc/self/task/{t.native_id}") for t in set(threading.enumerate()) - before]

    def wake_ups():
        return [re.findall(r"ctxt_switches:\s+(\d+)", (t / "status").read_text()) for t in tasks]

    def sleeps():
        counted = wake_ups()
        time.sleep(1.2)
        return wake_ups() == counted

    assert len(tasks) >= 4
    wire.eventually(sleeps, patience_s=10)
