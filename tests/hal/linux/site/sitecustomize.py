"""Loaded by every Python process that runs over the emulated nodes.

It puts the board's clock on virtual time, so that no result depends on being scheduled promptly.
And since /dev/gpiomem is a passive file, it tells the emulator when RPi.GPIO has touched it.
"""

import os
import socket
import struct
from contextlib import suppress
from functools import cache

from hal.linux import MonotonicClock

NOW, SLEEP, LATCH = 5, 6, 7


@cache
def _kernel(pid):
    connection = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    connection.connect(os.environ["EMULATED_ROOT"] + "/kernel")
    return connection


def _ask(call, data=b""):
    kernel = _kernel(os.getpid())
    kernel.send(struct.pack("II", call, 0) + data)
    return kernel.recv(64)[4:]


def _latched(function):
    def call(*arguments, **settings):
        _ask(LATCH)
        result = function(*arguments, **settings)
        _ask(LATCH)
        return result

    return call


MonotonicClock.now_s = lambda _: struct.unpack("d", _ask(NOW))[0]
MonotonicClock.sleep_until = lambda _, deadline_s: _ask(SLEEP, struct.pack("d", deadline_s))

with suppress(RuntimeError, ImportError):
    from RPi import GPIO

    for name in ("setup", "output", "input", "cleanup"):
        setattr(GPIO, name, _latched(getattr(GPIO, name)))
