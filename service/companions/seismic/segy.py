"""SEG-Y and Seismic Unix files. The kind and byte order are found from the content.

segyio writes them but does not read them: it misreads unnormalised IBM numbers, trusts spare bytes,
and does not know revision 2's extra headers and trailers.
"""

import math
import os
import re
import struct
from array import array
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import segyio
from numpy.typing import NDArray

from dsp.arrays import Floats, Ints
from service.errors import InputError
from service.formats.atomic import replacing

# SEG-Y's sample formats, and telling when a file's label is not the truth.

Bytes = NDArray[np.uint8]

IBM, INT32, IEEE = 1, 2, 5
NAMES = {"ibm": IBM, "ieee": IEEE, "int32": INT32, "int16": 3, "int8": 8}
_KINDS = {
    2: "i4",
    3: "i2",
    5: "f4",
    6: "f8",
    8: "i1",
    9: "i8",
    10: "u4",
    11: "u2",
    12: "u8",
    16: "u1",
}
_SIGNED_TRIPLE, _UNSIGNED_TRIPLE = 7, 15
WIDTHS = {IBM: 4, _SIGNED_TRIPLE: 3, _UNSIGNED_TRIPLE: 3} | {
    code: int(kind[1]) for code, kind in _KINDS.items()
}
"""Bytes in a sample, by the code in bytes 3225-3226."""

_ENOUGH, _MANY = 150, 2000  # different words


def decode(data: Bytes, code: int, order: str) -> Floats:
    """Rows of bytes as rows of samples. ``order`` is ``>`` or ``<``."""
    if code == IBM:
        return _from_ibm(data.view(order + "u4"))
    if code in _KINDS:
        with np.errstate(invalid="ignore"):  # a damaged sample may be a signalling NaN
            return np.asarray(data.view(order + _KINDS[code]), dtype=float)
    weights = [65_536.0, 256.0, 1.0][:: 1 if order == ">" else -1]
    values = np.asarray(data.reshape(len(data), -1, 3) @ weights, dtype=float)
    return values - 2**24 * (values >= 2**23) if code == _SIGNED_TRIPLE else values


def _from_ibm(words: NDArray[np.uint32]) -> Floats:
    """Leading zeros in the fraction are allowed."""
    step = np.ldexp(1.0, 4 * ((words >> 24 & 127).astype(np.int32) - 64) - 24)
    return np.asarray(np.where(words >> 31, -step, step) * (words & 0xFFFFFF))


def true_format(data: Bytes, code: int, order: str) -> int:
    """The format that some traces show themselves to have, which is ``code`` if they do not.

    The evidence is the hexadecimal digit that opens an IBM fraction. In normalised IBM it is never
    0, and in any IBM higher digits are rarer. In IEEE that digit holds the exponent's last bit:
    a 0 is common, and an 8 spans twice the values that a 7 does.
    """
    if code not in (IBM, IEEE):
        return code
    words = data.view(order + "u4").ravel()
    words = words[words << 1 != 0]
    distinct = np.unique(words)
    tops = distinct >> 24
    if (tops == 255).any() and np.isin(tops, (0, 255)).mean() > 0.9:
        return INT32
    # A model repeats a few values many times; a converter's counts have no others to offer.
    digits = np.bincount((distinct if len(distinct) > _MANY else words) >> 20 & 15, minlength=16)
    if code == IEEE:
        varied = len(distinct) >= _ENOUGH and len(np.unique(tops & 127)) > 1
        return IBM if varied and not digits[0] else code
    below, above = int(digits[5:8].sum()), int(digits[8:11].sum())
    jumps = above - below > max(0.08 * below, 2 * math.sqrt(above + below))
    return IEEE if jumps and 0.02 < digits[0] / digits.sum() < 0.5 else code


# Where the traces of a SEG-Y or SU file lie.
# Headers are often wrong, and before revision 2 most of the binary one was free space. So whatever
# they declare is only a candidate, to be borne out by the file's size and by its trace headers.

