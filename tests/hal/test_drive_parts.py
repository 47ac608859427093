import pytest

from hal import AD8400, BridgeWiring, CurrentPath, Selector, Wiring
from hal.bridge import make_bridge
from hal.errors import InterlockError
from tests.hal.wire import Pins, Wire


def bridge_on(pins, drive="direct"):
    return make_bridge(BridgeWiring((17, 27), drive), pins, pins.clock)


def rises(pins):
    return [(time_us, pin) for time_us, pin, high in pins.writes if high]


def test_the_trim_is_an_address_and_a_position_in_one_frame():
    wire = Wire("00 00", "00 FF")
    pot = AD8400(wire)
    assert pot.position is None
    pot.set_position(0)
    pot.set_position(255)
    with pytest.raises(ValueError, match="256"):
        pot.set_position(256)
    assert (wire.frames, pot.position) == ([], 255)


def test_direct_drive_waits_out_the_dead_time():
    pins = Pins()
    bridge = bridge_on(pins)
    bridge.drive(1)
    pins.clock.sleep_until(0.5)
    bridge.drive(-1)
    assert pins.writes == [
        (200, 17, True),
        (500_000, 17, False),
        (500_000, 27, False),
        (500_200, 27, True),
    ]


def test_dead_time_also_holds_through_an_explicit_off():
    pins = Pins()
    bridge = bridge_on(pins)
    for polarity in (1, 0, -1):
        bridge.drive(polarity)
    assert rises(pins) == [(200, 17), (400, 27)]


def test_the_flip_flop_is_clocked_only_while_disabled_and_only_to_reverse():
    pins = Pins()
    bridge = bridge_on(pins, "flip_flop")
    for polarity in (1, -1, 0, -1):
        bridge.drive(polarity)
    assert rises(pins) == [(200, 17), (200, 27), (400, 17), (600, 17)]
    assert pins.writes[1:4] == [(200, 17, False), (200, 27, False), (200, 27, True)]


def test_off_reaches_the_second_line_when_the_first_fails():
    pins = Pins()
    pins.broken = {17}
    with pytest.raises(OSError, match="broken"):
        bridge_on(pins).off()
    assert pins.writes == [(0, 27, False)]


def test_the_selector_refuses_under_current_and_waits_for_the_fets_and_its_relays():
    pins = Pins()
    bridge = bridge_on(pins)
    selector = Selector(Wiring(), pins, pins.clock, [bridge])
    bridge.drive(1)
    with pytest.raises(InterlockError):
        selector.select(CurrentPath.MEASUREMENT)
    bridge.off()
    selector.select(CurrentPath.MEASUREMENT)
    assert pins.writes[-2:] == [(400, 12, False), (400, 13, True)]
    assert pins.clock.now_s() == pytest.approx(0.0204)
