"""From the start to READY, and the acquisition process on its own."""

import os
import signal
import subprocess
import sys
from contextlib import closing

import pytest

from service.acquisition import process
from service.acquisition.drive import Drive
from service.acquisition.messages import Measure, SelfTest, Wait
from service.config import load_config
from tests.service.daemon.process import Daemon, until

pytestmark = pytest.mark.slow

NOTHING_COMPILES_LATER = """
import gc
from numba.core.registry import CPUDispatcher
from service.acquisition.kernels import load_kernels
import service.acquisition.worker, service.daemon.supervisor
from service.station.processing import detect
from tests.service.acquisition.bench import Bench

def signatures():
    kernels = [found for found in gc.get_objects() if isinstance(found, CPUDispatcher)]
    ours = [kernel for kernel in kernels if kernel.__module__.startswith("dsp.")]
    return {(kernel.__name__, types) for kernel in ours for types in kernel.signatures}

load_kernels()
ready = signatures()
assert ready
station = Bench(simulator={"noise": "field"}).measure()
detect(station.recording, station.config)
assert signatures() == ready, signatures() - ready
"""


def test_no_kernel_compiles_after_the_warm_up():
    subprocess.run([sys.executable, "-c", NOTHING_COMPILES_LATER], check=True)


def test_a_stop_during_the_first_compile_ends_it_there(tmp_path):
    cache = tmp_path / "cache"
    daemon = Daemon(tmp_path).start({"NUMBA_CACHE_DIR": str(cache)})
    try:
        until(lambda: any(cache.rglob("*.nbi")), "the first kernel")
        daemon.process.terminate()
        assert (daemon.finish(), daemon.process.returncode) == ([], 0)
    finally:
        daemon.kill()
    assert "ready" not in daemon.log
    assert not any(cache.rglob("kalman*.nbi"))  # the last to be compiled


@pytest.fixture
def acquisition(tmp_path):
    settings = {"simulator": {"trigger_interval_s": 50}, "station": {"max_drive_s": 30}}
    config = load_config(Daemon(tmp_path, **settings).config)
    with closing(process.AcquisitionProcess(config, Drive.of(config))) as running:
        running.launch()
        running.await_ready(lambda: None)
        yield running


def test_requests_and_then_a_death_for_lack_of_memory(acquisition, monkeypatch):
    def ask(request):
        return acquisition.ask(request, lambda: None)

    assert not ask(Wait(40, for_trigger=True)).triggered
    for rise_s in (49, 99):  # the first pulse is still high when the second wait begins
        reply = ask(Wait(60, for_trigger=True))
        assert reply.triggered and reply.now_s == pytest.approx(rise_s + 0.02, abs=0.005)
    findings = ask(SelfTest()).findings
    assert len(findings) > 7 and all(finding.passed for finding in findings)
    assert ask(Measure(1, 2000.0, precision=0.5)).recording.drive_s < 15
    assert 15 < ask(Measure(2, 2000.0, 1e-6, max_drive_s=20)).recording.drive_s <= 20.1

    kills = process.out_of_memory_kills()
    monkeypatch.setattr(process, "out_of_memory_kills", lambda: kills + 1)
    os.kill(acquisition._process.pid, signal.SIGKILL)
    with pytest.raises(process.AcquisitionLostError, match="ran out of memory"):
        ask(Wait(1))


def test_selftest_goes_through_a_running_daemon(tmp_path, cli):
    daemon = Daemon(tmp_path).start()
    try:
        until(lambda: "ready" in daemon.log, "the daemon")
        through = cli("selftest", "--config", daemon.config, "--json").rows
    finally:
        daemon.kill()
    alone = cli("selftest", "--config", daemon.config, "--json").rows
    assert [row | {"measured": 0} for row in through] == [row | {"measured": 0} for row in alone]
