"""Writing SEG-Y, on segyio."""

import os
import struct
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import segyio

from dsp.arrays import Floats
from service.companions.seismic.segy import Field
from service.companions.seismic.segy_layout import (
    EXTENDED_INTERVAL_AT,
    EXTENDED_SAMPLES_AT,
    REVISION_AT,
)
from service.formats.atomic import replacing

_IEEE = 5
_BYTE_ORDER_AT = 3296
_BY_CDP, _STACKED = 2, 4
_LARGEST_WORD = {1: 32_767, 2: 65_535}  # by revision: the first has only signed words


@dataclass(frozen=True)
class TimeAxis:
    """As SEG-Y can state it: a start in whole milliseconds and a step in microseconds."""

    start_ms: int
    interval_us: float
    samples: int

    @property
    def interval_s(self) -> float:
        return self.interval_us / 1e6

    @property
    def times_s(self) -> Floats:
        return self.start_ms / 1e3 + self.interval_s * np.arange(self.samples, dtype=float)


@contextmanager
def write_segy(
    path: Path, axis: TimeAxis, count: int, remarks: Sequence[str], per_cdp: int = 1
) -> Iterator[Callable[[Floats, Mapping[int, int]], None]]:
    """Yield a function that appends a trace and its header words to a file.

    It is of revision 1, unless only revision 2 can state the samples' count or interval.
    """
    spec = segyio.spec()
    spec.samples, spec.tracecount, spec.format = axis.times_s * 1e3, count, _IEEE
    whole_us, short_count = (
        round(value) if value <= _LARGEST_WORD[2] else 0
        for value in (axis.interval_us, axis.samples)
    )
    modern = whole_us != axis.interval_us or max(whole_us, axis.samples) > _LARGEST_WORD[1]
    revision = "SEG-Y_REV2.0" if modern else "SEG Y REV1"
    lines = {**dict(enumerate(remarks, 1)), 39: revision, 40: "END TEXTUAL HEADER"}
    written = 0

    def append(trace: Floats, words: Mapping[int, int]) -> None:
        nonlocal written
        handle.header[written] = {
            Field.TRACE_SEQUENCE_LINE: written + 1,
            Field.TRACE_SEQUENCE_FILE: written + 1,
            Field.TraceIdentificationCode: 1 if trace.any() else 2,
            Field.DelayRecordingTime: axis.start_ms,
            Field.TRACE_SAMPLE_COUNT: short_count,
            Field.TRACE_SAMPLE_INTERVAL: whole_us,
            **words,
        }
        handle.trace[written] = trace.astype(np.float32)
        written += 1

    with replacing(path) as scratch:
        with segyio.create(os.fspath(scratch), spec) as handle:
            handle.text[0] = segyio.tools.create_text_header(lines)
            # segyio rounds the interval down from milliseconds, and calls every trace auxiliary.
            handle.bin.update(hdt=whole_us, dto=whole_us, ntrpr=per_cdp, nart=0)
            handle.bin.update(fold=per_cdp, tsort=_STACKED if per_cdp == 1 else _BY_CDP)
            handle.bin.update(hns=short_count, nso=short_count, mfeet=1, rev=1, trflag=1)
            yield append
        if modern:
            with scratch.open("r+b") as stream:
                for position, word in (
                    (EXTENDED_SAMPLES_AT, struct.pack(">i", axis.samples)),
                    (EXTENDED_INTERVAL_AT, struct.pack(">d", axis.interval_us)),
                    (_BYTE_ORDER_AT, b"\1\2\3\4"),
                    (REVISION_AT, b"\2\0"),
                ):
                    os.pwrite(stream.fileno(), word, position)