MAX_TRACES = 20_000_000
TEXT_BYTES, FRONT_BYTES, HEADER_BYTES = 3200, 3600, 240
# Offsets in the file. The standard counts the same bytes from 1.
INTERVAL_AT, LENGTH_UNIT_AT, EXTENDED_INTERVAL_AT, REVISION_AT = 3216, 3254, 3272, 3500
_SAMPLES_AT, _FORMAT_AT, EXTENDED_SAMPLES_AT = 3220, 3224, 3268
_TEXTS_AT, _EXTRA_HEADERS_AT, _TRACES_AT, _FIRST_TRACE_AT, _TRAILERS_AT = (
    3504,
    3506,
    3512,
    3520,
    3528,
)
# And in a trace: in its header, then in revision 2's first extension of that.
_TRACE_SAMPLES_AT, _TRACE_EXTENDED_SAMPLES_AT = 114, HEADER_BYTES + 136
_TRACE_EXTRA_HEADERS_AT, _EXTENSION_NAME_AT = HEADER_BYTES + 156, 2 * HEADER_BYTES - 8
_EXTENSION_NAMES = (b"SEG00001", "SEG00001".encode("cp037"))
_FIXED_WITH_GAIN = 4
_SEG2_MARKS = (b"\x55\x3a\1\0", b"\x3a\x55\0\1")  # its block's code and revision, in either order
_MOST_STANZAS, _MOST_EXTRA_HEADERS = 1000, 100
_ORDERS = "><"


@dataclass(frozen=True)
class Layout:
    """``order`` is ``>`` or ``<``, and ``code`` is the sample format's."""

    order: str
    code: int
    front_bytes: int
    header_bytes: int
    samples: int
    end: int
    """Where the traces stop, and any trailer starts."""
    spans: Ints | None = field(default=None, compare=False)
    """If traces differ in length: where each starts, where its samples do, and where it ends.

    ``samples`` is then the longest one's.
    """

    @property
    def su(self) -> bool:
        return not self.front_bytes

    @property
    def trace_bytes(self) -> int:
        return self.header_bytes + self.samples * WIDTHS[self.code]

    @property
    def count(self) -> int:
        """Whole traces."""
        if self.spans is not None:
            return len(self.spans)
        return (self.end - self.front_bytes) // self.trace_bytes

    @property
    def lost_bytes(self) -> int:
        """The size of a last trace that was cut short."""
        return (self.end - self.front_bytes) % self.trace_bytes if self.spans is None else 0


@dataclass(frozen=True)
class RawFile:
    """An open file's bytes, by position."""

    descriptor: int
    size: int

    def read(self, position: int, length: int) -> bytes:
        return os.pread(self.descriptor, length, position) if position < self.size else b""

    def word(self, position: int, form: str) -> Any:
        """The value there in a ``struct`` form, or 0 past the end."""
        data = self.read(position, length := struct.calcsize(form))
        return struct.unpack(form, data)[0] if len(data) == length else 0

    def text(self, position: int) -> str:
        """A textual header, which is EBCDIC or ASCII."""
        data = self.read(position, TEXT_BYTES)
        return data.decode("cp037" if data.count(b"\x40") > data.count(b" ") else "latin1")

    def traces(self, layout: Layout, first: int, count: int) -> bytes:
        """So many traces, all of the layout's size: short ones are padded with zeros."""
        size, header = layout.trace_bytes, layout.header_bytes
        if layout.spans is None:
            return self.read(layout.front_bytes + first * size, count * size)
        padded = bytearray()
        for start, samples_at, end in layout.spans[first : first + count].tolist():
            if len(trace := self.read(start, end - start)) == end - start:
                front = trace[: min(samples_at - start, header)].ljust(header, b"\0")
                padded += (front + trace[samples_at - start :]).ljust(size, b"\0")
        return bytes(padded)

    def is_extended(self, layout: Layout, start: int) -> bool:
        """Whether the trace there has revision 2's first extension of its header."""
        extra = layout.header_bytes > HEADER_BYTES
        return extra and self.read(start + _EXTENSION_NAME_AT, 8) in _EXTENSION_NAMES

    @property
    def is_revision_2(self) -> bool:
        """Some writers swap the two bytes, as if they were one word."""
        return self.read(REVISION_AT, 2) in (b"\2\0", b"\2\1", b"\0\2", b"\1\2")


