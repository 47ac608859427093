"""An instrument's drive lines: who holds them, and how another process lowers them.

Nothing here touches the store, numpy or numba, so that it works when they do not.
"""

import hashlib
import json
import os
import select
import signal
import socket
import struct
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Protocol, Self

from hal.board import force_off
from hal.errors import HardwareError
from hal.linux.clock import MonotonicClock
from hal.linux.ports import GpioLibrary, LinuxPorts
from hal.sim.pins import pull_low
from service.errors import InputError, ServiceError
from service.formats.atomic import replacing

if TYPE_CHECKING:
    from service.config.board import BoardSettings

ANSWER_TIMEOUT_S = 1.0
CLAIM_TRIES = 10  # a killed holder takes a moment to let go of its lines
CLAIM_PAUSE_S = 0.02
LONGEST_DEAD_TIME_S = 5e-3  # that a config may give
OFF = b"off"
_USER = "-acquisition"


class PinsInUseError(ServiceError):
    """Another casedhole holds the pins."""


class _Simulated(Protocol):
    @property
    def pins_file(self) -> Path | None: ...


class Located(Protocol):
    """A config, or as much of one as says where the pins are."""

    @property
    def backend(self) -> str: ...
    @property
    def store(self) -> Path: ...
    @property
    def board(self) -> "BoardSettings": ...
    @property
    def simulator(self) -> _Simulated: ...


@dataclass(frozen=True)
class Drive:
    """All that is needed to find one instrument's drive lines."""

    pins: tuple[int, ...]
    gpio: GpioLibrary = "rpi_gpio"
    gpio_chip: str | None = None
    simulator: str | None = None
    """For a simulated instrument, the path of its store, which is what tells it from others."""
    pins_file: str | None = None
    relay_pins: tuple[int, ...] = ()

    @classmethod
    def of(cls, config: Located) -> Self:
        """The drive of a config."""
        board, wiring = config.board, config.board.wiring
        drive = cls(wiring.drive_pins, board.gpio, board.gpio_chip, relay_pins=wiring.relay_pins)
        if config.backend != "sim":
            return drive
        pins_file = str(path) if (path := config.simulator.pins_file) else None
        return replace(drive, simulator=str(config.store.resolve()), pins_file=pins_file)

    @property
    def addresses(self) -> list[str]:
        """Abstract sockets: they need no disk, and vanish with the process that holds them."""
        if self.simulator:
            digest = hashlib.sha256(os.fsencode(self.simulator)).hexdigest()[:32]
            return [f"\0casedhole-sim-{digest}"]
        return [f"\0casedhole-gpio-{pin}" for pin in self.pins]

    def in_use(self) -> AbstractContextManager[None]:
        """Let ``switch_off`` find this process, should it freeze and then lose its supervisor."""
        return _marking(self.addresses[0] + _USER)

    def is_held_by_this_service(self) -> bool:
        """Whether the holder belongs to the same start of a systemd unit as this process."""
        with socket.socket(socket.AF_UNIX) as marker:
            marker.settimeout(ANSWER_TIMEOUT_S)
            return "INVOCATION_ID" in os.environ and not marker.connect_ex(_service_address(self))

    def switch_off(self) -> None:
        """Lower the gates, then the relays, and read them back.

        This is the route for every ending but an orderly one.
        """
        with socket.socket(socket.AF_UNIX) as user:
            user.settimeout(ANSWER_TIMEOUT_S)
            survives = not user.connect_ex(self.addresses[0] + _USER) and not kill_peer(user)
        self._lower(self.pins)
        if survives:
            raise ServiceError(
                "an acquisition process that this user cannot end may still drive the pins: "
                "use sudo"
            )
        if self.relay_pins:
            clock = MonotonicClock()
            clock.sleep_until(clock.now_s() + LONGEST_DEAD_TIME_S)  # none may move under current
            self._lower(self.relay_pins)

    def _lower(self, pins: tuple[int, ...]) -> None:
        if self.simulator:
            if self.pins_file:
                try:
                    pull_low(Path(self.pins_file), pins)
                except OSError as error:
                    raise InputError(f"cannot write {self.pins_file}: {error.strerror}") from error
            return
        for tries_left in reversed(range(CLAIM_TRIES)):
            try:
                return force_off(LinuxPorts(self.gpio, self.gpio_chip), pins)
            except HardwareError:
                if not tries_left:
                    raise
                time.sleep(CLAIM_PAUSE_S)

    def remember(self, config_path: Path) -> None:
        """Leave a note for ``safe``, in case the config is edited or broken in the meantime."""
        note, text = note_path(config_path), json.dumps(asdict(self))
        with suppress(InputError, OSError, ValueError):
            # Root runs `selftest` in the service's folder, where a link could point anywhere.
            if not note.is_symlink() and (not note.exists() or note.read_text() != text):
                with replacing(note) as scratch:
                    scratch.write_text(text)
                    scratch.chmod(0o644)  # whoever can read the config may need it


@contextmanager
def _marking(address: str) -> Iterator[None]:
    with socket.socket(socket.AF_UNIX) as marker:
        with suppress(OSError):
            marker.bind(address)
            marker.listen()
        yield


def _service_address(drive: Drive) -> str:
    return f"{drive.addresses[0]}-{os.environ.get('INVOCATION_ID')}"


def note_path(config_path: Path) -> Path:
    """Where the drive that was last used with a config is noted."""
    return config_path.with_name(f".{config_path.name}.drive")


def peer(connection: socket.socket) -> tuple[int, int]:
    """The process and the user at the other end."""
    pid, uid, _ = struct.unpack(
        "iII", connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
    )
    return pid, uid


def kill_peer(connection: socket.socket) -> bool:
    """Kill the process that listens at the other end. Returns whether it can move no more pins."""
    pid, _ = peer(connection)
    if pid <= 0:  # it is in another namespace
        return False
    try:
        os.kill(pid, signal.SIGKILL)
    except OSError as error:
        return isinstance(error, ProcessLookupError)
    with suppress(OSError):
        connection.recv(1)  # returns as its files close
    return True


@contextmanager
def holding(drive: Drive, stop: Callable[[], bool]) -> Iterator[None]:
    """Keep other instruments off these pins, and answer ``safe`` by calling ``stop``.

    ``stop`` returns whether the current is off.
    """

    def answer() -> None:
        while closed not in (ready := select.select([closed, *listeners], [], [])[0]):
            with suppress(OSError), ready[0].accept()[0] as caller:
                if peer(caller)[1] in (0, os.geteuid()) and stop():
                    caller.sendall(OFF)

    with ExitStack() as stack:
        closed, closer = map(stack.enter_context, socket.socketpair())
        listeners = [stack.enter_context(socket.socket(socket.AF_UNIX)) for _ in drive.addresses]
        for listener, address in zip(listeners, drive.addresses, strict=True):
            try:
                listener.bind(address)
            except OSError:
                what = drive.simulator or f"GPIO {address.rpartition('-')[2]}"
                raise PinsInUseError(f"another casedhole is already using {what}") from None
            listener.listen()
        stack.enter_context(_marking(_service_address(drive)))
        thread = threading.Thread(target=answer, name="safe", daemon=True)
        thread.start()
        stack.callback(thread.join)
        stack.callback(closer.close)
        yield
