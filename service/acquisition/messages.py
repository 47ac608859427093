"""What the supervisor asks of the acquisition process, and what comes back."""

from dataclasses import dataclass

from dsp.resistivity import StageVoltages
from service.acquisition.recorder import Block
from service.station.recording import Recording, Stage


@dataclass(frozen=True)
class Measure:
    """Record a station."""

    station: int
    depth_m: float | None


@dataclass(frozen=True)
class ZeroTest:
    """Record the crosstalk."""


@dataclass(frozen=True)
class Wait:
    """Let the board's clock run on, ending early on the trigger line if asked."""

    duration_s: float
    for_trigger: bool = False


Request = Measure | ZeroTest | Wait


@dataclass(frozen=True)
class Reply:
    """The answer to a request, or to being started."""

    now_s: float
    """By the board's clock."""
    recording: Recording | None = None
    triggered: bool = False
    error: Exception | None = None


@dataclass(frozen=True)
class LiveUpdate:
    """News of the station in hand. One that does not fit in the queue is dropped."""

    stage: Stage
    frames: Block
    """The last few seconds."""
    estimates: tuple[tuple[float, StageVoltages], ...]
    """Those not sent before, each after so many seconds of drive."""
