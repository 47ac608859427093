"""What the API takes and gives. Ranges are the command layer's to judge."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import pydantic_core
from pydantic import BaseModel, ConfigDict, Field
from starlette.responses import JSONResponse

from service.config.jobs import MAX_DEPTH_M
from service.control.commands import Commands, Outcome, Status
from service.formats.jsonlines import to_plain
from service.station.jobs import Correction, Job, Kind
from service.station.results import StationResult, Survey

LARGEST_NUMBER = 2**31 - 1
MOST_CORRECTIONS = 5000  # in one request

Addresses = Callable[[], dict[str, str | None]]


class _Body(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class Change(_Body):
    """A change that may state what it was based on."""

    based_on: int | None = Field(
        default=None,
        ge=0,
        description=(
            "The status's `revision` when this was decided. It is refused if what it concerns "
            "has changed since."
        ),
    )

    def basis(self) -> dict[str, int]:
        """As keywords: none if there is no basis, which is all that an older logbook takes."""
        return {} if self.based_on is None else {"based_on": self.based_on}


class Order(_Body):
    """A station to measure."""

    depth_m: float = Field(description=f"Of the middle of the taps, from 0 to {MAX_DEPTH_M:g} m.")
    request_id: str | None = Field(
        default=None,
        pattern=r"^[ -~]{1,64}$",
        description=(
            "An id seen before, even before a restart, returns its first ticket and starts "
            "nothing. With another depth it is refused."
        ),
    )
    temperature_c: float | None = Field(default=None, description="In place of the sensor's.")


class NewJob(Change):
    """The well of a new job. A block that is left out is the config's."""

    well: dict[str, Any] | None = Field(default=None, description="The config's `well` block.")
    casing: dict[str, Any] | None = Field(default=None, description="The config's `casing` block.")


class Arming(Change):
    """How to arm memory mode."""

    start_delay_s: float | None = Field(default=None, description="In place of the config's.")


class Finishing(Change):
    """How to finish."""

    shutdown: bool = Field(default=False, description="Then close the store, and exit.")
    wait: bool = Field(default=True, description="Answer only once that is done.")


class Listen(_Body):
    """How long to listen for."""

    duration_s: float | None = Field(default=None, description="Left out: 20 s.")


class SurfaceTime(_Body):
    """What the surface clock reads now."""

    unix_s: float


class Limits(Change):
    """When a station ends. A limit that is left out stays as it is."""

    precision: float | None = Field(default=None, description="Sigma over the resistivity.")
    max_drive_s: float | None = None


class CorrectionFields(_Body):
    """A change to the log that leaves the raw words alone."""

    kind: Kind
    station: int | None = Field(
        default=None,
        ge=1,
        le=LARGEST_NUMBER,
        description="Needed by `depth`, `discard` and `restore`.",
    )
    depth_m: float | None = Field(default=None, description="The right depth.")
    text: str = Field(default="", description="The new name, the remark, or the reason.")
    job: int | None = Field(
        default=None,
        ge=1,
        le=LARGEST_NUMBER,
        description="If not the station's or the one in hand.",
    )
    pass_number: int | None = Field(
        default=None, ge=1, le=LARGEST_NUMBER, description="Of a `match` or an `unmatch`."
    )
    shift_m: float | None = Field(default=None, description="Of a `match`, downwards.")
    stretch: float | None = Field(default=None, description="Of a `match`, about `depth_m`.")
    sigma_m: float | None = Field(default=None, description="Of a `match`'s shift.")

    def correction(self) -> Correction:
        """As the command layer takes it."""
        return Correction(**self.model_dump(exclude={"based_on"}))


class NewCorrection(CorrectionFields, Change):
    """One correction."""


class NewCorrections(Change):
    """Corrections of which all are made, or none."""

    corrections: list[CorrectionFields] = Field(max_length=MOST_CORRECTIONS)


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


@dataclass(frozen=True, kw_only=True)
class Log(Survey):
    """A survey less its first ``skipped`` stations, and a digest of them all."""

    skipped: int
    digest: str


@dataclass(frozen=True)
class Point:
    """One depth of a curve."""

    depth_m: float | None
    resistivity_ohmm: float | None
    sigma_ohmm: float | None


@dataclass(frozen=True)
class Curve:
    """From the top down."""

    points: list[Point]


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
