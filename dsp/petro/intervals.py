"""From stations to the depth intervals that they stand for."""

from dataclasses import dataclass

import numpy as np

from dsp.arrays import Bools, Floats

_WIDEST_STEPS = 3.0


@dataclass(frozen=True)
class Interval:
    """A stretch of the well."""

    top_m: float
    bottom_m: float

    @property
    def thickness_m(self) -> float:
        return self.bottom_m - self.top_m

    def overlap_m(self, other: "Interval") -> float:
        return max(min(self.bottom_m, other.bottom_m) - max(self.top_m, other.top_m), 0.0)

    def holds(self, depth_m: Floats) -> Bools:
        return (depth_m > self.top_m) & (depth_m < self.bottom_m)


def cell_edges(depth_m: Floats, spacing_m: float) -> Floats:
    """Each station's top and bottom: halfway to its neighbour, unless that is a gap in the log."""
    steps = np.diff(depth_m)
    usual = float(np.median(steps)) if len(steps) else spacing_m
    reach = np.where(steps > _WIDEST_STEPS * max(usual, spacing_m), usual, steps) / 2
    reach = np.pad(reach, 1, constant_values=min(usual, spacing_m) / 2)
    edges = np.column_stack([depth_m - reach[:-1], depth_m + reach[1:]])
    return np.maximum.accumulate(edges.ravel()).reshape(edges.shape)


def runs(marked: Bools) -> list[slice]:
    """Each unbroken run of marked stations."""
    ends = np.flatnonzero(np.diff(marked, prepend=False, append=False)).tolist()
    return [slice(start, stop) for start, stop in zip(ends[::2], ends[1::2], strict=True)]


def intervals(edges: Floats, marked: Bools) -> list[Interval]:
    """The marked stations' cells, joined where they touch."""
    joined: list[Interval] = []
    for top_m, bottom_m in edges[marked].tolist():
        if joined and top_m - joined[-1].bottom_m < 1e-6:
            top_m = joined.pop().top_m
        joined.append(Interval(top_m, bottom_m))
    return joined