def find_layout(file: RawFile, path: Path, code: int | None = None) -> Layout:
    """``code`` takes the place of the sample format that the file states."""
    if file.read(0, 4) in _SEG2_MARKS:
        raise InputError(
            f"{path} is a SEG-2 file, which is not read. Convert it to SEG-Y with its offsets, in "
            "the seismograph's own software or with Seismic Unix's seg2segy"
        )
    segy = [layout for order in _ORDERS for layout in _as_segy(file, order, code)]
    layouts = segy + _as_su(file, code or IEEE)
    steady = [layout for layout in layouts if _steady(file, layout)]
    for layout in steady:
        if not layout.lost_bytes:
            return layout
    for layout in dict.fromkeys(replace(layout, samples=0) for layout in layouts):
        if uneven := trace_by_trace(file, layout):
            return uneven
    for layout in steady:
        binary = b"\0" in file.read(layout.front_bytes, HEADER_BYTES)  # text can repeat itself too
        if binary and layout.count >= 3:
            return layout
    if segy and segy[0].count < 3:
        raise InputError(f"{path} is truncated: it ends before its third trace")
    if segy:
        raise InputError(f"{path} is damaged: its traces do not have the lengths that they state")
    if any(file.word(_FORMAT_AT, order + "H") == _FIXED_WITH_GAIN for order in _ORDERS):
        raise InputError(f"{path} holds its samples as fixed point with gain, which cannot be read")
    raise InputError(
        f"{path} is not a SEG-Y or SU file, or is truncated within its first traces. "
        "If only its format code (bytes 3225-3226) is wrong, give --sample-format"
    )


