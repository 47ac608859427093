"""Time that passes only when somebody waits, and time that is being corrected."""

import math

from hal.ports import Clock

SLEW_TIME_S = 8.0  # unconfirmed: the kernel works off an eighth of the offset each second


class VirtualClock:
    """A clock that jumps to each deadline."""

    def __init__(self, start_s: float = 0.0) -> None:
        self._now_s = start_s

    def now_s(self) -> float:
        """The present time."""
        return self._now_s

    def sleep_until(self, deadline_s: float) -> None:
        """Move on to ``deadline_s``, unless it has passed."""
        if deadline_s > self._now_s:
            self._now_s = deadline_s


class SlewedClock:
    """The computer's view of another clock, while time synchronisation works off an offset."""

    def __init__(self, true: Clock) -> None:
        self._true = true
        self._gained_s = self._offset_s = self._from_s = 0.0

    def slew(self, offset_s: float, from_s: float) -> None:
        """Drop what is left of the last correction, and plan the next from a true time."""
        now_s = self._true.now_s()
        self._gained_s = self.reading_s(now_s) - now_s
        self._offset_s, self._from_s = offset_s, from_s

    def reading_s(self, true_s: float) -> float:
        """What this clock shows at a true time."""
        done = -math.expm1(min(self._from_s - true_s, 0.0) / SLEW_TIME_S)
        return true_s + self._gained_s + self._offset_s * done

    def true_s(self, reading_s: float) -> float:
        """The true time at which this clock shows a reading."""
        true_s = reading_s
        for _ in range(10 if reading_s < math.inf else 0):  # each round gains over a digit
            true_s += reading_s - self.reading_s(true_s)
        return true_s

    def now_s(self) -> float:
        """The present reading."""
        return self.reading_s(self._true.now_s())

    def sleep_until(self, deadline_s: float) -> None:
        """Wait until the clock shows ``deadline_s``."""
        self._true.sleep_until(self.true_s(deadline_s) + 1e-9)
