"""A controller that runs a whole job, and writes its whole block in every cycle."""

import json
import math
import struct
import threading
from contextlib import contextmanager

import pytest

from service.acquisition import selftest
from service.config.control import ControlSettings
from service.control import Client, serving
from service.control.commands import SelfTestReport, State, Verdict
from service.control.modbus import device, registers
from service.station.jobs import Correction
from tests.service.control import wire
from tests.service.control.wire import STOP, ask, read, start, words, write, write_one

ARM, DISARM, NEW_PASS, SET_TIME, SELF_TEST, NEW_JOB = range(1, 7)
TCP = {"http": {"enabled": False}, "modbus_tcp": {"enabled": True, "port": 0}}
WRITTEN = 16  # the first byte of the answer to a write that was accepted

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_errors_logged")]


def block(depth_mm=1000, start=0, stop=0, resume=0, time_s=0, command=(0, 0), limits=(0, 0)):
    packed = struct.pack(
        ">I3H2I4HIH", depth_mm, start, stop, resume, time_s, 0, *command, *limits, 0, 0
    )
    return write(0, *struct.unpack(">16H", packed))


@pytest.fixture
def boot(commands, store):
    """Each use is one life of the links, which keep nothing but the command layer's notes."""

    @contextmanager
    def life():
        with (
            serving(ControlSettings.model_validate(TCP), commands, store),
            wire.dial(Client(store).status()["links"]["modbus_tcp"]) as line,
        ):
            yield line

    return life


@pytest.fixture
def line(boot):
    with boot() as connection:
        yield connection


def test_a_stopped_start_stays_stopped_through_a_restart(boot, commands):
    with boot() as line:
        ask(line, block(start=7))
        ask(line, block(start=7, stop=1))
    with boot() as line:
        assert ask(line, write_one(2, 7)) == write_one(2, 7)
        assert ask(line, write_one(2, 8)) == b"\x86\x03", "the depth of before is not assumed"
        assert ask(line, block(start=7))[0] == WRITTEN
        assert ask(line, block(depth_mm=2000, start=7)) == b"\x90\x03"
        assert words(ask(line, read(6, 2))) == [7, 3]
        assert commands.depths_m == [1.0]
        ask(line, block(depth_mm=2000, start=8))
    commands.finish()
    with boot() as line:
        assert words(ask(line, read(6, 2))) + words(ask(line, read(18, 1))) == [8, 2, 8]


def test_a_number_is_noted_before_the_current_can_go_on(line, commands):
    measure, seen = commands.measure, []
    commands.measure = lambda depth_m: (seen.append(dict(commands.notes)), measure(depth_m))[1]
    ask(line, start(1000, 4321))
    assert "4321" in str(seen)


@pytest.mark.parametrize(
    ("command", "call"),
    [
        (ARM, ("arm", None)),
        (DISARM, ("disarm",)),
        (NEW_PASS, ("start_pass",)),
        (SET_TIME, ("set_time", 1_800_000_000.0)),
        (SELF_TEST, ("self_test",)),
        (NEW_JOB, ("start_job", None, None)),
    ],
)
def test_a_cycle_never_repeats_a_command(boot, commands, command, call):
    ticks = iter(range(1_800_000_000, 1_900_000_000))
    for _ in range(2):
        with boot() as line:
            for _ in range(3):
                assert ask(line, block(time_s=next(ticks), command=(command, 9)))[0] == WRITTEN
            assert words(ask(line, read(52, 2))) == [9, 2]
    assert commands.logbook.calls == [call]


def test_a_cycle_does_not_undo_what_was_done_over_another_link(boot, commands):
    cycle = {"resume": 1, "limits": (20, 60)}
    with boot() as line:
        ask(line, block(**cycle))
        commands.stop()
        commands.logbook.set_limits(0.1, 30.0)
        ask(line, block(**cycle))
    with boot() as line:
        ask(line, block(**cycle))
        assert (commands.resumes, commands.now.precision, commands.now.max_drive_s) == (1, 0.1, 30)
        ask(line, block(start=1, limits=(20, 60)))
        assert (commands.now.precision, commands.now.max_drive_s) == (0.02, 60)
        ask(line, block(start=1, **cycle))
        for _ in range(2):
            ask(line, write_one(4, 1))
    assert commands.resumes == 4


def test_writing_back_what_was_read_does_nothing(line, commands):
    commands.change(precision=0.0255, max_drive_s=90.4)
    commands.ends_at_once = True
    ask(line, start(1000, 3))
    ask(line, write(9, NEW_PASS, 4))
    held = words(ask(line, read(0, 16, function=3)))
    assert held == [0, 1000, 3, 0, 0, 0, 0, 0, 0, NEW_PASS, 4, 26, 90, 0, 0, 0]
    assert ask(line, write(0, *held))[0] == WRITTEN
    assert (commands.depths_m, commands.logbook.calls) == ([1.0], [("start_pass",)])


@pytest.mark.parametrize("value", [1, 2, 0xFF00, 0xFFFF])
def test_any_value_but_zero_stops(line, commands, value):
    assert ask(line, write_one(3, value)) == write_one(3, value)
    assert ask(line, block(stop=value))[0] == WRITTEN
    assert ask(line, write(3, value, *[0] * 40)) == b"\x90\x02"
    assert commands.stops == 3


