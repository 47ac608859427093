"""Generalised least squares on one screened block."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.fft import rfft

from dsp.arrays import Floats, Ints
from dsp.detection.design import LeastSquares, divide, factor
from dsp.detection.noise import NoiseModel, whiten
from dsp.detection.screen import Screen

_MOST_PASSES = 5
_FLAT = 0.12  # the scatter of log power at which a further pass gains under 1 % in sigma
_SIGNIFICANT = 3.0


@dataclass(frozen=True)
class Evidence:
    """What one block says about one drive, with all else solved out.

    The normal equations are those of the drive's signal, and last of its gain's drift.
    """

    information: Floats
    score: Floats
    excess: float  # scatter between periods over what the noise model expects, in variance
    excess_z: float  # the same in standard deviations
    tone_cost: float  # variance with the tones fitted over variance without

    @property
    def sigma_v(self) -> float:
        """With the edges taken as ideal and the gain as steady."""
        return float(self.information[0, 0] ** -0.5)


@dataclass(frozen=True)
class Weighed:
    """One block, fitted."""

    drives: list[Evidence | None]  # none for a drive that cannot be told from the disturbances
    residual: Floats  # whitened, and zero at the words left out
    noise_change: float  # the noisiest quarter over the quietest, in power
    degree: int  # of the drift
    spectrum: Floats


def _expected_power(fit: LeastSquares, words: int, size: int) -> Floats:
    """The share of white noise that survives the fit at each frequency."""
    inverse = divide(fit.lower, np.eye(len(fit.lower)))
    taken = rfft((inverse @ fit.columns.T).astype(np.float32), size).view(np.float32)
    squares = np.einsum("ij,ij->j", taken, taken)
    return np.asarray(np.maximum(1 - (squares[::2] + squares[1::2]) / words, 0.0))


def _whitened(screen: Screen, columns: Floats, drives: Ints) -> tuple[Floats, NoiseModel, Floats]:
    """The columns, with the voltage last, and the noise's power at each of the drives' columns."""
    block, words = screen.design.block, int(screen.good.sum())
    model = NoiseModel(block, screen.floor_v, screen.design.corner_hz)
    half_words = min(max(block.slowest.half_words, 14), 64)
    order = round(2 * screen.design.memory_periods * half_words)
    expected = None
    for _ in range(_MOST_PASSES):
        white = whiten(columns, screen.good, block.fresh, model.spectrum, order)
        fit = LeastSquares(white[:, :-1])
        if expected is None:
            expected = _expected_power(fit, words, model.size)
        power = np.abs(rfft(fit.remove(white[:, -1]), model.size)) ** 2 / words
        change = model.update(power, expected)
        reaches = np.abs(rfft(white[:, drives].T, model.size)) ** 2 + 1e-300
        reaches /= reaches.sum(axis=1, keepdims=True)
        reach = reaches.mean(axis=0)
        misfit = np.log(change) - reach @ np.log(change)
        if reach @ misfit**2 < _FLAT**2 and np.abs(misfit).max() < 1:
            break
    return white, model, reaches @ change


def _drift_degree(gram: Floats, most: int) -> int:
    """One more than the highest degree that the record shows. Drift, then voltage, end ``gram``."""
    shown = np.flatnonzero(np.abs(factor(gram)[-1, -1 - most : -1]) > _SIGNIFICANT)
    return min(int(shown[-1]) + 2, most) if shown.size else 1


def solve_out(gram: Floats, kept: list[int], removed: list[int]) -> tuple[Floats, Floats]:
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


def weigh(screen: Screen) -> Weighed:
    """Fit a block."""
    design, block = screen.design, screen.design.block
    signals = [np.column_stack(of) for of in zip(design.signals, design.gain_drift.T, strict=True)]
    disturbances = design.disturbances(screen.jump, screen.tones_hz)
    columns = np.hstack([*signals, disturbances, design.drift, screen.voltage_v[:, None]])
    starts = np.cumsum([0, *(signal.shape[1] for signal in signals)])
    live = screen.good @ np.abs(columns) > 0  # the first knots have no words if they are left out
    live[starts[-1] :] = live[starts[:-1]] = True
    white = np.zeros(columns.shape)
    firsts = np.cumsum(live)[starts[:-1]] - 1
    white[:, live], model, powers = _whitened(screen, columns[:, live], firsts)
    gram = white.T @ white
    voltage, most = len(gram) - 1, design.drift.shape[1]
    degree = _drift_degree(gram / powers.mean(), most)
    fitted = list(range(voltage - most + degree))
    tones = range(starts[-1], starts[-1] + 4 * len(screen.tones_hz))

    # The residual of the freest description of the signal shows how steady the record is.
    residual = white[:, voltage] - _mixed(white, fitted, solve_out(gram, [voltage], fitted)[1])
    found: list[Evidence | None] = []
    for drive, first, stop, power in zip(block.drives, starts, starts[1:], powers, strict=False):
        others = [column for column in fitted if not first <= column < stop]
        reduced, slopes = solve_out(gram, [*range(first, stop), voltage], others)
        if not reduced[0, 0] > 1e-7 * gram[first, first]:
            found.append(None)
            continue
        toneless = [column for column in others if column not in tones]
        tone_cost = float(solve_out(gram, [first], toneless)[0][0, 0] / reduced[0, 0])
        reference = white[:, first] - _mixed(white, others, slopes)
        period_words = max(round(2 * drive.half_words), 2)
        excess = _scatter(reference, residual / math.sqrt(power), period_words)
        reduced /= power
        found.append(Evidence(reduced[:-1, :-1], reduced[:-1, -1], *excess, tone_cost))
    quarters = [float(np.mean(part**2)) for part in np.array_split(residual[screen.good], 4)]
    noise_change = 1.0 if model.at_floor else max(quarters) / max(min(quarters), 1e-300)
    return Weighed(found, residual / math.sqrt(powers.mean()), noise_change, degree, model.spectrum)


def _mixed(white: Floats, columns: list[int], slopes: Floats) -> Floats:
    """These columns, added up in the proportions that the first column of ``slopes`` gives."""
    mix = np.zeros(white.shape[1])
    mix[columns] = slopes[:, 0]
    return white @ mix
