"""SEG-Y's sample formats, and telling when a file's label is not the truth."""

import math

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
