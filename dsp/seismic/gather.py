"""A set of traces on one time axis, and their static shifts."""

from dataclasses import dataclass

import numpy as np

from dsp.arrays import Floats
from dsp.errors import DataError
from dsp.seismic.sinc import interpolate


@dataclass(frozen=True)
class Gather:
    """Traces that share a midpoint: one row each, timed from the shot. Offsets may be signed."""

    traces: Floats
    offsets_m: Floats
    interval_s: float
    start_s: float = 0.0

    def __post_init__(self) -> None:
        if self.traces.ndim != 2 or self.offsets_m.shape != self.traces.shape[:1]:
            raise DataError("a gather needs one row of samples for each offset")
        if not self.interval_s > 0 or not np.isfinite(self.offsets_m).all():
            raise DataError("a gather needs a positive sample interval and finite offsets")

    @property
    def times_s(self) -> Floats:
        """The time of each sample."""
        return self.start_s + self.interval_s * np.arange(self.traces.shape[1], dtype=float)

    def at(self, times_s: Floats) -> Floats:
        """Each trace's values at its own row of times, and zero outside the record."""
        return interpolate(self.traces, (times_s - self.start_s) / self.interval_s)


def apply_statics(gather: Gather, shifts_s: Floats, samples: int | None = None) -> Gather:
    """Move each trace later by its shift, onto an axis of ``samples`` (by default the same)."""
    count = gather.traces.shape[1] if samples is None else samples
    if count == gather.traces.shape[1] and not shifts_s.any():
        return gather
    positions = np.arange(count) - shifts_s[:, None] / gather.interval_s
    moved = interpolate(gather.traces, positions)
    return Gather(moved, gather.offsets_m, gather.interval_s, gather.start_s)
