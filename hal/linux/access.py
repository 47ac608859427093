"""Turn a missing package, device or permission into a message that says how to fix it."""

import errno
import sys
from importlib import import_module
from typing import Any

from hal.errors import DeviceUnavailableError

NO_BOARD = "without a board, set `backend: sim`"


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


def cannot_open(path: str, error: OSError, group: str, if_missing: str) -> DeviceUnavailableError:
    if error.errno == errno.EACCES:
        fix = (
            f"add this user to the {group} group (`sudo usermod -aG {group} $USER`) and log in "
            "again; if that group does not own the device, install 60-casedhole.rules"
        )
    elif error.errno == errno.EPERM:  # a control group's refusal, not the file's mode
        fix = f"add `DeviceAllow={path} rw` to the service's unit"
    else:
        fix = if_missing
    return DeviceUnavailableError(f"cannot open {path} ({error.strerror or error}): {fix}")


def line_taken(pin: int, holder: str) -> DeviceUnavailableError:
    return DeviceUnavailableError(
        f"GPIO {pin} is held by {holder}: stop that program (for the service, "
        "`sudo systemctl stop casedhole`), or choose another pin in the config"
    )
