"""The permission to drive, which is checked at every word and lapses unless renewed."""

import ctypes
import math
import time

from dsp.flags import Flag
from hal.ports import Clock

PAUSE_SLICE_S = 0.05


class Vitals(ctypes.Structure):
    """Memory that the two processes share. Each field has one writer, so it needs no lock."""

    _fields_ = (
        ("lease_until_s", ctypes.c_double),  # from the supervisor
        ("stop", ctypes.c_int64),
        ("beat_s", ctypes.c_double),  # from acquisition
        ("progress", ctypes.c_double),
        ("current_on", ctypes.c_int64),
    )
    lease_until_s: float
    stop: int
    beat_s: float
    progress: float
    current_on: int


class StationEndedError(Exception):
    """The station cannot go on. What was recorded so far is kept, under this flag."""

    def __init__(self, flag: Flag, reason: str, part: str = "") -> None:
        super().__init__(reason)
        self.flag = flag
        self.part = part


class Interlock:
    """Ends a station on a command, on a signal, or when the supervisor falls silent."""

    def __init__(self, vitals: Vitals | None = None) -> None:
        self.vitals = Vitals(lease_until_s=math.inf) if vitals is None else vitals
        self.signalled = False

    def on_signal(self, *_: object) -> None:
        """A signal handler. It only takes note, so that no transfer or edge is cut in half."""
        self.signalled = True

    @property
    def stopped(self) -> bool:
        """Whether a command or a signal has asked for the work in hand to end."""
        return bool(self.vitals.stop) or self.signalled

    def beat(self) -> float:
        """Tell the supervisor that this process is making progress."""
        self.vitals.beat_s = now_s = time.monotonic()
        return now_s

    def check(self) -> None:
        """Raise unless the station may go on."""
        if self.beat() > self.vitals.lease_until_s:
            raise StationEndedError(Flag.STOPPED, "the supervisor fell silent")
        if self.stopped:
            raise StationEndedError(Flag.STOPPED, "stopped")

    def pause(self, clock: Clock, duration_s: float) -> None:
        """Wait, but no longer than the station may go on."""
        end_s = clock.now_s() + duration_s
        while (now_s := clock.now_s()) < end_s:
            self.check()
            clock.sleep_until(min(now_s + PAUSE_SLICE_S, end_s))
