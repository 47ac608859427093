"""What the API gives, beyond the command layer's own records."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import pydantic_core
from starlette.responses import JSONResponse

from service.control.commands import Commands, Outcome, Status
from service.formats.jsonlines import to_plain
from service.station.jobs import Correction, Job
from service.station.results import StationResult

Addresses = Callable[[], dict[str, str | None]]


@dataclass(frozen=True)
class Ticket:
    """The number under which to ask how a station ended."""

    ticket: int


@dataclass(frozen=True, kw_only=True)
class TicketOutcome(Outcome):
    """Once done, a station has a stored result or the reason there is none."""

    done: bool


@dataclass(frozen=True, kw_only=True)
class DaemonStatus(Status):
    """One consistent view of the instrument, and where each link listens (null while down)."""

    links: dict[str, str | None]


@dataclass(frozen=True, kw_only=True)
class StoredStation(StationResult):
    """A result at its corrected depth, and whether the log leaves it out."""

    discarded: bool


@dataclass(frozen=True)
class Jobs:
    """The last is the job in hand."""

    jobs: list[Job]


@dataclass(frozen=True)
class Corrections:
    """Oldest first."""

    corrections: list[Correction]


@dataclass(frozen=True)
class Failure:
    """Why a request was refused."""

    error: str


class Json(JSONResponse):
    """Strict JSON straight from records, with ``null`` for a number that is not finite."""

    def render(self, content: Any) -> bytes:
        return pydantic_core.to_json(content, inf_nan_mode="null", fallback=to_plain)


def status_reply(commands: Commands, addresses: Addresses, code: int = 200) -> Json:
    """The status as it is now."""
    return Json(DaemonStatus(**vars(commands.status()), links=addresses()), code)


def failure(code: int, message: str, headers: Mapping[str, str] | None = None) -> Json:
    """The answer to a refused request."""
    return Json(Failure(message.encode(errors="replace").decode()), code, headers)
