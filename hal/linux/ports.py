"""The back end for a real board."""

from collections.abc import Mapping, Sequence
from typing import Literal, get_args

from hal.errors import HardwareError
from hal.linux.clock import MonotonicClock
from hal.linux.gpiod_lines import GpiodLines, has_gpiod
from hal.linux.lines import BoardLines
from hal.linux.rpi_gpio_lines import RpiGpioLines, has_rpi_gpio
from hal.linux.spi import SpiBus, SpiChip
from hal.ports import Clock, Lines, Spi, SpiAddress

GpioLibrary = Literal["rpi_gpio", "gpiod", "auto"]


class LinuxPorts:
    """``hal.ports.Ports`` on spidev and RPi.GPIO or gpiod. Nothing is opened until it is needed.

    ``gpio_chip`` is a label, device name or path, for gpiod only. ``auto`` takes gpiod, which
    serves every board, unless only RPi.GPIO is installed.
    """

    def __init__(self, gpio: GpioLibrary, gpio_chip: str | None = None) -> None:
        if gpio not in get_args(GpioLibrary):
            raise ValueError(f"gpio must be auto, rpi_gpio or gpiod, not {gpio!r}")
        self._gpio = gpio
        self._gpio_chip = gpio_chip
        self._clock = MonotonicClock()
        self._lines: BoardLines | None = None
        self._buses: dict[int, SpiBus] = {}

    @property
    def clock(self) -> Clock:
        return self._clock

    def claim_lines(self, outputs: Mapping[int, bool], inputs: Sequence[int]) -> Lines:
        if self._lines is not None:
            raise HardwareError("the lines are already claimed")
        lines = self._open_lines()
        try:
            lines.claim(outputs, inputs)
        except BaseException:
            lines.close()
            raise
        self._lines = lines
        return lines

    def _open_lines(self) -> BoardLines:
        may_fall_back = self._gpio == "auto" and not self._gpio_chip
        if self._gpio == "rpi_gpio" or (may_fall_back and not has_gpiod() and has_rpi_gpio()):
            return RpiGpioLines(self.clock)
        return GpiodLines(self.clock, self._gpio_chip)

    def open_spi(self, address: SpiAddress) -> Spi:
        pin = address.select_pin
        if pin is not None and (self._lines is None or pin not in self._lines.outputs):
            raise HardwareError(f"chip select GPIO {pin} is not a claimed output")
        bus = self._buses.setdefault(address.bus, SpiBus())
        bus.open(address)
        return SpiChip(bus, address, self._lines)

    def close(self) -> None:
        """Lower the outputs that were claimed low, in their order, then release everything."""
        lines, self._lines = self._lines, None
        if lines is not None:
            lines.close()
        while self._buses:
            self._buses.popitem()[1].close()
