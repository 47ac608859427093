"""What the API takes and gives, beyond the command layer's own records."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pydantic_core
from pydantic import BaseModel, ConfigDict, Field
from starlette.responses import JSONResponse

from service.config.jobs import MAX_DEPTH_M
from service.control.commands import Outcome, Status
from service.formats.jsonlines import to_plain


class Order(BaseModel):
    """A station to measure."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

    depth_m: float = Field(description=f"Of the middle tap, from 0 to {MAX_DEPTH_M:g} m.")
    request_id: str | None = Field(
        default=None,
        pattern=r"^[ -~]{1,64}$",
        description="An id seen before returns its first ticket and starts nothing.",
    )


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


@dataclass(frozen=True)
class Failure:
    """Why a request was refused."""

    error: str


class Json(JSONResponse):
    """Strict JSON straight from records, with ``null`` for a number that is not finite."""

    def render(self, content: Any) -> bytes:
        return pydantic_core.to_json(content, inf_nan_mode="null", fallback=to_plain)


def failure(code: int, message: str, headers: Mapping[str, str] | None = None) -> Json:
    """The answer to a refused request."""
    return Json(Failure(message.encode(errors="replace").decode()), code, headers)
