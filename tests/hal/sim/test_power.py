"""The drivers on the simulator's ports, and the moves that it refuses."""

from dataclasses import replace

import pytest

from dsp.earth import LineModel, Tool, Well
from hal import Board, CurrentPath, SpiAddress, Wiring
from hal.ad7714 import Setup
from hal.sim import IllegalMoveError, SimPorts, SimSettings, World


def make_ports(wiring=Wiring(), **settings):  # noqa: B008
    return SimPorts(SimSettings(**settings), wiring, World(LineModel(Well(), Tool()), 2e-3))


@pytest.fixture
def ports():
    return make_ports()


@pytest.fixture
def board(ports):
    return Board(ports, Wiring())


def potential_v(board):
    converter = board.converters[2]
    converter.configure(Setup())
    converter.calibrate()
    return Setup().to_volts(converter.read_word(), 2.5)


def test_both_diagonals_on_is_shoot_through(ports, board):
    ports.write(17, True)
    with pytest.raises(IllegalMoveError, match="shoot-through"):
        ports.write(27, True)


def test_reversing_with_no_dead_time_is_shoot_through(ports, board):
    ports.write(17, True)
    ports.write(17, False)
    with pytest.raises(IllegalMoveError, match="shoot-through"):
        ports.write(27, True)


def test_the_selector_must_not_move_under_current(ports, board):
    board.bridges[0].drive(1)
    with pytest.raises(IllegalMoveError, match="under current"):
        ports.write(12, True)


def test_a_trim_in_spi_mode_one_is_refused():
    wiring = replace(Wiring(), upper_trim=SpiAddress(0, 1, mode=1, select_pin=3))
    with pytest.raises(IllegalMoveError, match="mode"):
        Board(make_ports(wiring), wiring)


def test_the_current_lapses_when_the_heartbeat_stops(ports, board):
    board.selector.select(CurrentPath.MEASUREMENT)
    board.renew_drive(board.clock.now_s())
    board.bridges[0].drive(-1)
    assert potential_v(board) < -0.02
    board.clock.sleep_until(board.clock.now_s() + 0.5)
    assert abs(potential_v(board)) < 1e-4


def test_an_exception_leaves_the_current_off_and_the_well_disconnected(ports, board):
    with pytest.raises(ZeroDivisionError), board:
        board.selector.select(CurrentPath.COMPENSATION)
        board.renew_drive(board.clock.now_s())
        board.bridges[0].drive(1)
        raise ZeroDivisionError
    board.close()
    assert not any(map(ports.read, (*Wiring().drive_pins, *Wiring().selector_pins)))
