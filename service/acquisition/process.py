"""The supervisor's hold on the acquisition process."""

import ctypes
import mmap
import os
import pickle
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe, wait
from typing import TYPE_CHECKING, Any

from hal.linux.memory import out_of_memory_kills
from service.acquisition.drive import Drive
from service.acquisition.interlock import Vitals
from service.config.model import Config
from service.errors import ServiceError
from service.systemd import Notifier

if TYPE_CHECKING:  # they bring numba, and the process is spawned before that is loaded
    from service.acquisition.messages import LiveUpdate, Reply, Request

POLL_S = 0.05
IDLE_POLL_S = 1.0  # with nothing to renew the lease for; `wake` cuts it short
SILENCE_WHILE_OFF_S = 20.0  # with no current flowing there is no hurry
START_TIMEOUT_S = 280.0  # a small board compiles slowly
EXIT_TIMEOUT_S = 2.0
MAX_UPDATE_BYTES = 1 << 18
MEMORY_ADVICE = "the daemon needs 300 MB free, so a board of 512 MB with no desktop"


class AcquisitionLostError(ServiceError):
    """The process died or froze. It is gone now, and the current is off."""


class AcquisitionProcess:
    """Starts the process, renews its lease, and cuts the current if it falls silent."""

    def __init__(self, config: Config, drive: Drive) -> None:
        self._config = config
        self._drive = drive
        self._memory_fd = os.memfd_create("casedhole-vitals")
        os.ftruncate(self._memory_fd, ctypes.sizeof(Vitals))
        self.vitals = Vitals.from_buffer(mmap.mmap(self._memory_fd, 0))
        self._live, self._live_end = socket.socketpair(type=socket.SOCK_SEQPACKET)
        self._wake_receiver, self._wake_sender = socket.socketpair(type=socket.SOCK_DGRAM)
        self._idle_poll_s = min(IDLE_POLL_S, Notifier().feed_interval_s)
        self._process: subprocess.Popen[bytes] | None = None
        self._link: Connection[Any, Any]
        self._started_s: float | None = None
        self._replied_s = 0.0
        self._oom_kills = 0

    @property
    def now_s(self) -> float:
        """The board's clock. A virtual one stands still between requests."""
        return time.monotonic() if self._config.real_time else self._replied_s

    def spawn(self) -> None:
        """Have the process load its code. Until ``launch`` it opens no device."""
        self._link, link_end = Pipe()
        descriptors = (link_end.fileno(), self._live_end.fileno(), self._memory_fd)
        module = [sys.executable, "-P", "-m", "service.acquisition.worker"]
        settings = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        if self._config.real_time:
            settings["PYTHONMALLOC"] = "malloc"  # Python's own allocator would bypass the reserve
        with link_end:
            self._process = subprocess.Popen(
                [*module, *map(str, (os.getpid(), *descriptors))],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=descriptors,
                env=os.environ | settings,
                start_new_session=True,  # the terminal's signals are for the supervisor
            )
        self._started_s = time.monotonic()
        self._oom_kills = out_of_memory_kills()

    def launch(self) -> None:
        """Start the process without waiting for it. Call from the main thread only."""
        self._drive.switch_off()  # a crash may have left the current on
        if self._process is None:
            self.spawn()
        self._send((self._config, self.now_s))

    def await_ready(self, meanwhile: Callable[[], None]) -> None:
        """Wait until the board is open and the kernels are compiled."""
        if self._started_s is None:
            return
        reply = self._await_reply(meanwhile)
        if reply.compiled:  # a new process loads them, and has 60 MB less to lock
            self.end()
            self.launch()
            reply = self._await_reply(meanwhile)
        self._started_s = None
        if reply.error:
            raise reply.error

    def ask(self, request: "Request", meanwhile: Callable[[], None]) -> "Reply":
        """Send a request and wait, calling ``meanwhile`` as long as the process is healthy."""
        from service.acquisition.messages import Wait

        self.vitals.progress = 0.0
        self.tend()
        self._send(request)
        return self._await_reply(meanwhile, waiting=isinstance(request, Wait))

    def doze(self, at_most_s: float = IDLE_POLL_S) -> None:
        """Sleep between requests, until ``wake`` is called or it is time to ``tend`` again."""
        self._sleep(min(at_most_s, self._idle_poll_s))

    def wake(self) -> None:
        """End a ``doze``, and have a stop noticed in a wait. Any thread or handler may call it."""
        with suppress(OSError):  # it is ringing already, or closed
            self._wake_sender.send(b"!", socket.MSG_DONTWAIT)

    def tend(self) -> None:
        """Renew the lease, and raise if the process has died or frozen."""
        vitals, now_s = self.vitals, time.monotonic()
        vitals.lease_until_s = now_s + self._config.safety.lease_s
        if self._started_s is not None:
            if now_s > self._started_s + START_TIMEOUT_S:
                raise self._lose("did not start")
        elif self._process and self._process.poll() is not None:
            raise self._lose("died")
        else:
            patience_s = self._config.safety.lease_s + SILENCE_WHILE_OFF_S * (not vitals.current_on)
            if now_s > vitals.beat_s + patience_s:
                raise self._lose("froze")

    def updates(self) -> Iterator["LiveUpdate"]:
        """The live updates that are waiting."""
        with suppress(BlockingIOError):
            while True:
                yield pickle.loads(self._live.recv(MAX_UPDATE_BYTES, socket.MSG_DONTWAIT))

    def end(self, patience_s: float = EXIT_TIMEOUT_S) -> None:
        """End the process and switch the current off, whatever state it is in. Safe to repeat."""
        process, self._process = self._process, None
        if process is None:
            return
        self._link.close()
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(0 if self._started_s else patience_s)
        process.kill()
        with suppress(subprocess.TimeoutExpired):  # it may be stuck inside a device driver
            process.wait(EXIT_TIMEOUT_S)
        self._drive.switch_off()
        self.vitals.current_on = False

    def close(self) -> None:
        """End the process for good."""
        self.vitals.stop = True
        try:
            self.end()
        finally:
            for end in (self._live, self._live_end, self._wake_receiver, self._wake_sender):
                end.close()
            os.close(self._memory_fd)

    def _send(self, message: object) -> None:
        try:
            self._link.send(message)
        except OSError:
            raise self._lose("died") from None

    def _sleep(self, duration_s: float) -> bool:
        """Returns whether the process has replied or gone. A ``wake`` ends it early too."""
        ready = wait(
            [self._wake_receiver, self._link] if self._process else [self._wake_receiver],
            duration_s,
        )
        if self._wake_receiver in ready:
            self._wake_receiver.recv(1)
        return self._link in ready

    def _await_reply(self, meanwhile: Callable[[], None], waiting: bool = False) -> "Reply":
        while not self._sleep(self._idle_poll_s if waiting else POLL_S):
            if waiting and self.vitals.stop:
                self._send(None)  # a nudge, for it sleeps too
                waiting = False
            self.tend()
            meanwhile()
        try:
            reply: Reply = self._link.recv()
        except (EOFError, OSError):
            raise self._lose("died") from None
        self._replied_s = reply.now_s
        self._oom_kills = out_of_memory_kills()
        self.vitals.beat_s = time.monotonic()
        meanwhile()
        return reply

    def _lose(self, how: str) -> AcquisitionLostError:
        process = self._process
        self.end(patience_s=0)
        killed = how == "died" and process is not None and process.returncode == -signal.SIGKILL
        if killed and out_of_memory_kills() > self._oom_kills:
            how = f"died: the kernel ran out of memory and killed it ({MEMORY_ADVICE})"
        return AcquisitionLostError(f"the acquisition process {how}; the current is off")
