"""The instrument as a Modbus device: what reading and writing its registers does."""

import logging
import threading
from contextlib import suppress
from dataclasses import dataclass

from pymodbus.constants import ExcCodes

from service.config.jobs import MAX_DEPTH_M
from service.control.commands import BusyError, Commands, Outcome
from service.control.modbus.registers import (
    HOLDING_COUNT,
    NO_DEPTH,
    Holding,
    Request,
    RequestState,
    input_registers,
)
from service.errors import InputError, ServiceError

_log = logging.getLogger(__name__)


@dataclass
class _Started:
    number: int
    depth_mm: int
    ticket: int
    outcome: Outcome | None = None


class Device:
    """One set of registers, shared by the serial line and every TCP client."""

    def __init__(self, commands: Commands) -> None:
        self._commands = commands
        self._lock = threading.Lock()
        self._depth_mm = NO_DEPTH
        self._started: _Started | None = None

    def inputs(self) -> list[int]:
        """Every input register, as one snapshot."""
        with self._lock:
            while True:  # at most twice: a station ends only once
                request, status = self._request(), self._commands.status()
                if request == self._request():
                    return input_registers(status, request)

    def holdings(self) -> list[int]:
        """Every holding register."""
        with self._lock:
            number = self._started.number if self._started else 0
            return [*divmod(self._depth_mm, 0x10000), number, 0, 0]

    def write(self, address: int, values: list[int]) -> ExcCodes | None:
        """Obey a write. A refused one changes nothing, except that a stop in it still stops."""
        written = dict(enumerate(values, address))
        high, low = written.get(Holding.DEPTH_MM), written.get(Holding.DEPTH_MM + 1)
        if address + len(values) > HOLDING_COUNT:
            return ExcCodes.ILLEGAL_ADDRESS
        stop, resume = written.get(Holding.STOP, 0), written.get(Holding.RESUME, 0)
        if stop == 1:
            self._commands.stop()
        if (high is None) != (low is None):  # half a depth would be a plausible wrong one
            return ExcCodes.ILLEGAL_ADDRESS
        with self._lock:
            depth_mm = self._depth_mm if high is None or low is None else high << 16 | low
            number = written.get(Holding.START, 0)
            is_new = number != 0 and not (self._started and self._started.number == number)
            if stop + resume + is_new > 1 or NO_DEPTH != depth_mm > 1000 * MAX_DEPTH_M:
                return ExcCodes.ILLEGAL_VALUE
            if number and (refusal := self._start(number, depth_mm)):
                return refusal
            self._depth_mm = depth_mm
        if resume:
            self._commands.resume()
        return None

    def _start(self, number: int, depth_mm: int) -> ExcCodes | None:
        if self._started and self._started.number == number:
            # At another depth this is no repeat, and the old result must not pass for its answer.
            return None if depth_mm == self._started.depth_mm else ExcCodes.ILLEGAL_VALUE
        if depth_mm == NO_DEPTH:
            return ExcCodes.ILLEGAL_VALUE
        try:
            self._started = _Started(number, depth_mm, self._commands.measure(depth_mm / 1000))
        except BusyError:
            return ExcCodes.DEVICE_BUSY
        except InputError:
            return ExcCodes.ILLEGAL_VALUE
        except ServiceError as error:
            _log.warning("modbus: cannot start a station: %s", error)
            return ExcCodes.DEVICE_FAILURE
        return None

    def _request(self) -> Request:
        if (started := self._started) is None:
            return Request()
        if started.outcome is None:
            outcome: Outcome | None = Outcome(error="too long ago to be remembered")
            with suppress(InputError):
                outcome = self._commands.outcome(started.ticket)
            started.outcome = outcome
        if started.outcome is None:
            return Request(started.number, RequestState.IN_HAND)
        if started.outcome.result is None:
            return Request(started.number, RequestState.FAILED)
        return Request(started.number, RequestState.STORED, started.outcome.result.station)
