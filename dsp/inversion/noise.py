"""The errors of the equations: those that are stated, and those that the misfit reveals.

Each station errs in its leak and its through share together, and a through share enters two
changes. The covariance of the rows therefore has only two diagonals beside its main one.
"""

import math
from dataclasses import astuple, dataclass, replace

import numpy as np
from scipy.linalg import cholesky_banded
from scipy.linalg.lapack import dtbtrs
from scipy.optimize import minimize

from dsp.arrays import Bools, Floats
from dsp.inversion.earth import Modelled
from dsp.inversion.equations import Equations, Layers, interleaved, rows_of
from dsp.inversion.pipe import Pipe
from dsp.inversion.readings import Readings, between

# How far the model differs from an independent solver, as one sigma.
_OF_LEAK = 0.003
_OF_CONTRAST = 0.007  # at a boundary
_OF_REMAINDER = 0.1
_LEAST = 1e-8  # of the current

_SLIGHT_NOISE = 0.6  # beside the stated noise, chance alone can suggest this much more
_DEEPER = np.log([1.0, 1.5, 1.0, 1.0])
_MOST_BLOCKS = 24
_MEDIAN_OF_NORMAL = 0.6745


@dataclass(frozen=True)
class Errors:
    """One sigma of each kind of error that the stations' own sigmas leave out."""

    noise_v: float = 1e-11
    """On each segment in each stage."""
    depth_m: float = 0.01
    mismatch: float = 30e-6
    """Between the currents of a station's two stages, relative to them."""
    wander: float = 0.002
    """A random walk of the through share, over one metre, relative to what moves it."""


_USUAL = np.log(astuple(Errors()))
_SPREAD = np.log([1e4, 5.0, 10.0, 5.0])  # how far each may be from the usual, before any data
_LOWEST, _HIGHEST = np.log([1e-12, 1e-4, 1e-6, 0.002]), np.log([1e-5, 0.3, 0.1, 1.0])


class Whitener:
    """Turns rows into ones with independent errors of unit variance."""

    def __init__(self, band: Floats) -> None:
        self._factor = cholesky_banded(band, lower=True, check_finite=False)

    def __call__(self, rows: Floats) -> Floats:
        if not rows.size:
            return rows
        return np.asarray(dtbtrs(self._factor, rows, uplo="L")[0])

    @property
    def log_determinant(self) -> float:
        return 2 * float(np.log(self._factor[0]).sum())


