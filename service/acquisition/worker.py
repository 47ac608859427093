"""The acquisition process. It owns the board, and does nothing but what it is asked."""

import gc
import mmap
import pickle
import signal
import socket
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, wait

from dsp.errors import DataError
from dsp.jit import newly_cached
from dsp.resistivity import ArrayVoltages
from hal.errors import HardwareError
from hal.linux import die_with_parent
from service.acquisition.drive import Drive
from service.acquisition.interlock import PAUSE_SLICE_S, Interlock, Vitals
from service.acquisition.kernels import load_kernels
from service.acquisition.listening import listen
from service.acquisition.live_estimate import LiveEstimate
from service.acquisition.messages import (
    Listen,
    LiveUpdate,
    Measure,
    Reply,
    Request,
    SelfTest,
    Wait,
    ZeroTest,
)
from service.acquisition.recorder import Recorder
from service.acquisition.rig import Rig, open_rig, take_priority
from service.acquisition.selftest import examine
from service.acquisition.sequence import Station
from service.acquisition.signals import ENDING_SIGNALS
from service.config.model import Config
from service.errors import InputError
from service.systemd import configure_logging

LIVE_FRAMES = 240
LIVE_INTERVAL_S = 0.1
LIVE_ESTIMATES = 80  # per update, which keeps even an array's within one datagram
ESTIMATE_EVERY = 1.03  # each live estimate comes after this much more drive than the last
IDLE_BEAT_S = 2.0  # far within the supervisor's patience while the current is off
TRIGGER_SLICE_S = 0.5  # between looks for a stop
TRIGGER_HOLD_S = 0.02  # a shorter pulse is a glitch


class LivePublisher:
    """Sends live updates without ever waiting: the socket's buffer is the bounded queue."""

    def __init__(self, channel: socket.socket) -> None:
        self._channel = channel
        self._estimates: list[tuple[float, ArrayVoltages]] = []
        self._next_estimate_s = self._next_send_s = 0.0

    def __call__(self, recorder: Recorder, drive_s: float, estimate: LiveEstimate | None) -> None:
        if estimate and drive_s >= self._next_estimate_s and (voltages := estimate.voltages()):
            self._estimates.append((drive_s, voltages))
            self._next_estimate_s = drive_s * ESTIMATE_EVERY
        if time.monotonic() >= self._next_send_s:
            self.send(recorder)

    def send(self, recorder: Recorder) -> None:
        """Send what is new, if there is room."""
        self._next_send_s = time.monotonic() + LIVE_INTERVAL_S
        frames = recorder.block(max(len(recorder) - LIVE_FRAMES, 0))
        update = LiveUpdate(recorder.stages[-1], frames, tuple(self._estimates[-LIVE_ESTIMATES:]))
        with suppress(OSError):
            self._channel.send(pickle.dumps(update), socket.MSG_DONTWAIT)
            self._estimates.clear()


@contextmanager
def _without_collection() -> Iterator[None]:
    """A collection can take longer than a word."""
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


