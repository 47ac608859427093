"""The current is off on every way out. These run in real time, with the current really on."""

import os
import select
import signal
import subprocess
import sys

import pytest

from tests.service.daemon.process import until

pytestmark = pytest.mark.slow

LONG = {
    "simulator": {"clock": "real"},
    "plan": {"depths_m": [2000]},
    "station": {"min_drive_s": 100, "max_drive_s": 100},
    "safety": {"lease_s": 1.5},
}


@pytest.fixture
def driving(daemon):
    running = daemon(**LONG).start()
    until(lambda: running.current_on, "the current")
    return running


def freeze_with_current_on(running, *pids):
    while True:
        for pid in pids:
            os.kill(pid, signal.SIGSTOP)
        if not any(running.stays_off(0.02) for _ in range(3)):
            return
        for pid in pids:
            os.kill(pid, signal.SIGCONT)
        until(lambda: running.current_on, "the current")


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_switches_off_and_exits_zero(driving, number):
    driving.process.send_signal(number)
    assert driving.finish() == []  # a planned station that is cut short is left for the restart
    assert driving.process.returncode == 0
    assert driving.stays_off()


def test_the_supervisor_covers_for_acquisition_killed_and_then_frozen(driving):
    freeze_with_current_on(driving, first := driving.worker)
    os.kill(first, signal.SIGKILL)
    until(lambda: "acquisition process died" in driving.log, "the report")
    assert driving.stays_off()
    until(lambda: driving.current_on, "a new process to take the station up")
    freeze_with_current_on(driving, second := driving.worker)
    until(lambda: "acquisition process froze" in driving.log, "the report")
    assert driving.stays_off()
    assert first != second


def test_acquisition_covers_for_a_supervisor_frozen_and_then_killed(driving):
    driving.process.send_signal(signal.SIGSTOP)
    until(lambda: driving.stays_off(1.0), "the lease to lapse", 15)
    driving.process.send_signal(signal.SIGCONT)
    until(lambda: driving.current_on, "the station to be measured again")
    assert "the supervisor fell silent" in driving.log
    driving.process.kill()
    until(lambda: driving.stays_off(1.0), "the orphan to switch off", 15)


def test_safe_needs_no_store_no_config_and_no_numba_after_both_are_killed(driving):
    freeze_with_current_on(driving, driving.worker, driving.process.pid)
    driving.kill()
    assert driving.current_on
    driving.store.write_bytes(b"rubbish")
    driving.config.write_text("backend: [")
    script = (
        "import sys; sys.modules.update(numba=None, numpy=None, sqlite3=None);"
        "from service.cli import main; main()"
    )
    for _ in range(2):
        subprocess.run(
            [sys.executable, "-c", script, "safe", "--config", driving.config], check=True
        )
        assert not driving.current_on


def test_safe_stops_a_live_daemon_and_kills_a_frozen_one(driving, cli):
    assert "daemon switched it off" in cli("safe", "--config", driving.config).err
    assert driving.stays_off(1.0)
    assert cli("resume", "--config", driving.config).code == 0
    until(lambda: driving.current_on, "the plan to go on")
    freeze_with_current_on(driving, driving.worker, driving.process.pid)
    assert "was killed" in cli("safe", "--config", driving.config).err
    assert not driving.current_on
    assert driving.process.wait(10) == -signal.SIGKILL


def test_safe_finds_a_frozen_acquisition_process_that_has_lost_its_supervisor(driving, cli):
    freeze_with_current_on(driving, orphan := driving.worker, driving.process.pid)
    gone = os.pidfd_open(orphan)
    driving.process.kill()
    driving.process.wait()
    assert not select.select([gone], [], [], 0.1)[0]
    assert cli("safe", "--config", driving.config).code == 0
    assert select.select([gone], [], [], 10)[0]
    assert not driving.current_on
    os.close(gone)


def test_start_up_after_a_crash_switches_off_even_if_it_gets_no_further(daemon):
    crashed = daemon()
    (crashed.folder / "pins").write_bytes(bytes(17) + b"\1" + bytes(46))
    crashed.store.mkdir()
    assert crashed.current_on
    assert crashed.start().finish() == []
    assert (crashed.process.returncode, crashed.current_on) == (2, False)
