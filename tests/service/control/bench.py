"""The real daemon on the simulator, as a process of its own, with every link on."""

import re
import shutil
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import yaml

from service.cli import main
from service.control import Client, NoDaemonError
from service.control.links import Link
from tests.service.control import wire


@dataclass
class Bench:
    config: Path
    client: Client
    links: dict
    daemon: subprocess.Popen | None = None


def addresses():
    """Where this process's network links listen. Asking for the status would build the API."""
    links = [t for t in threading.enumerate() if isinstance(t, Link) and not t.closing.is_set()]
    return {link.name: link.address for link in links if link.name != "socket"}


@contextmanager
def process(*command, **options):
    with subprocess.Popen([str(word) for word in command], **options) as running:
        try:
            yield running
        finally:
            running.terminate()


@contextmanager
def null_modem(one, other):
    """A pair of pseudo-terminals joined back to back."""
    ends = [f"pty,raw,echo=0,link={end}" for end in (one, other)]
    with process(shutil.which("socat"), *ends):
        wire.eventually(lambda: one.exists() and other.exists())
        yield


def mbpoll_on(program, target, *options):
    """A function that runs mbpoll once, and returns the numbers that it printed."""

    def run(what, *values):
        command = [program, *options, "-0", "-1", "-B", "-o", "10", *what.split()]
        ran = subprocess.run([*command, target, *map(str, values)], capture_output=True, text=True)
        if ran.returncode:
            raise RuntimeError(ran.stderr)
        return [float(value) for value in re.findall(r"^\[\d+\]:\s+(\S+)", ran.stdout, re.M)]

    return run


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


@contextmanager
def running_bench(folder, simulator=None, **blocks):
    """Its serial port is ``folder / "tty"``."""
    with suppress(SystemExit):
        main(["init", str(folder), "--profile", "bench"])
    config = folder / "config.yaml"
    settings = yaml.safe_load(config.read_text()) | blocks
    settings["simulator"] |= simulator or {}
    settings["control"] = {
        "http": {"port": 0},
        "modbus_tcp": {"enabled": True, "port": 0},
        "modbus_rtu": {"device": "tty"},
    }
    config.write_text(yaml.safe_dump(settings))
    client = Client(folder / settings["store"], wire.PATIENCE_S)
    with process(sys.executable, "-m", "service", "run", "--config", config) as daemon:

        def ready():
            assert daemon.poll() is None, "the daemon has ended"
            with suppress(NoDaemonError):
                status = client.status()
                return status["state"] != "starting" and status["links"]

        yield Bench(config, client, wire.eventually(ready, patience_s=300), daemon)
    assert daemon.returncode == 0
