"""The serial interfaces of the simulated chips: bytes in, bytes out."""

from collections.abc import Callable

from hal.sim.converter import COMMUNICATIONS, DATA, FULL_SCALE, ZERO_SCALE, SimConverter
from hal.sim.errors import IllegalMoveError

_RESET = b"\xff" * 4


class ConverterInterface:
    """An AD7714's state machine. It ignores chip select, so it carries over between frames."""

    spi_modes = (1, 3)
    max_speed_hz = 5_000_000

    def __init__(self, chip: SimConverter) -> None:
        self.chip = chip
        self.stuck_byte: int | None = None
        self.stray_mid_scale = 0.0
        self._outgoing = b""
        self._incoming = b""
        self._awaited = 0
        self._register = COMMUNICATIONS
        self._recent = b""

    def reset(self) -> None:
        """Go back to waiting for a command."""
        self._outgoing, self._incoming, self._awaited, self._recent = b"", b"", 0, b""

    def exchange(self, data: bytes, now_s: float) -> bytes:
        """Clock one frame through."""
        seen = self._recent + data
        if (found := seen.find(_RESET)) >= 0:
            split = found + len(_RESET) - len(self._recent)
            reply = self._shift(data[:split], now_s)
            self.reset()
            reply += self.exchange(data[split:], now_s)
        else:
            self._recent = seen[-3:]
            reply = self._shift(data, now_s)
        return reply if self.stuck_byte is None else bytes([self.stuck_byte]) * len(data)

    def _shift(self, data: bytes, now_s: float) -> bytes:
        reply = b""
        while (done := len(reply)) < len(data):
            if self._outgoing:  # the chip is half duplex: it does not listen while it talks
                room = len(data) - done
                reply += self._outgoing[:room]
                self._outgoing = self._outgoing[room:]
                continue
            if self._awaited:
                self._receive(data[done], now_s)
            elif data[done] < 0x80:  # a command starts with a zero bit
                self._command(data[done], now_s)
            reply += b"\xff"
        return reply

    def _command(self, byte: int, now_s: float) -> None:
        self._register = register = byte >> 4
        if byte & 7 != self.chip.channel:
            self.chip.select(byte & 7, now_s)
        if byte & 0x08:
            self._outgoing = self.chip.register(register, now_s)
            stray = self.stray_mid_scale
            if stray and register == DATA and self.chip.random.random() < stray:
                self._outgoing = b"\x80\x00\x00"[: len(self._outgoing)]
        elif register != COMMUNICATIONS:
            self._awaited = 3 if register in (DATA, ZERO_SCALE, FULL_SCALE) else 1

    def _receive(self, byte: int, now_s: float) -> None:
        self._incoming += bytes([byte])
        if len(self._incoming) == self._awaited:
            value = int.from_bytes(self._incoming)
            self._incoming, self._awaited = b"", 0
            self.chip.write(self._register, value, now_s)


class TrimInterface:
    """An AD8400: it latches the last ten bits when chip select rises, and has no output."""

    spi_modes = (0, 3)
    max_speed_hz = 10_000_000

    def __init__(self, move_wiper: Callable[[int, float], None]) -> None:
        self._move_wiper = move_wiper

    def exchange(self, data: bytes, now_s: float) -> bytes:
        """Clock one frame in."""
        if len(data) < 2:
            raise IllegalMoveError("an AD8400 frame needs at least ten bits")
        if data[-2] & 3 == 0:
            self._move_wiper(data[-1], now_s)
        return b"\xff" * len(data)
