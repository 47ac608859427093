"""The columns that describe one block of a record, and least squares on them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.linalg.lapack import dpotrf, dpotrs, dtrtrs

from dsp.arrays import Bools, Floats
from dsp.detection.edge import FILTER_WORDS, edge_basis, edge_knots
from dsp.detection.planning import BENCH_CORNER_HZ
from dsp.detection.record import Drive, Record
from dsp.jit import lean_kernel

EARLY_BINS = 2  # words before an edge, which move if the polarity is logged late
_MOST_DEGREE = 16
_RIDGE = 1e-12  # keeps empty and repeated columns harmless


def tone_columns(time_s: Floats, frequency_hz: float) -> Floats:
    """Cosine and sine, then both times a ramp, which take up an error in the frequency."""
    columns = np.empty((time_s.size, 4))
    _turn(np.ascontiguousarray(time_s), 2 * math.pi * frequency_hz, columns)
    if np.abs(columns[:2, :2]).max(axis=0).min() < 1e-9:  # at half the word rate, one is null
        columns[np.abs(columns) < 1e-9] = 0.0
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


def frequency_error(coefficients: Floats, cycles_per_word: float) -> float:
    """The radians that a tone gains on its ``tone_columns`` over the block."""
    if math.isclose(cycles_per_word, 0.5):  # there, its cosine and sine are one column
        return 0.0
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

    def covariance(self, sums: Floats) -> Floats:
        """Of these sums of the coefficients, one in each row, in white noise of unit variance."""
        half = divide(self.lower, sums.T)
        return half.T @ half

    def step_gains(self, residual: Floats) -> Floats:
        """What an offset from each row on would take from the residual's sum of squares."""
        basis = divide(self.lower, self.columns.T)
        absorbed = (np.cumsum(basis[:, ::-1], axis=1) ** 2).sum(axis=0)
        left = np.arange(1, residual.size + 1) - absorbed
        return np.asarray(np.cumsum(residual[::-1]) ** 2 / np.maximum(left, 1e-3))[::-1]

    def remove(self, values: Floats) -> Floats:
        """What the columns cannot explain."""
        return values - self.columns @ self.solve(values)


def _signal(drive: Drive) -> Floats:
    basis = edge_basis(max(int(drive.half_words), 1))
    knots = basis.shape[1] + 1
    columns = np.zeros((drive.polarity.size, knots + EARLY_BINS + 2))
    columns[:, 0] = drive.polarity
    columns[:, 1:knots] = basis.take(drive.since, axis=0, mode="clip") * drive.swing[:, None]
    if drive.half_words >= 12:
        rows = np.flatnonzero(drive.until < EARLY_BINS)
        columns[rows, knots + drive.until[rows]] = drive.next_swing[rows]
    angle = np.pi * drive.since / drive.half_words
    columns[:, -2], columns[:, -1] = drive.polarity * np.cos(angle), drive.polarity * np.sin(angle)
    return columns


@dataclass(frozen=True)
class Design:
    """The columns of a block that do not depend on what is found in it."""

    block: Record
    corner_hz: float = BENCH_CORNER_HZ
    """Below this the noise is expected to rise as 1/f. The record may show otherwise."""
    memory_periods: float = 0.7
    """How far back the whitening looks. This is quick, but may leave sigma a few per cent low."""

    @cached_property
    def periods(self) -> float:
        """How many periods of the slowest drive the block holds."""
        return len(self.block) * self.block.word_s * self.block.slowest.frequency_hz

    @cached_property
    def signals(self) -> list[Floats]:
        """Each drive's columns. They are its polarity, the departure from that at each knot after
        an edge and in each word before one, and a sinusoid locked to it.
        """
        return [_signal(drive) for drive in self.block.drives]

    @cached_property
    def sharp_edges(self) -> Floats:
        """Those of the first few words after an edge that are there to fit.

        The later knots would swallow a tone near a harmonic before it could be found.
        """
        block, columns = self.block, []
        for drive, signal in zip(block.drives, self.signals, strict=True):
            words = signal[:, 1 : 1 + min(FILTER_WORDS, edge_knots(drive.half_words).size - 1)]
            columns.append(words[:, (block.present & block.allowed) @ np.abs(words) > 0])
        return np.hstack(columns)

    @cached_property
    def arches(self) -> Floats:
        """Each drive's own sinusoid, where pauses between stages would spread it into tones."""
        columns = np.hstack([signal[:, -2:] for signal in self.signals])
        return columns if len(self.signals) > 1 else columns[:, :0]

    @cached_property
    def polarities(self) -> Floats:
        """A column for each drive."""
        return np.column_stack([drive.polarity for drive in self.block.drives])

    @cached_property
    def gain_drift(self) -> Floats:
        """A steady change of each amplitude over the whole record, about its middle.

        Every amplitude is then that of the same instant, however the drives share the time.
        """
        first_s, last_s = self.block.span_s
        ramp: Floats = (self.block.time_s - (first_s + last_s) / 2) / (last_s - first_s)
        return self.polarities * ramp[:, None]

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
