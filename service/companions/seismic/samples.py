"""SEG-Y's sample formats, and telling when a file's label is not the truth."""

import numpy as np
from numpy.typing import NDArray

from dsp.arrays import Floats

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

_BLOCK = 16
_ENOUGH_WORDS = 500


def decode(data: Bytes, code: int, order: str) -> Floats:
    """Rows of bytes as rows of samples. ``order`` is ``>`` or ``<``."""
    if code == IBM:
        return _from_ibm(data.view(order + "u4"))[0]
    if code in _KINDS:
        with np.errstate(invalid="ignore"):  # a damaged sample may be a signalling NaN
            return np.asarray(data.view(order + _KINDS[code]), dtype=float)
    weights = [65_536.0, 256.0, 1.0][:: 1 if order == ">" else -1]
    values = np.asarray(data.reshape(len(data), -1, 3) @ weights, dtype=float)
    return values - 2**24 * (values >= 2**23) if code == _SIGNED_TRIPLE else values


def _from_ibm(words: NDArray[np.uint32]) -> tuple[Floats, Floats]:
    """Values, and the worth of each one's last bit. Leading zeros in the fraction are allowed."""
    step = np.ldexp(1.0, 4 * ((words >> 24 & 127).astype(np.int32) - 64) - 24)
    return np.where(words >> 31, -step, step) * (words & 0xFFFFFF), step


def true_format(data: Bytes, code: int, order: str) -> int:
    """The format that some traces show themselves to have, which is ``code`` if they do not.

    A normalised IBM number never starts with a zero digit, while one IEEE number in twelve seems
    to. So such digits mean either IEEE or unnormalised IBM, and their absence means IBM.
    """
    if code not in (IBM, IEEE):
        return code
    words = data.view(order + "u4")
    distinct = np.unique(words[words << 1 != 0])
    if len(distinct) < _BLOCK:
        return code
    tops = distinct >> 24
    if np.isin(tops, (0, 255)).mean() > 0.9 and (tops == 255).any():
        return INT32
    unnormalised = np.mean(distinct & 0xF00000 == 0)
    if code == IEEE:
        varied = len(distinct) >= _ENOUGH_WORDS and len(np.unique(tops & 127)) >= 3
        return IBM if varied and not unnormalised else code
    if not 0.01 < unnormalised < 0.3:
        return code
    with np.errstate(invalid="ignore"):
        ieee = data.view(order + "f4")
        as_ieee = _likelihood(ieee.astype(float), np.spacing(np.abs(ieee)).astype(float))
    return IEEE if as_ieee > _likelihood(*_from_ibm(words)) else code


def _likelihood(values: Floats, steps: Floats) -> float:
    """The mean log chance of each word, if a sample is about as large as its neighbours.

    Read as IBM, IEEE numbers have their range of sizes squared, which a wave never has.
    """
    count = values.size // _BLOCK * _BLOCK
    sizes, steps = (np.abs(x).ravel()[:count].reshape(-1, _BLOCK) for x in (values, steps))
    usual = np.broadcast_to(sizes.mean(axis=1, keepdims=True), sizes.shape)
    live = sizes > 0
    return (
        float(np.mean(np.log(steps[live] / usual[live]))) if np.isfinite(sizes).all() else -np.inf
    )
