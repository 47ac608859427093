"""The daemon's parts that need no second process."""

import os
import subprocess
import sys
import time
from dataclasses import replace

import pytest

from service.acquisition.drive import Drive, holding
from service.acquisition.interlock import Vitals
from service.config.model import Config
from service.control.commands import BusyError, Outcome, Problem, State
from service.daemon.agenda import Schedule
from service.daemon.command_queue import CommandQueue, Standing
from service.daemon.store_writer import locked
from service.daemon.wallclock import WallClock
from service.errors import InputError, ServiceError
from service.station.results import StationResult

pytestmark = pytest.mark.slow


@pytest.fixture
def vitals():
    return Vitals()


@pytest.fixture
def command_queue(vitals):
    return CommandQueue(Config(backend="sim"), vitals)


def test_a_repeated_request_starts_no_second_station(command_queue):
    ticket = command_queue.measure(100, "a")
    assert command_queue.measure(100, "a") == ticket
    with pytest.raises(BusyError):
        command_queue.measure(100, "b")
    command_queue.begin(command_queue.next_work()[0])
    assert command_queue.outcome(ticket) is None
    command_queue.end(Outcome(result=(result := StationResult(station=1))))
    assert command_queue.outcome(command_queue.measure(100, "a")) == Outcome(result=result)
    assert command_queue.next_work()[0] is None


@pytest.mark.parametrize("depth_m", [-1, 15_001, float("nan"), float("inf")])
def test_an_impossible_depth_is_refused(command_queue, depth_m):
    with pytest.raises(InputError, match="depth"):
        command_queue.measure(depth_m)


def test_a_stop_just_before_a_station_begins_is_not_lost(command_queue):
    ticket = command_queue.measure(100)
    order, _ = command_queue.next_work()
    command_queue.stop()
    assert command_queue.begin(order) is None
    assert command_queue.begin(None, 200.0) is None
    assert "stopped" in command_queue.outcome(ticket).error


def test_resume_does_not_cancel_a_stop_that_acquisition_has_yet_to_see(command_queue, vitals):
    command_queue.begin(None, 200.0)
    command_queue.stop()
    command_queue.resume()
    assert vitals.stop


def test_commands_wait_for_a_plan_and_for_the_store(command_queue):
    command_queue.show(Standing(stations_left=5))
    with pytest.raises(BusyError, match="5 planned"):
        command_queue.measure(100)
    command_queue.stop()
    command_queue.enter(State.FAULT)
    command_queue.report(Problem.STORE, "the disk is full")
    with pytest.raises(BusyError, match="disk is full"):
        command_queue.measure(100)


def test_a_wall_clock_that_steps_back_is_flagged_and_not_followed(monkeypatch):
    clock, now_s = WallClock(True, 0.0), time.time()
    first_s, doubtful = clock.label(time.monotonic())
    assert (first_s, doubtful) == (pytest.approx(now_s, abs=5), False)
    monkeypatch.setattr(time, "time", lambda: now_s - 3600)
    second_s, doubtful = clock.label(time.monotonic() + 60)
    assert (second_s, doubtful) == (pytest.approx(first_s + 60, abs=5), True)


@pytest.mark.parametrize("step_s", [-0.05, 0.05])
def test_a_small_correction_by_time_synchronisation_is_followed_without_a_flag(monkeypatch, step_s):
    monkeypatch.setattr(time, "monotonic", lambda: 100.0)
    monkeypatch.setattr(time, "time", lambda: 1.8e9)
    clock = WallClock(True, 1.8e9)
    monkeypatch.setattr(time, "time", lambda: 1.8e9 + step_s)
    assert clock.label(100.0) == (pytest.approx(1.8e9 + step_s, abs=1e-3), False)


def test_a_clock_behind_the_store_after_a_power_cut_is_flagged():
    assert WallClock(True, time.time() + 600).label(time.monotonic())[1]


def schedule(mark=None, **memory):
    memory = {"start_delay_s": 1000, "interval_s": 200, "stations": 5} | memory
    config = Config(backend="board", memory=memory)
    return Schedule(config, config.memory, [], mark)


def waited_s(job, now_s):
    start_s = now_s
    while wait := job.wait(now_s):
        now_s += wait.duration_s
    return now_s - start_s


def test_a_restart_keeps_to_the_grid_and_a_reboot_to_the_time_served():
    first = schedule()
    first.mark(50.0)
    mark = first.mark(650.0)
    assert waited_s(schedule(mark), 700.0) == pytest.approx(350)
    assert waited_s(schedule(mark), 1100.0) == pytest.approx(150)  # the first slot was missed
    assert not schedule(mark).clock_in_doubt

    old_boot = replace(mark, boot_id="earlier", first_boot_id="earlier")
    assert waited_s(schedule(old_boot), 20.0) == pytest.approx(400)
    assert schedule(old_boot).clock_in_doubt
    assert not schedule(old_boot, battery_clock=True).clock_in_doubt


def test_two_instruments_cannot_share_a_pin_or_a_store(tmp_path):
    pin = 1000 + os.getpid()  # no real pin, so that test runs cannot clash
    with (
        holding(Drive((pin,)), lambda: True),
        pytest.raises(ServiceError, match=f"GPIO {pin}"),
        holding(Drive((-pin - 1, pin)), lambda: True),
    ):
        pass
    (tmp_path / "alias").symlink_to(tmp_path / "log.sqlite")
    with (
        locked(tmp_path / "log.sqlite"),
        pytest.raises(ServiceError, match="already using"),
        locked(tmp_path / "alias"),
    ):
        pass


@pytest.mark.parametrize("trouble", ["empty", "unwritable"])
def test_kernels_compile_whatever_the_state_of_the_cache(tmp_path, trouble):
    (tmp_path / "twice.py").write_text(
        "from dsp.jit import kernel\n@kernel\ndef twice(x):\n    return 2 * x\nprint(twice(21))\n"
    )
    cache = tmp_path / "cache"
    env = os.environ | {"NUMBA_CACHE_DIR": str(cache), "XDG_CACHE_HOME": str(cache)}

    def run():
        return subprocess.check_output([sys.executable, tmp_path / "twice.py"], env=env, text=True)

    if trouble == "empty":
        run()
        (index,) = cache.rglob("*.nbi")
        index.write_bytes(b"")
    else:  # files in the way of every folder that numba tries, which stops even root
        cache.touch()
        (tmp_path / "__pycache__").touch()
    assert run() == "42\n"
