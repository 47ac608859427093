"""What the supervisor asks of the acquisition process, and what comes back."""

from dataclasses import dataclass

from dsp.resistivity import ArrayVoltages
from dsp.resistivity.crosstalk import Crosstalk
from service.acquisition.recorder import Block
from service.acquisition.selftest import Finding
from service.config.model import Config
from service.config.well import CasingSettings
from service.station.recording import Recording, Stage


@dataclass(frozen=True)
class Measure:
    """Record a set-down."""

    station: int
    """The number of its first station."""
    depth_m: float | None
    """Of the array's centre."""
    precision: float | None = None
    """For this station alone, in place of both of the config's targets."""
    max_drive_s: float | None = None
    """For this station alone. ``safety.max_on_s`` still holds."""
    casing: CasingSettings | None = None
    """The job's pipe, if it is not the config's."""
    crosstalk: Crosstalk | None = None
    """What will be taken off the result, for the stopping rule."""

    def applied_to(self, config: Config) -> Config:
        """The config with this station's own settings."""
        changes: dict[str, float | None] = {}
        if self.precision is not None:
            changes |= {"precision": self.precision, "precision_v": None}
        if self.max_drive_s is not None:
            least_s = min(config.station.min_drive_s, self.max_drive_s)
            changes |= {"min_drive_s": least_s, "max_drive_s": self.max_drive_s}
        station = config.station.model_copy(update=changes)
        return config.model_copy(
            update={"station": station, "casing": self.casing or config.casing}
        )


@dataclass(frozen=True)
class ZeroTest:
    """Record the crosstalk."""

    duration_s: float | None = None
    """Of drive, in place of ``station.zero_test_s``. ``safety.max_on_s`` still holds."""
    number: int = 0
    """How many went before it, so that the simulator gives each a noise of its own."""
    moving: bool = False
    """Whether the tool may be on the move, so that the casing must not be driven."""


@dataclass(frozen=True)
class SelfTest:
    """Test the board."""

    casing: CasingSettings | None = None

    def applied_to(self, config: Config) -> Config:
        """The config with the job's pipe."""
        return config.model_copy(update={"casing": self.casing or config.casing})


@dataclass(frozen=True)
class Listen:
    """Record the noise. The current stays off."""

    duration_s: float
    number: int = 0
    """How many went before it, so that the simulator gives each a noise of its own."""


@dataclass(frozen=True)
class Wait:
    """Let the board's clock run on, ending early on the trigger line if asked."""

    duration_s: float
    for_trigger: bool = False


Request = Measure | ZeroTest | SelfTest | Listen | Wait


@dataclass(frozen=True)
class Reply:
    """The answer to a request, or to being started."""

    now_s: float
    """By the board's clock."""
    recording: Recording | None = None
    triggered: bool = False
    error: Exception | None = None
    findings: tuple[Finding, ...] = ()
    compiled: bool = False
    """At the start: it compiled kernels, and still holds the memory which that took."""


@dataclass(frozen=True)
class LiveUpdate:
    """News of the station in hand. One that does not fit in the queue is dropped."""

    stage: Stage
    frames: Block
    """The last few seconds."""
    estimates: tuple[tuple[float, ArrayVoltages], ...]
    """Those not sent before, each after so many seconds of drive."""
