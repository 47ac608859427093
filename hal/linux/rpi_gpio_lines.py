"""GPIO lines through RPi.GPIO, which maps the registers of a Raspberry Pi up to the 4."""

import fcntl
import os
from collections.abc import Mapping, Sequence
from typing import Any

from hal.errors import DeviceUnavailableError, HardwareError
from hal.linux.access import NO_BOARD, line_taken, load_package, open_device
from hal.linux.lines import BoardLines
from hal.ports import Clock

REGISTERS = "/dev/gpiomem"
POLL_S = 200e-6
"""RPi.GPIO's edge detection fails on kernel 6.6 and later, so inputs are polled."""
SLOW_POLL_S = 0.01

_NEW_STYLE_REVISION = 1 << 23
_PROCESSOR_BCM2712 = 4


def _load_library() -> Any:
    try:
        gpio = load_package("RPi.GPIO", "RPi.GPIO>=0.7.1")
    except RuntimeError as error:
        raise DeviceUnavailableError(
            "RPi.GPIO finds no Raspberry Pi here: on another board set `gpio: gpiod` and "
            f"`gpio_chip` in the config; {NO_BOARD}"
        ) from error
    revision = int(gpio.RPI_INFO["REVISION"], 16)
    if revision & _NEW_STYLE_REVISION and revision >> 12 & 0xF >= _PROCESSOR_BCM2712:
        raise DeviceUnavailableError(
            "RPi.GPIO cannot drive the pins of a Raspberry Pi 5: set `gpio: gpiod` in the config"
        )
    return gpio


def has_rpi_gpio() -> bool:
    """Whether the package is installed, and can drive this board."""
    try:
        return bool(_load_library())
    except DeviceUnavailableError:
        return False


class RpiGpioLines(BoardLines):
    """The kernel keeps no owner for mapped pins, so byte n of the device is locked for pin n."""

    def __init__(self, clock: Clock) -> None:
        super().__init__()
        self._clock = clock
        self._gpio = _load_library()
        # Were this left to RPi.GPIO, it would go on to /dev/mem and advise running as root.
        fix = "this kernel does not offer it, so set `gpio: gpiod` in the config"
        self._locks = open_device(REGISTERS, lambda: os.open(REGISTERS, os.O_RDWR), "gpio", fix)
        self._gpio.setwarnings(False)  # it warns of outputs left driven, as ours are on purpose
        self._gpio.setmode(self._gpio.BCM)

    def claim(self, outputs: Mapping[int, bool], inputs: Sequence[int]) -> None:
        # A claim that only lowers lines is switching the current off, and no holder may stop it.
        if inputs or any(outputs.values()):
            for pin in (*outputs, *inputs):  # all of them, before the holder is disturbed
                self._lock(pin)
        super().claim(outputs, inputs)

    def read(self, pin: int) -> bool:
        try:
            return bool(self._gpio.input(pin))
        except (RuntimeError, ValueError) as error:
            raise HardwareError(f"GPIO {pin} is not claimed") from error

    def wait_low(self, pin: int, deadline_s: float) -> float | None:
        while True:
            now_s = self._clock.now_s()  # before the read: being preempted is not a time-out
            if not self.read(pin):
                return self._clock.now_s()
            if now_s >= deadline_s:
                return None
            self._clock.sleep_until(min(now_s + POLL_S, deadline_s))

    def wait_level(self, pin: int, high: bool, deadline_s: float) -> bool:
        while self.read(pin) != high:
            if (now_s := self._clock.now_s()) >= deadline_s:
                return False
            self._clock.sleep_until(min(now_s + SLOW_POLL_S, deadline_s))
        return True

    def _lock(self, pin: int) -> None:
        try:
            fcntl.lockf(self._locks, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, pin)
        except (BlockingIOError, PermissionError) as error:
            raise line_taken(pin, "another casedhole process") from error

    def _claim_output(self, pin: int, high: bool) -> None:
        self._set_up(pin, self._gpio.OUT, initial=int(high))

    def _claim_input(self, pin: int) -> None:
        self._set_up(pin, self._gpio.IN, pull_up_down=self._gpio.PUD_DOWN)

    def _set_up(self, pin: int, direction: int, **settings: int) -> None:
        try:
            self._gpio.setup(pin, direction, **settings)
        except (RuntimeError, ValueError) as error:
            raise DeviceUnavailableError(
                f"RPi.GPIO cannot set up GPIO {pin} ({error}): check that the config gives BCM "
                "numbers, or set `gpio: gpiod`"
            ) from error

    def _write(self, pin: int, high: bool) -> None:
        self._gpio.output(pin, high)

    def _release(self) -> None:
        # No GPIO.cleanup(): it would turn the gates into floating inputs.
        os.close(self._locks)
