"""The kernel's monotonic clock, which also stamps GPIO edges."""

import ctypes
import errno
import math
import os
import time

_TIMER_ABSTIME = 1
_libc = ctypes.CDLL(None)


class _Timespec(ctypes.Structure):
    _fields_ = (("seconds", ctypes.c_long), ("nanoseconds", ctypes.c_long))


class MonotonicClock:
    """Sleeps to absolute deadlines, so being preempted on the way in adds no lateness."""

    def now_s(self) -> float:
        return time.monotonic()

    def sleep_until(self, deadline_s: float) -> None:
        if deadline_s <= time.monotonic():
            return
        deadline = ctypes.byref(_Timespec(*divmod(math.ceil(deadline_s * 1e9), 10**9)))
        # Python's signal handlers run between two calls, and may raise.
        while code := _libc.clock_nanosleep(time.CLOCK_MONOTONIC, _TIMER_ABSTIME, deadline, None):
            if code != errno.EINTR:
                raise OSError(code, os.strerror(code))
