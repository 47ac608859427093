"""The back end for a real board."""

from collections.abc import Mapping, Sequence
from typing import Literal

from hal.errors import HardwareError
from hal.linux.clock import MonotonicClock
from hal.linux.gpiod_lines import GpiodLines
from hal.linux.lines import BoardLines
from hal.linux.rpi_gpio_lines import RpiGpioLines
from hal.linux.spi import SpiBus, SpiChip
from hal.ports import Clock, Lines, Spi, SpiAddress


class LinuxPorts:
    """``hal.ports.Ports`` on spidev and RPi.GPIO or gpiod. Nothing is opened until it is needed.

    ``gpio_chip`` is a label, device name or path, for gpiod only.
    """

    def __init__(self, gpio: Literal["rpi_gpio", "gpiod"], gpio_chip: str | None = None) -> None:
        if gpio not in ("rpi_gpio", "gpiod"):
            raise ValueError(f"gpio must be rpi_gpio or gpiod, not {gpio!r}")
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
        lines = (
            GpiodLines(self.clock, self._gpio_chip)
            if self._gpio == "gpiod"
            else RpiGpioLines(self.clock)
        )
        try:
            lines.claim(outputs, inputs)
        except BaseException:
            lines.close()
            raise
        self._lines = lines
        return lines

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
