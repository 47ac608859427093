"""Answer one request. pymodbus decodes it, checks its counts and encodes the reply."""

import logging
from typing import Any

from pymodbus.constants import ExcCodes
from pymodbus.framer import FramerBase
from pymodbus.pdu import ExceptionResponse, ModbusPDU

from service.control.commands import BusyError
from service.control.modbus.device import AddressError, Device
from service.errors import InputError, ServiceError

READ_HOLDING, READ_INPUT, WRITE_ONE, WRITE_MANY = FUNCTIONS = (3, 4, 6, 16)
MAX_PDU_BYTES = 253

_REFUSALS = {
    AddressError: ExcCodes.ILLEGAL_ADDRESS,
    InputError: ExcCodes.ILLEGAL_VALUE,
    TimeoutError: ExcCodes.ACKNOWLEDGE,  # the disk is slow, and the work goes on
    BusyError: ExcCodes.DEVICE_BUSY,
}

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
    ) -> list[int]:
        if function == WRITE_ONE:  # the reply must echo the request, but a stop reads back as 0
            return self._written
        if function == READ_INPUT:
            return await self._device.read_inputs(address, count)
        return self._device.read_holdings(address, count)

    async def async_setValues(
        self, unit: int, function: int, address: int, values: list[int]
    ) -> None:
        self._written = list(values)
        await self._device.write(address, self._written)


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
    except Exception as error:
        return ExceptionResponse(function, _exception_code(function, error))


def _exception_code(function: int, error: Exception) -> ExcCodes:
    for kind, code in _REFUSALS.items():
        if isinstance(error, kind):
            return code
    unexpected = not isinstance(error, ServiceError)
    level = logging.ERROR if unexpected else logging.WARNING
    _log.log(level, "modbus: function %d failed: %s", function, error, exc_info=unexpected)
    return ExcCodes.DEVICE_FAILURE
