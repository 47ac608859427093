"""The four-FET bridge that reverses the current."""

from abc import ABC, abstractmethod

from hal.ports import Clock, Lines
from hal.wiring import BridgeWiring

CLOCK_PULSE_S = 100e-6  # long enough to pass an optocoupler


class Bridge(ABC):
    """A bridge whose two lines have been claimed low."""

    def __init__(self, wiring: BridgeWiring, lines: Lines, clock: Clock) -> None:
        self._pins = wiring.pins
        self._dead_time_s = wiring.dead_time_s
        self._lines = lines
        self._clock = clock
        self._dead_at_s = clock.now_s() + wiring.dead_time_s
        self.polarity = 0

    def drive(self, polarity: int) -> None:
        """Make the current positive (1), negative (-1) or zero (0)."""
        if polarity not in (-1, 0, 1):
            raise ValueError(f"bridge polarity {polarity} is not -1, 0 or 1")
        if polarity == self.polarity:
            return
        if self.polarity:
            self.off()
        if polarity:
            self.polarity = polarity  # first, so that a failed write counts as live
            self._switch_on(polarity)

    def off(self) -> None:
        """Pull both lines low, whatever the bridge is believed to be doing. Safe to repeat."""
        try:
            self._lines.write(self._pins[0], False)
        finally:
            self._lines.write(self._pins[1], False)
        self._dead_at_s = self._clock.now_s() + self._dead_time_s
        self.polarity = 0

    def wait_dead(self) -> None:
        """Wait until the FETs last switched off have stopped conducting."""
        self._clock.sleep_until(self._dead_at_s)

    def found_inverted(self) -> bool:
        """Learn that the current ran the wrong way, and return whether that is now mended."""
        return False  # with direct drive, only the wiring can be at fault

    @abstractmethod
    def _switch_on(self, polarity: int) -> None: ...


class DirectBridge(Bridge):
    """One line for each diagonal. Only the dead time keeps them from shorting the supply."""

    def _switch_on(self, polarity: int) -> None:
        self.wait_dead()
        self._lines.write(self._pins[0 if polarity > 0 else 1], True)


class FlipFlopBridge(Bridge):
    """A toggling D flip-flop picks the diagonal, and an enable line gates both.

    The flip-flop powers up either way and cannot be read, so its sign is learnt from the taps.
    """

    _latched = 1

    def found_inverted(self) -> bool:
        self._latched = -self._latched
        return True

    def _switch_on(self, polarity: int) -> None:
        enable_pin, clock_pin = self._pins
        if polarity != self._latched:
            self._lines.write(clock_pin, True)
            self._latched = polarity
            self._clock.sleep_until(self._clock.now_s() + CLOCK_PULSE_S)
            self._lines.write(clock_pin, False)
        self.wait_dead()
        self._lines.write(enable_pin, True)


def make_bridge(wiring: BridgeWiring, lines: Lines, clock: Clock) -> Bridge:
    """The driver for the way this bridge is wired."""
    kind = DirectBridge if wiring.drive == "direct" else FlipFlopBridge
    return kind(wiring, lines, clock)
