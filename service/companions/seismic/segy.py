"""SEG-Y and Seismic Unix files, on segyio. The kind and byte order are found from the content."""

import os
import struct
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import segyio

from dsp.arrays import Floats, Ints
from service.errors import InputError
from service.formats.atomic import replacing

Field = segyio.TraceField

_TEXT_BYTES, _FRONT_BYTES, _HEADER_BYTES = 3200, 3600, 240
# Offsets in the file, then in a trace header. The standard counts the same bytes from 1.
_SAMPLES_AT, _FORMAT_AT, _EXTENDED_AT = 3220, 3224, 3504
_TRACE_SAMPLES_AT = 114
_SAMPLE_BYTES = {1: 4, 2: 4, 3: 2, 5: 4, 6: 8, 8: 1, 9: 8, 10: 4, 11: 2, 12: 8, 16: 1}
_UNREAD_FORMATS = {4: "fixed point with gain", 7: "3-byte integers", 15: "3-byte integers"}
_ORDERS = {"big": ">", "little": "<"}
_FEET = 2
_IEEE = 5
_BY_CDP, _STACKED = 2, 4


@dataclass(frozen=True)
class _Layout:
    order: str
    su: bool
    front_bytes: int
    samples: int
    trace_bytes: int
    misdeclared: bool = False  # the binary header needs mending before segyio will open it


def _word(stream: BinaryIO, position: int, order: str) -> int:
    """The unsigned two-byte word there, or -1 past the end."""
    stream.seek(position)
    data = stream.read(2)
    return int(struct.unpack(_ORDERS[order] + "H", data)[0]) if len(data) == 2 else -1


def _steady(stream: BinaryIO, layout: _Layout, size: int) -> bool:
    """Whether the sample count recurs where this layout puts the second and last headers."""
    count = (size - layout.front_bytes) // layout.trace_bytes
    starts = [layout.front_bytes + i * layout.trace_bytes for i in {0, 1, count - 1} if i < count]
    return count > 0 and len({_word(stream, at + _TRACE_SAMPLES_AT, "big") for at in starts}) == 1


def _as_segy(stream: BinaryIO, order: str, size: int) -> Iterator[_Layout]:
    width = _SAMPLE_BYTES.get(_word(stream, _FORMAT_AT, order))
    if width is None:
        return
    declared, extended = _word(stream, _SAMPLES_AT, order), _word(stream, _EXTENDED_AT, order)
    # Before revision 1 the count of extended headers was free space, and may hold anything.
    for texts in dict.fromkeys([0, extended]):
        front = _FRONT_BYTES + _TEXT_BYTES * texts
        for samples in dict.fromkeys([declared, _word(stream, front + _TRACE_SAMPLES_AT, order)]):
            if samples > 0 and _FRONT_BYTES <= front <= size:
                mended = (samples, texts) != (declared, extended)
                yield _Layout(order, False, front, samples, _HEADER_BYTES + samples * width, mended)


