"""The instrument as a Modbus device: what reading and writing its registers does.

A refusal is the command layer's own error, or ``AddressError``.
"""

import asyncio
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from service.config.jobs import MAX_DEPTH_M
from service.control.commands import BusyError, Commands
from service.control.links import has_finished
from service.control.modbus import readings
from service.control.modbus.registers import (
    BLOCKS,
    HOLDINGS,
    MISSING,
    SET_DOWN,
    STORED,
    Command,
    pack,
    size,
    unpack_write,
)
from service.control.modbus.requests import Note, Orders, Starts
from service.errors import InputError
from service.station.jobs import Correction, Kind

T = TypeVar("T")

PATIENCE_S = 0.5  # under the second for which a controller usually waits
MOST_CALLS = 8

_BLOCK_ENDS = {at: at + size(table) for at, table in BLOCKS.items()}
_LIMITS = ("precision_permille", "max_drive_s")
_CORRECTIONS: dict[int, tuple[Kind, tuple[str, ...]]] = {  # and the registers that each takes
    Command.NAME_WELL: ("rename", ("well_name",)),
    Command.CORRECT_DEPTH: ("depth", ("correct_station", "right_depth_mm")),
    Command.DISCARD: ("discard", ("correct_station",)),
    Command.RESTORE: ("restore", ("correct_station",)),
}
_UNWRITTEN = {"correct_station": 0, "right_depth_mm": MISSING, "well_name": b""}
_GO_WITH_STOP = (Command.DISARM, Command.SET_TIME, Command.FINISH, Command.SHUT_DOWN, *_CORRECTIONS)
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
        self._stops = self._last_hold = 0  # the second is the count at which it came
        # These do not outlive the daemon: the controller may have moved on without our hearing.
        self._held: dict[str, Any] = {
            **_UNWRITTEN,
            "depth_mm": MISSING,
            "temperature_decikelvin": 0,
            "time_unix_s": 0,
            "start_delay_s": 0,
            "command": 0,
            "select_station": 0,
            "select_verdict": 0,
        }

    async def read_inputs(self, address: int, count: int) -> list[int]:
        """Input registers, from one snapshot."""
        end = address + count
        covered = {at: min(end, stop) - max(address, at) for at, stop in _BLOCK_ENDS.items()}
        tables = {at: BLOCKS[at] for at, words in covered.items() if words > 0}
        if sum(covered[at] for at in tables) < count:
            raise AddressError
        stored = await self._stored() if STORED in tables.values() else {}
        while True:  # at most twice: a station ends only once
            command, start = self._orders.last(), self._starts.last()
            status = self._commands.status()
            if start == self._starts.last():
                break
        values = readings.of_status(status, start, command)
        values |= readings.of_self_test(status.self_test, self._held["select_verdict"])
        if SET_DOWN in tables.values():
            values |= readings.of_set_down(status, start)
        words = [w for t in tables.values() for w in pack(t, stored if t is STORED else values)]
        return words[address - min(tables) :][:count]

    def read_holdings(self, address: int, count: int) -> list[int]:
        """Holding registers. Writing back what they read does nothing."""
        if address + count > size(HOLDINGS):
            raise AddressError
        values = self._held | readings.of_limits(self._commands.status())
        values |= {"start": self._starts.last().number, "stop": 0, "hold": 0, "resume": 0}
        values |= {"command_number": self._orders.last().number}
        return pack(HOLDINGS, values)[address : address + count]

    async def write(self, address: int, words: list[int]) -> None:
        """Obey a write. A stop in it stops, even if the rest is refused."""
        written, whole = unpack_write(address, words)
        if stop := written.get("hold") or written.get("stop"):
            self._stops += 1
            self._last_hold = self._stops if written.get("hold") else self._last_hold
            self._stop(since=self._stops - 1)
        if not whole:  # half a depth would be a plausible wrong one
            raise AddressError
        stops, held = self._stops, self._held | written
        start, number = written.get("start", 0), written.get("command_number", 0)
        starts = self._starts.is_new(start, held["depth_mm"])
        arguments = _arguments(held)
        orders = self._orders.is_new(number, held["command"], arguments)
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
            await self._disk.call(
                partial(self._orders.obey, number, held["command"], arguments, act)
            )
            written["time_unix_s"] = 0  # it was right only once
        elif (starts or resume) and self._stops != stops:
            raise BusyError("a stop came while the limits were being stored")
        elif starts:
            self._starts.obey(start, held["depth_mm"], held["temperature_decikelvin"])
            written["temperature_decikelvin"] = 0  # it was that station's
        self._last_cycle.keep(self._last_cycle.values | cycle)
        if resume:
            self._commands.resume()
        self._held.update({name: written[name] for name in written.keys() & self._held.keys()})
        if number and not orders and "start" not in written:  # a cycle reads `command_state`
            self._orders.confirm()

    def _stop(self, since: int) -> None:
        """Stop, and lastingly if a hold has come since there had been so many stops."""
        (self._commands.hold if self._last_hold > since else self._commands.stop)()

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

    def _command(self, held: dict[str, Any], stops: int) -> None:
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
            case Command.FINISH:
                logbook.finish()
                while not has_finished(self._commands.status()):
                    time.sleep(0.05)
            case Command.SHUT_DOWN:  # done once accepted, while the store can still record that
                logbook.finish(shutdown=True)
            case _:
                logbook.correct(_correction(held))
        if self._stops != stops:  # it overtook this command, and must still have the last word
            self._stop(since=stops)

    async def _stored(self) -> readings.Values:
        result, discarded = None, False
        if number := self._held["select_station"]:
            with suppress(InputError):
                read = partial(self._commands.logbook.result, number)
                result, discarded = await self._disk.call(read)
        return readings.of_result(result, self._starts.last()) | {"discarded": discarded}


def _arguments(held: dict[str, Any]) -> list[Any]:
    """What tells one correction from another, as a note can hold it; empty if any is unwritten."""
    _, names = _CORRECTIONS.get(held["command"], (None, ()))
    if any(held[name] == _UNWRITTEN[name] for name in names):
        return []
    return [held[name].hex() if name == "well_name" else held[name] for name in names]


def _correction(held: dict[str, Any]) -> Correction:
    kind, names = _CORRECTIONS[held["command"]]
    if not _arguments(held):
        raise InputError(f"the command needs {' and '.join(names)}")
    if kind != "rename":
        depth_m = held["right_depth_mm"] / 1000 if kind == "depth" else None
        return Correction(kind=kind, station=held["correct_station"], depth_m=depth_m)
    try:
        return Correction(kind=kind, text=held["well_name"].decode().strip())
    except UnicodeDecodeError:
        raise InputError("the name is not UTF-8") from None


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