class Noise:
    """The covariance of the rows, as a band, for any size of each kind of error.

    ``doubt`` multiplies the model's own errors while it has not yet settled.
    """

    def __init__(
        self,
        readings: Readings,
        pipe: Pipe,
        modelled: Modelled,
        layers: Layers,
        depth_sigma_m: float,
        doubt: float,
    ) -> None:
        equations, depth_m = modelled.equations, readings.depth_m
        self._readings, self._equations, self._drift = readings, equations, modelled.drift
        spacing_m, apart_m = equations.spacing_m, np.diff(depth_m)

        def leak_at(down_m: float) -> Floats:
            return equations.gain_ohm * spacing_m * layers.seen(depth_m + down_m, spacing_m)[0]

        leak, reach_m = leak_at(0.0), max(1.7 * depth_sigma_m, 0.01)
        higher, lower = leak_at(-reach_m), leak_at(reach_m)
        drift_per_m = modelled.drift.sum() / apart_m.sum()
        drift_per_m *= readings.series_s / readings.series_s.mean()
        by_depth = _together((lower - higher) / (2 * reach_m), drift_per_m - leak / spacing_m)
        by_depth[0] += ((lower - 2 * leak + higher) / (2 * reach_m)) ** 2 / 2  # round a corner
        moving = between(np.abs(drift_per_m) + np.abs(leak) / spacing_m)

        contrast = np.ptp([leak_at(-spacing_m), leak, leak_at(spacing_m)], axis=0)
        model = (_OF_LEAK * leak) ** 2 + (_OF_CONTRAST * contrast) ** 2
        model += (_OF_REMAINDER * modelled.remainder) ** 2
        collar = (pipe.leak_doubt(readings) * leak) ** 2
        own = readings.stated + _LEAST**2 * np.array([[1], [1], [0]])
        own[0] += doubt**2 * model + collar + (readings.potential_sigma * leak) ** 2
        own[1] += (collar + (doubt * _OF_CONTRAST * contrast) ** 2) / 4
        walk = pipe.change_variance(readings) + _LEAST**2
        walk += (moving * apart_m * between(readings.potential_sigma)) ** 2
        walk += (doubt**2 - 1) * (Errors.wander * moving) ** 2 * apart_m
        self._known = _band(own, walk)
        self._kinds = np.array(
            [
                _band(readings.per_volt),
                _band(by_depth),
                _band(_together(leak, readings.through)),
                _band(0 * own, moving**2 * apart_m),
            ]
        )

    def band(self, errors: Errors, wild: Bools | None = None) -> Floats:
        """Rows that are ``wild`` get so large a variance that they count for nothing."""
        band = self._known + np.tensordot(np.square(astuple(errors)), self._kinds, 1)
        if wild is not None:
            band[0, wild] += 1.0
        return np.asarray(band)

    def stated_leak_variance(self, errors: Errors) -> Floats:
        """Of each leak, without any noise beyond the sigma that its station gave."""
        extra = self._readings.per_volt[0] * errors.noise_v**2 * self._readings.has_sigma
        return np.asarray(self.band(errors)[0, ::2] - extra)

    def first_guess(self, errors: Errors) -> Errors:
        """From scatter that no beds could cause, so that none are invented to explain it."""
        readings, equations = self._readings, self._equations
        lost = between(readings.leak) * np.diff(readings.depth_m) / equations.spacing_m
        unexplained = _variance(np.diff(readings.through) + lost - self._drift) / 2
        rough = _variance(np.diff(readings.leak, 2)) / 6
        stated, per_volt = np.median(readings.stated, axis=1), np.median(readings.per_volt, axis=1)
        noise_v2 = max(min(rough, 4 * unexplained) - stated[0], 0.0) / per_volt[0]
        left = max(unexplained - stated[1] - noise_v2 * per_volt[1], 0.0)
        mismatch = np.sqrt(left) / np.median(readings.split)
        noise_v = max(float(np.sqrt(noise_v2)), errors.noise_v)
        return self._unless_slight(replace(errors, noise_v=noise_v, mismatch=max(mismatch, 1e-6)))

    def fitted(
        self, errors: Errors, layers: Layers, wild: Bools, block_m: float, depth_known: bool
    ) -> Errors:
        """By restricted maximum likelihood, which allows for what the beds absorb."""
        blocks = [stations for stations, _ in self._equations.blocks(block_m)]
        known, parts = self.band(Errors(0, 0, 0, 0), wild), []
        for stations in blocks[:: math.ceil(len(blocks) / _MOST_BLOCKS)]:
            rows, columns = rows_of(stations), _columns(self._equations.part(stations), layers)
            parts.append((self._kinds[:, :, rows].copy(), known[:, rows], columns))
        free = np.array([True, not depth_known, True, True])
        sigmas = np.array(astuple(errors))

        def cost(logs: Floats) -> float:
            sigmas[free] = np.exp(logs)
            total = float((((logs - _USUAL[free]) / _SPREAD[free]) ** 2).sum())
            for kinds, known, columns in parts:
                whiten = Whitener(known + (sigmas**2 @ kinds.reshape(4, -1)).reshape(known.shape))
                white = whiten(columns)
                scales = np.abs(np.diag(np.linalg.qr(np.r_[white, _priors(white)], mode="r")))
                total += whiten.log_determinant + 2 * np.log(scales[:-1]).sum() + scales[-1] ** 2
            return total

        # Where an error is too small to show, so is its slope: start from where it would.
        start = np.array(astuple(errors))
        start[0] = max(start[0], _SLIGHT_NOISE * self._stated_v)
        logs = np.log(start[free]).clip(_LOWEST[free], _HIGHEST[free] - 1)
        options = {"initial_simplex": logs + np.eye(len(logs) + 1, len(logs)), "maxfev": 120}
        best = minimize(
            cost,
            logs,
            method="Nelder-Mead",
            bounds=list(zip(_LOWEST[free], _HIGHEST[free], strict=True)),
            options=options | {"xatol": 0.3, "fatol": 0.1},
        )
        logs = best.x
        # Depth errors show only at boundaries, which absorb much of them, so the likeliest size
        # is often far too small. Take the largest that is within one sigma of it.
        while not depth_known and logs[1] < _HIGHEST[1] and cost(logs + _DEEPER) < best.fun + 1:
            logs = logs + _DEEPER
        sigmas[free] = np.exp(logs)
        return self._unless_slight(Errors(*sigmas.tolist()))

    @property
    def _stated_v(self) -> float:
        """The usual noise that the stations gave; zero unless they all gave one."""
        readings = self._readings
        usual_v2 = np.median(readings.stated[0] / readings.per_volt[0])
        return math.sqrt(usual_v2) if readings.has_sigma.all() else 0.0

    def _unless_slight(self, errors: Errors) -> Errors:
        slight = errors.noise_v < _SLIGHT_NOISE * self._stated_v
        return replace(errors, noise_v=0.0) if slight else errors


def _columns(part: Equations, layers: Layers) -> Floats:
    """What the unknowns can explain, each at the size it may have, and last the misfit."""
    near = part.reached(layers.edges_m)
    contrast = np.diff(layers.apparent_s_per_m)[near]
    largest = np.abs(layers.apparent_s_per_m).max()
    edges_m = layers.edges_m[near]
    moves = part.shifts(edges_m) * contrast * part.spacing_m
    misfit = part.values - part.predicted(layers)
    return np.asarray(np.c_[part.beds(edges_m) * largest, moves, part.drift, misfit])


def _priors(columns: Floats) -> Floats:
    return np.eye(columns.shape[1] - 1, columns.shape[1])


def _together(leak: Floats, through: Floats) -> Floats:
    """The variances and the covariance of one error that enters both."""
    return np.array([leak**2, through**2, leak * through])


def _band(own: Floats, walk: Floats | float = 0.0) -> Floats:
    """The lower band of the rows' covariance, from the stations' own and that of a random walk."""
    leak, through, both = own
    return np.array(
        [
            interleaved(leak, through[:-1] + through[1:] + walk),
            interleaved(-both, both[1:]),
            interleaved(0 * leak, -through[1:]),
        ]
    )


def _variance(values: Floats) -> float:
    """From the median deviation, which bed boundaries and collars do not move."""
    return float(np.median(np.abs(values - np.median(values))) / _MEDIAN_OF_NORMAL) ** 2
