"""The bridges, the path selector and the external cut-off, driven by line levels."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from hal.selector import CurrentPath
from hal.sim.errors import IllegalMoveError
from hal.wiring import BridgeWiring, Wiring

TURN_OFF_S = 50e-6  # an optocoupler and a FET go on conducting for this long
CUT_OFF_S = 0.5  # the cut-off opens when the heartbeat has been still for this long
DROP_OUT_V = 2.5  # across the regulator, when it is fully on
SWITCHES_OHM = 0.9  # two FETs and the relays


class Flow(NamedTuple):
    """The current as two patterns that add up, and its sum where it leaves the bridges."""

    to_surface_a: float
    """In at the upper electrode, and back by the return."""
    in_wire_a: float
    """In at the upper electrode, and back from the lower by the wire inside the pipe."""
    total_a: float


def regulated_a(wanted_a: float, supply_v: float | None, loop_ohm: float) -> float:
    """What a regulator delivers, which is less than it is set to once its supply runs out."""
    if supply_v is None:
        return wanted_a
    return min(wanted_a, max(supply_v - DROP_OUT_V, 0.0) / (loop_ohm + SWITCHES_OHM))


def current_flow(
    path: CurrentPath, signs: Sequence[float], local_a: float, return_a: float
) -> Flow:
    """Where the bridges' currents go. A second bridge always feeds the compensation path."""
    first, second = signs[0], sum(signs[1:]) * local_a
    match path:
        case CurrentPath.DUMMY_LOAD:
            return Flow(0.0, 0.0, first * local_a + second)
        case CurrentPath.COMPENSATION:
            return Flow(0.0, first * local_a + second, first * local_a + second)
        case CurrentPath.MEASUREMENT:
            return Flow(first * return_a, second, first * return_a + second)
    # Half goes down the wire to the lower electrode: the compensation's pattern, reversed.
    return Flow(first * return_a, second - first * return_a / 2, first * return_a + second)


class SimBridge:
    """One bridge."""

    def __init__(self, wiring: BridgeWiring, latched: int) -> None:
        self._wiring = wiring
        self._levels = [False, False]
        self._latched = latched
        self._stops_s = {1: -math.inf, -1: -math.inf}
        self.polarity = 0

    def set_line(self, pin: int, high: bool, now_s: float) -> None:
        """Follow one of its two lines."""
        line = self._wiring.pins.index(pin)
        rose = high and not self._levels[line]
        self._levels[line] = high
        first, second = self._levels
        if self._wiring.drive == "flip_flop":
            if rose and line == 1:
                self._latched = -self._latched
            polarity = self._latched * first
        else:
            polarity = first - second
            if rose and (polarity == 0 or now_s < self._stops_s[-polarity]):
                raise IllegalMoveError("shoot-through: both diagonals of the bridge conduct")
        if self.polarity and polarity != self.polarity:
            self._stops_s[self.polarity] = now_s + TURN_OFF_S
        self.polarity = polarity

    def conducts(self, now_s: float) -> bool:
        """Whether any FET is still on."""
        return bool(self.polarity) or now_s < max(self._stops_s.values())


class PowerStage:
    """Where the current goes, and with which sign."""

    def __init__(self, wiring: Wiring, latched: int) -> None:
        self._wiring = wiring
        self._bridges = [SimBridge(bridge, latched) for bridge in wiring.bridges]
        self._bridge_of = {
            pin: bridge
            for bridge, wired in zip(self._bridges, wiring.bridges, strict=True)
            for pin in wired.pins
        }
        self._relays = dict.fromkeys(wiring.selector_pins, False)
        self._heartbeat_high = False
        self.path = CurrentPath.DUMMY_LOAD
        self.cut_off_s = math.inf
        self.supplied = False
        self.shorted = False
        """Whether the shorting relay has every amplifier input on the middle tap."""

    @property
    def polarities(self) -> list[int]:
        """The sign of each bridge's current."""
        return [bridge.polarity * self.supplied for bridge in self._bridges]

    def set_line(self, pin: int, high: bool, now_s: float) -> bool:
        """Follow a line, and return whether the signals may have changed."""
        if pin == self._wiring.short_pin:
            self.shorted = high
            return True
        if pin == self._wiring.heartbeat_pin:
            if high == self._heartbeat_high:
                return False
            was_supplied, self.supplied = self.supplied, True
            self._heartbeat_high, self.cut_off_s = high, now_s + CUT_OFF_S
            return not was_supplied
        if pin in self._bridge_of:
            bridge = self._bridge_of[pin]
            before = bridge.polarity
            bridge.set_line(pin, high, now_s)
            return bridge.polarity != before
        if self._relays.get(pin, high) != high:
            if any(bridge.conducts(now_s) for bridge in self._bridges):
                raise IllegalMoveError("the path selector moved under current")
            self._relays[pin] = high
            self.path = CurrentPath(tuple(self._relays.values()))
        return False

    def cut_off(self) -> None:
        """The heartbeat has stopped."""
        self.supplied, self.cut_off_s = False, math.inf
