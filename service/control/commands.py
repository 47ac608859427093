"""The one command layer behind the command line, Modbus and HTTP.

Every method is thread-safe and returns at once: none waits on acquisition or on the disk.
"""

from dataclasses import dataclass
from enum import StrEnum
from typing import Protocol

from service.errors import ServiceError
from service.station.results import StationResult, Survey


class State(StrEnum):
    """What the instrument is doing. The position is the Modbus value: only ever append."""

    STARTING = "starting"
    IDLE = "idle"
    WAITING = "waiting"  # for the schedule or the trigger line
    PREPARING = "preparing"  # calibrating, trimming and listening, with the current off
    MEASURING = "measuring"
    STORING = "storing"
    RESTING = "resting"  # keeping to the duty limit
    FAULT = "fault"


class Problem(StrEnum):
    """What is wrong with the instrument. The position is the Modbus bit: only ever append."""

    ACQUISITION = "acquisition"  # its process died or froze, or cannot open the board
    CONVERTER = "converter"
    ANALOG = "analog"  # taps, trim or bridge, as of the last station
    STORE = "store"
    TIMING = "timing"
    CLOCK = "clock"


class BusyError(ServiceError):
    """The instrument cannot start a station now; the message says why."""


@dataclass(frozen=True, kw_only=True)
class Status:
    """One consistent view of the instrument."""

    state: State
    simulated: bool
    well: str
    current_on: bool
    depth_m: float | None
    """Of the station in hand."""
    progress: float
    """Of the station in hand, from 0 to 1."""
    ticket: int
    """Of the station in hand or, when there is none, of the last one; 0 before the first."""
    stations: int
    """How many the store holds."""
    stations_left: int
    """Of the plan or the schedule."""
    problems: dict[Problem, str]
    """Empty when healthy."""
    uptime_s: float
    last: StationResult | None


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """The streaming estimate at one moment of a station."""

    drive_s: float
    difference_v: float
    difference_sigma_v: float
    resistivity_ohmm: float | None
    sigma_ohmm: float | None


@dataclass(frozen=True, kw_only=True)
class Live:
    """The last few seconds of both channels, referred to the taps, and the estimates so far."""

    ticket: int = 0
    stage: str = ""
    time_s: tuple[float, ...] = ()
    upper_v: tuple[float, ...] = ()
    lower_v: tuple[float, ...] = ()
    polarity: tuple[int, ...] = ()
    estimates: tuple[Estimate, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """How a requested station ended: with a stored result, or with the reason there is none."""

    result: StationResult | None = None
    error: str | None = None


class Commands(Protocol):
    """What a running daemon lets its users do."""

    def measure(self, depth_m: float, request_id: str | None = None) -> int:
        """Start a station and return its ticket.

        A ``request_id`` seen before returns its first ticket and starts nothing. Raises
        ``InputError`` for an impossible depth and ``BusyError`` while a station is in hand.
        """

    def stop(self) -> None:
        """Switch the current off, end the station in hand and hold any plan or schedule."""

    def resume(self) -> None:
        """Go on with a plan or schedule that ``stop`` held."""

    def status(self) -> Status: ...

    def live(self) -> Live: ...

    def outcome(self, ticket: int) -> Outcome | None:
        """``None`` while the station is in hand. Raises ``InputError`` for an unknown ticket."""

    def survey(self) -> Survey:
        """Everything stored so far. This one reads the disk, so call it off the event loop."""
