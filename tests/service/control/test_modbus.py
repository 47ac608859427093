"""The register map, with every address written out as a controller's program would have it."""

import math
import re
import struct

import pytest

from dsp.flags import Flag
from service.control.commands import Problem, State
from service.control.modbus import tcp
from service.control.modbus.registers import (
    BLOCKS,
    CHECKS,
    DEPTH,
    HOLDINGS,
    SET_DOWN,
    Command,
    size,
    spans,
)
from tests.paths import PROJECT
from tests.service.control import wire
from tests.service.control.wire import STOP, ask, read, start, words, write, write_one

pytestmark = pytest.mark.slow


@pytest.fixture
def address(serve):
    return serve(modbus_tcp={"enabled": True, "port": 0})["modbus_tcp"]


@pytest.fixture
def line(address):
    with wire.dial(address) as connection:
        yield connection


def test_a_fresh_instrument_has_no_depth_and_no_result(line):
    assert words(ask(line, read(0, 16))) == [
        1,
        1,
        0,
        0,
        0,
        1,
        0,
        0,
        65535,
        65535,
        0,
        0,
        0,
        0,
        0,
        12,
    ]
    assert words(ask(line, read(0, 5, function=3))) == [65535, 65535, 0, 0, 0]
    assert words(ask(line, read(16, 4))) == [0, 0, 0, 0]
    assert all(map(math.isnan, struct.unpack(">7f", ask(line, read(24, 14))[2:])))


def test_a_station_is_started_followed_and_read(line, commands):
    assert ask(line, start(1_502_500, 41)) == bytes.fromhex("10 0000 0003")
    commands.change(problems={Problem.ANALOG: "", Problem.CLOCK: ""})
    assert words(ask(line, read(1, 9))) == [4, 250, 0b100100, 1, 1, 41, 1, 22, 60708]
    commands.finish(
        flags=(Flag.COLLAR, Flag.STOPPED),
        casing_resistance_ohm_per_m=2**-14,
        casing_resistance_sigma_ohm_per_m=2**-24,
        k_factor=1e300,
        drive_s=30.0,
        started_unix_s=1.8e9,
        lost_words=2,
        late_edges=2**40,
    )
    assert words(ask(line, read(6, 2))) == [41, 2]
    result = struct.unpack(">IHHII7fIII", ask(line, read(16, 28))[2:])
    assert result[:5] == (1, 41, 1, 1_502_500, 1 << 3 | 1 << 21)
    floats = (12.5, 0.25, math.nan, 2**-14, 2**-24, math.nan, 30.0)
    assert result[5:12] == pytest.approx(floats, nan_ok=True)
    assert result[12:] == (1_800_000_000, 2, 2**32 - 1)


def test_a_repeated_start_starts_nothing_even_from_a_new_connection(address, commands):
    for after in (lambda: None, commands.finish, lambda: None):
        with wire.dial(address) as line:
            assert ask(line, start(1000, 1))[0] == 16
            assert ask(line, write_one(2, 0)) == write_one(2, 0)
            assert ask(line, write_one(2, 1)) == write_one(2, 1)
        after()
    assert (commands.depths_m, commands.stops) == ([1.0], 0)


def test_an_old_number_at_a_new_depth_is_not_taken_for_a_repeat(line, commands):
    commands.ends_at_once = True
    ask(line, start(1000, 1))
    assert ask(line, start(2000, 1)) == b"\x90\x03"
    ask(line, start(2000, 2))
    assert commands.depths_m == [1.0, 2.0]


def test_a_start_refused_as_busy_can_be_sent_again(line, commands):
    commands.measure(5.0)
    assert ask(line, start(1000, 1)) == b"\x90\x06"
    commands.finish()
    ask(line, start(1000, 1))
    assert commands.depths_m == [5.0, 1.0]


def test_only_the_controllers_own_result_carries_its_number(line, commands):
    ask(line, start(1000, 9))
    commands.finish()
    commands.measure(5.0)
    commands.finish()
    assert words(ask(line, read(16, 3))) == [0, 2, 0]
    ask(line, start(1000, 10))
    assert ask(line, STOP) == STOP
    assert words(ask(line, read(6, 2))) == [10, 3]
    assert words(ask(line, read(18, 1))) == [0]


def test_a_station_that_ends_during_a_read_does_not_tear_it(line, commands):
    ask(line, start(1000, 9))

    def status():
        if commands.now.state == State.MEASURING:
            commands.finish()
        return commands.now

    commands.status = status
    registers = words(ask(line, read(0, 44)))
    assert (registers[1], registers[7], registers[17], registers[18]) == (1, 2, 1, 9)


