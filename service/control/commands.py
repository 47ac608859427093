"""The one command layer behind the command line, Modbus and HTTP.

Every method is thread-safe, and none waits on acquisition. Those of ``Commands`` return at once.
Those of its ``logbook`` wait for the disk, so call them off any loop that may have to carry a stop.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING, Any, Protocol

from service.config.measurement import MeasurementSettings
from service.errors import InputError, ServiceError
from service.station.jobs import Correction, Job
from service.station.results import StationResult, Survey

if TYPE_CHECKING:  # talking to a daemon needs no numpy
    from service.station.recording import Recording

LISTEN_S, LEAST_LISTEN_S, MOST_LISTEN_S = 20.0, 2.0, 300.0
NOT_FINAL = "some results are not final"  # so begins the store's problem when a check has failed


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
    TESTING = "testing"  # the self-test
    SHUT_DOWN = "shut_down"  # the store is closed and the current off: the power may be cut


class Problem(StrEnum):
    """What is wrong with the instrument. The position is the Modbus bit: only ever append."""

    ACQUISITION = "acquisition"  # its process died or froze, or cannot open the board
    CONVERTER = "converter"
    ANALOG = "analog"  # taps, trim or bridge, as of the last station
    STORE = "store"
    TIMING = "timing"
    CLOCK = "clock"
    LINK = "link"  # a configured link is down
    SELF_TEST = "self_test"  # the last one failed
    TEMPERATURE = "temperature"  # above the limit, or the sensor has failed


class BusyError(ServiceError):
    """The instrument cannot do that now; the message says why."""


class StaleError(BusyError):
    """What the request concerns has changed since the revision that it was based on."""


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """One check of one part, with the figure that was measured and its limits."""

    check: str
    passed: bool
    part: str = ""
    measured: float | None = None
    unit: str = ""
    least: float | None = None
    most: float | None = None
    note: str = ""


@dataclass(frozen=True, kw_only=True)
class SelfTestReport:
    """The latest self-test. One that gave verdicts outlives a restart."""

    number: int
    """From 1."""
    done: bool = False
    passed: bool = False
    verdicts: tuple[Verdict, ...] = ()
    error: str | None = None
    """Why it ended with no verdicts."""
    made_unix_s: float | None = None
    """When it gave its verdicts."""
    earlier_run: bool = False
    """Whether it was made before the daemon last started."""


@dataclass(frozen=True, kw_only=True)
class Listening:
    """What the tool heard with its current off. It is not stored."""

    number: int
    settings: MeasurementSettings
    done: bool = False
    recording: "Recording | None" = None
    error: str | None = None
    """Why it ended with no recording."""


def listening_time_s(asked_s: float | None) -> float:
    """The usual time unless told. Raises ``InputError`` for one out of range."""
    if asked_s is not None and not LEAST_LISTEN_S <= asked_s <= MOST_LISTEN_S:
        raise InputError(f"listen for {LEAST_LISTEN_S:g} to {MOST_LISTEN_S:g} s, not {asked_s:g} s")
    return asked_s or LISTEN_S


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
    job: int = 1
    pass_number: int = 1
    revision: int = 0
    """Rises whenever the stored log changes, whoever changed it, and never goes back."""
    held: bool = False
    """Whether a stop is holding the plan or the schedule."""
    finished: bool = False
    """Whether there is a plan or a schedule, and this pass has all its stations."""
    armed: bool | None = None
    """``None`` unless in memory mode."""
    clock_unix_s: float | None = None
    """The tool's own clock, which labels the stations."""
    clock_offset_s: float | None = None
    """The surface clock minus the tool's, if the time has been set."""
    next_station_in_s: float | None = None
    """``None`` unless the plan or the schedule is waiting for a time."""
    next_depth_m: float | None = None
    """Of the plan."""
    precision: float | None = None
    max_drive_s: float | None = None
    self_test: SelfTestReport | None = None
    """``None`` if there has never been one."""
    lasting_hold: bool = False
    """Whether the store holds the tool: until ``resume``, not even a restart drives unasked."""
    restart_drives: bool = False
    """Whether the current would go on unasked if the daemon were started again now."""
    refusal: str | None = None
    """Why ``measure`` would be refused now."""
    stations_planned: int = 0
    """Of the whole plan or schedule."""
    time_left_s: float | None = None
    """About how long the rest of the plan or the schedule will take, if that can be told."""
    final: bool = False
    """Whether the job in hand has results, and every one is final."""
    finishing: bool = False
    """Whether results are being made final."""
    closed: bool = False
    """Whether ``finish`` has closed the pass in hand."""
    last_results: tuple[StationResult, ...] = ()
    """Every depth of the last set-down, from the top. ``last`` is the last of them."""
    taps: int = 3
    depth_unit: str = "m"
    """``m`` or ``ft``: that in which people read this job's depths. Every field is in metres."""
    shoe_depth_m: float | None = None
    temperature_c: float | None = None
    """Of the last station."""


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """The streaming estimate at one moment of a station."""

    drive_s: float
    difference_v: float
    difference_sigma_v: float
    resistivity_ohmm: float | None
    sigma_ohmm: float | None


