"""Generalised least squares on one screened block."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.fft import rfft

from dsp.arrays import Floats
from dsp.detection.design import LeastSquares, divide, factor
from dsp.detection.noise import NoiseModel
from dsp.detection.screen import Screen
from dsp.detection.whiten import whiten

_MOST_PASSES = 5
_FLAT = 0.12  # the scatter of log power at which a further pass gains under 1 % in sigma
_SIGNIFICANT = 3.0


@dataclass(frozen=True)
class Evidence:
    """What one block says about the signal's columns, with every disturbance solved out."""

    information: Floats
    score: Floats
    word_sigma_v: float
    excess: float  # scatter between periods over what the noise model expects, in variance
    excess_z: float  # the same in standard deviations
    gain_change_v: float  # over the block; zero unless it is significant
    noise_change: float  # the noisiest quarter over the quietest, in power
    tone_cost: float  # variance with the tones fitted over variance without
    degree: int  # of the drift
    spectrum: Floats

    @property
    def amplitude_v(self) -> float:
        """With the edges taken as ideal."""
        return float(self.score[0] / self.information[0, 0])

    @property
    def sigma_v(self) -> float:
        """With the edges taken as ideal."""
        return float(self.information[0, 0] ** -0.5)


def _expected_power(fit: LeastSquares, words: int, size: int) -> Floats:
    """The share of white noise that survives the fit at each frequency."""
    inverse = divide(fit.lower, np.eye(len(fit.lower)))
    taken = rfft((inverse @ fit.columns.T).astype(np.float32), size).view(np.float32)
    squares = np.einsum("ij,ij->j", taken, taken)
    return np.asarray(np.maximum(1 - (squares[::2] + squares[1::2]) / words, 0.0))


def _whitened(screen: Screen, columns: Floats) -> tuple[Floats, NoiseModel]:
    """The columns, with the voltage last, scaled so that the noise has unit power at the drive."""
    block = screen.design.block
    model, words = NoiseModel(block, screen.floor_v), int(screen.good.sum())
    order = min(max(round(1.4 * block.half_words), 20), 90)
    expected = None
    for _ in range(_MOST_PASSES):
        white = whiten(columns, screen.good, block.fresh, model.spectrum, order)
        fit = LeastSquares(white[:, :-1])
        if expected is None:
            expected = _expected_power(fit, words, model.size)
        power = np.abs(rfft(fit.remove(white[:, -1]), model.size)) ** 2 / words
        change = model.update(power, expected)
        reach = np.abs(rfft(white[:, 0], model.size)) ** 2 + 1e-300
        reach /= reach.sum()
        misfit = np.log(change) - reach @ np.log(change)
        if reach @ misfit**2 < _FLAT**2 and np.abs(misfit).max() < 1:
            break
    return white / math.sqrt(reach @ change), model


def _drift_degree(gram: Floats, most: int) -> int:
    """One more than the highest degree that the record shows. Drift, then voltage, end ``gram``."""
    shown = np.flatnonzero(np.abs(factor(gram)[-1, -1 - most : -1]) > _SIGNIFICANT)
    return min(int(shown[-1]) + 2, most) if shown.size else 1


def _solve_out(gram: Floats, kept: list[int], removed: list[int]) -> tuple[Floats, Floats]:
    """The normal equations of ``kept`` alone, and each one's coefficients on ``removed``."""
    lower = factor(gram[np.ix_(removed, removed)])
    shared = divide(lower, gram[np.ix_(removed, kept)])
    slopes = divide(lower, shared, transposed=True)
    return gram[np.ix_(kept, kept)] - shared.T @ shared, slopes


def _scatter(reference: Floats, residual: Floats, period_words: int) -> tuple[float, float]:
    """Compare each period's own amplitude with the noise model: a ratio, and its z-score."""
    starts = np.arange(0, reference.size, period_words)
    score, weight = (np.add.reduceat(reference * other, starts) for other in (residual, reference))
    freedom = weight.sum() ** 2 / (weight @ weight) - 1
    if not freedom >= 1:
        return 1.0, 0.0
    ratio = float(score @ score / weight.sum() * (freedom + 1) / freedom)
    return ratio, chi_squared_z(ratio, freedom)


def chi_squared_z(ratio: float, freedom: float) -> float:
    """How many standard deviations chi-squared over its freedom lies above 1 (Wilson-Hilferty)."""
    width = 2 / (9 * freedom)
    return (math.cbrt(ratio) - 1 + width) / math.sqrt(width)


def weigh(screen: Screen) -> Evidence | None:
    """Fit a block; None if its drive cannot be told from its disturbances."""
    design, block = screen.design, screen.design.block
    signal = np.hstack([design.signal, design.drive_tone])
    disturbances = design.disturbances(screen.jump, screen.tones_hz)
    parts = [signal, design.gain_drift, disturbances, design.drift, screen.voltage_v[:, None]]
    columns = np.hstack(parts)
    white, model = _whitened(screen, columns)
    gram = white.T @ white
    gain, voltage, most = signal.shape[1], len(gram) - 1, design.drift.shape[1]
    kept = [*range(gain), voltage]
    degree = _drift_degree(gram, most)
    removed = list(range(gain, voltage - most + degree))
    reduced, slopes = _solve_out(gram, kept, removed)
    if not reduced[0, 0] > 1e-7 * gram[0, 0]:
        return None
    toneless = [gain, *removed[1 + 4 * len(screen.tones_hz) :]]
    tone_cost = _solve_out(gram, [0], toneless)[0][0, 0] / reduced[0, 0]

    # The residual of the freest description of the signal shows how steady the record is.
    mix = np.zeros((len(gram), 2))
    freest = _solve_out(gram, [voltage], [*range(gain), *removed])[1][:, 0]
    mix[[*range(gain), *removed], 0], mix[voltage, 0] = -freest, 1.0
    mix[removed, 1], mix[0, 1] = -slopes[:, 0], 1.0
    residual, reference = (white @ mix).T
    period_words = max(round(1 / (block.frequency_hz * block.word_s)), 2)
    excess, excess_z = _scatter(reference, residual, period_words)
    gain_sigma_v = _solve_out(gram, [gain], [0, *removed[1:]])[0][0, 0] ** -0.5
    quarters = [np.mean(part**2) for part in np.array_split(residual[screen.good], 4)]
    return Evidence(
        information=reduced[:-1, :-1],
        score=reduced[:-1, -1],
        word_sigma_v=screen.noise_v(),
        excess=excess,
        excess_z=excess_z,
        gain_change_v=float(freest[gain]) if abs(freest[gain]) > 5 * gain_sigma_v else 0.0,
        noise_change=1.0 if model.at_floor else max(quarters) / max(min(quarters), 1e-300),
        tone_cost=float(tone_cost),
        degree=degree,
        spectrum=model.spectrum,
    )