def test_bad_requests_get_the_proper_exception_and_change_nothing(line, commands, no_errors_logged):
    for pdu, code in [
        (read(0, 1, function=1), 1),
        (b"\x08\x00\x04\x00\x00", 1),
        (b"\x41", 1),
        (read(151, 1), 2),
        (read(147, 5), 2),
        (read(150, 60), 2),
        (read(299, 2), 2),
        (read(423, 1), 2),
        (read(65535, 2), 2),
        (read(86, 1, function=3), 2),
        (write_one(86, 1), 2),
        (write_one(0, 1), 2),
        (write(1, 1, 1), 2),
        (read(0, 0), 3),
        (read(0, 126), 3),
        (b"\x04\x00", 3),
        (b"\x10", 3),
        (write(0), 3),
        (bytes.fromhex("10 0000 0002 02 0001"), 3),
        (write_one(2, 1), 3),
        (write_one(4, 2), 3),
        (start(15_000_001, 1), 3),
        (start(2**32 - 1000, 0), 3),
        (write(0, 0, 1000, 1, 0, 1), 3),
    ]:
        assert ask(line, pdu) == bytes([pdu[0] | 0x80, code]), pdu.hex()
    assert (commands.depths_m, commands.stops, commands.resumes) == ([], 0, 0)
    assert words(ask(line, read(0, 3, function=3))) == [65535, 65535, 0]


def test_stop_wins_over_whatever_comes_with_it(line, commands):
    assert ask(line, write(0, 0, 1000, 1, 1)) == b"\x90\x03"
    assert (commands.depths_m, commands.stops) == ([], 1)
    ask(line, write_one(4, 1))
    assert commands.resumes == 1


def test_a_failure_inside_is_exception_4(line, commands):
    commands.status = lambda: 1 / 0
    assert ask(line, read(0, 1)) == b"\x84\x04"
    del commands.status


def test_requests_may_come_in_pieces_or_together(line, commands):
    for byte in wire.mbap(STOP):
        line.sendall(bytes([byte]))
    line.sendall(3 * wire.mbap(STOP))
    assert [wire.reply_on(line) for _ in range(4)] == [STOP] * 4


def test_only_listed_clients_are_served(serve, commands):
    address = serve(modbus_tcp={"enabled": True, "port": 0, "allow": "127.0.0.2"})["modbus_tcp"]
    with wire.dial(address) as stranger, wire.dial(address, source="127.0.0.2") as listed:
        stranger.sendall(wire.mbap(start(1000, 1)))
        assert wire.is_dropped(stranger)
        assert ask(listed, STOP) == STOP
    assert commands.depths_m == []


def test_a_frame_in_a_web_request_is_not_obeyed(line, commands):
    line.sendall(b"POST / HTTP/1.1\r\n\r\n" + wire.mbap(start(1000, 1)))
    assert wire.is_dropped(line)
    assert commands.depths_m == []


def test_half_a_request_is_dropped(line, monkeypatch):
    monkeypatch.setattr(tcp, "REQUEST_S", 0.1)
    line.sendall(wire.mbap(STOP)[:-1])
    assert wire.is_dropped(line)


def test_a_full_house_drops_its_quietest_client_for_a_stop(address, stack):
    lines = [stack.enter_context(wire.dial(address)) for _ in range(tcp.MAX_CONNECTIONS)]
    for line in [*lines, lines[0]]:
        ask(line, read(0, 1))
    with wire.dial(address) as newcomer:
        assert ask(newcomer, STOP) == STOP
    assert wire.is_dropped(lines[1])
    assert words(ask(lines[0], read(0, 1))) == [1]


def test_the_manual_has_the_map_that_is_served():
    manual = (PROJECT / "docs" / "modbus.md").read_text()
    types = {"H": "u16", "I": "u32", "f": "f32"}
    listed = {
        (name, address, kind)
        for addresses, names, kind in re.findall(r"^([|\d, ]+)\| (`.*?`) \| (.*?) \|", manual, re.M)
        for column in addresses.split("|")
        for name, address in zip(names.split(", "), column.strip().split(", "), strict=False)
    }
    for base, table in [(0, HOLDINGS), *BLOCKS.items()]:
        for name, span in spans(table).items():
            if table is SET_DOWN and span.start >= 3 + size(DEPTH):
                break  # the manual gives the first depth, and how far apart they are
            kind = types.get(table[name], f"text, {len(span)}")
            wanted = f"`{name.removesuffix('.0')}`", str(base + span.start), kind
            assert wanted in listed
    for command in Command:
        assert f"| {command.value} | `{command.name.lower()}` |" in manual
    for names in (State, Problem, CHECKS):
        for number, name in enumerate(names):
            assert re.search(rf"\b{number} `{name}`", manual), name
