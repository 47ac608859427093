"""The noise's spectrum, learnt from the record, and the exact whitening of words with gaps.

The spectrum starts as the amplifier's and is corrected by a smooth curve until the whitened
residual is flat. How stiff that curve is comes from the record too, so the amplifier's own noise
loses nothing to the freedom that other noise needs. Whitening has a fixed cost per word.
"""

from functools import lru_cache

import numpy as np
from scipy.fft import irfft, next_fast_len

from dsp.arrays import Bools, Floats
from dsp.detection.planning import word_spectrum
from dsp.detection.record import Record
from dsp.jit import inline_kernel, vector_kernel

_STIFFNESS = np.array([1.0, 6.0, 40.0, 300.0])
_SLOPE_SD, _BEND_SD = 1.0, 0.6  # of the logarithm of power, from knot to knot, when least stiff
_DEPTH = 1e-9  # below the spectrum's peak: a deeper notch would upset the recursion
_LANES = 16  # rows are padded to this, or the loops' remainders outlast their vector parts


class NoiseModel:
    """A block's noise power at each bin of a transform of ``size`` words."""

    def __init__(self, block: Record, floor_v: float, corner_hz: float) -> None:
        self.size = 2 * next_fast_len(max(len(block) // 2 + 1, 256), real=True)
        self._independent = len(block) / self.size
        self._floor = floor_v**2
        # Rounded, so that the channels of a station and the files of a job share one layout.
        drive = float(f"{min(block.slowest.frequency_hz * block.word_s, 0.4):.4g}")
        layout = _layout(self.size, drive, float(f"{1 / block.word_s:.4g}"), corner_hz)
        self._shape, self._basis, self._trusted, self._penalties = layout
        self._curve = np.zeros(len(self._basis))
        self.spectrum = self._shape

    def update(self, power: Floats, expected: Floats) -> Floats:
        """Learn from the whitened residual's power. Return the new spectrum over the old."""
        seen = self._basis @ (power * self._trusted) * self._independent
        count = self._basis @ (expected * self._trusted) * self._independent + 1e-9
        pooled = max(seen.sum() / count.sum(), 1e-300)
        # Half a bin of the average keeps an empty band's logarithm finite and nearly unbiased.
        ratio = (seen / pooled + 0.5) / (count + 0.5) * pooled
        target = self._curve + np.log(ratio) + 0.5 / (count + 1)
        level = float(count @ target / count.sum())
        pull = count * (target - level)
        systems = self._penalties + np.diag(count)
        curves = np.linalg.solve(systems, pull[:, None])[..., 0]
        occam = np.linalg.slogdet(self._penalties + 1)[1] - np.linalg.slogdet(systems)[1]
        evidence = (curves @ pull + occam) / 2
        chance = np.exp(evidence - evidence.max())
        self._curve = level + chance @ curves / chance.sum()
        before, spectrum = self.spectrum, self._shape * np.exp(self._curve @ self._basis)
        self.spectrum = np.maximum(spectrum, max(self._floor, _DEPTH * spectrum.max()))
        return np.asarray(self.spectrum / before)

    @property
    def at_floor(self) -> bool:
        """The record is all but noise-free."""
        return bool(np.median(self.spectrum) <= 4 * self._floor)


@lru_cache(maxsize=16)
def _layout(
    size: int, drive: float, rate_hz: float, corner_hz: float
) -> tuple[Floats, Floats, Bools, Floats]:
    """The expected shape, the curve's basis, the bins to learn from, and the curve's penalties."""
    cycles = np.arange(size // 2 + 1) / size  # per word, like the drive
    shape = word_spectrum(np.maximum(cycles, drive / 32) * rate_hz, rate_hz, corner_hz)
    octaves = drive * 2.0 ** np.arange(-2, 12)
    octaves = octaves[octaves < 0.12]
    knots = np.concatenate([octaves, np.linspace(1 / 6, 0.5, 5)])
    place = np.interp(np.log(np.maximum(cycles, 1e-12)), np.log(knots), np.arange(knots.size))
    basis = np.maximum(1 - np.abs(place - np.arange(knots.size)[:, None]), 0)
    trusted = cycles > 0.7 * knots[0]  # lower bins are mostly drift
    return shape / shape.mean(), basis, trusted, _penalties(knots.size, octaves.size)


def _penalties(knots: int, low: int) -> Floats:
    """One roughness penalty for each stiffness, which applies to the ``low`` first knots."""
    total = np.zeros((_STIFFNESS.size, knots, knots))
    for order, deviation in ((1, _SLOPE_SD), (2, _BEND_SD)):
        rows = np.diff(np.eye(knots), order, axis=0) / deviation
        stiff = np.where(np.arange(len(rows)) + order <= low, _STIFFNESS[:, None], 1.0)
        total += (rows.T * stiff[:, None, :]) @ rows
    return total


@vector_kernel
def _levinson(covariance: Floats, weights: Floats, variances: Floats) -> None:
    """Row m of ``weights`` predicts a word from the m before it, with error ``variances[m]``."""
    variances[0] = covariance[0]
    for m in range(1, variances.size):
        unexplained = covariance[m]
        for lag in range(1, m):
            unexplained -= weights[m - 1, lag] * covariance[m - lag]
        reflection = unexplained / variances[m - 1]
        for lag in range(1, m):
            weights[m, lag] = weights[m - 1, lag] - reflection * weights[m - 1, m - lag]
        weights[m, m] = reflection
        variances[m] = variances[m - 1] * (1 - reflection * reflection)


@inline_kernel
def _predict(weights: Floats, columns: Floats, now: int, out: Floats) -> None:
    """Add up the weighted rows before ``now``, four at a time to spare loads and stores."""
    fours = (weights.size - 1) // 4 * 4
    for lag in range(1, fours, 4):
        a, b, c, d = weights[lag], weights[lag + 1], weights[lag + 2], weights[lag + 3]
        w, x = columns[now - lag], columns[now - lag - 1]
        y, z = columns[now - lag - 2], columns[now - lag - 3]
        for k in range(out.size):
            out[k] += a * w[k] + b * x[k] + c * y[k] + d * z[k]
    for lag in range(fours + 1, weights.size):
        for k in range(out.size):
            out[k] += weights[lag] * columns[now - lag, k]


@inline_kernel
def _innovations(
    columns: Floats,
    marks: tuple[Bools, Bools],
    model: tuple[Floats, Floats],
    scratch: tuple[Floats, Floats],
    out: Floats,
) -> None:
    """A Kalman filter whose only uncertain states are the missing words within the memory.

    ``columns`` is overwritten: a missing word holds its best estimate so far. ``cover`` is the
    covariance of those estimates, in a ring; ``ring`` holds their slots and their covariances
    with the word in hand.
    """
    (good, fresh), (weights, variances), (cover, ring) = marks, model, scratch
    width, room = columns.shape[1], cover.shape[0]
    first = last = start = 0
    for now in range(columns.shape[0]):
        if fresh[now]:
            start, first = now, last
        order = min(now - start, variances.size - 1)
        while first < last and ring[0, first] < now - order:
            first += 1
        if last == room:  # slide the live part back to the corner
            for a in range(last - first):
                ring[0, a] = ring[0, first + a]
                for b in range(last - first):
                    cover[a, b] = cover[first + a, first + b]
            first, last = 0, last - first
        _predict(weights[order, : order + 1], columns, now, out[now])
        variance = variances[order]
        for a in range(first, last):
            ring[2, a] = weights[order, now - int(ring[0, a])]
        for a in range(first, last):
            total = 0.0
            for b in range(first, last):
                total += cover[a, b] * ring[2, b]
            ring[1, a] = total
            variance += total * ring[2, a]
        if not good[now]:
            for k in range(width):
                columns[now, k], out[now, k] = out[now, k], 0.0
            for a in range(first, last):
                cover[a, last] = cover[last, a] = ring[1, a]
            ring[0, last], cover[last, last] = now, variance
            last += 1
            continue
        scale = 1 / np.sqrt(variance)
        for k in range(width):
            out[now, k] = (columns[now, k] - out[now, k]) * scale
        for a in range(first, last):
            gain, row = ring[1, a] * scale, np.uint64(ring[0, a])
            for k in range(width):
                columns[row, k] += gain * out[now, k]
            for b in range(first, last):
                cover[a, b] -= gain * scale * ring[1, b]


def whiten(columns: Floats, good: Bools, fresh: Bools, spectrum: Floats, order: int) -> Floats:
    """Each good word's surprise, given those before it in its burst; zero for the others.

    ``spectrum`` runs from zero to half the word rate, and its mean is the noise's variance.
    """
    weights, variances = np.zeros((order + 1, order + 1)), np.zeros(order + 1)
    _levinson(irfft(spectrum), weights, variances)
    rows, width = columns.shape
    padded = np.zeros((rows, -(-width // _LANES) * _LANES))
    padded[:, :width] = columns
    room, out = 2 * order + 2, np.zeros(padded.shape)
    marks = (np.ascontiguousarray(good), np.ascontiguousarray(fresh))
    scratch = (np.zeros((room, room)), np.zeros((3, room)))
    _innovations(padded, marks, (weights, variances), scratch, out)
    return out[:, :width]
