"""Find requests in what a serial line delivers: other units' traffic, noise and broken frames.

pymodbus's own receiver drops everything it holds at the first bad checksum, and waits for the
length that noise happens to announce, so a stop that follows noise would be lost.
"""

import re

from pymodbus.framer import FramerRTU

from service.control.modbus.messages import FUNCTIONS, MAX_PDU_BYTES, request_size

BROADCAST = 0
MAX_FRAME_BYTES = 1 + MAX_PDU_BYTES + 2


def _intact(frame: bytes) -> bool:
    sized = FramerRTU.MIN_SIZE <= len(frame) <= MAX_FRAME_BYTES
    return sized and FramerRTU.check_CRC(frame[:-2], int.from_bytes(frame[-2:]))


class Receiver:
    """Collects bytes, and gives up the requests for one unit as frames less their checksum."""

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
