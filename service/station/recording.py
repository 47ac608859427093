"""The raw record of a station, from which its result can always be recomputed."""

import io
import json
from collections.abc import Sequence
from dataclasses import dataclass, fields
from enum import StrEnum
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from dsp.arrays import Bools, Floats
from dsp.flags import Flag, ordered
from dsp.resistivity import Algorithm

POTENTIAL = -1  # its column follows the segments', which count from 0 at the top
ABSENT = -1  # in place of a code, for a channel that was not being converted
LATE_EDGE_S = 2e-3  # later than this after its deadline, an edge is counted as late


def to_volts(codes: NDArray[np.int32], zero_code: int, volts_per_code: Sequence[float]) -> Floats:
    """Each channel at the taps, NaN where absent."""
    return np.where(codes == ABSENT, np.nan, (codes - zero_code) * np.array(volts_per_code))


def settle_time_s(words: int, period_s: float) -> float:
    """How long after an edge a word must end. Half a period more covers the edge's delay."""
    return (words + 0.5) * period_s


class Stage(StrEnum):
    """What a burst of words is for."""

    LISTEN = "listen"  # the current is off
    CHECK = "check"  # two periods, to see that the current flows and reverses
    COMPENSATION = "compensation"
    MEASUREMENT = "measurement"
    BOTH = "both"  # the first bridge measures while the second compensates
    POTENTIAL = "potential"  # on the lower converter's second channel
    ZERO = "zero"  # into the dummy load
    SHORTED = "shorted"  # the measurement's drive, with the amplifiers' inputs shorted
    WALL = "wall"  # from the upper electrode alone, since the sum of fields hides the wall
    COMPENSATION_CURRENT = "compensation_current"  # the shunt, in place of the potential
    RETURN_CURRENT = "return_current"


@dataclass(frozen=True, kw_only=True)
class Recording:
    """One row per frame: the words that the converters finished together.

    Times are seconds from the start of the station, by the converters' oscillator.
    """

    time_s: Floats
    """When the frame's filter window ended."""
    codes: NDArray[np.int32]
    """Each segment from the top and then the potential, as the converters gave them."""
    polarity: NDArray[np.int8]
    """The state of the first and the second bridge."""
    burst: NDArray[np.int32]
    """An index into ``stages``."""
    suspect: Bools
    """Read just before a converter was found faulty."""
    edges_s: Floats
    """For each edge: when it was due, when switching began, and when it ended."""
    trims: Floats
    """For each move of a trim: its time, its channel and the new position."""
    stages: tuple[Stage, ...]
    period_s: float
    settle_words: int
    """How many words after each edge acquisition left out. The fit may leave out more."""
    frequency_hz: float | None
    volts_per_code: tuple[float, ...]
    """Of each column, referred to the taps."""
    limit_codes: int
    """Amplified words further than this from ``zero_code`` are clipped."""
    flags: tuple[Flag, ...]
    """What acquisition saw for itself, and that touches every depth."""
    note: str
    """Why the station ended early, if it did."""
    lost_words: int
    drive_s: float
    duration_s: float
    # Recordings of the first two releases have none of the rest, and mean these defaults.
    zero_code: int = 0x800000
    """The word for zero volts. The converter also gives it, now and then, in error."""
    top_code: int = 0xFFFFFF
    """Words run from 0 to this, and stick at either end when over range."""
    segment_flags: tuple[tuple[Flag, ...], ...] = ((), ())
    """What acquisition saw of each segment alone."""
    lost_segments: tuple[int, ...] = ()
    """Given up while the others went on. Their last words before that cannot be trusted."""
    faults: tuple[str, ...] = ()
    """Why each part was given up."""
    algorithm: Algorithm | None = None
    """The one that was driven."""
    precision: float | None = None
    """What was asked of this set-down, as the config's keys of these names."""
    precision_v: float | None = None

    @property
    def segments(self) -> int:
        """One fewer than the taps, and one more than the depths."""
        return int(self.codes.shape[1]) - 1

    @property
    def half_words(self) -> int:
        """The words in half a period of the first bridge."""
        return round(0.5 / (self.frequency_hz * self.period_s)) if self.frequency_hz else 0

    def flags_at(self, tap: int) -> tuple[Flag, ...]:
        """What acquisition saw that touches the depth of an inner tap, from 1 at the top."""
        return ordered(self.flags + self.segment_flags[tap - 1] + self.segment_flags[tap])

    @property
    def lateness_s(self) -> Floats:
        """How long after its deadline each edge began."""
        return self.edges_s[:, 1] - self.edges_s[:, 0]

    @property
    def late_edges(self) -> int:
        """How many edges were late."""
        return int(np.count_nonzero(self.lateness_s > LATE_EDGE_S))

    def volts(self) -> Floats:
        """Each channel at the taps, NaN where absent."""
        return to_volts(self.codes, self.zero_code, self.volts_per_code)

    def rows_of(self, *stages: Stage) -> Bools:
        """Which frames belong to these stages."""
        bursts = [index for index, stage in enumerate(self.stages) if stage in stages]
        return np.isin(self.burst, bursts)

    def to_bytes(self) -> bytes:
        """A NumPy ``.npz`` archive: the arrays by name, and the rest as JSON in ``header``."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        arrays: dict[str, Any] = {
            name: np.asfortranarray(value)  # column by column compresses better
            for name, value in values.items()
            if isinstance(value, np.ndarray)
        }
        header = json.dumps({name: values[name] for name in values if name not in arrays})
        file = io.BytesIO()
        np.savez_compressed(file, header=np.frombuffer(header.encode(), np.uint8), **arrays)
        return file.getvalue()

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """The inverse of ``to_bytes``."""
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            values: dict[str, Any] = {name: np.ascontiguousarray(archive[name]) for name in archive}
        values |= json.loads(values.pop("header").tobytes())
        values["stages"] = tuple(map(Stage, values["stages"]))
        values["flags"] = tuple(map(Flag, values["flags"]))
        if "segment_flags" in values:
            values["segment_flags"] = tuple(map(ordered, values["segment_flags"]))
        values |= {name: tuple(value) for name, value in values.items() if isinstance(value, list)}
        return cls(**values)
