"""How many words the machine itself would lose: a bare wait loop on each core, in a process."""

import os
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress

WORD_S = 1 / 60


@contextmanager
def witness():
    """Yields a list that afterwards holds each core's count."""
    missed = []
    with subprocess.Popen(
        [sys.executable, __file__], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as process:
        yield missed
        missed += map(int, process.communicate()[0].split())


def _wait(core, missed):
    os.sched_setaffinity(0, {core})
    with suppress(OSError):
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(40))
    while True:
        before_s = time.monotonic()
        time.sleep(WORD_S / 4)
        missed[core] += int((time.monotonic() - before_s) / WORD_S)


if __name__ == "__main__":
    counts = dict.fromkeys(os.sched_getaffinity(0), 0)
    for number in counts:
        threading.Thread(target=_wait, args=(number, counts), daemon=True).start()
    sys.stdin.read()
    print(*counts.values())
