import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from service.control import Client, links
from service.control.modbus.rtu import MAX_FRAME_BYTES, Receiver
from tests.service.control import wire
from tests.service.control.wire import STOP, SerialLine, read, rtu, start, words

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_errors_logged")]


@pytest.fixture
def line(serve, tmp_path, stack):
    line = stack.enter_context(SerialLine(tmp_path / "tty"))
    serve(modbus_rtu={"device": tmp_path / "tty"})
    return line


@given(st.binary(max_size=600), st.binary(max_size=20), st.integers(1, 300))
def test_a_request_is_found_once_amid_noise_however_it_is_cut(before, after, size):
    request, receiver, found = rtu(start(1_502_500, 7)), Receiver(1), []
    stream = before + b"\x01\x10\x00\x00\x00\x7b\xf6" + request + after  # announces 246 bytes
    for at in range(0, len(stream), size):
        receiver.held += stream[at : at + size]
        found += receiver.at_gap()
        assert len(receiver.held) <= MAX_FRAME_BYTES
    assert found == [request[:-2]]


def test_no_single_wrong_bit_passes():
    request = rtu(start(1_502_500, 7))
    for bit in range(8 * len(request)):
        receiver = Receiver(1)
        receiver.held = (int.from_bytes(request) ^ 1 << bit).to_bytes(len(request))
        assert receiver.at_gap() + receiver.at_silence() == []


def test_another_units_data_is_not_taken_for_a_request():
    receiver = Receiver(1)
    receiver.held = rtu(b"\x03\x08" + rtu(wire.write_one(2, 1)), unit=2)
    assert receiver.at_gap() + receiver.at_silence() == []


def test_a_stop_straight_after_garbage_is_obeyed_first_time(line, commands):
    line.send(random.Random(1).randbytes(50_000))
    assert line.ask(STOP) == STOP
    assert (commands.stops, commands.depths_m) == (1, [])


def test_exceptions_come_back_over_the_line(line):
    assert line.ask(read(0, 1, function=1)) == b"\x81\x01"
    assert line.ask(b"\x11") == b"\x91\x01"
    assert line.ask(read(999, 1)) == b"\x84\x02"


def test_other_units_are_ignored_and_a_broadcast_can_only_stop(line, commands):
    line.send(rtu(start(1000, 1), unit=2) + rtu(start(1000, 1), unit=0) + rtu(STOP, unit=0))
    wire.eventually(lambda: commands.stops)
    assert words(line.ask(read(0, 1))) == [1]
    assert commands.depths_m == []
    line.send(rtu(wire.write(9, 5, 1), unit=0) + rtu(wire.write_one(3, 0xFF00), unit=0))
    wire.eventually(lambda: commands.stops == 2)
    assert (commands.logbook.calls, commands.holds) == ([], 0)
    line.send(rtu(wire.write_one(16, 1), unit=0))
    wire.eventually(lambda: commands.holds)


def test_an_adapters_echo_is_not_answered(serve, tmp_path, commands):
    with SerialLine(tmp_path / "tty") as line:
        serve(modbus_rtu={"device": tmp_path / "tty", "echo": True})
        line.send(rtu(line.ask(STOP)))
        assert words(line.ask(read(0, 1))) == [1]
    assert commands.stops == 1


def test_a_controller_that_never_reads_cannot_block_a_stop(line, commands):
    line.send(rtu(read(0, 44)) * 2000 + rtu(STOP))
    assert wire.eventually(lambda: commands.stops) == 1


def test_a_missing_or_unplugged_port_is_retried_and_the_station_goes_on(
    serve, store, tmp_path, commands, monkeypatch, caplog
):
    def address():
        return Client(store).status()["links"]["modbus_rtu"]

    monkeypatch.setattr(links, "RETRY_S", 0.02)
    assert serve(modbus_rtu={"device": tmp_path / "tty"})["modbus_rtu"] is None
    assert "modbus_rtu: down, retrying" in caplog.text
    assert "does not exist" in Client(store).status()["problems"]["link"]
    for _ in range(2):
        with SerialLine(tmp_path / "tty") as line:
            wire.eventually(address)
            assert words(line.ask(read(3, 1))) == [0]
            assert line.ask(start(1000, 1))[0] == 16
        wire.eventually(lambda: address() is None)
        assert "link" in Client(store).status()["problems"]
    assert (commands.depths_m, commands.stops) == ([1.0], 0)
