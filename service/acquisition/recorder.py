"""The growing record of a station, in compact buffers that cost little to append to."""

from array import array
from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsp.arrays import Floats
from service.acquisition.frontend import Frame
from service.station.recording import Stage, to_volts

Polarity = tuple[int, int]
"""The states of the first and the second bridge."""

OFF: Polarity = (0, 0)


@dataclass(frozen=True)
class Block:
    """A copy of consecutive frames."""

    time_s: Floats
    codes: NDArray[np.int32]
    polarity: NDArray[np.int8]
    settled: NDArray[np.bool_]
    volts: Floats
    """The codes at the taps, NaN where absent."""


class Recorder:
    """Frames and edges, in order. Times are by the board's clock."""

    def __init__(self, zero_code: int, volts_per_code: Sequence[float]) -> None:
        self._coding = zero_code, volts_per_code
        self._columns = len(volts_per_code)
        self.stages: list[Stage] = []
        self.edges_s: list[tuple[float, float, float]] = []
        self.lost_words = 0
        self._burst_starts: list[int] = []
        self._suspect: list[slice] = []
        self._time_s = array("d")
        self._codes = array("i")
        self._polarity = array("b")
        self._settled = array("b")

    def __len__(self) -> int:
        return len(self._time_s)

    def begin(self, stage: Stage) -> None:
        """Start a burst."""
        self.stages.append(stage)
        self._burst_starts.append(len(self))

    def add(self, time_s: float, frame: Frame, polarity: Polarity, settled: bool) -> None:
        """Append one frame."""
        self._time_s.append(time_s)
        self._codes.extend(frame)
        self._polarity.extend(polarity)
        self._settled.append(settled)

    def distrust(self, start: int) -> None:
        """Mark every frame from ``start`` on as suspect."""
        self._suspect.append(slice(max(start, 0), len(self)))

    def block(self, start: int = 0) -> Block:
        """The frames from ``start`` on."""
        codes = np.array(self._codes[self._columns * start :], np.int32).reshape(-1, self._columns)
        return Block(
            np.array(self._time_s[start:], np.float64),
            codes,
            np.array(self._polarity[2 * start :], np.int8).reshape(-1, 2),
            np.array(self._settled[start:], np.bool_),
            to_volts(codes, *self._coding),
        )

    def edge_times_s(self, since_s: float) -> Floats:
        """The middle of each edge, from the last one before ``since_s`` on."""
        first = max(bisect(self.edges_s, since_s, key=lambda edge: edge[1]) - 1, 0)
        return np.array([(began_s + ended_s) / 2 for _, began_s, ended_s in self.edges_s[first:]])

    def bursts(self) -> NDArray[np.int32]:
        """Each frame's burst."""
        lengths = np.diff([*self._burst_starts, len(self)]).astype(int)
        return np.repeat(np.arange(len(self.stages), dtype=np.int32), lengths)

    def suspects(self) -> NDArray[np.bool_]:
        """Whether each frame is suspect."""
        suspect = np.zeros(len(self), np.bool_)
        for rows in self._suspect:
            suspect[rows] = True
        return suspect
