"""The real supervisor and store in this process, over an acquisition that replays one station."""

import threading
import time
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path
from unittest.mock import patch

import yaml

from dsp.flags import Flag
from service.acquisition.interlock import Vitals
from service.acquisition.messages import Measure, Reply, SelfTest, Wait, ZeroTest
from service.acquisition.selftest import Finding
from service.config import load_config
from service.daemon.command_queue import CommandQueue
from service.daemon.store_writer import StoreWriter
from service.daemon.supervisor import Supervisor
from service.station.processing import fit_words
from service.store import read_survey
from tests.service.acquisition.bench import Bench, merged
from tests.service.daemon.process import until

STATION = {"min_drive_s": 6, "max_drive_s": 8, "listen_s": 1}


def array(taps):
    return {"amplifier": {"part": "ad8428"}, "tool": {"taps": taps}} if taps > 3 else {}


@cache
def recording(taps=3):
    return Bench(station=STATION, **array(taps)).measure().recording


@cache
def zero_recording(taps, number):
    bench = Bench(station=STATION | {"zero_test_s": 10}, **array(taps))
    bench.rig.set_down(None, 0, number)
    return bench.station().zero_test()


_fits = {}


def fit_once(words, settings):
    """Every station here has the same words, and fitting them is most of a test's time."""
    blocks = settings.model_dump_json(include={"drive", "amplifier", "converter", "casing"})
    key = words.codes.tobytes(), words.flags, words.note, blocks
    if key not in _fits:
        _fits[key] = fit_words(words, settings)
    return _fits[key]


@contextmanager
def fitting_once():
    with (
        patch("service.daemon.store_writer.fit_words", fit_once),
        patch("service.reprocess.stations.fit_words", fit_once),
    ):
        yield


def idle(status):
    return status.state == "idle" and not status.finishing


class Replay:
    """Its virtual clock runs only as far as the test allows."""

    def __init__(self, taps=3):
        self.taps = taps
        self.vitals = Vitals()
        self.virtual_s = 0.0
        self.until_s = float("inf")
        self.real_time = False
        self.asked = []
        self.dozes = 0
        self.findings = (Finding("registers", measured=0.0, most=0.0),)
        self.on_measure = lambda: None
        self._bell = threading.Event()

    @property
    def now_s(self):
        return time.monotonic() if self.real_time else self.virtual_s

    def await_ready(self, meanwhile):
        meanwhile()

    def tend(self):
        pass

    def updates(self):
        return ()

    def wake(self):
        self._bell.set()

    def doze(self, at_most_s=1.0):
        self.dozes += 1
        self._bell.wait(min(at_most_s, 1.0))
        self._bell.clear()

    def ask(self, request, meanwhile):
        if isinstance(request, Wait):
            end_s = self.virtual_s + request.duration_s
            while end_s > self.until_s and not self.vitals.stop:
                self.virtual_s = max(self.virtual_s, self.until_s)
                meanwhile()
                time.sleep(0.002)
            self.virtual_s = self.virtual_s if self.vitals.stop else end_s
            return Reply(self.now_s)
        self.asked.append((self.now_s, request))
        if isinstance(request, SelfTest):
            return Reply(self.now_s, findings=self.findings)
        if isinstance(request, ZeroTest):
            made = zero_recording(self.taps, request.number % 2)
        else:
            assert isinstance(request, Measure)
            self.on_measure()
            made = recording(self.taps)
        self.virtual_s += made.duration_s
        if self.vitals.stop:
            made = replace(made, flags=(Flag.STOPPED,), note="stopped")
        return Reply(self.now_s, made)


class Instrument:
    def __init__(self, folder):
        self.config, self.store = Path(folder, "config.yaml"), Path(folder, "log.sqlite")
        self._thread = None

    def configure(self, **changes):
        base = {"backend": "sim", "station": STATION, "when_done": "wait"}
        self.config.write_text(yaml.dump(merged(base, changes)))
        return load_config(self.config, physics=True)

    def start(self, until_s=float("inf"), on_measure=lambda: None, **changes):
        self.end()
        config = self.configure(**changes)
        self.replay = Replay(config.tool.taps)
        self.replay.on_measure = on_measure
        self.replay.until_s, self.replay.real_time = until_s, config.real_time
        self.commands = CommandQueue(config, self.replay.vitals, self.replay.wake)
        self._writer, self._failure = StoreWriter(config), None
        supervisor = Supervisor(config, self.replay, self.commands, self._writer)
        self.logbook = self.commands.logbook
        self._thread = threading.Thread(target=self._run, args=[supervisor])
        self._thread.start()
        return self

    def _run(self, supervisor):
        try:
            supervisor.run(lambda result, stations_left: None)
        except BaseException as failure:
            self._failure = failure

    def end(self):
        if self._thread:
            self.commands.shut_down()
            self._thread.join()
            self._writer.store.close()
            self._thread = None
            self._raise_failure()

    def pull_the_plug(self):
        """Note the files as they are now. ``power_cut`` puts them back."""
        self._at_the_cut = {p: p.read_bytes() for p in self.store.parent.glob("log.sqlite*")}

    def power_cut(self):
        self.end()
        for path, content in self._at_the_cut.items():
            if not path.name.endswith("-shm"):
                path.write_bytes(content)

    def _raise_failure(self):
        if self._failure:
            raise self._failure

    def until(self, condition):
        """The status, once it meets the condition."""

        def met():
            self._raise_failure()
            return condition(status := self.commands.status()) and status

        return until(met, "the status")

    def at_rest(self):
        """The status, once the supervisor has looked again and found nothing to do."""
        for _ in range(2):
            dozes = self.replay.dozes
            self.replay.wake()
            status = self.until(lambda now, since=dozes: self.replay.dozes > since and idle(now))
        return status

    def finished(self):
        return self.until(lambda status: status.finished and status.state == "idle")

    def measure(self, depth_m, request_id=None):
        ticket = self.commands.measure(depth_m, request_id)
        self.until(lambda _: self.commands.outcome(ticket))
        return self.commands.outcome(ticket).result

    def log(self, job=None):
        return [(s.pass_number, s.depth_m) for s in read_survey(self.store, job).stations]
