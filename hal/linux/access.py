"""Turn a missing package, device or permission into a message that says how to fix it."""

import errno
import grp
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

from hal.errors import DeviceUnavailableError

T = TypeVar("T")

NO_BOARD = "without a board, set `backend: sim`"
UDEV_DELAY_S = 3.0  # from a node's birth until udev has given it to its group
BOOTING_S = 60.0


def install_command(requirement: str) -> str:
    return f"`{sys.executable} -m pip install '{requirement}'`"


def load_package(name: str, requirement: str) -> Any:
    try:
        return import_module(name)
    except ImportError as error:
        raise DeviceUnavailableError(
            f"cannot import {name} ({error}): install it with {install_command(requirement)}; "
            f"{NO_BOARD}"
        ) from error


def open_device(path: str, opener: Callable[[], T], group: str, if_missing: str) -> T:
    """Open a node that ``group`` should own, waiting for udev if the node is new."""
    while True:
        try:
            return opener()
        except OSError as error:
            if error.errno != errno.EACCES or not 0 <= _age_s(path) < UDEV_DELAY_S:
                fix = _remedy(path, error, group, if_missing)
                raise DeviceUnavailableError(
                    f"cannot open {path} ({error.strerror or error}): {fix}"
                ) from error
        time.sleep(0.1)


def _age_s(path: str) -> float:
    try:
        return time.time() - Path(path).stat().st_ctime
    except OSError:
        return float("inf")


def _remedy(path: str, error: OSError, group: str, if_missing: str) -> str:
    if error.errno == errno.EACCES:
        with suppress(OSError, KeyError):
            if Path(path).stat().st_gid != grp.getgrnam(group).gr_gid:
                return f"udev has not given it to the {group} group: run `sudo casedhole install`"
        return (
            f"add this user to the {group} group (`sudo usermod -aG {group} $USER`) and log in "
            "again; if there is no such group, run `sudo casedhole install`"
        )
    if error.errno == errno.EPERM:  # a control group's refusal, not the file's mode
        return (
            "systemd admits only the devices that were there as the service started, so one that "
            "has just appeared works from the next start; if this repeats, add "
            f"`DeviceAllow={path} rw` to the service's unit"
        )
    return unless_booting(if_missing)


def unless_booting(fix: str) -> str:
    """The advice for a missing device, which is premature while drivers are still loading."""
    if time.clock_gettime(time.CLOCK_BOOTTIME) > BOOTING_S:
        return fix
    return f"the system has only just booted, so it may yet appear; if this repeats, {fix}"


def line_taken(pin: int, holder: str) -> DeviceUnavailableError:
    return DeviceUnavailableError(
        f"GPIO {pin} is held by {holder}: stop that program (for the service, "
        "`sudo systemctl stop casedhole`), or choose another pin in the config"
    )
