"""What the detectors return."""

import math
from dataclasses import dataclass, replace

from dsp.flags import Flag, ordered

LEAST_PERIODS = 3.0  # with fewer, the scatter says too little about the noise at the drive


@dataclass(frozen=True)
class Tone:
    """A steady sinusoid as the words show it, so mains may appear at its alias."""

    frequency_hz: float
    amplitude_v: float


@dataclass(frozen=True)
class Amplitude:
    """The signal is ``amplitude_v * polarity``. Both figures are NaN if the record gives none."""

    amplitude_v: float
    sigma_v: float
    flags: tuple[Flag, ...] = ()
    frequency_hz: float = math.nan
    periods: float = 0.0
    words_used: int = 0
    settle_s: float = math.nan
    word_rate_hz: float = math.nan
    words_lost: int = 0
    spikes: int = 0
    steps: int = 0
    tones: tuple[Tone, ...] = ()

    def minus(self, zero: "Amplitude") -> "Amplitude":
        """This reading less an independent zero test, whose uncertainty and flags it takes on."""
        return replace(
            self,
            amplitude_v=self.amplitude_v - zero.amplitude_v,
            sigma_v=math.hypot(self.sigma_v, zero.sigma_v),
            flags=ordered(self.flags + zero.flags),
        )
