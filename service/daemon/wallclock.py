"""The time of day, on a computer that has no battery clock."""

import time

STEP_S = 1.0  # more than NTP slews during the longest station


class WallClock:
    """Stations are timed by the board's monotonic clock; this only labels them."""

    def __init__(self, real_time: bool, latest_unix_s: float) -> None:
        self._real_time = real_time
        self._latest_unix_s = latest_unix_s
        # Virtual time starts at zero and runs ahead, so it takes up where the store left off.
        self._offset_s = self._present_offset_s() if real_time else max(time.time(), latest_unix_s)

    def read(self, board_s: float) -> float:
        """The time of day that ``label`` would give. Any thread may ask."""
        step_s = self._present_offset_s() - self._offset_s if self._real_time else 0.0
        return board_s + self._offset_s + (step_s if step_s > -STEP_S else 0.0)

    def label(self, board_s: float) -> tuple[float, bool]:
        """The time of day for a time on the board's clock, and whether it is in doubt.

        A step forward is taken as a correction. A step back is not followed, so that stations
        stay in order.
        """
        step_s = self._present_offset_s() - self._offset_s if self._real_time else 0.0
        if step_s > -STEP_S:
            self._offset_s += step_s
        unix_s = board_s + self._offset_s
        doubtful = abs(step_s) >= STEP_S or unix_s < self._latest_unix_s - STEP_S
        self._latest_unix_s = max(self._latest_unix_s, unix_s)
        return unix_s, doubtful

    @staticmethod
    def _present_offset_s() -> float:
        return time.time() - time.monotonic()
