"""The relays that choose where the current goes."""

from collections.abc import Sequence
from enum import Enum

from hal.bridge import Bridge
from hal.errors import InterlockError
from hal.ports import Clock, Lines
from hal.wiring import Wiring


class CurrentPath(Enum):
    """A path, as the levels of the two selector lines."""

    DUMMY_LOAD = (False, False)  # where unpowered relays rest
    COMPENSATION = (True, False)  # upper electrode to lower electrode
    MEASUREMENT = (False, True)  # upper electrode to the return at surface
    SUM_OF_FIELDS = (True, True)  # both electrodes to the return at surface


class Selector:
    """A selector whose two lines have been claimed low."""

    def __init__(
        self, wiring: Wiring, lines: Lines, clock: Clock, bridges: Sequence[Bridge]
    ) -> None:
        self._pins = wiring.selector_pins
        self._settle_s = wiring.selector_settle_s
        self._lines = lines
        self._clock = clock
        self._bridges = bridges
        self.path: CurrentPath | None = CurrentPath.DUMMY_LOAD

    def select(self, path: CurrentPath) -> None:
        """Move the relays and wait for them to stop bouncing. Refuses under current."""
        if path is self.path:
            return
        if any(bridge.polarity for bridge in self._bridges):
            raise InterlockError("the path selector must not move while the current flows")
        for bridge in self._bridges:
            bridge.wait_dead()
        self.path = None  # unknown, should a write fail
        for pin, level in zip(self._pins, path.value, strict=True):
            self._lines.write(pin, level)
        self._clock.sleep_until(self._clock.now_s() + self._settle_s)
        self.path = path
