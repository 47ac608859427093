"""Modbus TCP, for listed clients only."""

import asyncio
import logging
import socket
import struct
from contextlib import suppress
from ipaddress import ip_address, ip_network

from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU

from service.config.control import ModbusTcpSettings
from service.control.links import Allowance, Link, endpoint, listen_tcp
from service.control.modbus.device import Device
from service.control.modbus.messages import MAX_PDU_BYTES, answer

MAX_CONNECTIONS = 64
REQUESTS_PER_S = 25  # on each connection
REQUEST_S = 10.0  # to finish a request once begun, and read its answer

_HEADER = struct.Struct(">HHHB")  # transaction, protocol, bytes from the unit on, unit
_THIS_MACHINE = ("127.0.0.0/8", "::1")

_log = logging.getLogger(__name__)


def serve(device: Device, settings: ModbusTcpSettings, link: Link) -> None:
    """Serve until the link closes."""
    with listen_tcp(settings.host, settings.port) as listener:
        link.listening(endpoint(listener))
        asyncio.run(_Server(device, settings.allow or _THIS_MACHINE, link).run(listener))


class _Server:
    def __init__(self, device: Device, allow: tuple[str, ...], link: Link) -> None:
        self._device, self._link = device, link
        self._allowed = [ip_network(network) for network in allow]
        self._framer = FramerSocket(DecodePDU(is_server=True))
        self._clients: dict[asyncio.StreamWriter, None] = {}  # the longest silent comes first
        self._complaints = Allowance(per_s=0.5)

    async def run(self, listener: socket.socket) -> None:
        server = await asyncio.start_server(self._attend, sock=listener, backlog=256)
        await self._link.closed()
        server.close()

    async def _attend(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            # Whatever ends a connection, its station goes on.
            with suppress(OSError, EOFError, asyncio.CancelledError):
                if self._admit(writer):
                    await self._converse(reader, writer)
        finally:
            self._clients.pop(writer, None)
            writer.transport.abort()

    def _admit(self, writer: asyncio.StreamWriter) -> bool:
        if (peer := writer.get_extra_info("peername")) is None:  # already gone
            return False
        if not any(ip_address(peer[0]) in network for network in self._allowed):
            if self._complaints.take():
                _log.warning("modbus_tcp: refused %s, which is not under `allow`", peer[0])
            return False
        if len(self._clients) >= MAX_CONNECTIONS:  # the newcomer may be bringing a stop
            quietest = next(iter(self._clients))
            del self._clients[quietest]
            quietest.transport.abort()
        self._clients[writer] = None
        return True

    async def _converse(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        allowance = Allowance(REQUESTS_PER_S)
        while True:
            first = await reader.readexactly(1)
            async with asyncio.timeout(REQUEST_S):
                header = first + await reader.readexactly(_HEADER.size - 1)
                tid, protocol, length, unit = _HEADER.unpack(header)
                # Never hunt for a later frame: a web page can put one in the body of a POST.
                if protocol != 0 or not 1 <= length - 1 <= MAX_PDU_BYTES:
                    return
                pdu = await reader.readexactly(length - 1)
                if writer not in self._clients:
                    return
                self._clients[writer] = self._clients.pop(writer)
                self._link.heard()
                writer.write(await answer(self._device, self._framer, pdu, unit, tid))
                await writer.drain()
            await asyncio.sleep(0)  # requests sent ahead take turns with other clients'
            while not allowance.take():
                await asyncio.sleep(1 / REQUESTS_PER_S)
