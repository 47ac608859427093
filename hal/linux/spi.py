"""SPI through spidev, with the controller's own chip selects or GPIO ones."""

import errno
from dataclasses import dataclass
from typing import Any

from hal.errors import DeviceUnavailableError, HardwareError
from hal.linux.access import NO_BOARD, load_package, open_device
from hal.ports import Lines, SpiAddress

_CLOCK_IDLES_HIGH = 0b10


def _path(address: SpiAddress) -> str:
    return f"/dev/spidev{address.bus}.{address.device}"


class SpiBus:
    """One controller. The kernel keeps a mode per node, so chips that share one take turns."""

    def __init__(self) -> None:
        self._nodes: dict[int, Any] = {}
        self._polarity: int | None = None
        self._wired_selects: set[int] = set()  # the nodes whose own select has a chip on it
        self._shared: set[int] = set()
        self._can_mute = True  # whether the controller can keep its own selects still

    def open(self, address: SpiAddress) -> None:
        if address.device not in self._nodes:
            self._nodes[address.device] = _open_node(address)
        node = self._nodes[address.device]
        try:
            # Settings outlive the program that made them, and the default speed can be 125 MHz.
            node.max_speed_hz = address.speed_hz
            node.bits_per_word = 8
            self._select_mode(node, address)
        except OSError as error:
            raise DeviceUnavailableError(
                f"{_path(address)} refuses mode {address.mode} at {address.speed_hz} Hz "
                f"({error}): use bus 0, since bus 1 of a Pi 4 or older has no modes 1 and 3"
            ) from error
        (self._wired_selects if address.select_pin is None else self._shared).add(address.device)
        if not self._can_mute and self._wired_selects & self._shared:
            raise DeviceUnavailableError(
                f"this board asserts {_path(address)}'s own select in every transfer, so a chip "
                "on it cannot share the device with others: give each of them a select_pin"
            )

    def _select_mode(self, node: Any, address: SpiAddress) -> None:
        """spidev remembers both settings, so this costs a system call only when one changes."""
        if node.mode != address.mode:
            node.mode = address.mode
        mute = self._can_mute and address.select_pin is not None
        if node.no_cs != mute:  # or a chip on the node's own select would listen too
            try:
                node.no_cs = mute
            except OSError as error:
                if error.errno != errno.EINVAL or not mute:
                    raise
                self._can_mute = False  # a Pi 5: harmless while that select is left unconnected

    def transfer(self, address: SpiAddress, data: bytes, lines: Lines | None) -> bytes:
        node = self._nodes.get(address.device)
        if node is None:
            raise HardwareError(f"{_path(address)} is closed")
        try:
            self._select_mode(node, address)
            if lines is None or address.select_pin is None:
                return self._clock_out(node, address, data)
            if self._polarity != address.mode & _CLOCK_IDLES_HIGH:
                # The clock takes its idle level only as a transfer starts, which a chip that
                # is already selected would count as a bit. Let it move with none selected.
                self._clock_out(node, address, b"\xff")
            lines.write(address.select_pin, False)
            try:
                return self._clock_out(node, address, data)
            finally:
                lines.write(address.select_pin, True)
        except OSError as error:
            raise HardwareError(f"a transfer on {_path(address)} failed: {error}") from error

    def _clock_out(self, node: Any, address: SpiAddress, data: bytes) -> bytes:
        answer = bytes(node.xfer2(list(data), address.speed_hz))
        self._polarity = address.mode & _CLOCK_IDLES_HIGH
        return answer

    def close(self) -> None:
        while self._nodes:
            self._nodes.popitem()[1].close()


@dataclass(frozen=True)
class SpiChip:
    """``hal.ports.Spi`` for one chip on a bus."""

    bus: SpiBus
    address: SpiAddress
    lines: Lines | None

    def transfer(self, data: bytes) -> bytes:
        return self.bus.transfer(self.address, data, self.lines) if data else b""


def _open_node(address: SpiAddress) -> Any:
    node = load_package("spidev", "spidev>=3.6").SpiDev()
    enable = (
        "switch SPI on (`sudo raspi-config nonint do_spi 0`)"
        if address.bus == 0
        else f"add an overlay for SPI{address.bus} to /boot/firmware/config.txt"
    )
    fix = f"{enable} and reboot, or correct the bus and device in the config; {NO_BOARD}"
    open_device(_path(address), lambda: node.open(address.bus, address.device), "spi", fix)
    return node
