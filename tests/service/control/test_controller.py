"""A controller that runs a whole job, and writes its whole block in every cycle."""

import json
import math
import struct
import threading
from contextlib import contextmanager

import pytest

from dsp.flags import Flag
from service.acquisition import selftest
from service.config.control import ControlSettings
from service.control import serving
from service.control.commands import SelfTestReport, State, Verdict
from service.control.modbus import device, registers
from service.station.jobs import Correction
from tests.service.control import wire
from tests.service.control.bench import addresses
from tests.service.control.wire import STOP, ask, read, start, words, write, write_one

ARM, DISARM, NEW_PASS, SET_TIME, SELF_TEST, NEW_JOB = range(1, 7)
FINISH, SHUT_DOWN, NAME_WELL, CORRECT_DEPTH, DISCARD, RESTORE = range(7, 13)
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
            wire.dial(addresses()["modbus_tcp"]) as line,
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
        (SHUT_DOWN, ("finish", True)),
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
    assert ask(line, write(0, *words(ask(line, read(0, 86, function=3)))))[0] == WRITTEN
    assert (commands.depths_m, commands.logbook.calls) == ([1.0], [("start_pass",)])
    assert commands.stops == 0


@pytest.mark.parametrize("value", [1, 2, 0xFF00, 0xFFFF])
def test_any_value_but_zero_stops(line, commands, value):
    assert ask(line, write_one(3, value)) == write_one(3, value)
    assert ask(line, block(stop=value))[0] == WRITTEN
    assert ask(line, write(3, value, *[0] * 90)) == b"\x90\x02"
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
    assert ask(line, write_one(16, 1))[0] == 6
    assert ask(line, STOP) == STOP
    freed.set()
    wire.eventually(lambda: words(ask(line, read(52, 2))) == [1, 2])
    assert ask(line, write(9, ARM, 1))[0] == WRITTEN
    assert (commands.logbook.calls, commands.now.state) == ([("arm", None)], State.IDLE)
    assert commands.holds == 2, "arming must not lift a hold that came after it"


def test_a_command_that_a_crash_cut_short_is_not_answered_as_done(boot, commands):
    commands.note("modbus.command", json.dumps({"number": 1, "command": ARM, "state": 1}))
    with boot() as line:
        assert ask(line, write(9, ARM, 1)) == b"\x90\x04"
        assert ask(line, block(command=(ARM, 1)))[0] == WRITTEN, "a cycle goes on"
        assert (words(ask(line, read(52, 2))), commands.logbook.calls) == ([1, 3], [])
        assert ask(line, write(9, ARM, 2))[0] == WRITTEN


def text(name):
    data = name.encode()
    return struct.unpack(f">{(len(data) + 1) // 2}H", data + b"\0" * (len(data) % 2))


def test_a_hold_lasts_and_a_stop_does_not(line, commands):
    commands.change(restart_drives=True, stations_planned=40, time_left_s=599.5, revision=70_000)
    ask(line, STOP)
    assert struct.unpack(">4H3I", ask(line, read(214, 10))[2:]) == (0, 1, 0, 0, 70_000, 40, 600)
    assert ask(line, write_one(16, 7)) == write_one(16, 7)
    assert words(ask(line, read(214, 2))) == [1, 0]
    assert ask(line, write(4, 1, *[0] * 11, 1)) == b"\x90\x03", "it wins over a resume"
    assert (commands.holds, commands.resumes) == (2, 0)


