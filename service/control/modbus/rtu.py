"""Modbus RTU on a serial port."""

import asyncio
import os
import re
import struct
from contextlib import suppress

from pymodbus.framer import FramerRTU
from pymodbus.pdu import DecodePDU

from service.config.control import ModbusRtuSettings
from service.control.links import Link
from service.control.modbus.device import Device
from service.control.modbus.messages import (
    FUNCTIONS,
    MAX_PDU_BYTES,
    WRITE_MANY,
    WRITE_ONE,
    answer,
    request_size,
)
from service.control.modbus.port import open_port
from service.control.modbus.registers import HOLDINGS, spans

BROADCAST = 0
MAX_FRAME_BYTES = 1 + MAX_PDU_BYTES + 2
SILENCE_S = 0.05  # longer than the pauses a USB adapter makes within a frame

_CHARACTER_BITS = 11
_SHORTEST_GAP_S = 0.00175
_STOPS = [spans(HOLDINGS)[name].start for name in ("stop", "hold")]
_BROADCAST_STOPS = (  # less the value, of which any but 0 stops
    *(struct.pack(">BBH", BROADCAST, WRITE_ONE, address) for address in _STOPS),
    *(struct.pack(">BBHHB", BROADCAST, WRITE_MANY, address, 1, 2) for address in _STOPS),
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
                link.heard()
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


def _intact(frame: bytes) -> bool:
    sized = FramerRTU.MIN_SIZE <= len(frame) <= MAX_FRAME_BYTES
    return sized and FramerRTU.check_CRC(frame[:-2], int.from_bytes(frame[-2:]))


class Receiver:
    """Collects bytes, and gives up the requests for one unit as frames less their checksum.

    A line also delivers other units' traffic, noise and broken frames. pymodbus's own receiver
    drops everything it holds at the first bad checksum, and waits for the length that noise
    happens to announce, so a stop that follows noise would be lost.
    """

    def __init__(self, unit: int) -> None:
        self.held = b""
        self._unit = unit
        units, functions = re.escape(bytes([unit, BROADCAST])), re.escape(bytes(FUNCTIONS))
        self._start = re.compile(b"[%b][%b]" % (units, functions))

    def at_gap(self) -> list[bytes]:
        """The whole requests held. The rest is kept: a USB adapter can pause within a frame."""
        held, requests, used = self.held, [], 0
        if _intact(held) and held[0] not in (self._unit, BROADCAST):
            self.held = b""  # another unit's frame, whose data could look like a request
            return []
        match = self._start.search(held)
        while match:
            start = match.start()
            end = start + 1 + request_size(held[start + 1 : start + 7]) + 2
            if end <= len(held) and _intact(held[start:end]):
                requests.append(held[start : end - 2])
                used = end
            match = self._start.search(held, max(used, start + 1))
        self.held = held[used:][-MAX_FRAME_BYTES:]
        return requests

    def at_silence(self) -> list[bytes]:
        """Forget what is held, unless it is a sound request of a kind that earns an exception."""
        held, self.held = self.held, b""
        return [held[:-2]] if _intact(held) and held[0] == self._unit and held[1] < 0x80 else []
