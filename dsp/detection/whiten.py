"""Exact whitening of autoregressive noise with gaps, at a fixed cost per word."""

import numpy as np
from scipy.fft import irfft

from dsp.arrays import Bools, Floats
from dsp.jit import inline_kernel, vector_kernel

_LANES = 16  # rows are padded to this, or the loops' remainders outlast their vector parts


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
