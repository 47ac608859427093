"""What the match of one window gives."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum

from dsp.em.geometry import Axis


class WindowFlag(StrEnum):
    NO_CONDUCTOR = "no_conductor"  # nothing stands above the noise: null
    UNRESOLVED = "unresolved"  # something does, but its conductance could be almost any: null
    IMPRECISE = "imprecise"  # sigma is over a tenth of the conductance
    POOR_FIT = "poor_fit"  # the ground is not one horizontal sheet at the stated height
    UNMATCHED = "unmatched"  # the channels together do not explain the waveform
    CLIPPED = "clipped"
    NO_CURRENT = "no_current"
    NO_PRIMARY = "no_primary"


@dataclass(frozen=True)
class CoilMatch:
    """One coil's channels, in the order of the references; 1 is the reference itself."""

    amplitude: tuple[float, ...]
    sigma: tuple[float, ...]
    residual: float
    """What the channels leave, as a fraction of the z coil's primary."""
    misfit: float
    """The same as a multiple of the noise."""


@dataclass(frozen=True)
class Match:
    """One window. A number that the data does not support is NaN."""

    time_s: float
    flags: tuple[WindowFlag, ...] = ()
    conductance_s: float = math.nan
    sigma_s: float = math.nan
    coils: Mapping[Axis, CoilMatch] = field(default_factory=dict)
    target_depth_m: float = math.nan
    target_depth_sigma_m: float = math.nan
    swing_per_s: float = math.nan
    delay_s: float = math.nan
    metal: str | None = None


@dataclass(frozen=True)
class Profile:
    """A record's windows, in order."""

    repetition_hz: float
    cycles: int
    """In each window."""
    channels: tuple[str, ...]
    axes: tuple[Axis, ...]
    matches: tuple[Match, ...]