def test_finish_is_done_only_once_the_results_are_final(line, commands, monkeypatch):
    monkeypatch.setattr(device, "PATIENCE_S", 0.05)
    commands.measure(1.0)
    commands.finish(total_sigma_ohmm=0.5, temperature_c=85.0, flags=(Flag.CONTACT_POTENTIAL,))
    assert ask(line, write(9, FINISH, 1)) == b"\x90\x05"
    wire.eventually(lambda: words(ask(line, read(216, 2))) == [1, 0])
    assert words(ask(line, read(52, 2))) + words(ask(line, read(200, 1))) == [1, 1, 0]
    commands.logbook.make_final()
    wire.eventually(lambda: ask(line, write(9, FINISH, 1))[0] == WRITTEN)
    assert words(ask(line, read(216, 2))) == [0, 1]
    assert commands.logbook.calls == [("finish", False)]

    monkeypatch.undo()
    ask(line, write(13, 0, 1))
    for address in (137, 200):
        found = struct.unpack(">HHII4f", ask(line, read(address, 14))[2:])
        assert found == pytest.approx((1, 0, 0, 1, 0.5, math.nan, math.nan, 85), nan_ok=True)
    assert words(ask(line, read(22, 2))) == [0x8000, 0], "an older controller still sees a flag"


def test_the_well_is_named_and_a_station_corrected_once_each(boot, commands):
    commands.ends_at_once = True
    commands.measure(10.0)
    commands.measure(11.0)
    with boot() as line:
        for command in (NAME_WELL, CORRECT_DEPTH, DISCARD):
            assert ask(line, write(9, command, 1)) == b"\x90\x03", "nothing says what to correct"
        ask(line, write(22, 0xFF00))
        assert ask(line, write(9, NAME_WELL, 1)) == b"\x90\x03", "that is not UTF-8"
        assert ask(line, write(23, *text("tail"))) == b"\x90\x02"
        ask(line, write(22, *text("a much longer name")))
        ask(line, write(22, *text("Peña 7")))
        ask(line, write(9, NAME_WELL, 1))
        assert ask(line, read(229, 64))[2:].rstrip(b"\0").decode() == "Peña 7"
        ask(line, write(17, 0, 2, 0, 10_500))
        ask(line, write(9, CORRECT_DEPTH, 2))
        ask(line, write(9, DISCARD, 3))
        assert (commands.stored[1].depth_m, commands.logbook.discarded) == (10.5, {2})
    with boot() as line:
        assert ask(line, write(9, DISCARD, 3))[0] == WRITTEN
        ask(line, write(17, 0, 1))
        assert ask(line, write(9, DISCARD, 3)) == b"\x90\x03", "station 1 is not discarded"
        ask(line, write(17, 0, 2))
        ask(line, write(9, RESTORE, 4))
        commands.change(well="ñ" * 60 + "x" + "ñ" * 9)
        assert ask(line, read(229, 64))[2:].rstrip(b"\0").decode() == "ñ" * 60 + "xñññ"
    kinds = [each.kind for each in commands.logbook.made]
    assert kinds == ["rename", "depth", "discard", "restore"]


def test_a_temperature_goes_with_one_station(line, commands):
    commands.ends_at_once = True
    ask(line, write_one(21, 3582))
    ask(line, start(1000, 1))
    ask(line, start(2000, 2))
    assert [result.temperature_c for result in commands.stored] == [85.05, None]


def test_one_read_gives_every_depth_of_a_request(line, commands):
    ask(line, start(100_000, 5))
    commands.finish_set_down(*({"resistivity_ohmm": ohmm} for ohmm in (2.0, 4.0, None, 16.0)))
    reply = ask(line, read(300, 123))[2:]
    assert struct.unpack_from(">3H", reply) == (5, 4, 0)
    depths = list(struct.iter_unpack(">4I6f", reply[6:]))
    assert [each[0] for each in depths] == [1, 2, 3, 4, 0, 0]
    assert [each[1] for each in depths[:4]] == [99_250, 99_750, 100_250, 100_750]
    assert [each[4] for each in depths[:4]] == pytest.approx([2, 4, math.nan, 16], nan_ok=True)
    assert words(ask(line, read(16, 3))) == [0, 4, 5], "the released registers have the last"

    commands.measure(5.0)
    commands.finish()
    assert words(ask(line, read(300, 2))) == [0, 1]
    assert words(ask(line, read(226, 3))) == [0, 1, 4], "the request's own can still be selected"
    ask(line, write(13, 0, 2))
    assert words(ask(line, read(102, 1))) + words(ask(line, read(138, 3))) == [5, 2, 0, 1]
