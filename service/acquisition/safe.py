"""``safe``: find every drive that may be on, switch it off, and claim no more than that."""

import os
import socket
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from pydantic import ConfigDict, Field, TypeAdapter, field_validator

from hal.errors import HardwareError
from hal.wiring import Wiring, default_wiring
from service.acquisition.drive import (
    ANSWER_TIMEOUT_S,
    OFF,
    Drive,
    PinsInUseError,
    holding,
    kill_peer,
    note_path,
    peer,
)
from service.config.base import RelativePath, Section
from service.config.board import BoardSettings, wired_as
from service.errors import InputError, ServiceError
from service.formats.yamlfile import load_yaml

__all__ = ["Drive", "Verdict", "holding", "make_safe", "switch_everything_off"]

_LOW = "the drive lines and the relays are low"
_DEFAULT = Drive(Wiring().drive_pins, "auto", relay_pins=Wiring().relay_pins)


@dataclass(frozen=True)
class Verdict:
    """What ``safe`` can vouch for."""

    off: bool
    """False if the pins were left to another program, so that nothing is known of them."""
    simulated: bool
    detail: str


class _Lenient(Section):
    model_config = ConfigDict(extra="ignore")


class _Simulator(_Lenient):
    pins_file: RelativePath | None = None


class DriveSettings(_Lenient):
    """Only what locates the pins: a mistake elsewhere in the config must not matter here."""

    backend: Literal["sim", "board"]
    store: RelativePath = Field(Path("log.sqlite"), validate_default=True)
    board: BoardSettings = BoardSettings()
    simulator: _Simulator = _Simulator()

    @field_validator("board", mode="before")
    @classmethod
    def _whatever_the_tool(cls, given: Any) -> Any:
        return wired_as(default_wiring(trimmed=False), given)  # so that no unused pin clashes


def make_safe(drive: Drive) -> str:
    """Switch the current off, whoever has the pins, and say how it was done."""
    how = _LOW
    for address in drive.addresses:
        with socket.socket(socket.AF_UNIX) as holder:
            holder.settimeout(ANSWER_TIMEOUT_S)
            if holder.connect_ex(address):
                continue
            with suppress(OSError):
                if holder.recv(len(OFF)) == OFF:
                    return "the running daemon switched it off; `casedhole resume` lets it go on"
            if os.geteuid() not in (0, peer(holder)[1]) or not kill_peer(holder):
                raise ServiceError("the daemon belongs to another user: use sudo, or `stop`")
            how = f"the daemon did not answer and was killed; {_LOW}"
            break
    drive.switch_off()
    return how


def _clean_up_after_service(drive: Drive) -> str:
    """As ``ExecStopPost``, leave the pins to any other program, such as a selftest.

    That one switched off whatever it found, and answers for them now.
    """
    if drive.is_held_by_this_service():  # stuck in the kernel, beyond even SIGKILL
        return make_safe(drive)
    with holding(drive, lambda: False):
        drive.switch_off()
    return _LOW


def _find_drives(config_path: Path, required: bool) -> tuple[list[Drive], InputError | None]:
    """The drive last used with a config and the one that it names now, and any doubt about them."""
    drives = []
    with suppress(OSError, ValueError):
        drives.append(TypeAdapter(Drive).validate_json(note_path(config_path).read_bytes()))
    try:
        os.close(os.open(config_path, os.O_RDONLY | os.O_NONBLOCK))
    except PermissionError:
        return drives, InputError(f"this user may not read {config_path}: use sudo")
    except OSError:
        if not required:
            return drives, None
    try:
        return [*drives, Drive.of(load_yaml(config_path, DriveSettings))], None
    except InputError as error:
        advice = "mend it, or give another with --config"
        return drives, None if drives else InputError(f"{error}; {advice}")


def _may_exist(path: Path) -> bool:
    try:
        return path.exists()
    except PermissionError:
        return True


def _may_be_a_board(has_config: bool) -> bool:
    """A Raspberry Pi always may. Another computer with GPIO may, unless it runs the simulator."""
    chips = [*Path("/dev").glob("gpiochip*"), *Path("/sys/bus/gpio/devices").glob("*")]
    return any(Path("/dev").glob("gpiomem*")) or (bool(chips) and not has_config)


def switch_everything_off(named: Path | None, usual: Iterable[Path]) -> Verdict:
    """Switch off the drive of the named config or the usual ones, or else the default wiring.

    Everything is tried, and only then is a failure raised.
    """
    found = [_find_drives(path, bool(named)) for path in ([named] if named else usual)]
    drives = list(dict.fromkeys(drive for some, _ in found for drive in some))
    failures: list[Exception] = [doubt for _, doubt in found if doubt]
    unknown = (
        not drives and _may_exist(named) if named else all(drive.simulator for drive in drives)
    )
    guess = unknown and _may_be_a_board(bool(drives))
    switch_off = _clean_up_after_service if "SERVICE_RESULT" in os.environ else make_safe
    done, left = [], []
    for drive in [*drives, *[_DEFAULT] * guess]:
        try:
            done.append(switch_off(drive) + ", taking the default wiring" * (drive is _DEFAULT))
        except PinsInUseError as error:
            left.append(f"{error}, and was left alone")
        except (HardwareError, InputError, ServiceError) as error:
            failures.append(error)
    if failures:
        raise type(failures[0])(f"the current may still be on: {failures[0]}") from failures[0]
    detail = "; ".join(dict.fromkeys(left or done)) or "this machine has no GPIO, so none can flow"
    simulated = bool(drives) and not guess and all(drive.simulator for drive in drives)
    return Verdict(not left, simulated, detail)
