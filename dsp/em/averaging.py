"""Coherent averaging, harmonic by harmonic.

Every pair of neighbouring cycles is weighted by a triangle and transformed at the harmonics of
the repetition rate. The triangle's spectrum has a double zero at every other harmonic, so neither
a fractional period, an offset nor an amplitude that is linear in time leaks between them. The
mean of the pairs is the average cycle, and their scatter is its noise.
"""

from dataclasses import dataclass

import numpy as np
from scipy.signal import CZT

from dsp.arrays import Bools, Complexes, Floats

TOP_OF_BAND = 0.42  # of the sample rate
_NEIGHBOUR_CORRELATION = 0.25  # of white noise in two triangles that overlap by half


class Harmonics:
    """Transforms a record's cycles; ``period`` is in samples."""

    def __init__(self, period: float) -> None:
        self.period = period
        self.number = np.arange(1, int(TOP_OF_BAND * period) + 1)
        self._length = int(2 * period) + 2
        step = np.exp(-2j * np.pi / period)
        self._transform = CZT(self._length, len(self.number), w=step, a=1 / step)

    def of_pairs(self, signal: Floats, start: float, cycles: int) -> Complexes:
        """Pairs of cycles by harmonics, with phases counted from sample ``start``."""
        begin = start + self.period * np.arange(cycles - 1)[:, None]
        index = np.ceil(begin).astype(int) + np.arange(self._length)
        triangle = np.maximum(1 - np.abs((index - begin) / self.period - 1), 0)
        samples = signal[index.clip(0, len(signal) - 1)]
        spectra = self._transform((samples - samples.mean()) * triangle)
        late = (index[:, :1] - begin) / self.period
        return np.asarray(spectra * np.exp(-2j * np.pi * late * self.number) * 2 / self.period)


@dataclass(frozen=True)
class Cycle:
    """One coil's average cycle, as an amplitude at each harmonic."""

    drive: Complexes
    """The current's derivative, per cycle."""
    voltage: Complexes
    variance: Floats
    """Of ``voltage`` about what ``drive`` explains, so it counts the noise of both."""
    trend: Complexes
    """The change of ``voltage`` per cycle that the current does not explain."""
    rejected: int = 0
    """Pairs of cycles left out for bursts of noise."""


def _smooth_terms(kept: Bools) -> Floats:
    """Orthonormal columns for the mean and, if there are pairs to spare, the trend."""
    time = np.flatnonzero(kept) - np.flatnonzero(kept).mean()
    terms = np.c_[np.ones(len(time)), time][:, : 2 if len(time) >= 5 else 1]
    return np.asarray(terms / np.linalg.norm(terms, axis=0))


def _scatter(pairs: Complexes, kept: Bools) -> Complexes:
    terms = _smooth_terms(kept)
    return np.asarray(pairs[kept] - terms @ (terms.T @ pairs[kept]))


def _variance_of_mean(scatter: Complexes, kept: Bools) -> Floats:
    terms, adjacent = _smooth_terms(kept), np.diff(np.flatnonzero(kept)) == 1
    absorbed = 1 + 2 * _NEIGHBOUR_CORRELATION * (terms[1:] * terms[:-1])[adjacent].sum(axis=0)
    each = np.sum(np.abs(scatter) ** 2, axis=0) / (len(scatter) - absorbed.sum())
    own = each * absorbed[0] / len(scatter)
    # Few pairs give a rough figure: pool neighbouring harmonics, but keep an interfering line.
    width = 2 * int(40 / (len(scatter) - 1)) + 1
    pooled = np.convolve(np.pad(own, width // 2, mode="symmetric"), np.ones(width) / width, "valid")
    return np.where(own > (2 + 8 / len(scatter)) * pooled, own, pooled)


def _quiet(unexplained: Complexes) -> Bools:
    """The pairs that hold no burst of noise, such as lightning."""
    kept = np.ones(len(unexplained), dtype=bool)
    for _ in range(2 if len(kept) >= 7 else 0):
        energy = np.sum(np.abs(_scatter(unexplained, kept)) ** 2, axis=1)
        loud = energy > np.median(energy) * (3 + 10 / unexplained.shape[1])
        kept[np.flatnonzero(kept)[loud]] = False
    return kept


def signal_and_noise(current: Complexes) -> tuple[Floats, Floats]:
    """The power of each harmonic of the average current, and of its noise."""
    kept = _quiet(current)
    noise = _variance_of_mean(_scatter(current, kept), kept)
    return np.abs(current[kept].mean(axis=0)) ** 2, noise


def average(current: Complexes, voltage: Complexes, strong: Bools) -> Cycle:
    """Average the pairs from ``Harmonics``; ``strong`` marks the harmonics that were sent."""
    drive = current * 2j * np.pi * np.arange(1, current.shape[1] + 1)
    cross = np.mean(voltage * drive.conj(), axis=0)
    power = np.mean(np.abs(drive) ** 2, axis=0) + np.finfo(float).tiny
    explained = drive * np.where(strong, cross / power, cross[strong].sum() / power[strong].sum())
    unexplained = voltage - explained
    # The swing scales every harmonic alike, along any curve in time, and is not noise.
    shape = np.where(strong, voltage.mean(axis=0), 0)
    shape /= np.linalg.norm(shape) + np.finfo(float).tiny
    steady = unexplained - np.outer((unexplained @ shape.conj()).real, shape)
    steady /= np.sqrt(1 - np.abs(shape) ** 2 / 2)
    kept = _quiet(steady)
    time = np.flatnonzero(kept) - np.flatnonzero(kept).mean()
    mean = voltage[kept].mean(axis=0)
    # A computed record may have no noise at all.
    floor = 1e-15 * np.mean(np.abs(mean) ** 2) + 1e-200
    return Cycle(
        drive=drive[kept].mean(axis=0),
        voltage=mean,
        variance=_variance_of_mean(_scatter(steady, kept), kept) + floor,
        trend=time @ unexplained[kept] / (time @ time),
        rejected=int(np.sum(~kept)),
    )
