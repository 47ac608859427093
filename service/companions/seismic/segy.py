"""Reading SEG-Y and Seismic Unix files. The kind and byte order are found from the content.

segyio is not used here: it misreads unnormalised IBM numbers, trusts spare bytes, and does not know
revision 2's extra headers and trailers.
"""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import segyio

from dsp.arrays import Floats, Ints
from service.companions.seismic import samples
from service.companions.seismic.segy_layout import (
    EXTENDED_INTERVAL_AT,
    HEADER_BYTES,
    INTERVAL_AT,
    LENGTH_UNIT_AT,
    MAX_TRACES,
    RawFile,
    find_layout,
    trace_by_trace,
)
from service.errors import InputError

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
        code = samples.NAMES[sample_format] if sample_format else None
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
            for field, (byte, form) in _EXTENDED.items():
                fields[f"extended {field}"] = (layout.order + form, HEADER_BYTES + byte - 1)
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

    def _sample_bytes(self, indices: Ints) -> samples.Bytes:
        start = self._layout.header_bytes
        data = b"".join(self._read(index, 1)[start:] for index in indices.tolist())
        return np.frombuffer(data, np.uint8).reshape(-1, self._layout.trace_bytes - start)

    def _true_format(self) -> int:
        count = min(self.count, max(_PROBED_SAMPLES // self.samples, 3))
        data = self._sample_bytes(np.linspace(0, self.count - 1, count).astype(np.int64))
        stated = self._layout.code
        if (code := samples.true_format(data, stated, self._layout.order)) != stated:
            names = {value: name for name, value in samples.NAMES.items()}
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
        return samples.decode(self._sample_bytes(indices), self._code, self._layout.order)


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