def test_a_command_that_makes_no_sense_is_refused_and_keeps_its_number(line, commands):
    ask(line, write(9, DISARM, 1))
    for pdu, code in [
        (write(9, ARM, 1), 3),  # an old number must not pass for having armed
        (write(9, 99, 2), 3),
        (write(9, 0, 2), 3),
        (write(9, SET_TIME, 2), 3),
        (write_one(11, 501), 3),
        (block(start=1, command=(NEW_PASS, 2)), 3),
        (block(stop=1, command=(ARM, 2)), 3),
        (write_one(5, 1), 2),
        (write_one(14, 1), 2),
    ]:
        assert ask(line, pdu) == bytes([pdu[0] | 0x80, code]), pdu.hex()
    commands.measure(1.0)
    assert ask(line, write(7, 0, 600, ARM, 2)) == b"\x90\x06"
    assert words(ask(line, read(52, 2))) == [1, 2]
    commands.finish()
    ask(line, write(7, 0, 600, ARM, 2))
    assert commands.logbook.calls == [("disarm",), ("arm", 600.0)]


def test_the_time_is_set_once_and_read_with_the_schedule(line, commands):
    commands.change(clock_unix_s=1000.5, armed=True, next_station_in_s=59.2, job=3, pass_number=2)
    fields = struct.unpack(">6H4I", ask(line, read(54, 14))[2:])
    assert fields == (3, 2, 1, 0, 0, 0, 1000, 0, 60, 2**32 - 1)
    ask(line, write(5, *divmod(1_800_000_000, 65536)))
    ask(line, write(9, SET_TIME, 1))
    assert struct.unpack(">2I", ask(line, read(60, 4))[2:]) == (1000, 1_800_000_000)
    assert ask(line, write(9, SET_TIME, 2)) == b"\x90\x03", "that time is stale by now"


def test_any_stored_result_is_read_by_number(line, commands):
    for depth_m, siemens in ((10.0, 0.125), (11.0, -0.0625)):
        commands.measure(depth_m)
        commands.finish(
            conductivity_s_per_m=siemens,
            conductivity_sigma_s_per_m=0.25,
            started_unix_s=1000.0,
            clock_offset_s=50.0,
        )
    assert struct.unpack(">ffIHH", ask(line, read(44, 8))[2:]) == (-0.0625, 0.25, 1050, 1, 1)
    ask(line, write(13, 0, 2))
    assert words(ask(line, read(100, 37))) == [*words(ask(line, read(16, 36))), 0]

    commands.logbook.correct(Correction(kind="depth", station=1, depth_m=9.5))
    commands.logbook.correct(Correction(kind="discard", station=1))
    ask(line, write(13, 0, 1))
    assert struct.unpack(">IHHI", ask(line, read(100, 6))[2:]) == (1, 0, 1, 9500)
    assert struct.unpack(">ffIHHH", ask(line, read(128, 9))[2:]) == (0.125, 0.25, 1050, 1, 1, 1)
    ask(line, write(13, 0, 3))
    assert words(ask(line, read(100, 2))) == [0, 0]
    assert math.isnan(struct.unpack(">f", ask(line, read(108, 2))[2:])[0])


def test_the_self_tests_verdicts_are_read_one_by_one(line, commands):
    assert words(ask(line, read(68, 1))) == [0]
    ask(line, write(9, SELF_TEST, 1))
    assert words(ask(line, read(68, 1))) == [1]
    verdicts = (
        Verdict(check="registers", passed=True),
        Verdict(check="contacts", part="upper", passed=False, measured=0.5, unit="uV", least=2.0),
    )
    commands.change(self_test=SelfTestReport(number=1, done=True, verdicts=verdicts))
    ask(line, write_one(15, 2))
    found = struct.unpack(">6H3f24s16s", ask(line, read(68, 32))[2:])
    assert found[:9] == pytest.approx((3, 1 << 6, 2, 2, 6, 0, 0.5, 2.0, math.nan), nan_ok=True)
    assert [text.rstrip(b"\0") for text in found[9:]] == [b"uV", b"upper"]
    ask(line, write_one(15, 3))
    assert words(ask(line, read(71, 1))) == [0]
    assert set(selftest.CHECKS) <= set(registers.CHECKS)


def test_a_stuck_disk_neither_holds_up_a_stop_nor_outlasts_it(line, commands, monkeypatch):
    monkeypatch.setattr(device, "PATIENCE_S", 0.05)
    freed, arm = threading.Event(), commands.logbook.arm

    def stuck(delay_s):
        freed.wait(wire.PATIENCE_S)
        arm(delay_s)
        commands.change(state=State.MEASURING)

    commands.logbook.arm = stuck
    assert ask(line, write(9, ARM, 1)) == b"\x90\x05"
    wire.eventually(lambda: words(ask(line, read(52, 2))) == [1, 1])
    assert ask(line, write(9, ARM, 1)) == b"\x90\x05", "it is not armed yet"
    assert ask(line, STOP) == STOP
    freed.set()
    wire.eventually(lambda: words(ask(line, read(52, 2))) == [1, 2])
    assert ask(line, write(9, ARM, 1))[0] == WRITTEN
    assert (commands.logbook.calls, commands.now.state) == ([("arm", None)], State.IDLE)


def test_a_command_that_a_crash_cut_short_is_not_answered_as_done(boot, commands):
    commands.note("modbus.command", json.dumps({"number": 1, "command": ARM, "state": 1}))
    with boot() as line:
        assert ask(line, write(9, ARM, 1)) == b"\x90\x04"
        assert ask(line, block(command=(ARM, 1)))[0] == WRITTEN, "a cycle goes on"
        assert (words(ask(line, read(52, 2))), commands.logbook.calls) == ([1, 3], [])
        assert ask(line, write(9, ARM, 2))[0] == WRITTEN
