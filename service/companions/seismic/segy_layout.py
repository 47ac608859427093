"""Where the traces of a SEG-Y or SU file lie.

Headers are often wrong, and before revision 2 most of the binary one was free space. So whatever
they declare is only a candidate, to be borne out by the file's size and by its trace headers.
"""

import os
import struct
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from dsp.arrays import Ints
from service.companions.seismic.samples import IEEE, WIDTHS
from service.errors import InputError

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