class Worker:
    """Serves requests until the supervisor goes or a signal comes."""

    def __init__(self, rig: Rig, config: Config, interlock: Interlock, live: socket.socket) -> None:
        self._rig = rig
        self._clock = rig.board.clock
        self._config = config
        self._interlock = interlock
        self._live = live
        self._armed = False
        self._signals, self._signals_end = socket.socketpair()
        self._signals_end.setblocking(False)
        signal.set_wakeup_fd(self._signals_end.fileno())

    def serve(self, link: Connection) -> None:
        """Replies may block, but they are only ever sent with the current off."""
        link.send(Reply(self._clock.now_s(), compiled=bool(newly_cached())))
        try:
            while not self._interlock.signalled:
                self._interlock.beat()
                if request := self._doze(link, IDLE_BEAT_S):
                    link.send(self._answer(request, link))
        finally:  # the supervisor's SIGTERM may come after these sockets have gone
            signal.set_wakeup_fd(-1)

    def _doze(self, link: Connection, duration_s: float) -> Request | None:
        """Sleep until a signal or a message. ``None`` is the supervisor's nudge to look up."""
        return link.recv() if link in wait([link, self._signals], duration_s) else None

    def _answer(self, request: Request, link: Connection) -> Reply:
        if isinstance(request, Wait):
            triggered = self._wait(request, link)
            return Reply(self._clock.now_s(), triggered=triggered)
        self._armed = False
        if isinstance(request, Listen):
            return self._listen(request)
        return self._test(request) if isinstance(request, SelfTest) else self._record(request)

    def _listen(self, request: Listen) -> Reply:
        publisher = LivePublisher(self._live)
        try:
            with _without_collection():
                recording = listen(self._rig, self._config, self._interlock, request, publisher)
        except DataError as error:
            return Reply(self._clock.now_s(), error=error)
        return Reply(self._clock.now_s(), recording)

    def _test(self, request: SelfTest) -> Reply:
        try:
            with _without_collection():
                findings = examine(self._rig, request.applied_to(self._config), self._interlock)
        except DataError as error:
            return Reply(self._clock.now_s(), error=error)
        return Reply(self._clock.now_s(), findings=tuple(findings))

    def _record(self, request: Measure | ZeroTest) -> Reply:
        config = request.applied_to(self._config) if isinstance(request, Measure) else self._config
        publisher = LivePublisher(self._live)
        station = Station(self._rig.board, config, self._interlock, publisher)
        try:
            if isinstance(request, Measure):
                self._rig.set_down(request.depth_m, request.station)
            else:
                self._rig.set_down(None, 0, request.number, request.moving)
        except DataError as error:  # the simulated well has no pipe there
            return Reply(self._clock.now_s(), error=error)
        with _without_collection():
            if isinstance(request, Measure):
                recording = station.measure(request.crosstalk)
            else:
                recording = station.zero_test(request.duration_s, request.moving)
        if station.recorder.stages:
            publisher.send(station.recorder)
        return Reply(self._clock.now_s(), recording)

    def _wait(self, request: Wait, link: Connection) -> bool:
        end_s = self._clock.now_s() + request.duration_s
        # The lease is not checked: no current flows, and each request comes with a new one.
        while (now_s := self._clock.now_s()) < end_s and not self._interlock.stopped:
            self._interlock.beat()
            if request.for_trigger:
                if self._watch_trigger(min(now_s + TRIGGER_SLICE_S, end_s)):
                    return True
            elif self._config.real_time and end_s - now_s > 2 * PAUSE_SLICE_S:
                self._doze(link, min(end_s - now_s - PAUSE_SLICE_S, IDLE_BEAT_S))
            else:  # the last moment goes by the board's own clock
                self._clock.sleep_until(end_s)
        return False

    def _watch_trigger(self, deadline_s: float) -> bool:
        """Only a rising edge triggers, so a line left high cannot start station after station."""
        board = self._rig.board
        self._armed = self._armed or board.wait_trigger(False, deadline_s)
        if not self._armed or not board.wait_trigger(True, deadline_s):
            return False
        self._armed = board.wait_trigger(False, self._clock.now_s() + TRIGGER_HOLD_S)
        return not self._armed


def main(parent_pid: int, link_fd: int, live_fd: int, vitals_fd: int) -> None:
    """Open the board and serve. Leaving, by any route, switches the current off."""
    interlock = Interlock(Vitals.from_buffer(mmap.mmap(vitals_fd, 0)))
    for number in ENDING_SIGNALS:
        signal.signal(number, interlock.on_signal)
    die_with_parent(parent_pid)
    configure_logging()
    link = Connection(link_fd)
    with suppress(EOFError, ConnectionError):
        config, virtual_start_s = link.recv()
        try:
            rig = open_rig(config, virtual_start_s)
        except (HardwareError, InputError, DataError) as error:
            link.send(Reply(virtual_start_s, error=error))
            return
        with Drive.of(config).in_use(), rig.board:
            load_kernels()
            gc.freeze()
            take_priority(config)
            Worker(rig, config, interlock, socket.socket(fileno=live_fd)).serve(link)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
