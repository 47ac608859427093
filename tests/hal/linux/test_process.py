"""The clock, scheduling and lifetime, on this machine's own kernel."""

import json
import resource
import signal
import subprocess
import sys
import textwrap
import time

import pytest

from hal.linux import MonotonicClock

REAL_TIME = """
    import json, os, pathlib, resource
    from hal.linux import enter_real_time
    try:
        resource.setrlimit(resource.RLIMIT_MEMLOCK, {limits})
    except ValueError:  # root in a container may lock past a limit that it may not lift
        resource.getrlimit, resource.setrlimit = lambda _: {limits}, lambda *_: None
    if os.getuid() == 0 and {limits}[1] > 0:  # no finite limit binds root
        os.setuid(65534)
    warnings = enter_real_time({priority})
    policy, priority = os.sched_getscheduler(0), os.sched_getparam(0).sched_priority
    os.sched_setscheduler(0, os.SCHED_OTHER | policy & os.SCHED_RESET_ON_FORK, os.sched_param(0))
    later = bytearray(32 << 20)
    locked_kb = int(pathlib.Path("/proc/self/status").read_text().split("VmLck:")[1].split()[0])
    print(json.dumps([warnings, priority, locked_kb]))
"""


def python(script):
    command = [sys.executable, "-c", textwrap.dedent(script)]
    return subprocess.run(command, capture_output=True, text=True, timeout=60)


def test_the_clock_never_wakes_early_even_through_signals():
    clock, caught = MonotonicClock(), []
    earlier = signal.signal(signal.SIGALRM, lambda *_: caught.append(1))
    signal.setitimer(signal.ITIMER_REAL, 0.002, 0.002)
    try:
        deadline_s = clock.now_s() + 0.05
        clock.sleep_until(deadline_s)
        assert time.monotonic() >= deadline_s
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, earlier)
    assert caught
    clock.sleep_until(-1.0)


def test_a_signal_handler_can_end_a_sleep():
    ran = python("""
        import signal, sys
        from hal.linux import MonotonicClock
        signal.signal(signal.SIGALRM, lambda *_: sys.exit(7))
        signal.setitimer(signal.ITIMER_REAL, 0.1)
        MonotonicClock().sleep_until(MonotonicClock().now_s() + 3600)
    """)
    assert ran.returncode == 7


def test_refusals_are_warnings_and_later_allocations_still_succeed():
    ran = python(REAL_TIME.format(limits=(65536, 65536), priority=1000))
    (scheduling, memory), priority, locked_kb = json.loads(ran.stdout)
    assert "no real-time priority" in scheduling and "ulimit -l unlimited" in memory
    assert (priority, locked_kb) == (0, 0)


def test_priority_is_either_granted_or_warned_of():
    warnings, priority, _ = json.loads(python(REAL_TIME.format(limits=(0, 0), priority=7)).stdout)
    assert priority == (0 if "ulimit -r 7" in str(warnings) else 7)


def test_without_a_limit_later_memory_is_locked_too_or_the_refusal_is_reported():
    ran = python(REAL_TIME.format(limits=(0, resource.RLIM_INFINITY), priority=1000))
    warnings, _, locked_kb = json.loads(ran.stdout)
    assert locked_kb == 0 if "memory is not locked" in warnings[-1] else locked_kb > 32 << 10


def test_a_child_gets_sigterm_when_its_parent_is_killed():
    ran = python("""
        import os, signal
        from hal.linux import die_with_parent
        armed, tell = os.pipe()
        if os.fork() == 0:
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
            die_with_parent()
            os.write(tell, b"!")
            print(signal.sigtimedwait([signal.SIGTERM], 30).si_signo)
        else:
            os.read(armed, 1)
            signal.raise_signal(signal.SIGKILL)
    """)
    assert (ran.returncode, int(ran.stdout)) == (-signal.SIGKILL, signal.SIGTERM)


def test_a_parent_that_is_already_gone_counts():
    ran = python("import os, hal.linux; hal.linux.die_with_parent(os.getpid())")
    assert ran.returncode == -signal.SIGTERM


def test_locking_leaves_untouched_memory_out_and_later_allocations_fault_nothing_in():
    ran = python("""
        import json, mmap, pathlib, resource
        from hal.linux.memory import lock_memory
        untouched = mmap.mmap(-1, 200 << 20, flags=mmap.MAP_PRIVATE)
        warning = lock_memory()
        usage = resource.getrusage(resource.RUSAGE_SELF)
        recording = b"1" * (4 << 20)
        faults = resource.getrusage(resource.RUSAGE_SELF).ru_minflt - usage.ru_minflt
        held = pathlib.Path("/proc/self/smaps_rollup").read_text().split("Rss:")[1].split()[0]
        print(json.dumps([warning, int(held), faults]))
    """)
    warning, held_kb, faults = json.loads(ran.stdout)
    if warning:
        pytest.skip(warning)
    assert held_kb < 100 << 10 and faults < 20  # of the 1024 pages that were written