def trace_by_trace(file: RawFile, layout: Layout) -> Layout | None:
    """The layout, if traces of the different lengths that they state fill the file exactly."""
    order, width = layout.order, WIDTHS[layout.code]
    places, start = array("q"), layout.front_bytes
    while start < layout.end and len(places) <= 3 * MAX_TRACES:
        samples, header_bytes = file.word(start + _TRACE_SAMPLES_AT, order + "H"), 0
        if file.is_extended(layout, start):
            samples = file.word(start + _TRACE_EXTENDED_SAMPLES_AT, order + "I") or samples
            extra = file.word(start + _TRACE_EXTRA_HEADERS_AT, order + "H")
            header_bytes = HEADER_BYTES * (1 + extra) if extra else 0
        if not samples:
            return None
        samples_at = start + (header_bytes or layout.header_bytes)
        places.extend((start, samples_at, start := samples_at + samples * width))
    spans = np.array(places, dtype=np.int64).reshape(-1, 3)
    sizes = np.diff(spans)
    if start != layout.end or len(spans) < 3 or (sizes == sizes[0]).all():
        return None
    return replace(layout, samples=int(sizes[:, 1].max()) // width, spans=spans)


def _as_segy(file: RawFile, order: str, code: int | None) -> Iterator[Layout]:
    """The likeliest first."""
    stated = file.word(_FORMAT_AT, order + "H")
    if (code := code or stated) not in WIDTHS or (stated > 255 and stated >> 8 in WIDTHS):
        return
    modern = file.is_revision_2

    def ranked(usual: list[int], extended: list[int]) -> list[int]:
        return list(dict.fromkeys(extended + usual if modern else usual + extended))

    # Revision 2.0 gave the count four bytes, and 2.1 took two of them back.
    extras = [file.word(_EXTRA_HEADERS_AT, order + form) for form in "hi"]
    extras = ranked([0], [extra for extra in extras if 0 < extra <= _MOST_EXTRA_HEADERS])
    for front, extra in product(ranked([FRONT_BYTES], _fronts(file, order)), extras):
        places = (_SAMPLES_AT, front + _TRACE_SAMPLES_AT)
        longer = [EXTENDED_SAMPLES_AT, *[front + _TRACE_EXTENDED_SAMPLES_AT] * bool(extra)]
        counts = ranked(
            [file.word(at, order + "H") for at in places],
            [file.word(at, order + "i") for at in longer if modern],
        )
        for samples in counts:
            layout = Layout(order, code, front, HEADER_BYTES * (1 + extra), samples, file.size)
            if samples > 0 and front <= file.size:
                yield from _without_trailers(file, layout) if modern else ()
                yield layout


def _fronts(file: RawFile, order: str) -> list[int]:
    """Where the headers say that the first trace is."""
    texts = file.word(_TEXTS_AT, order + "h")
    if texts == -1:  # as many as it takes to reach a closing stanza
        starts = range(FRONT_BYTES, min(file.size, _MOST_STANZAS * TEXT_BYTES), TEXT_BYTES)
        texts = next((n for n, at in enumerate(starts, 1) if "endtext" in file.text(at).lower()), 0)
    fronts = [file.word(_FIRST_TRACE_AT, order + "Q"), FRONT_BYTES + TEXT_BYTES * texts]
    return [front for front in fronts if FRONT_BYTES < front < file.size]


def _without_trailers(file: RawFile, layout: Layout) -> Iterator[Layout]:
    """Revision 2 may end in stanzas of text, and may say how many, or how many traces there are."""
    trailers = file.word(_TRAILERS_AT, layout.order + "i")
    traces = file.word(_TRACES_AT, layout.order + "Q")
    counts = range(1, _MOST_STANZAS) if trailers == -1 else [trailers] * (trailers > 0)
    ends = [file.size - TEXT_BYTES * count for count in counts]
    end = layout.front_bytes + traces * layout.trace_bytes
    if traces and trailers and end < file.size:
        ends.insert(0, end)
    for end in ends:
        shorter = replace(layout, end=end)
        if shorter.count > 0 and not shorter.lost_bytes:
            yield shorter


def _as_su(file: RawFile, code: int) -> list[Layout]:
    """A count such as 1028 reads the same both ways: then the tamer samples decide."""
    counts = {order: file.word(_TRACE_SAMPLES_AT, order + "H") for order in _ORDERS}
    layouts = [Layout(o, code, 0, HEADER_BYTES, n, file.size) for o, n in counts.items() if n]

    def wildness(layout: Layout) -> float:
        data = file.read(0, min(file.size, 64 * layout.trace_bytes) // 4 * 4)
        exponents = np.frombuffer(data, layout.order + "u4").astype(np.int64) >> 23 & 255
        return float(np.abs(np.diff(exponents)).sum() / max(len(exponents), 1))

    return sorted(layouts, key=wildness)


def _steady(file: RawFile, layout: Layout) -> bool:
    """Whether the sample count recurs where this layout puts some of the headers."""
    last = layout.count - 1
    indices = {index for index in (0, 1, 2, last // 2, last) if 0 <= index <= last}
    starts = (layout.front_bytes + index * layout.trace_bytes for index in indices)
    return len({file.read(start + _TRACE_SAMPLES_AT, 2) for start in starts}) == 1


# An open file.

Field = segyio.TraceField

_FORMS = {
    **dict.fromkeys((Field.CDP, Field.offset, Field.CDP_X, Field.CDP_Y), "i4"),
    **dict.fromkeys((Field.SourceX, Field.SourceY, Field.GroupX, Field.GroupY), "i4"),
    **dict.fromkeys((Field.TraceIdentificationCode, Field.CoordinateUnits), "i2"),
    **dict.fromkeys((Field.SourceGroupScalar, Field.ScalarTraceHeader), "i2"),
    **dict.fromkeys((Field.SourceStaticCorrection, Field.GroupStaticCorrection), "i2"),
    **dict.fromkeys((Field.TotalStaticApplied, Field.DelayRecordingTime), "i2"),
    **dict.fromkeys((Field.TRACE_SAMPLE_COUNT, Field.TRACE_SAMPLE_INTERVAL), "u2"),
}
# Revision 2's first extension holds these again in full precision, at these bytes from 1.
_EXTENDED = {
    Field.CDP: (25, "i8"),
    Field.SourceX: (97, "f8"),
    Field.SourceY: (105, "f8"),
    Field.GroupX: (113, "f8"),
    Field.GroupY: (121, "f8"),
    Field.offset: (129, "f8"),
    Field.TRACE_SAMPLE_INTERVAL: (145, "f8"),
    Field.CDP_X: (161, "f8"),
    Field.CDP_Y: (169, "f8"),
}
_LENGTH_UNITS = {1: "m", 2: "ft"}
_UNIT_IN_TEXT = re.compile(
    r"\b(?:units?|system|offsets?|distances?|coordinates?)\b[\s:=.(-]*(?:(?:are|is|in)\s+)*"
    r"(?:(feet|ft|foot)|(met(?:er|re)s?|m))\b",
    re.IGNORECASE,
)
_BLOCK_BYTES = 1 << 20
_PROBED_SAMPLES = 50_000


class TraceFile:
    """An open file. Samples stay on the disk until asked for."""

    def __init__(self, path: Path, file: RawFile, sample_format: str | None = None) -> None:
        code = NAMES[sample_format] if sample_format else None
        self.path, self._file, self._layout = path, file, find_layout(file, path, code)
        self._words = self._read_headers()
        # Traces of different lengths can add up to a whole number of the first one's.
        differ = self._layout.spans is None and np.ptp(self.header(Field.TRACE_SAMPLE_COUNT))
        if differ and (uneven := trace_by_trace(file, self._layout)):
            self._layout = uneven
            self._words = self._read_headers()
        layout = self._layout
        self.su, self.count, self.samples = layout.su, layout.count, layout.samples
        self.notes: list[str] = []
        if layout.lost_bytes:
            self.notes.append(f"{path} is truncated: only its {self.count} whole traces are used")
        if layout.spans is not None and np.ptp(np.diff(layout.spans)[:, 1]):
            self.notes.append(
                f"the traces differ in length, and are padded to {self.samples} samples"
            )
        self._code = code or self._true_format()

    def _read_headers(self) -> np.ndarray:
        layout = self._layout
        if layout.count > MAX_TRACES:
            raise InputError(f"{self.path} has more than the limit of {MAX_TRACES} traces")
        fields = {str(field): (layout.order + form, field - 1) for field, form in _FORMS.items()}
        if self._file.is_extended(layout, layout.front_bytes):
            for word, (byte, form) in _EXTENDED.items():
                fields[f"extended {word}"] = (layout.order + form, HEADER_BYTES + byte - 1)
        forms, offsets = zip(*fields.values(), strict=True)
        on_disk = np.dtype(
            {
                "names": [*fields],
                "formats": forms,
                "offsets": offsets,
                "itemsize": layout.trace_bytes,
            }
        )
        words = np.empty(layout.count, [(key, form) for key, (form, _) in fields.items()])
        step = max(_BLOCK_BYTES // layout.trace_bytes, 1)
        for first in range(0, layout.count, step):
            block = words[first : first + step]
            block[:] = np.frombuffer(self._read(first, len(block)), on_disk)
        return words

    def _read(self, first: int, count: int) -> bytes:
        size = self._layout.trace_bytes
        try:
            data = self._file.traces(self._layout, first, count)
        except OSError as error:
            raise InputError(f"cannot read {self.path}: {error.strerror or error}") from error
        if len(data) < count * size:
            raise InputError(f"{self.path} became shorter while it was being read")
        return data

    def _sample_bytes(self, indices: Ints) -> Bytes:
        start = self._layout.header_bytes
        data = b"".join(self._read(index, 1)[start:] for index in indices.tolist())
        return np.frombuffer(data, np.uint8).reshape(-1, self._layout.trace_bytes - start)

    def _true_format(self) -> int:
        count = min(self.count, max(_PROBED_SAMPLES // self.samples, 3))
        data = self._sample_bytes(np.linspace(0, self.count - 1, count).astype(np.int64))
        stated = self._layout.code
        if (code := true_format(data, stated, self._layout.order)) != stated:
            names = {value: name for name, value in NAMES.items()}
            self.notes.append(
                f"the samples are labelled {names[stated]}, but their digits are those of "
                f"{names[code]}, and they are read as that; --sample-format overrides this"
            )
        return code

    @property
    def length_unit(self) -> str:
        """``m`` or ``ft`` by the binary header, or else by the text; empty if neither says."""
        if self.su:
            return ""
        stated = _LENGTH_UNITS.get(self._file.word(LENGTH_UNIT_AT, self._layout.order + "h"))
        worded = {"ft" if feet else "m" for feet, _ in _UNIT_IN_TEXT.findall(self._file.text(0))}
        return stated or (worded.pop() if len(worded) == 1 else "")

    @property
    def intervals_us(self) -> set[float]:
        """Every sample interval that the file states; zero if it states none."""
        order, field = self._layout.order, Field.TRACE_SAMPLE_INTERVAL
        modern = not self.su and self._file.is_revision_2
        extended_us = self._file.word(EXTENDED_INTERVAL_AT, order + "d") if modern else 0.0
        by_trace = self.precise(field, np.zeros(self.count))
        if not by_trace.any() and 1e-3 < extended_us < 1e7:
            return {extended_us}
        stated_us = 0 if self.su else self._file.word(INTERVAL_AT, order + "H")
        by_trace = by_trace if by_trace.any() else self.header(field).astype(float)
        return set(np.unique(by_trace[by_trace > 0]).tolist()) or {stated_us}

    def header(self, field: int) -> Ints:
        """One header word of every trace."""
        return np.asarray(self._words[str(field)], dtype=np.int64)

    def precise(self, field: int, otherwise: Floats) -> Floats:
        """A word from revision 2's extension of the headers, where that is filled in."""
        if (key := f"extended {field}") not in (self._words.dtype.names or ()):
            return otherwise
        values = self._words[key].astype(float)
        return np.where(np.isfinite(values) & (values != 0), values, otherwise)

    def scaled(self, field: int, scalars: Ints) -> Floats:
        """A word times its scalar, which divides when negative."""
        values = self.header(field) * np.maximum(scalars, 1) / np.maximum(-scalars, 1)
        return self.precise(field, values)

    def traces(self, indices: Ints) -> Floats:
        """Those traces, one row each."""
        return decode(self._sample_bytes(indices), self._code, self._layout.order)


@contextmanager
def open_traces(path: Path, sample_format: str | None = None) -> Iterator[TraceFile]:
    """Open a SEG-Y or SU file. A truncated one gives its whole traces, with a note."""
    with ExitStack() as stack:
        try:
            if path.exists() and not path.is_file():
                raise InputError(f"{path} is not a regular file")
            raw = RawFile(stack.enter_context(path.open("rb")).fileno(), path.stat().st_size)
            if not raw.size:
                raise InputError(f"{path} is empty")
            file = TraceFile(path, raw, sample_format)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror or error}") from error
        yield file


# Writing SEG-Y, on segyio.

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
