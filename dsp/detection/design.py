"""The columns that describe one block of a record, and least squares on them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.linalg.lapack import dpotrf, dpotrs, dtrtrs

from dsp.arrays import Bools, Floats, Ints
from dsp.detection.record import Record
from dsp.jit import lean_kernel

TAILS_WORDS = (0.7, 1.5, 3.0, 6.0, 12.0, 24.0)  # time constants of slow settling
FILTER_WORDS = 4  # the converter's filter forgets a step within these
EARLY_BINS = 2  # words before an edge, which move if the polarity is logged late
_MOST_DEGREE = 16
_RIDGE = 1e-12  # keeps empty and repeated columns harmless


def latest_settling(half_words: float) -> int:
    """The place after an edge from which words are always kept."""
    return min(math.ceil(0.7 * half_words), int(half_words) - 1)


def settling_bins(half_words: float) -> Ints:
    """Where each bin of words after an edge starts. The last runs to the next edge."""
    half = max(int(half_words), 1)
    stride = max(2, round(half / 9))
    return np.concatenate([np.arange(min(half, 7)), np.arange(8, half - stride // 2, stride)])


def tone_columns(time_s: Floats, frequency_hz: float) -> Floats:
    """Cosine and sine, then both times a ramp, which take up an error in the frequency."""
    columns = np.empty((time_s.size, 4))
    _turn(np.ascontiguousarray(time_s), 2 * math.pi * frequency_hz, columns)
    return columns


@lean_kernel
def _turn(time_s: Floats, rate: float, out: Floats) -> None:
    """Evenly spaced words need one rotation each, and no sine."""
    centre_s, span_s = (time_s[0] + time_s[-1]) / 2, time_s[-1] - time_s[0]
    step_s, expected_s = time_s[1] - time_s[0], math.inf
    phasor = turn = complex(math.cos(rate * step_s), math.sin(rate * step_s))
    for i in range(time_s.size):
        centred_s = time_s[i] - centre_s
        if abs(rate * (centred_s - expected_s)) < 1e-9:
            phasor *= turn
        else:
            expected_s = centred_s
            phasor = complex(math.cos(rate * centred_s), math.sin(rate * centred_s))
        expected_s += step_s
        ramp = centred_s / span_s
        out[i, 0], out[i, 1] = phasor.real, phasor.imag
        out[i, 2], out[i, 3] = ramp * phasor.real, ramp * phasor.imag


def frequency_error(coefficients: Floats) -> float:
    """The radians that a tone gains on its ``tone_columns`` over the block."""
    a, b, c, d = coefficients.tolist()
    power = a * a + b * b
    return min(max((b * c - a * d) / power, -2.0), 2.0) if power else 0.0


def factor(gram: Floats) -> Floats:
    """The lower Cholesky factor of normal equations that may be singular."""
    diagonal, lifted = gram.diagonal(), gram.copy()
    lifted.flat[:: len(gram) + 1] += np.where(diagonal > 0, _RIDGE * diagonal, 1.0)
    lower, failed = dpotrf(lifted, lower=True)  # SciPy's wrappers outlast matrices this small
    if failed:
        raise np.linalg.LinAlgError("the normal equations are not positive")
    return np.asarray(lower)


def divide(lower: Floats, values: Floats, *, transposed: bool = False) -> Floats:
    """Solve with a lower triangular matrix, or with its transpose."""
    return np.asarray(dtrtrs(lower, values, lower=True, trans=transposed)[0])


class LeastSquares:
    """Ordinary least squares on fixed columns."""

    def __init__(self, columns: Floats) -> None:
        self.columns = columns
        self.lower = factor(columns.T @ columns)

    def solve(self, values: Floats) -> Floats:
        """The coefficients."""
        return np.asarray(dpotrs(self.lower, self.columns.T @ values, lower=True)[0])

    def remove(self, values: Floats) -> Floats:
        """What the columns cannot explain."""
        return values - self.columns @ self.solve(values)


@dataclass(frozen=True)
class Design:
    """The columns of a block that do not depend on what is found in it."""

    block: Record

    @cached_property
    def periods(self) -> float:
        """How many periods the block holds."""
        return len(self.block) * self.block.word_s * self.block.frequency_hz

    @cached_property
    def signal(self) -> Floats:
        """The polarity, then the departure from it in each bin after an edge and before one."""
        block, starts = self.block, settling_bins(self.block.half_words)
        columns = np.zeros((len(block), starts.size + EARLY_BINS))
        columns[:, 0] = block.polarity
        rows = np.flatnonzero(block.since < starts[-1])
        columns[rows, np.searchsorted(starts, block.since[rows], side="right")] = block.swing[rows]
        if block.half_words >= 12:
            rows = np.flatnonzero(block.until < EARLY_BINS)
            columns[rows, starts.size + block.until[rows]] = block.next_swing[rows]
        return columns

    @cached_property
    def sharp_signal(self) -> Floats:
        """The polarity, and those of the first few words after an edge that are there to fit.

        The later bins would swallow a tone near a harmonic before it could be found.
        """
        block = self.block
        places = min(FILTER_WORDS, settling_bins(block.half_words)[-1])
        used = (block.present & block.allowed) @ np.abs(self.signal[:, 1 : 1 + places]) > 0
        return self.signal[:, [0, *(1 + np.flatnonzero(used))]]

    @cached_property
    def drive_tone(self) -> Floats:
        """A sinusoid locked to the drive."""
        block = self.block
        angle = np.pi * block.since / block.half_words
        return np.stack([block.polarity * np.cos(angle), block.polarity * np.sin(angle)], axis=1)

    @cached_property
    def gain_drift(self) -> Floats:
        """A steady change of amplitude over the block, about its mean."""
        time_s = self.block.time_s
        ramp: Floats = (time_s - time_s.mean()) / np.ptp(time_s)
        return (self.block.polarity * ramp)[:, None]

    @cached_property
    def drift(self) -> Floats:
        """Legendre polynomials from the first degree up, kept well below the drive."""
        time_s = self.block.time_s
        degree = min(_MOST_DEGREE, 4 + int(self.periods / 3))
        return np.asarray(legvander(2 * (time_s - time_s[0]) / np.ptp(time_s) - 1, degree)[:, 1:])

    def disturbances(self, jump: Bools, tones_hz: list[float]) -> Floats:
        """Four columns for each tone, an offset for each piece, and the caller's own."""
        piece = np.cumsum(jump) - jump[0]
        offsets = piece[:, None] == np.arange(piece[-1] + 1)
        tones = [tone_columns(self.block.time_s, tone_hz) for tone_hz in tones_hz]
        return np.hstack([*tones, offsets, self.block.nuisance], dtype=float)
