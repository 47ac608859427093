"""Open a serial port, and make sure that it really has the settings asked of it."""

import errno
import fcntl
import os
import struct
import termios
from contextlib import suppress
from pathlib import Path

import serial

from service.config.control import ModbusRtuSettings

CONSOLES = Path("/sys/class/tty/console/active")
MOST_BAUD_ERROR = 0.02  # a character's last bit is then still sampled near its middle

_PARITY = {"even": serial.PARITY_EVEN, "odd": serial.PARITY_ODD, "none": serial.PARITY_NONE}
_TCGETS2 = 0x802C542A  # unlike tcgetattr, it gives any baud rate as a number
_TERMIOS2 = struct.Struct("8xI28xI")  # c_cflag and c_ospeed
_FULL_UART = (
    "add `dtoverlay=disable-bt` (Pi 5: `dtoverlay=uart0-pi5`) to /boot/firmware/config.txt, "
    "reboot, and use /dev/ttyAMA0"
)
_TAKEN = "is in use by another program: end that one, or name another port"
_UNOPENED = {
    errno.ENOENT: f"does not exist: plug the adapter in or, for a Pi's own pins, {_FULL_UART}",
    errno.EACCES: "may not be opened by the daemon's user: add that user to the group `dialout`",
    errno.EBUSY: _TAKEN,
    errno.EAGAIN: _TAKEN,
}


def open_port(settings: ModbusRtuSettings) -> serial.Serial:
    """The port, for this process alone. Raises ``OSError`` with the cause and its remedy."""
    device = str(settings.device)
    if _is_console(device):
        raise OSError(
            f"{device} is the login console, which would answer the controller too: take its "
            "`console=` out of /boot/firmware/cmdline.txt and reboot, or name another port"
        )
    try:
        port = serial.Serial(device, exclusive=True)
    except serial.SerialException as error:
        cause = _UNOPENED.get(error.errno or 0, f"cannot be opened as a serial port: {error}")
        raise OSError(f"{device} {cause}") from error
    try:
        _configure(port, settings)
    except BaseException:
        port.close()
        raise
    return port


def is_pseudo_terminal(device: str) -> bool:
    """Whether the port is one end of a pipe, with no bits on a wire and so no parity."""
    return os.path.realpath(device).startswith("/dev/pts/")


def _is_console(device: str) -> bool:
    try:
        return Path(os.path.realpath(device)).name in CONSOLES.read_text().split()
    except OSError:
        return False


def _configure(port: serial.Serial, settings: ModbusRtuSettings) -> None:
    device = str(settings.device)
    parity = "none" if is_pseudo_terminal(device) else settings.parity
    wanted = {"baudrate": settings.baud, "stopbits": settings.stop_bits, "parity": _PARITY[parity]}
    for name, value in wanted.items():
        # One driver refuses what it lacks and another drops it in silence: reading back tells.
        with suppress(termios.error, ValueError):
            setattr(port, name, value)
    baud, parity_now, stop_bits = _read_back(port.fileno())
    if abs(baud - settings.baud) > MOST_BAUD_ERROR * settings.baud:
        raise OSError(
            f"{device} runs at {baud} baud when asked for {settings.baud}: "
            "choose a rate that it has, such as 19200, at both ends"
        )
    for key, asked, found in (
        ("parity", parity, parity_now),
        ("stop_bits", settings.stop_bits, stop_bits),
    ):
        if asked != found:
            raise OSError(
                f"{device} cannot do `{key}: {asked}`: set `{key}: {found}` at both ends or, "
                f"if this is a Pi's mini UART, {_FULL_UART}"
            )
    port.reset_input_buffer()  # whatever came in at the wrong settings


def _read_back(descriptor: int) -> tuple[int, str, int]:
    """The baud rate, parity and stop bits that the driver has kept."""
    flags, baud = _TERMIOS2.unpack(fcntl.ioctl(descriptor, _TCGETS2, bytes(_TERMIOS2.size)))
    parity = ("odd" if flags & termios.PARODD else "even") if flags & termios.PARENB else "none"
    return baud, parity, 2 if flags & termios.CSTOPB else 1
