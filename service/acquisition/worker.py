"""The acquisition process. It owns the board, and does nothing but what it is asked."""

import gc
import mmap
import pickle
import signal
import socket
import sys
import time
from contextlib import suppress
from multiprocessing.connection import Connection

from dsp.detection import warm_up
from dsp.errors import DataError
from dsp.resistivity import StageVoltages
from hal.errors import HardwareError
from hal.linux import die_with_parent
from service.acquisition.interlock import PAUSE_SLICE_S, Interlock, StationEndedError, Vitals
from service.acquisition.live_estimate import LiveEstimate
from service.acquisition.messages import LiveUpdate, Measure, Reply, Request, Wait
from service.acquisition.recorder import Recorder
from service.acquisition.rig import Rig, open_rig, take_priority
from service.acquisition.safe import Drive
from service.acquisition.sequence import Station
from service.acquisition.signals import ENDING_SIGNALS
from service.config.model import Config
from service.errors import InputError
from service.systemd import configure_logging

LIVE_FRAMES = 240
LIVE_INTERVAL_S = 0.1
LIVE_ESTIMATES = 200  # per update, which keeps it within one datagram
ESTIMATE_EVERY = 1.03  # each live estimate comes after this much more drive than the last
TRIGGER_POLL_S = 0.01
TRIGGER_POLLS = 3  # it must be seen high this many times running


class LivePublisher:
    """Sends live updates without ever waiting: the socket's buffer is the bounded queue."""

    def __init__(self, channel: socket.socket) -> None:
        self._channel = channel
        self._estimates: list[tuple[float, StageVoltages]] = []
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


class Worker:
    """Serves requests until the supervisor goes or a signal comes."""

    def __init__(self, rig: Rig, config: Config, interlock: Interlock, live: socket.socket) -> None:
        self._rig = rig
        self._clock = rig.board.clock
        self._config = config
        self._interlock = interlock
        self._live = live
        self._armed = False

    def serve(self, link: Connection) -> None:
        """Replies may block, but they are only ever sent with the current off."""
        link.send(Reply(self._clock.now_s()))
        while not self._interlock.signalled:
            self._interlock.beat()
            if link.poll(0.1):
                link.send(self._answer(link.recv()))

    def _answer(self, request: Request) -> Reply:
        if isinstance(request, Wait):
            triggered = self._wait(request)
            return Reply(self._clock.now_s(), triggered=triggered)
        self._armed = False
        publisher = LivePublisher(self._live)
        station = Station(self._rig.board, self._config, self._interlock, publisher)
        try:
            if isinstance(request, Measure):
                self._rig.set_down(request.depth_m, request.station)
            else:
                self._rig.set_down(None, 0)
        except DataError as error:  # the simulated well has no pipe there
            return Reply(self._clock.now_s(), error=error)
        gc.disable()  # a collection can take longer than a word
        try:
            recording = station.measure() if isinstance(request, Measure) else station.zero_test()
        finally:
            gc.enable()
        if station.recorder.stages:
            publisher.send(station.recorder)
        return Reply(self._clock.now_s(), recording)

    def _wait(self, request: Wait) -> bool:
        """Only a rising edge triggers, so a line left high cannot start station after station."""
        end_s = self._clock.now_s() + request.duration_s
        slice_s = PAUSE_SLICE_S if self._config.real_time else request.duration_s
        high_polls = 0
        with suppress(StationEndedError):
            while (now_s := self._clock.now_s()) < end_s:
                self._interlock.check()
                if request.for_trigger:
                    high_polls = high_polls + 1 if self._rig.board.is_triggered() else 0
                    self._armed |= not high_polls
                    if self._armed and high_polls >= TRIGGER_POLLS:
                        return True
                    slice_s = TRIGGER_POLL_S
                self._clock.sleep_until(min(now_s + slice_s, end_s))
        return False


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
            warm_up()
            gc.freeze()
            take_priority(config)
            Worker(rig, config, interlock, socket.socket(fileno=live_fd)).serve(link)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