@dataclass(frozen=True, kw_only=True)
class DepthEstimate:
    """The estimates so far at one inner tap."""

    tap: int
    depth_m: float | None
    estimates: tuple[Estimate, ...]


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
    """With more than three taps, this and the two channels above are those of the top depth."""
    segments_v: tuple[tuple[float, ...], ...] = ()
    """Every segment's channel, from the top."""
    depths: tuple[DepthEstimate, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """How a requested station ended: with a stored result, or with the reason there is none."""

    result: StationResult | None = None
    error: str | None = None
    results: tuple[StationResult, ...] = ()
    """Every depth of its set-down, from the top. ``result`` is the last of them."""


class Logbook(Protocol):
    """The commands that read or write the store. A change is on the disk when its call returns.

    A bad value or an unknown number raises ``InputError``, and a store that cannot be written
    ``ServiceError``. ``based_on`` is the ``revision`` that the caller last saw: if what the command
    concerns has changed since, it raises ``StaleError`` and does nothing.
    """

    def jobs(self) -> list[Job]:
        """Oldest first. The last is the job in hand, and its last pass is the pass in hand."""

    def survey(self, job: int | None = None, pass_number: int | None = None) -> Survey:
        """The job in hand unless told. It is the same object until the store changes."""

    def result(self, station: int) -> tuple[StationResult, bool]:
        """Any stored result, at its corrected depth, and whether it is discarded."""

    def corrections(self, job: int | None = None) -> list[Correction]:
        """Those of one job, oldest first: the job in hand unless told."""

    def correct(self, correction: Correction, based_on: int | None = None) -> Correction:
        """Make a correction, and return it as stored. One that changes nothing is not stored."""

    def correct_all(
        self, asked: Sequence[Correction], based_on: int | None = None
    ) -> list[Correction]:
        """Make all of these corrections, or none."""

    def finish(self, shutdown: bool = False, based_on: int | None = None) -> None:
        """Close the pass in hand, with any plan or schedule, and begin making every result final.

        That is over when the status is no longer ``finishing``. With ``shutdown`` the daemon then
        closes the store, shows ``SHUT_DOWN`` and exits. Raises ``BusyError`` whenever ``measure``
        would.
        """

    def start_pass(self, based_on: int | None = None) -> None:
        """Close the pass in hand, unless it is empty. A plan or a schedule starts over.

        Raises ``BusyError`` whenever ``measure`` would.
        """

    def start_job(
        self,
        well: Mapping[str, Any] | None = None,
        casing: Mapping[str, Any] | None = None,
        based_on: int | None = None,
    ) -> None:
        """Close the job in hand. Each argument replaces the config's block of that name.

        Raises ``BusyError`` whenever ``measure`` would.
        """

    def arm(self, start_delay_s: float | None = None, based_on: int | None = None) -> None:
        """Start memory mode's delay now, in a new pass if this one has stations.

        Raises ``InputError`` if there is no schedule, and ``BusyError`` while a station is in hand.
        """

    def disarm(self) -> None:
        """Stop, and measure nothing unasked until armed, even after a restart."""

    def set_time(self, unix_s: float) -> None:
        """Record what the surface clock reads now. The tool's own clock is left alone."""

    def set_limits(
        self,
        precision: float | None = None,
        max_drive_s: float | None = None,
        based_on: int | None = None,
    ) -> None:
        """From the next station on, and through a restart. ``None`` leaves a limit as it is."""


class Commands(Protocol):
    """What a running daemon lets its users do."""

    @property
    def logbook(self) -> Logbook: ...

    def measure(
        self, depth_m: float, request_id: str | None = None, temperature_c: float | None = None
    ) -> int:
        """Start a station and return its ticket.

        A ``request_id`` seen before, even before a restart, returns its first ticket and starts
        nothing. Raises ``InputError`` for an impossible depth or an id that came with another
        depth, and ``BusyError`` while a station is in hand.
        """

    def self_test(self) -> int:
        """Start the self-test, which switches the current on, and return its number.

        Its report is in the status. Raises ``BusyError`` whenever ``measure`` would.
        """

    def listen(self, duration_s: float | None = None) -> int:
        """Start recording the noise, and return that listening's number. The current stays off.

        Raises ``BusyError`` whenever ``measure`` would.
        """

    def listening(self, number: int) -> Listening:
        """Only the latest is kept: any other number raises ``InputError``."""

    def stop(self) -> None:
        """Switch the current off, end the station in hand and hold any plan or schedule."""

    def hold(self) -> None:
        """Stop, and measure nothing unasked until ``resume`` or ``arm``, even after a restart.

        The status shows ``lasting_hold`` once that is on the disk, a moment later.
        """

    def resume(self) -> None:
        """Go on with a plan or schedule that ``stop`` or ``hold`` held."""

    def status(self) -> Status: ...

    def live(self) -> Live: ...

    def outcome(self, ticket: int) -> Outcome | None:
        """``None`` while the station is in hand. Raises ``InputError`` for an unknown ticket.

        The tickets of commanded stations survive a restart.
        """

    def survey(self) -> Survey:
        """The job in hand, from the logbook: this one reads the disk."""

    def note(self, name: str, text: str) -> None:
        """Keep something of a link's own through a restart, such as a request number.

        It reaches the disk before the current next goes on, before any change to the logbook, and
        otherwise within a second of the current being off. So note a request first and then obey
        it, and put the old note back if it is refused.
        """

    def noted(self, name: str) -> str | None:
        """The last note of that name."""

    def link_state(self, name: str, failure: str | None) -> None:
        """Say why a link is down, or with ``None`` that it is up."""
