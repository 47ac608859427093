"""Modbus RTU on a serial port."""

import asyncio
import os
import struct
from contextlib import suppress

from pymodbus.framer import FramerRTU
from pymodbus.pdu import DecodePDU

from service.config.control import ModbusRtuSettings
from service.control.link import Link
from service.control.modbus.device import Device
from service.control.modbus.framing import BROADCAST, MAX_FRAME_BYTES, Receiver
from service.control.modbus.messages import WRITE_MANY, WRITE_ONE, answer
from service.control.modbus.port import open_port
from service.control.modbus.registers import HOLDINGS, spans

SILENCE_S = 0.05  # longer than the pauses a USB adapter makes within a frame

_CHARACTER_BITS = 11
_SHORTEST_GAP_S = 0.00175
_STOP = spans(HOLDINGS)["stop"].start
_BROADCAST_STOPS = (  # less the value, of which any but 0 stops
    struct.pack(">BBH", BROADCAST, WRITE_ONE, _STOP),
    struct.pack(">BBHHB", BROADCAST, WRITE_MANY, _STOP, 1, 2),
)


def serve(device: Device, settings: ModbusRtuSettings, link: Link) -> None:
    """Serve until the link closes. Raises ``OSError`` if the port is unusable or unplugged."""
    with open_port(settings) as port, asyncio.Runner() as runner:
        link.listening(str(settings.device))
        line = _Line(port.fileno(), settings, link)
        framer = FramerRTU(DecodePDU(is_server=True))
        while not link.closing.is_set():
            reply = b""
            for request in line.receive():
                unit, pdu = request[0], request[1:]
                if unit != BROADCAST:
                    reply = runner.run(answer(device, framer, pdu, unit))
                elif request[:-2] in _BROADCAST_STOPS:  # no other unit's broadcast may start us
                    runner.run(answer(device, framer, pdu, unit))
            if reply:  # the controller has given up on all but its last request
                line.send(reply)


class _Line:
    """The timing of the line. Nothing that the other end does can block it."""

    def __init__(self, descriptor: int, settings: ModbusRtuSettings, link: Link) -> None:
        self._descriptor = descriptor
        self._link = link
        self._settings = settings
        self._receiver = Receiver(settings.unit)
        self._gap_s = max(3.5 * _CHARACTER_BITS / settings.baud, _SHORTEST_GAP_S)
        self._echo = b""

    def receive(self) -> list[bytes]:
        """The requests that have arrived by the next gap, if any."""
        receiver = self._receiver
        if not self._read(SILENCE_S + self._gap_s if receiver.held else None):
            return receiver.at_silence()
        while len(receiver.held) < 4 * MAX_FRAME_BYTES and self._read(self._gap_s):
            pass
        return receiver.at_gap()

    def send(self, frame: bytes) -> None:
        """Queue a frame, or drop it if the other end has stopped reading."""
        with suppress(BlockingIOError):
            sent = os.write(self._descriptor, frame)
            self._echo = frame[:sent] if self._settings.echo else b""

    def _read(self, timeout_s: float | None) -> bool:
        if not self._link.await_input(self._descriptor, timeout_s):
            return False
        data = os.read(self._descriptor, MAX_FRAME_BYTES)
        if not data:
            raise OSError(f"{self._settings.device} was unplugged")
        heard = len(os.path.commonprefix([data, self._echo]))  # noqa: RUF071 (not paths)
        self._echo = self._echo[heard:] if heard == len(data) else b""
        self._receiver.held += data[heard:]
        return True
