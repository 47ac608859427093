"""A limit on the rate of requests."""

import time


class Allowance:
    """A token bucket: ``per_s`` requests a second, after a first burst of two seconds' worth."""

    def __init__(self, per_s: float) -> None:
        self._per_s = per_s
        self._left = self._burst = 2 * per_s
        self._counted_s = time.monotonic()

    def take(self) -> bool:
        """Spend one request, if there is one to spend."""
        now_s = time.monotonic()
        self._left = min(self._burst, self._left + (now_s - self._counted_s) * self._per_s)
        self._counted_s = now_s
        if self._left < 1:
            return False
        self._left -= 1
        return True
