"""One receiver's waveforms."""

from dataclasses import dataclass

import numpy as np

from dsp.arrays import Bools, Floats
from dsp.errors import DataError
from dsp.seismic.sinc import interpolate

FEWEST_SAMPLES = 24


@dataclass(frozen=True)
class Record:
    """One row of samples for each firing, in logging order. NaN is a missing sample."""

    traces: Floats
    interval_s: float
    start_s: float = 0.0

    def __post_init__(self) -> None:
        if self.traces.ndim != 2 or not len(self.traces) or self.traces.shape[1] < FEWEST_SAMPLES:
            raise DataError(f"a waveform needs at least {FEWEST_SAMPLES} samples")
        if not 0 < self.interval_s < np.inf:
            raise DataError("the sample interval must be above zero")

    @property
    def times_s(self) -> Floats:
        """The time of each sample after the firing."""
        return self.start_s + self.interval_s * np.arange(self.traces.shape[1], dtype=float)

    def at(self, times_s: Floats, rows: slice = slice(None)) -> Floats:
        """Each firing's values at its own row of times; zero outside the record and at NaN."""
        return interpolate(self.traces[rows], (times_s - self.start_s) / self.interval_s)

    def first(self, condition: Bools) -> Floats:
        """For each firing, the time of the first sample that meets the condition, or NaN."""
        return np.where(condition.any(axis=1), self.times_s[condition.argmax(axis=1)], np.nan)
