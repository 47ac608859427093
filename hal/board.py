"""All the parts on one set of ports, and the one way to switch the current off."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Self

from hal.ad7714 import AD7714
from hal.ad8400 import AD8400
from hal.bridge import make_bridge
from hal.errors import HardwareError
from hal.ports import Lines, Ports, SleepingLines
from hal.selector import CurrentPath, Selector
from hal.wiring import Wiring

HEARTBEAT_INTERVAL_S = 0.04
TRIGGER_POLL_S = 0.01


def _confirm_low(lines: Lines, pins: Iterable[int]) -> None:
    if high := [pin for pin in pins if lines.read(pin)]:
        raise HardwareError(f"GPIO {high[0]} is still high after being lowered: cut the power")


def force_off(ports: Ports, drive_pins: Iterable[int]) -> None:
    """Pull the drive lines low from any state, needing no SPI, and release the ports."""
    lowered = dict.fromkeys(drive_pins, False)
    try:
        _confirm_low(ports.claim_lines(lowered, ()), lowered)
    finally:
        ports.close()


class Board:
    """The drivers, built with the current off. Leaving the ``with`` block switches it off."""

    def __init__(self, ports: Ports, wiring: Wiring) -> None:
        self.wiring = wiring
        self.clock = clock = ports.clock
        self._ports = ports
        self._closed = False
        self._shorted = False
        self._heartbeat_high = False
        self._heartbeat_due_s = 0.0

        outputs = dict.fromkeys((*wiring.drive_pins, *wiring.relay_pins), False)
        active_low = (*(chip.select_pin for chip in wiring.chips), wiring.sync_pin)
        outputs |= {pin: True for pin in active_low if pin is not None}
        ready_pins = (converter.drdy_pin for converter in wiring.converters)
        inputs = [*(pin for pin in ready_pins if pin is not None), wiring.trigger_pin]
        names = (*wiring.segment_names, "potential")
        with ExitStack() as on_failure:
            on_failure.callback(ports.close)
            self._lines = lines = ports.claim_lines(outputs, inputs)
            self.bridges = tuple(make_bridge(bridge, lines, clock) for bridge in wiring.bridges)
            self.selector = Selector(wiring, lines, clock, self.bridges)
            self.converters = tuple(
                AD7714(name, ports.open_spi(converter.spi), lines, converter.drdy_pin, clock)
                for name, converter in zip(names, wiring.converters, strict=False)
            )
            self.trims = tuple(AD8400(ports.open_spi(chip)) for chip in wiring.trims)
            on_failure.pop_all()

    @contextmanager
    def filters_held(self) -> Iterator[None]:
        """With a SYNC line, no converter starts before the block ends, and then all at once."""
        if (pin := self.wiring.sync_pin) is None:
            yield
            return
        self._lines.write(pin, False)
        try:
            yield
        finally:
            self._lines.write(pin, True)

    def renew_drive(self, now_s: float) -> None:
        """Keep the external cut-off closed. It opens by itself when these calls stop."""
        if now_s >= self._heartbeat_due_s:
            self._heartbeat_due_s = now_s + HEARTBEAT_INTERVAL_S
            self._heartbeat_high = not self._heartbeat_high
            self._lines.write(self.wiring.heartbeat_pin, self._heartbeat_high)

    def is_triggered(self) -> bool:
        """Whether the tool string holds the trigger line high."""
        return self._lines.read(self.wiring.trigger_pin)

    def wait_trigger(self, high: bool, deadline_s: float) -> bool:
        """Sleep until the trigger line is at a level, and return whether it is."""
        if isinstance(self._lines, SleepingLines):
            return self._lines.wait_level(self.wiring.trigger_pin, high, deadline_s)
        while self.is_triggered() != high:
            if (now_s := self.clock.now_s()) >= deadline_s:
                return False
            self.clock.sleep_until(min(now_s + TRIGGER_POLL_S, deadline_s))
        return True

    def short_inputs(self, shorted: bool) -> None:
        """Move the shorting relay, if there is one, and wait for it to stop bouncing."""
        if self.wiring.short_pin is not None and shorted != self._shorted:
            self._lines.write(self.wiring.short_pin, shorted)
            self._shorted = shorted
            self.clock.sleep_until(self.clock.now_s() + self.wiring.selector_settle_s)

    def current_off(self) -> None:
        """Switch every bridge off, even if another fails. Safe to repeat."""
        self._heartbeat_high, self._heartbeat_due_s = False, 0.0
        with ExitStack() as steps:  # runs last to first, and runs them all
            steps.callback(self._lines.write, self.wiring.heartbeat_pin, False)
            for bridge in self.bridges:
                steps.callback(bridge.off)

    def rest(self) -> None:
        """Switch off, and release every relay, which takes the bridges off the well."""
        self.current_off()
        for bridge in self.bridges:
            bridge.wait_dead()
        _confirm_low(self._lines, self.wiring.drive_pins)
        self.selector.select(CurrentPath.DUMMY_LOAD)
        self.short_inputs(False)

    def close(self) -> None:
        """Rest and release the ports. Safe to repeat."""
        if not self._closed:
            self._closed = True
            try:
                self.rest()
            finally:
                self._ports.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
