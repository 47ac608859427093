"""The real daemon as a subprocess, on a simulator whose pins outlive it."""

import json
import os
import queue
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import yaml

from hal import Wiring
from tests.service.acquisition.bench import merged

PATIENCE_S = 90
QUICK = {
    "backend": "sim",
    "station": {"min_drive_s": 6, "max_drive_s": 8, "listen_s": 1},
    "simulator": {
        "model": "line",
        "pins_file": "pins",
        "well": {"beds": [{"resistivity_ohmm": 1}]},
    },
    "board": {"priority": 0},
    "control": {"http": {"enabled": False}},
}


def until(condition, what, patience_s=PATIENCE_S, pause_s=0.005):
    deadline_s = time.monotonic() + patience_s
    while not (value := condition()):
        assert time.monotonic() < deadline_s, f"gave up waiting for {what}"
        time.sleep(pause_s)
    return value


class Daemon:
    def __init__(self, folder, **changes):
        self.folder = Path(folder)
        self.config = self.folder / "config.yaml"
        self.store = self.folder / "log.sqlite"
        self.process = None
        self.configure(**changes)

    def configure(self, **changes):
        self.config.write_text(yaml.dump(merged(QUICK, changes)))

    def start(self, env=None, **popen):
        with (self.folder / "stderr").open("a") as stderr:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "service", "run", "--config", self.config, "--json"],
                stdout=subprocess.PIPE,
                stderr=stderr,
                text=True,
                env=os.environ | (env or {}),
                **popen,
            )
        self._lines = queue.Queue()
        threading.Thread(target=self._read, args=(self.process, self._lines), daemon=True).start()
        return self

    @staticmethod
    def _read(process, lines):
        with process.stdout:
            for line in process.stdout:
                lines.put(json.loads(line))
        lines.put(None)

    def next_result(self):
        return self._lines.get(timeout=PATIENCE_S)

    def finish(self):
        """The results not yet taken, once it has exited."""
        results = list(iter(self.next_result, None))
        self.process.wait(PATIENCE_S)
        return results

    @property
    def log(self):
        return (self.folder / "stderr").read_text()

    @property
    def worker(self):
        pid = self.process.pid
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        return int(children[0]) if children else None

    @property
    def current_on(self):
        pins = self.folder / "pins"
        levels = pins.read_bytes() if pins.exists() else b""
        return bool(levels) and any(levels[pin] for pin in Wiring().bridge.pins)

    def stays_off(self, duration_s=0.3):
        """The gates are low for a moment at every edge, so one look proves nothing."""
        end_s = time.monotonic() + duration_s
        while time.monotonic() < end_s:
            if self.current_on:
                return False
            time.sleep(0.005)
        return True

    def kill(self):
        """Both processes at once, as a power cut or the kernel's OOM killer would."""
        if self.process and self.process.poll() is None:
            with suppress(OSError):
                for pid in filter(None, (self.worker, self.process.pid)):
                    os.kill(pid, signal.SIGKILL)
            self.process.kill()
            self.process.wait()
