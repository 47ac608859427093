"""The instrument as a Modbus device: what reading and writing its registers does.

A refusal is the command layer's own error, or ``AddressError``.
"""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import TypeVar

from service.config.jobs import MAX_DEPTH_M
from service.control.commands import BusyError, Commands
from service.control.modbus import readings
from service.control.modbus.registers import (
    HOLDINGS,
    INPUTS,
    MISSING,
    STORED,
    Command,
    pack,
    size,
    unpack_write,
)
from service.control.modbus.requests import Note, Orders, Starts
from service.errors import InputError

T = TypeVar("T")

PATIENCE_S = 0.5  # under the second for which a controller usually waits
MOST_CALLS = 8

_LIMITS = ("precision_permille", "max_drive_s")
_GO_WITH_STOP = (Command.DISARM, Command.SET_TIME)
_UNNUMBERED = ("resume", *_LIMITS)


class AddressError(Exception):
    """A request reaches outside the map, or writes half of a 32-bit value."""


class Device:
    """One set of registers, shared by the serial line and every TCP client."""

    def __init__(self, commands: Commands) -> None:
        self._commands = commands
        self._starts, self._orders = Starts(commands), Orders(commands)
        self._last_cycle = Note(commands, "cycle")
        self._disk = _Disk()
        self._stops = 0
        # These do not outlive the daemon: the controller may have moved on without our hearing.
        self._held = {
            "depth_mm": MISSING,
            "time_unix_s": 0,
            "start_delay_s": 0,
            "command": 0,
            "select_station": 0,
            "select_verdict": 0,
        }

    async def read_inputs(self, address: int, count: int) -> list[int]:
        """Input registers, from one snapshot."""
        end = address + count
        if end > size(INPUTS) + size(STORED):
            raise AddressError
        stored = await self._stored() if end > size(INPUTS) else []
        while True:  # at most twice: a station ends only once
            command, start = self._orders.last(), self._starts.last()
            status = self._commands.status()
            if start == self._starts.last():
                break
        values = readings.of_status(status, start, command)
        values |= readings.of_self_test(status.self_test, self._held["select_verdict"])
        return (pack(INPUTS, values) + stored)[address:end]

    def read_holdings(self, address: int, count: int) -> list[int]:
        """Holding registers. Writing back what they read does nothing."""
        if address + count > size(HOLDINGS):
            raise AddressError
        values = self._held | readings.of_limits(self._commands.status())
        values |= {"start": self._starts.last().number, "stop": 0, "resume": 0}
        values |= {"command_number": self._orders.last().number}
        return pack(HOLDINGS, values)[address : address + count]

    async def write(self, address: int, words: list[int]) -> None:
        """Obey a write. A stop in it stops, even if the rest is refused."""
        written, whole = unpack_write(address, words)
        if stop := written.get("stop", 0):
            self._stops += 1
            self._commands.stop()
        if not whole:  # half a depth would be a plausible wrong one
            raise AddressError
        stops, held = self._stops, self._held | written
        start, number = written.get("start", 0), written.get("command_number", 0)
        starts = self._starts.is_new(start, held["depth_mm"])
        orders = self._orders.is_new(number, held["command"])
        cycle, fresh = self._unnumbered(written, starts or orders)
        resume = fresh.get("resume", 0)
        harmless = orders and held["command"] in _GO_WITH_STOP
        if bool(stop and not harmless) + resume + starts + orders > 1:
            raise InputError("one write may ask for one thing")
        if MISSING != held["depth_mm"] > 1000 * MAX_DEPTH_M:
            raise InputError("the depth is impossible")

        await self._set_limits(fresh)
        if orders:
            act = partial(self._command, held, stops)
            await self._disk.call(partial(self._orders.obey, number, held["command"], act))
            written["time_unix_s"] = 0  # it was right only once
        elif (starts or resume) and self._stops != stops:
            raise BusyError("a stop came while the limits were being stored")
        elif starts:
            self._starts.obey(start, held["depth_mm"])
        self._last_cycle.keep(self._last_cycle.values | cycle)
        if resume:
            self._commands.resume()
        self._held.update({name: written[name] for name in written.keys() & self._held.keys()})
        if number and not orders and "start" not in written:  # a cycle reads `command_state`
            self._orders.confirm()

    def _unnumbered(
        self, written: dict[str, int], new_request: bool
    ) -> tuple[dict[str, int], dict[str, int]]:
        """Of the registers with no request number: what to remember, and what to act on.

        A write that covers a request number may be one of an endless cycle, so there only a change
        acts, lest it undo what somebody did over another link. A new request brings its limits.
        """
        values = {name: written[name] for name in _UNNUMBERED if name in written}
        if "start" not in written and "command_number" not in written:
            return {}, values
        return values, {
            name: value
            for name, value in values.items()
            if value != self._last_cycle.values.get(name) or (new_request and name in _LIMITS)
        }

    async def _set_limits(self, asked: dict[str, int]) -> None:
        in_force = readings.of_limits(self._commands.status())
        permille, drive_s = (
            asked[name] if asked.get(name, 0) not in (0, in_force[name]) else 0 for name in _LIMITS
        )
        if permille or drive_s:
            logbook = self._commands.logbook
            await self._disk.call(
                lambda: logbook.set_limits(permille / 1000 or None, float(drive_s) or None)
            )

    def _command(self, held: dict[str, int], stops: int) -> None:
        logbook = self._commands.logbook
        match Command(held["command"]):
            case Command.ARM:
                logbook.arm(float(held["start_delay_s"]) or None)
            case Command.DISARM:
                logbook.disarm()
            case Command.NEW_PASS:
                logbook.start_pass()
            case Command.SET_TIME if not held["time_unix_s"]:
                raise InputError("no time has been written")
            case Command.SET_TIME:
                logbook.set_time(float(held["time_unix_s"]))
            case Command.SELF_TEST:
                self._commands.self_test()
            case Command.NEW_JOB:
                logbook.start_job()
        if self._stops != stops:  # it overtook this command, and must still have the last word
            self._commands.stop()

    async def _stored(self) -> list[int]:
        result, discarded = None, False
        if number := self._held["select_station"]:
            with suppress(InputError):
                read = partial(self._commands.logbook.result, number)
                result, discarded = await self._disk.call(read)
        values = readings.of_result(result, self._starts.last())
        return pack(STORED, values | {"discarded": discarded})


class _Disk:
    """Uses the disk without ever keeping a stop waiting on the line behind it.

    Each call gets a daemon thread: a pool's would keep the process alive on a stuck card.
    """

    def __init__(self) -> None:
        self._places = threading.Semaphore(MOST_CALLS)

    async def call(self, function: Callable[[], T]) -> T:
        """What ``function`` gives. If it is slow it goes on, and this raises ``TimeoutError``."""
        if not self._places.acquire(blocking=False):
            raise BusyError("the store is not answering")
        answer: Future[T] = Future()
        answer.set_running_or_notify_cancel()

        def work() -> None:
            try:
                answer.set_result(function())
            except Exception as error:
                answer.set_exception(error)
            finally:
                self._places.release()

        threading.Thread(target=work, name="modbus_disk", daemon=True).start()
        return await asyncio.wait_for(asyncio.wrap_future(answer), PATIENCE_S)
