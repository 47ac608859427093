"""Switching the current off from outside the acquisition process.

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
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal, Self

from pydantic import ConfigDict, Field, TypeAdapter

from hal.board import force_off
from hal.errors import HardwareError
from hal.linux import LinuxPorts
from hal.sim.pins import pull_low
from hal.wiring import Wiring
from service.config.base import RelativePath, Section
from service.config.board import BoardSettings
from service.errors import InputError, ServiceError
from service.formats.atomic import replacing
from service.formats.yamlfile import load_yaml

if TYPE_CHECKING:
    from service.config.model import Config

ANSWER_TIMEOUT_S = 1.0
CLAIM_TRIES = 10  # a killed holder takes a moment to let go of its lines
CLAIM_PAUSE_S = 0.02
_OFF = b"off"
_USER = "-acquisition"


@dataclass(frozen=True)
class Drive:
    """All that is needed to find one instrument's drive lines."""

    pins: tuple[int, ...]
    gpio: Literal["rpi_gpio", "gpiod"] = "rpi_gpio"
    gpio_chip: str | None = None
    simulator: str | None = None
    """For a simulated instrument, the path of its store, which is what tells it from others."""
    pins_file: str | None = None

    @classmethod
    def of(cls, config: "Config | _DriveSettings") -> Self:
        """The drive of a config."""
        board = config.board
        drive = cls(board.wiring.drive_pins, board.gpio, board.gpio_chip)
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

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Let ``switch_off`` find this process, should it freeze and then lose its supervisor."""
        with socket.socket(socket.AF_UNIX) as marker:
            with suppress(OSError):
                marker.bind(self.addresses[0] + _USER)
                marker.listen()
            yield

    def switch_off(self) -> None:
        """Pull the lines low. This is the route for every ending but an orderly one."""
        with socket.socket(socket.AF_UNIX) as user:
            user.settimeout(ANSWER_TIMEOUT_S)
            if not user.connect_ex(self.addresses[0] + _USER):
                _kill_peer(user)
        if self.simulator:
            if self.pins_file:
                pull_low(Path(self.pins_file), self.pins)
            return
        for tries_left in reversed(range(CLAIM_TRIES)):
            try:
                return force_off(LinuxPorts(self.gpio, self.gpio_chip), self.pins)
            except HardwareError:
                if not tries_left:
                    raise
                time.sleep(CLAIM_PAUSE_S)

    def remember(self, config_path: Path) -> None:
        """Leave a note for ``safe``, in case the config is edited or broken in the meantime."""
        note, text = _note_path(config_path), json.dumps(asdict(self))
        with suppress(InputError, OSError, ValueError):
            if not note.exists() or note.read_text() != text:
                with replacing(note) as scratch:
                    scratch.write_text(text)


def _note_path(config_path: Path) -> Path:
    return config_path.with_name(f".{config_path.name}.drive")


def _peer(connection: socket.socket) -> tuple[int, int]:
    """The process and the user at the other end."""
    pid, uid, _ = struct.unpack(
        "iII", connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
    )
    return pid, uid


def _kill_peer(connection: socket.socket) -> bool:
    """Kill the process that listens at the other end, and wait until it can move no pin."""
    pid, _ = _peer(connection)
    if pid <= 0:  # it is in another namespace
        return False
    with suppress(OSError):
        os.kill(pid, signal.SIGKILL)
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
                if _peer(caller)[1] in (0, os.geteuid()) and stop():
                    caller.sendall(_OFF)

    with ExitStack() as stack:
        closed, closer = map(stack.enter_context, socket.socketpair())
        listeners = [stack.enter_context(socket.socket(socket.AF_UNIX)) for _ in drive.addresses]
        for listener, address in zip(listeners, drive.addresses, strict=True):
            try:
                listener.bind(address)
            except OSError:
                what = drive.simulator or f"GPIO {address.rpartition('-')[2]}"
                raise ServiceError(f"another casedhole is already using {what}") from None
            listener.listen()
        thread = threading.Thread(target=answer, name="safe", daemon=True)
        thread.start()
        stack.callback(thread.join)
        stack.callback(closer.close)
        yield


def make_safe(drive: Drive) -> str:
    """Switch the current off, whoever has the pins, and say how it was done."""
    how = "the drive lines are low"
    for address in drive.addresses:
        with socket.socket(socket.AF_UNIX) as holder:
            holder.settimeout(ANSWER_TIMEOUT_S)
            if holder.connect_ex(address):
                continue
            with suppress(OSError):
                if holder.recv(len(_OFF)) == _OFF:
                    return "the running daemon switched it off; `casedhole resume` lets it go on"
            if os.geteuid() not in (0, _peer(holder)[1]):
                raise ServiceError("the daemon belongs to another user: use sudo, or `stop`")
            if _kill_peer(holder):
                how = "the daemon did not answer and was killed; the drive lines are low"
            break
    drive.switch_off()
    return how


class _Lenient(Section):
    model_config = ConfigDict(extra="ignore")


class _Simulator(_Lenient):
    pins_file: RelativePath | None = None


class _DriveSettings(_Lenient):
    """Only what locates the pins: a mistake elsewhere in the config must not matter here."""

    backend: Literal["sim", "board"]
    store: RelativePath = Field(Path("log.sqlite"), validate_default=True)
    board: BoardSettings = BoardSettings()
    simulator: _Simulator = _Simulator()


def drives_of(config_path: Path) -> list[Drive]:
    """The drive that the daemon last used with this config, and the one that it names now."""
    drives = []
    with suppress(OSError, ValueError):
        drives.append(TypeAdapter(Drive).validate_json(_note_path(config_path).read_bytes()))
    try:
        drives.append(Drive.of(load_yaml(config_path, _DriveSettings)))
    except InputError:
        if not drives:
            raise
    return list(dict.fromkeys(drives))


def usual_drives(config_paths: Iterable[Path]) -> list[Drive]:
    """With no config named: those of the usual ones, or else the default wiring of any board."""
    drives: list[Drive] = []
    for path in config_paths:
        with suppress(InputError):
            drives += drives_of(path)
    if all(drive.simulator for drive in drives) and any(Path("/dev").glob("gpiomem*")):
        on_pi_5 = not Path("/dev/gpiomem").exists()
        drives.append(Drive(Wiring().drive_pins, "gpiod" if on_pi_5 else "rpi_gpio"))
    return drives
