"""Answer one request. pymodbus decodes it, checks its counts and encodes the reply."""

import logging
from typing import Any

from pymodbus.constants import ExcCodes
from pymodbus.framer import FramerBase
from pymodbus.pdu import ExceptionResponse, ModbusPDU

from service.control.modbus.device import Device

READ_HOLDING, READ_INPUT, WRITE_ONE, WRITE_MANY = FUNCTIONS = (3, 4, 6, 16)
MAX_PDU_BYTES = 253

_log = logging.getLogger(__name__)


def request_size(pdu: bytes) -> int:
    """How long a request for one of ``FUNCTIONS`` should be, going by its first bytes."""
    return 6 + sum(pdu[5:6]) if pdu[0] == WRITE_MANY else 5


class _Datastore:
    """The device behind the two calls that a pymodbus request makes."""

    def __init__(self, device: Device) -> None:
        self._device = device
        self._written: list[int] = []

    async def async_getValues(
        self, unit: int, function: int, address: int, count: int
    ) -> list[int] | ExcCodes:
        if function == WRITE_ONE:  # the reply must echo the request, but a stop reads back as 0
            return self._written
        table = self._device.inputs() if function == READ_INPUT else self._device.holdings()
        if address + count > len(table):
            return ExcCodes.ILLEGAL_ADDRESS
        return table[address : address + count]

    async def async_setValues(
        self, unit: int, function: int, address: int, values: list[int]
    ) -> ExcCodes | None:
        self._written = list(values)
        return self._device.write(address, self._written)


async def answer(device: Device, framer: FramerBase, pdu: bytes, unit: int, tid: int = 0) -> bytes:
    """The whole frame that answers ``pdu``."""
    reply = await _obey(device, framer, pdu)
    reply.dev_id, reply.transaction_id = unit, tid
    return framer.buildFrame(reply)


async def _obey(device: Device, framer: FramerBase, pdu: bytes) -> ModbusPDU:
    function = pdu[0]
    if function not in FUNCTIONS:
        return ExceptionResponse(function, ExcCodes.ILLEGAL_FUNCTION)
    if len(pdu) != request_size(pdu):
        return ExceptionResponse(function, ExcCodes.ILLEGAL_VALUE)
    datastore: Any = _Datastore(device)
    try:
        return await framer.decoder.decode(pdu).datastore_update(datastore, 0)
    except Exception:
        _log.exception("modbus: function %d failed", function)
        return ExceptionResponse(function, ExcCodes.DEVICE_FAILURE)
