"""One window's least squares, scaled so that the noise in every row is one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import orth

from dsp.arrays import Complexes, Floats, Ints
from dsp.em.averaging import Cycle
from dsp.em.offtime import gates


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
