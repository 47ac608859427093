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
from service.companions.seismic.segy_layout import EXTENDED_INTERVAL_AT, REVISION_AT
from service.formats.atomic import replacing

_IEEE = 5
_BY_CDP, _STACKED = 2, 4
_LONGEST_US = 65_535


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

    It is of revision 1, unless only revision 2 can state the sample interval.
    """
    spec = segyio.spec()
    spec.samples, spec.tracecount, spec.format = axis.times_s * 1e3, count, _IEEE
    whole_us = round(axis.interval_us) if axis.interval_us <= _LONGEST_US else 0
    revision = "SEG Y REV1" if whole_us == axis.interval_us else "SEG-Y_REV2.0"
    lines = {**dict(enumerate(remarks, 1)), 39: revision, 40: "END TEXTUAL HEADER"}
    written = 0

    def append(trace: Floats, words: Mapping[int, int]) -> None:
        nonlocal written
        handle.header[written] = {
            Field.TRACE_SEQUENCE_LINE: written + 1,
            Field.TRACE_SEQUENCE_FILE: written + 1,
            Field.TraceIdentificationCode: 1 if trace.any() else 2,
            Field.DelayRecordingTime: axis.start_ms,
            Field.TRACE_SAMPLE_COUNT: axis.samples,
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
            handle.bin.update(mfeet=1, rev=1, trflag=1)
            yield append
        if whole_us != axis.interval_us:
            with scratch.open("r+b") as stream:
                os.pwrite(
                    stream.fileno(), struct.pack(">d", axis.interval_us), EXTENDED_INTERVAL_AT
                )
                os.pwrite(stream.fileno(), b"\2\0", REVISION_AT)
