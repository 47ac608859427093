"""Time that passes only when somebody waits."""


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
