"""The signals that end a program."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager

ENDING_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)


@contextmanager
def handling_signals(handler: Callable[..., None]) -> Iterator[None]:
    """Send the signals that end a program to ``handler``, except any that ``nohup`` ignores."""
    before = {number: signal.getsignal(number) for number in ENDING_SIGNALS}
    for number, old in before.items():
        if number != signal.SIGHUP or old != signal.SIG_IGN:
            signal.signal(number, handler)
    try:
        yield
    finally:
        for number, old in before.items():
            signal.signal(number, old)
