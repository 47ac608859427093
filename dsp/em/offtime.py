"""Gates that see only the time between pulses, when the primary voltage is constant."""

import numpy as np

from dsp.arrays import Complexes, Floats, Ints
from dsp.errors import DataError

_GATES = 10  # in each stretch of off-time
_GUARD = 4  # points of the grid on each side of a pulse


def _waveform(amplitudes: Complexes, size: int) -> Floats:
    return np.fft.irfft(np.r_[0, amplitudes], size) * size / 2


def _stretches(drive: Floats) -> list[Ints]:
    """Runs of points at which the current is constant or changes at a constant rate."""
    size = len(drive)
    away = np.abs(drive - np.median(drive))
    noise = np.median(np.abs(drive - np.roll(drive, 3)))
    busy = np.flatnonzero(away > min(0.01 * away.max() + 5 * noise, 0.3 * away.max()))
    ends = np.r_[busy[1:], busy[0] + size]
    runs = [np.arange(a + _GUARD, b - _GUARD + 1) for a, b in zip(busy, ends, strict=True)]
    runs = [run % size for run in runs if len(run) >= max(size / 16, _GATES)]
    if sum(map(len, runs)) < size / 5:
        raise DataError(
            "the current has no off-time: it must be constant, or change at a constant rate, "
            "for a fifth of each cycle"
        )
    return runs


def gates(drive: Complexes) -> Complexes:
    """Rows whose product with a cycle's harmonics has a gate's mean as its real part.

    Gates widen with time after each pulse. A constant is taken out, since the receiver's offset
    is unknown.
    """
    size = 2 * len(drive) + 2
    taper = np.exp(-8 * (np.arange(1, len(drive) + 1) / len(drive)) ** 2)  # stops edges ringing
    boxes = []
    for run in _stretches(_waveform(drive * taper, size)):
        edges = np.unique(np.geomspace(4, len(run) + 4, _GATES + 1).round().astype(int)) - 4
        for points in np.split(run, edges[1:-1]):
            boxes.append(np.bincount(points, minlength=size) / len(points))
    differences = np.diff(boxes, axis=0)
    return np.asarray(np.fft.rfft(differences)[:, 1:-1].conj() * taper)
