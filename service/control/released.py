"""Serve a command layer that a program wrote for an earlier release."""

from dataclasses import replace
from typing import Any, NoReturn, cast

from service.control.commands import Commands, DepthEstimate, Live
from service.errors import ServiceError


class _Completed:
    """Its own commands work as they did, and these stand in for those that it lacks."""

    def __init__(self, commands: Commands) -> None:
        self._commands = commands
        notes: dict[str, str] = {}
        self._stand_ins = {
            "note": notes.__setitem__,
            "noted": notes.get,
            "link_state": lambda name, failure: None,  # the log alone tells of a link that is down
            "self_test": self._no_self_test,
            "listen": self._no_listening,
            "listening": self._no_listening,
            "hold": commands.stop,  # and its status says that the hold does not last
        }

    def live(self) -> Live:
        live = self._commands.live()
        depth = DepthEstimate(tap=1, depth_m=None, estimates=live.estimates)
        return replace(live, segments_v=(live.upper_v, live.lower_v), depths=(depth,))

    def _no_self_test(self) -> NoReturn:
        raise ServiceError("this instrument cannot test itself")

    def _no_listening(self, _: object = None) -> NoReturn:
        raise ServiceError("this instrument cannot listen")

    def __getattr__(self, name: str) -> Any:
        if hasattr(self._commands, name):
            return getattr(self._commands, name)
        if name == "logbook":
            raise ServiceError("this instrument keeps no jobs")
        return self._stand_ins[name]


def completed(commands: Commands) -> Commands:
    """``commands``, with whatever the links now call."""
    return commands if hasattr(commands, "hold") else cast(Commands, _Completed(commands))
