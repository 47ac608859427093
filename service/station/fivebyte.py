"""The 2001 prototype's serial stream: port byte, zero, then 24 offset-binary bits, high first."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from dsp.arrays import Bools, Floats, Ints
from service.errors import InputError

FRAME = 5
STEP_V = 5 / 2**24
RAILS_V = (-(2**23) * STEP_V, (2**23 - 1) * STEP_V)

_LEAST_PORT, _SIGN_BIT = 0xFC, 0b10
_PROBE = 4096
_DAMAGED = b"\x01"  # stands for a number that is no byte; it can never open a frame
_DECORATION = re.compile(r"(?<![0-9a-f])0x|\\x|&h|(?<=[0-9a-f])h\b")
_WORDS = re.compile(r"^.*[g-z].*$", re.MULTILINE)  # titles, headers and remarks
_NO_FRACTION = re.compile(r"(?<![\w.,])(\d+)[.,]0+(?![\w.,])")  # LabVIEW writes 255.000
_TOKEN = re.compile(r"[0-9a-f]+")


def _headers(stream: NDArray[np.uint8]) -> Bools:
    return np.asarray((stream[:-1] >= _LEAST_PORT) & (stream[1:] == 0))


def _framed_share(data: bytes) -> float:
    """How much of the start of a stream lies in frames that follow one another."""
    header = _headers(np.frombuffer(data[:_PROBE], np.uint8))
    pairs = np.count_nonzero(header[:-FRAME] & header[FRAME:])
    return FRAME * int(pairs) / max(header.size - FRAME, 1)


def looks_framed(data: bytes) -> bool:
    """Whether these are the stream's own bytes."""
    return _framed_share(data) > 0.5


def _hexadecimal(token: str) -> bytes:
    if len(token) % 2 and len(token) > 1:
        return _DAMAGED
    return bytes.fromhex(token.zfill(2))


def _decimal(token: str) -> bytes:
    return (
        bytes([int(token)]) if token.isdigit() and len(token) < 4 and int(token) < 256 else _DAMAGED
    )


def _rows(text: str) -> Iterator[list[str]]:
    """The numbers on each line that holds no words."""
    plain = _WORDS.sub("", _DECORATION.sub(" ", _NO_FRACTION.sub(r"\1", text.lower())))
    return filter(None, map(_TOKEN.findall, plain.split("\n")))


def _spell(text: str, read: Callable[[str], bytes], skip: int) -> bytes:
    return b"".join(map(read, chain.from_iterable(row[skip:] for row in _rows(text))))


def from_text(text: str) -> bytes | None:
    """The stream that a text spells in hexadecimal or decimal; None if it spells none."""
    head = text[:_PROBE]
    if not re.search(r"25[2-5]|[fF][c-fC-F]", head):
        return None
    widths = Counter(map(len, _rows(head)))
    numbered = bool(widths) and widths.most_common(1)[0][0] > FRAME  # may open with a row number
    for skip in range(1 + numbered):
        for read in (_hexadecimal, _decimal):
            if _framed_share(_spell(head, read, skip)) > 0.8:
                return _spell(text, read, skip)
    return None


def _frame_starts(stream: NDArray[np.uint8]) -> Ints:
    """Follow the frames, finding the step again after damage."""
    header = np.concatenate([_headers(stream), np.zeros(1, bool), np.ones(2 * FRAME, bool)])
    header[stream.size - 1] = stream[-1] >= _LEAST_PORT
    # A frame is whole if the next starts where it should, or if the stream ends there.
    whole = header[: stream.size] & header[FRAME : FRAME + stream.size]
    whole[stream.size - FRAME + 1 :] = False
    sure = np.flatnonzero(whole & header[2 * FRAME :])
    breaks = [phase + FRAME * np.flatnonzero(~whole[phase::FRAME]) for phase in range(FRAME)]
    runs, position = [np.zeros(0, np.int64)], 0
    while (index := np.searchsorted(sure, position)) < sure.size:
        start = int(sure[index])
        ends = breaks[start % FRAME]
        end = np.searchsorted(ends, start)
        position = int(ends[end]) if end < ends.size else stream.size
        runs.append(np.arange(start, position, FRAME))
    return np.concatenate(runs)


def unpack(data: bytes, source: str) -> tuple[Floats, Floats, Floats]:
    """Each whole word's number, polarity and voltage at the converter. Damaged words are lost."""
    stream = np.frombuffer(data, np.uint8)
    starts = _frame_starts(stream)
    if FRAME * starts.size < stream.size / 2:
        raise InputError(f"{source} starts as five-byte words, but most of it is something else")
    frames = stream[starts[:, None] + np.arange(FRAME)].astype(np.int64)
    code = frames[:, 2] << 16 | frames[:, 3] << 8 | frames[:, 4]
    word = np.cumsum(np.rint(np.diff(starts, prepend=starts[0]) / FRAME))
    return word, np.where(frames[:, 0] & _SIGN_BIT, 1.0, -1.0), (code - 2**23) * STEP_V
