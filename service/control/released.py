"""Serve a command layer that a program wrote for the first release, before jobs and notes."""

from typing import Any, NoReturn, cast

from service.control.commands import Commands
from service.errors import ServiceError


class _Completed:
    """Its own commands work as they did. Its notes are lost with it, and it has no logbook."""

    def __init__(self, commands: object) -> None:
        self._commands = commands
        notes: dict[str, str] = {}
        self.note, self.noted = notes.__setitem__, notes.get

    def link_state(self, name: str, failure: str | None) -> None:
        """The log alone tells of a link that is down."""

    def self_test(self) -> NoReturn:
        raise ServiceError("this instrument cannot test itself")

    @property
    def logbook(self) -> NoReturn:
        raise ServiceError("this instrument keeps no jobs")

    def __getattr__(self, name: str) -> Any:
        return getattr(self._commands, name)


def completed(commands: Commands) -> Commands:
    """``commands``, with whatever the links now call."""
    return commands if hasattr(commands, "noted") else cast(Commands, _Completed(commands))
