"""The sd_notify protocol: readiness, status and the watchdog."""

import math
import os
import socket
import time

from service.systemd.journal import one_line

_FEEDS_PER_PERIOD = 10  # a skipped feed then costs at most a tenth of the allowance
_LONGEST_STATUS = 500  # characters; systemd drops a datagram over 4096 bytes


def _watchdog_period_s() -> float | None:
    if os.environ.get("WATCHDOG_PID", str(os.getpid())) != str(os.getpid()):
        return None
    try:
        period_s = int(os.environ.get("WATCHDOG_USEC", "")) / 1e6
    except (ValueError, OverflowError):
        return None
    return period_s if period_s > 0 else None


class Notifier:
    """Tells systemd how the daemon is. Never blocks or raises; does nothing without systemd."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = {"/": address, "@": "\0" + address[1:]}.get(address[:1])
        self._period_s = _watchdog_period_s()
        self._next_feed_s = -math.inf
        self._owes_ready = False

    @property
    def feed_interval_s(self) -> float:
        """How often ``feed`` wants calling; infinite without a watchdog."""
        return (self._period_s or math.inf) / _FEEDS_PER_PERIOD

    def ready(self) -> None:
        """Start-up is complete. If the socket is full, the next message carries this too."""
        self._owes_ready = True
        self._send()

    def status(self, text: str) -> None:
        """Set the line that ``systemctl status`` shows."""
        self._send(f"STATUS={one_line(text)[:_LONGEST_STATUS]}")

    def feed(self) -> None:
        """Report real progress. Cheap enough to call on every word."""
        now_s = time.monotonic()
        if self._period_s is not None and now_s >= self._next_feed_s and self._send("WATCHDOG=1"):
            self._next_feed_s = now_s + self.feed_interval_s

    def stopping(self) -> None:
        self._owes_ready = False
        self._send("STOPPING=1")

    def _send(self, *fields: str) -> bool:
        if self._address is None:
            return False
        with_ready = self._owes_ready
        message = "\n".join(("READY=1", *fields) if with_ready else fields)
        try:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
                sender.sendto(message.encode(), socket.MSG_DONTWAIT, self._address)
        except OSError:
            return False
        if with_ready:
            self._owes_ready = False
        return True
