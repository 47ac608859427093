"""The controller's numbered requests, each of which is obeyed once however often it is sent.

The last number is noted in the store before it is obeyed, so that it is still a repeat after
the daemon has been killed. Only a refusal gives a number back.
"""

import json
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from service.control.commands import BusyError, Commands, Outcome
from service.control.modbus.registers import MISSING, Command, RequestState
from service.errors import InputError, ServiceError


class Request(NamedTuple):
    """The last request of a kind, and the numbers of the stations that it stored."""

    number: int = 0
    state: RequestState = RequestState.NONE
    stations: tuple[int, ...] = ()


class Note:
    """A few named numbers that outlive the daemon."""

    def __init__(self, commands: Commands, name: str) -> None:
        self._commands, self._name = commands, f"modbus.{name}"
        self.values: dict[str, Any] = json.loads(commands.noted(self._name) or "{}")

    def keep(self, values: dict[str, Any]) -> None:
        """Replace the note."""
        if values != self.values:
            self.values = values
            self._commands.note(self._name, json.dumps(values))

    @contextmanager
    def unless_refused(self, values: dict[str, Any]) -> Iterator[None]:
        """Keep ``values`` before the block acts on them, and the old ones if it raises."""
        before = self.values
        self.keep(values)
        try:
            yield
        except Exception:
            self.keep(before)
            raise


class Starts:
    """Stations asked for through ``start``."""

    def __init__(self, commands: Commands) -> None:
        self._commands = commands
        self._lock = threading.RLock()
        self._note = Note(commands, "start")
        self._outcome: Outcome | None = None

    def is_new(self, number: int, depth_mm: int) -> bool:
        """Whether this asks for a station. Raises ``InputError`` if it makes no sense."""
        last = self._note.values
        if number and number == last.get("number"):
            # The old result must not pass for the answer at another depth.
            if depth_mm not in (last["depth_mm"], MISSING):
                raise InputError(f"request {number} was for another depth")
            return False
        if number and depth_mm == MISSING:
            raise InputError("a start needs a depth")
        return number != 0

    def obey(self, number: int, depth_mm: int, decikelvin: int) -> None:
        """Start the station, unless another client has just done so."""
        given: dict[str, Any] = {}
        if decikelvin:
            given["temperature_c"] = round(decikelvin / 10 - 273.15, 2)
        with self._lock:
            if self.is_new(number, depth_mm):
                asked = {"number": number, "depth_mm": depth_mm}
                with self._note.unless_refused(asked):
                    ticket = self._commands.measure(depth_mm / 1000, **given)
                self._note.keep(asked | {"ticket": ticket})
                self._outcome = None

    def last(self) -> Request:
        """What became of the last start."""
        with self._lock:
            if not (noted := self._note.values):
                return Request()
            try:
                self._outcome = self._outcome or self._commands.outcome(noted.get("ticket", 0))
            except InputError as forgotten:
                self._outcome = Outcome(error=str(forgotten))
            if self._outcome is None:
                return Request(noted["number"], RequestState.IN_HAND)
            if self._outcome.result is None:
                return Request(noted["number"], RequestState.FAILED)
            results = self._outcome.results or (self._outcome.result,)
            return Request(noted["number"], RequestState.DONE, tuple(r.station for r in results))


class Orders:
    """Everything asked for through ``command_number``."""

    def __init__(self, commands: Commands) -> None:
        self._note = Note(commands, "command")
        self._obeying = threading.Lock()
        if self._note.values.get("state") == RequestState.IN_HAND:  # when the daemon was killed
            self._note.keep(self._note.values | {"state": RequestState.FAILED})

    def is_new(self, number: int, command: int, arguments: list[Any]) -> bool:
        """Whether this asks for anything. Raises ``InputError`` if it makes no sense."""
        last = self._note.values
        if number and number == last.get("number"):
            if command not in (last["command"], 0):
                raise InputError(f"request {number} was for another command")
            # Otherwise "done" would pass for the answer about another station.
            if arguments and arguments != last.get("arguments", arguments):
                raise InputError(f"request {number} was for another station, depth or name")
            return False
        if number and command not in list(Command):
            raise InputError(f"there is no command {command}")
        return number != 0

    def obey(
        self, number: int, command: int, arguments: list[Any], act: Callable[[], None]
    ) -> None:
        """Call ``act``, which may wait for the disk, unless another client has just done so."""
        if not self._obeying.acquire(blocking=False):
            raise BusyError("the last command is still in hand")
        try:
            if self.is_new(number, command, arguments):
                asked = {"number": number, "command": command, "arguments": arguments}
                with self._note.unless_refused(asked | {"state": RequestState.IN_HAND}):
                    act()
                self._note.keep(asked | {"state": RequestState.DONE})
        finally:
            self._obeying.release()

    def confirm(self) -> None:
        """For a repeat, whose normal reply would say that the command was done."""
        number, state, _ = self.last()
        if state == RequestState.IN_HAND:
            raise TimeoutError
        if state == RequestState.FAILED:
            raise ServiceError(f"a crash cut command {number} short: it needs a new number")

    def last(self) -> Request:
        """What became of the last command."""
        noted = self._note.values
        return Request(noted["number"], RequestState(noted["state"])) if noted else Request()
