"""Scheduling and lifetime of the process that times the bridge."""

import ctypes
import os
import signal
from contextlib import suppress

from hal.linux.memory import lock_memory

_PR_SET_PDEATHSIG = 1
_libc = ctypes.CDLL(None, use_errno=True)


def enter_real_time(priority: int) -> list[str]:
    """Run this thread under SCHED_FIFO with memory locked; return a warning for each refusal."""
    return [warning for warning in (_schedule(priority), lock_memory()) if warning]


def leave_real_time() -> None:
    """Undo ``enter_real_time``, so that a long computation after it starves nothing."""
    _libc.munlockall()
    with suppress(OSError):
        os.sched_setscheduler(0, os.SCHED_OTHER | os.SCHED_RESET_ON_FORK, os.sched_param(0))


def _schedule(priority: int) -> str | None:
    try:
        os.sched_setscheduler(0, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(priority))
    except OSError as error:
        return (
            f"no real-time priority ({error.strerror}), so load can delay the bridge's edges: "
            f"run under casedhole.service or sudo, or allow it with `ulimit -r {priority}`"
        )
    return None


def die_with_parent(parent_pid: int | None = None) -> None:
    """Have the kernel send this process SIGTERM when the *thread* that started it ends.

    Give ``parent_pid`` to cover a parent that died while this process was starting.
    """
    expected = os.getppid() if parent_pid is None else parent_pid
    if _libc.prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGTERM), 0, 0, 0) != 0:
        code = ctypes.get_errno()
        raise OSError(code, os.strerror(code))
    if os.getppid() != expected:
        signal.raise_signal(signal.SIGTERM)
