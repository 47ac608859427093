"""Time by the converters' own oscillator, which nobody corrects.

Time synchronisation runs the computer's clock fast or slow for many seconds on end, so a station
is timed by counting words, and the computer's clock only fills in between them.
"""

from collections import deque

from hal.ports import Clock

SIGHTINGS = 6  # this many late ones in a row are not the computer's jitter
PACE_GAIN = 0.1
MOST_SLEW = 0.1  # no time synchronisation runs a clock further off than this
EARLY_WORDS = 0.01  # how early a word may seem to come, for each word that went unseen
MOST_EARLY_WORDS = 0.25


class WordClock:
    """A ``Clock`` that starts out as the computer's, and then follows the words."""

    def __init__(self, computer: Clock, period_s: float) -> None:
        self._computer = computer
        self._period_s = period_s
        self._pace = 1.0  # the computer's seconds in one of the converters'
        self._computer_s = 0.0  # its reading at `word_s`
        self._late_s: deque[float] = deque(maxlen=SIGHTINGS)
        self._fresh = True
        self.index = 0
        """Counts word periods, lost ones too."""
        self.word_s = 0.0
        """When the latest word's filter window ended."""

    def now_s(self) -> float:
        """The present time."""
        return self.word_s + (self._computer.now_s() - self._computer_s) / self._pace

    def sleep_until(self, deadline_s: float) -> None:
        """Wait until a time on this clock."""
        self._computer.sleep_until(self._computer_s + (deadline_s - self.word_s) * self._pace)

    def restart(self) -> None:
        """The filters were started anew, so the next word opens a new grid."""
        self._fresh = True

    def see(self, seen_s: float) -> bool:
        """Place a word that the computer saw at ``seen_s``. False if it was counted already.

        DRDY can only be seen late, never early, so the grid follows the earliest of the last few
        sightings. That keeps the computer's jitter out of the words' times.
        """
        step_s = self._period_s * self._pace
        elapsed = (seen_s - self._computer_s) / step_s
        if self._fresh or elapsed < 0.5:
            new, self._fresh = self._fresh, False
            self.index += new
            self.word_s += new * elapsed * self._period_s
            self._computer_s = seen_s
            self._late_s.clear()
            self._late_s.append(0.0)
            return new
        words = max(1, int(elapsed + min(EARLY_WORDS * max(1, elapsed - 2), MOST_EARLY_WORDS)))
        self.index += words
        self.word_s += words * self._period_s
        self._late_s.append((elapsed - words) * step_s)
        shift_s = min(self._late_s)
        self._computer_s += words * step_s + shift_s
        if abs(shift_s) > 1e-9:
            self._late_s = deque((late_s - shift_s for late_s in self._late_s), SIGHTINGS)
            if abs(slew := shift_s / (words * step_s)) < MOST_SLEW:
                self._pace = min(max(self._pace + PACE_GAIN * slew, 1 - MOST_SLEW), 1 + MOST_SLEW)
        return True