def _as_su(stream: BinaryIO, size: int) -> list[_Layout]:
    """A count such as 1028 reads the same both ways: then the tamer samples decide."""
    counts = {order: _word(stream, _TRACE_SAMPLES_AT, order) for order in _ORDERS}
    layouts = [_Layout(o, True, 0, n, _HEADER_BYTES + 4 * n) for o, n in counts.items() if n > 0]

    def wildness(layout: _Layout) -> float:
        stream.seek(0)
        data = stream.read(min(size, 64 * layout.trace_bytes) // 4 * 4)
        exponents = np.frombuffer(data, _ORDERS[layout.order] + "u4").astype(np.int64) >> 23 & 255
        return float(np.abs(np.diff(exponents)).sum() / max(len(exponents), 1))

    return sorted(layouts, key=wildness)


def _find_layout(stream: BinaryIO, size: int, path: Path) -> _Layout:
    segy = [layout for order in _ORDERS for layout in _as_segy(stream, order, size)]
    steady = [layout for layout in segy + _as_su(stream, size) if _steady(stream, layout, size)]
    for layout in steady:
        if (size - layout.front_bytes) % layout.trace_bytes == 0:
            return layout
    for layout in steady:
        stream.seek(layout.front_bytes)
        binary = b"\0" in stream.read(_HEADER_BYTES)  # text can repeat itself too
        if binary and size >= layout.front_bytes + 3 * layout.trace_bytes:
            return layout
    if segy and size < segy[0].front_bytes + 3 * segy[0].trace_bytes:
        raise InputError(f"{path} is truncated: it ends before its third trace")
    if segy:
        raise InputError(f"{path} is damaged, or its traces differ in length")
    for order in _ORDERS:
        if kind := _UNREAD_FORMATS.get(_word(stream, _FORMAT_AT, order)):
            raise InputError(f"{path} holds its samples as {kind}, which cannot be read")
    raise InputError(f"{path} is not a SEG-Y or SU file, or is truncated within its first traces")


def _mend(stream: BinaryIO, layout: _Layout, length: int, copy: Path) -> None:
    """segyio opens only whole, rightly declared files, and the input is never changed."""
    stream.seek(0)
    with copy.open("wb") as out:
        for done in range(0, length, 1 << 20):
            out.write(stream.read(min(1 << 20, length - done)))
        if not layout.su:
            texts = (layout.front_bytes - _FRONT_BYTES) // _TEXT_BYTES
            for position, value in ((_SAMPLES_AT, layout.samples), (_EXTENDED_AT, texts)):
                out.seek(position)
                out.write(struct.pack(_ORDERS[layout.order] + "H", value))


class TraceFile:
    """An open file. Samples stay on the disk until asked for."""

    def __init__(self, path: Path, handle: Any, su: bool, lost_bytes: int) -> None:
        self.path, self.su, self._handle = path, su, handle
        self.lost_bytes = lost_bytes
        """The size of a last trace that was cut short."""
        self.count, self.samples = int(handle.tracecount), len(handle.samples)
        self.in_feet = not su and handle.bin[segyio.BinField.MeasurementSystem] == _FEET
        stated = 0 if su else handle.bin[segyio.BinField.Interval]
        intervals = self.header(Field.TRACE_SAMPLE_INTERVAL) & 0xFFFF
        self.intervals_us = {int(us) for us in np.unique(intervals) if us} or {stated & 0xFFFF}
        """Every sample interval that the file states; zero if it states none."""

    def header(self, field: int) -> Ints:
        """One header word of every trace."""
        return np.asarray(self._handle.attributes(field)[:], dtype=np.int64)

    def scaled(self, field: int, scalar_field: int) -> Floats:
        """A word times its scalar, which divides when negative."""
        scalars = self.header(scalar_field)
        return np.asarray(self.header(field) * np.maximum(scalars, 1) / np.maximum(-scalars, 1))

    def traces(self, indices: Ints) -> Floats:
        """Those traces, one row each."""
        try:
            rows = [self._handle.trace.raw[int(index)] for index in indices]
        except (OSError, RuntimeError) as error:
            raise InputError(f"cannot read {self.path}: {error}") from error
        with np.errstate(invalid="ignore"):  # a damaged sample may be a signalling NaN
            return np.array(rows, dtype=float).reshape(len(indices), self.samples)


@contextmanager
def open_traces(path: Path) -> Iterator[TraceFile]:
    """Open a SEG-Y or SU file. A truncated one gives its whole traces, and says what was lost."""
    with ExitStack() as stack:
        try:
            if path.exists() and not path.is_file():
                raise InputError(f"{path} is not a regular file")
            with path.open("rb") as stream:
                size = path.stat().st_size
                if not size:
                    raise InputError(f"{path} is empty")
                layout, source = _find_layout(stream, size, path), path
                lost = (size - layout.front_bytes) % layout.trace_bytes
                if lost or layout.misdeclared:
                    source = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "whole"
                    _mend(stream, layout, size - lost, source)
            opener = segyio.su.open if layout.su else segyio.open
            handle = opener(os.fspath(source), ignore_geometry=True, endian=layout.order)
            file = TraceFile(path, stack.enter_context(handle), layout.su, lost)
        except (OSError, RuntimeError, UnicodeError) as error:
            reason = getattr(error, "strerror", None) or error
            raise InputError(f"cannot read {path}: {reason}") from error
        yield file


@dataclass(frozen=True)
class TimeAxis:
    """As SEG-Y can state it: a start in whole milliseconds and a step in whole microseconds."""

    start_ms: int
    interval_us: int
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
    """Yield a function that appends a trace and its header words to a revision 1 file."""
    spec = segyio.spec()
    spec.samples, spec.tracecount, spec.format = axis.times_s * 1e3, count, _IEEE
    lines = {**dict(enumerate(remarks, 1)), 39: "SEG Y REV1", 40: "END TEXTUAL HEADER"}
    written = 0
    with replacing(path) as scratch, segyio.create(os.fspath(scratch), spec) as handle:
        handle.text[0] = segyio.tools.create_text_header(lines)
        # segyio rounds the interval down from milliseconds, and counts every trace as auxiliary.
        handle.bin.update(hdt=axis.interval_us, dto=axis.interval_us, ntrpr=per_cdp, nart=0)
        handle.bin.update(fold=per_cdp, tsort=_STACKED if per_cdp == 1 else _BY_CDP)
        handle.bin.update(mfeet=1, rev=1, trflag=1)

        def append(trace: Floats, words: Mapping[int, int]) -> None:
            nonlocal written
            handle.header[written] = {
                Field.TRACE_SEQUENCE_LINE: written + 1,
                Field.TRACE_SEQUENCE_FILE: written + 1,
                Field.TraceIdentificationCode: 1 if trace.any() else 2,
                Field.DelayRecordingTime: axis.start_ms,
                Field.TRACE_SAMPLE_COUNT: axis.samples,
                Field.TRACE_SAMPLE_INTERVAL: axis.interval_us,
                **words,
            }
            handle.trace[written] = trace.astype(np.float32)
            written += 1

        yield append
