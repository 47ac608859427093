"""One window's weighted least squares, and the two fits that are made with it."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product

import numpy as np
from scipy.linalg import orth
from scipy.optimize import nnls

from dsp.arrays import Bools, Complexes, Floats, Ints
from dsp.em.record import Cycle
from dsp.em.sheets import SheetTable
from dsp.errors import DataError

# Gates that see only the time between pulses, when the primary voltage is constant.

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


# One window's least squares, scaled so that the noise in every row is one.


class Observation:
    """The harmonics of a cycle that enter the fit: all of each, or their off-time gates."""

    def __init__(self, cycle: Cycle, used: Ints, off_time: bool = False) -> None:
        self.drive, self.voltage = cycle.drive[used], cycle.voltage[used]
        self.trend = cycle.trend[used]
        self.weight: Floats = 2 / cycle.variance[used]
        self._gates = self._independent_gates() if off_time else None
        self.data = self.whiten(self.voltage[:, None])[:, 0]

    def _independent_gates(self) -> Floats:
        # One more row, matched to the primary, carries the scale and nothing else.
        rows = np.vstack([gates(self.drive), self.drive.conj()]) / np.sqrt(self.weight)
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
        return np.asarray(orth(np.hstack([rows.real, -rows.imag]).T, rcond=1e-6).T)

    def whiten(self, voltages: Complexes) -> Floats:
        """Harmonics by columns, as real rows of unit noise."""
        scaled = voltages * np.sqrt(self.weight)[:, None]
        rows = np.vstack([scaled.real, scaled.imag])
        return rows if self._gates is None else self._gates @ rows

    @cached_property
    def size(self) -> float:
        """The typical voltage per unit of drive, whatever its phase."""
        power = self.weight @ np.abs(self.voltage) ** 2
        return float(np.sqrt(power / (self.weight @ np.abs(self.drive) ** 2)))


@dataclass(frozen=True)
class Fit:
    """A ground model's fit to a window."""

    chi2: float
    parameters: int
    secondary: Complexes
    """Voltage per unit of drive, before the receiver's response."""
    free: Floats
    """The primary's amplitude, and then those of the problem's other free shapes."""

    @property
    def gain(self) -> float:
        return float(self.free[0])

    def score(self, noise: float) -> float:
        """Lower is better: a parameter must earn its place. ``noise`` is the misfit per row."""
        return self.chi2 / noise + 6 * self.parameters


class Problem:
    """The primary and ``shapes`` take any amplitude; ground models compete for the rest."""

    def __init__(self, seen: Observation, receiver: Complexes, shapes: Complexes) -> None:
        self.seen = seen
        self._primary = (seen.drive * receiver)[:, None]
        self.free = self.columns(np.c_[np.ones(len(receiver)), shapes])
        self._lengths = np.linalg.norm(self.free, axis=0) + np.finfo(float).tiny
        self._inverse = np.linalg.pinv(self.free / self._lengths, rcond=1e-10)
        self.data = self.split(seen.data[:, None])[1][:, 0]
        self.spare = len(self.data) - self.free.shape[1]
        """Degrees of freedom before any ground is fitted."""

    def columns(self, responses: Complexes) -> Floats:
        """The rows that responses, relative to the primary, would give."""
        return self.seen.whiten(self._primary * responses)

    def split(self, columns: Floats) -> tuple[Floats, Floats]:
        """How much of each free shape the columns hold, and what is left of them."""
        held = self._inverse @ columns / self._lengths[:, None]
        return held, columns - self.free @ held

    def explained(self, responses: Complexes) -> Floats:
        """The fall in chi-squared from each response alone, at its best amplitude."""
        left = self.split(self.columns(responses))[1]
        return np.asarray(
            (self.data @ left) ** 2 / (np.sum(left**2, axis=0) + np.finfo(float).tiny)
        )

    def fit(self, secondary: Complexes, parameters: int) -> Fit:
        """The fit with this secondary field taken as known."""
        held, left = self.split(self.seen.data[:, None] - self.columns(secondary[:, None]))
        return Fit(float(np.sum(left**2)), parameters, secondary, held[:, 0])

    def noise(self, fit: Fit) -> float:
        """The misfit per degree of freedom, but never less than the measured noise."""
        return max(1.0, fit.chi2 / max(self.spare - fit.parameters, 1))


# Non-negative amplitudes of the references, and their uncertainty.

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


# The single horizontal sheet that fits a window best.

SCALE_SIGMA = 0.05  # of a sheet's amplitude: 1.7 % of height or offset, since it goes as the cube


@dataclass(frozen=True)
class Scale:
    """What the primary says of a sheet's amplitude."""

    share: float = 1.0
    """The receiver's gain over this window's primary, which swings."""
    sigma: float = SCALE_SIGMA

    def allows(self, amplitude: float) -> bool:
        return abs(amplitude - 1) <= 3 * self.sigma


LOOSE_SCALE = Scale(sigma=0.2)  # until the gain and the swing are known


@dataclass(frozen=True)
class Sheet:
    fit: Fit
    conductance_s: float
    log_sigma: float
    amplitude: float
    """One for a sheet at the stated height."""
    bounded: bool
    """The data rule out both ends of the search."""
    evidence: float
    """The greatest fall in chi-squared from a sheet's shape at any amplitude, of either sign."""


def scale_ground(problem: Problem, responses: Complexes, scale: Scale) -> tuple[Floats, Floats]:
    """Each response's best voltage amplitude, and the residual rows that it leaves.

    The last row pulls the amplitude towards the one that the primary implies. That decides where
    the shape alone cannot, and gives way where it can.
    """
    held, left = problem.split(problem.columns(responses))
    primary = problem.split(problem.seen.data[:, None])[0][0, 0]
    pull = 1 / (scale.sigma * problem.seen.size)
    columns = np.vstack([left, pull * (1 + scale.share * held[0])])
    data = np.r_[problem.data, pull * scale.share * primary]
    amplitude = data @ columns / np.sum(columns**2, axis=0)
    return amplitude, data[:, None] - columns * amplitude


def fit_sheet(problem: Problem, table: SheetTable, scale: Scale) -> Sheet:
    """Search every conductance, then close in on the best."""

    def cost(responses: Complexes) -> Floats:
        return np.asarray(np.sum(scale_ground(problem, responses, scale)[1] ** 2, axis=0))

    grid, costs = table.log_grid, cost(table.on_grid)
    best, step = float(grid[1:-1][costs[1:-1].argmin()]), float(grid[1] - grid[0])
    for _ in range(4):
        before, middle, after = cost(table.at(best + step * np.array([-1.0, 0.0, 1.0])))
        bend = max(before + after - 2 * middle, 1e-12)
        curvature = bend / (2 * step**2)
        best += step * float(np.clip((before - after) / (2 * bend), -1, 1))
        step /= 4
    response = table.at(np.array([best]))
    amplitude, residual = scale_ground(problem, response, scale)
    fit = problem.fit(response[:, 0] * amplitude[0], parameters=1)
    noise = problem.noise(fit)
    # Far from a parabola, as when two conductances fit alike, the three-sigma range tells more.
    allowed = costs - np.sum(residual**2) < 9 * noise
    reach = np.abs(grid[allowed] - best).max(initial=0.0)
    return Sheet(
        fit,
        conductance_s=float(np.exp(best)),
        log_sigma=max(float(np.sqrt(noise / curvature)), float(reach) / 3),
        amplitude=float(amplitude[0] / (scale.share * fit.gain)),
        bounded=not (allowed[0] or allowed[-1]),
        evidence=float(problem.explained(table.on_grid).max()),
    )
