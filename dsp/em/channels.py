"""Non-negative amplitudes of the references, and their uncertainty."""

from dataclasses import dataclass
from itertools import combinations, product

import numpy as np
from scipy.optimize import nnls

from dsp.arrays import Bools, Complexes, Floats
from dsp.em.problem import Fit, Problem

_DRAWS = 48


@dataclass(frozen=True)
class Library:
    """References at a record's frequencies."""

    responses: Complexes
    compact: Bools
    reversible: bool = False
    """The coil may be wired, or flown, either way round."""
    restraint: Floats | float = 0.0
    """In a loose fit, the weight of each amplitude in a sum that is expected to be about one."""

    def signs(self) -> list[Floats]:
        """Sheets share one sign of coupling, and compact bodies another that is not known."""
        sheets = (1.0, -1.0) if self.reversible and not self.compact.all() else (1.0,)
        bodies = (1.0, -1.0) if self.compact.any() else (1.0,)
        return [np.where(self.compact, body, sheet) for sheet, body in product(sheets, bodies)]


@dataclass(frozen=True)
class Channels:
    fit: Fit
    amplitude: Floats
    sigma: Floats


def _solve(matrix: Floats, data: Floats) -> tuple[Floats, float]:
    lengths = np.linalg.norm(matrix, axis=0) + np.finfo(float).tiny
    amplitude, misfit = nnls(matrix / lengths, data, maxiter=100 * matrix.shape[1])
    return amplitude / lengths, misfit**2


def _fewest(matrix: Floats, data: Floats, noise: float) -> Floats:
    """Neighbouring references look alike: keep only those that the data calls for."""
    count = matrix.shape[1]
    everything, least = _solve(matrix, data)
    best, best_score = everything, least / noise + 6 * int(np.count_nonzero(everything))
    if data @ data / noise < best_score + 4:
        best, best_score = np.zeros(count), float(data @ data) / noise - 4
    for size in (1, 2, 3) if count <= 8 else (1, 2):
        if least / noise + 6 * size >= best_score:
            break
        for subset in map(list, combinations(range(count), size)):
            amplitude, chi2 = _solve(matrix[:, subset], data)
            if (score := chi2 / noise + 6 * size) < best_score:
                best, best_score = np.zeros(count), score
                best[subset] = amplitude
    return best


def _reduce(problem: Problem, library: Library, gain: float) -> tuple[Floats, Floats]:
    """The same least squares in no more rows than there are references."""
    basis, matrix = np.linalg.qr(problem.split(problem.columns(library.responses * gain))[1])
    return matrix, basis.T @ problem.data


def _as_fit(problem: Problem, library: Library, gain: float, amplitude: Floats) -> Fit:
    return problem.fit(library.responses @ amplitude * gain, int(np.count_nonzero(amplitude)))


def fit_loosely(problem: Problem, library: Library, gain: float) -> Fit:
    """The best that any mixture can do, at amplitudes that a ground can give."""
    matrix, data = _reduce(problem, library, gain)
    data = np.r_[data, 0.0]
    total = np.ones(len(library.compact)) * library.restraint
    solved = [(*_solve(np.vstack([matrix * sign, total]), data), sign) for sign in library.signs()]
    amplitude, _, sign = min(solved, key=lambda one: one[1])
    return _as_fit(problem, library, gain, amplitude * sign)


def fit_channels(problem: Problem, library: Library, gain: float) -> Channels:
    """Amplitudes in units of each reference, for a receiver of ``gain``."""
    matrix, data = _reduce(problem, library, gain)
    solved = [(*_solve(matrix * sign, data), sign) for sign in library.signs()]
    full, _, full_sign = min(solved, key=lambda one: one[1])
    noise = problem.noise(_as_fit(problem, library, gain, full * full_sign))
    sparse = [(_fewest(matrix * sign, data, noise) * sign, sign) for sign in library.signs()]
    fits = [(_as_fit(problem, library, gain, found), found, sign) for found, sign in sparse]
    fit, amplitude, sign = min(fits, key=lambda one: one[0].score(noise))
    # A covariance would ignore the bounds and the unused channels, so refit under fresh noise.
    draws = np.random.default_rng(0).standard_normal((_DRAWS // 2, len(data))) * np.sqrt(noise)
    refits = [_solve(matrix * sign, data + draw)[0] * sign for draw in np.r_[draws, -draws]]
    sigma = np.sqrt(np.mean((np.array(refits) - amplitude) ** 2, axis=0))
    alone = np.sqrt(noise) / (np.linalg.norm(matrix, axis=0) + np.finfo(float).tiny)
    return Channels(fit, amplitude + 0.0, np.maximum(sigma, alone))
