"""The layered well that reads as one run of stations did.

One station cannot tell a conductive bed nearby from moderate rock all round, and their K differs
by up to a fifth. A log can: it gives the beds, and the pipe's potential and the split of the
current then give the rock above and below it. The numerical model of that well gives K.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dsp.arrays import Floats
from dsp.earth import Bed, NumericalModel, Well
from dsp.earth.well import MAX_OHMM, MIN_OHMM
from dsp.errors import DataError
from dsp.resistivity.beds import pooled, sharpened
from dsp.resistivity.kfactor import KFactor, modelled_k, self_k
from dsp.resistivity.run import Run
from dsp.resistivity.trace import Trace
from dsp.resistivity.voltages import Algorithm

_ROUNDS = 20
_SETTLED = 2e-3  # in K, and in the log of the resistance to earth of each half of the pipe
_BARE_FEEDBACK = 0.2  # of a change in the beds, the most that comes back as one in K
_MARGIN_M = 2.0  # the first and the last bed are taken to go on this far
_END_STATIONS = 4  # at each end, that give the rock beyond it
_COARSE = 0.5  # the refinement that is enough for a derivative, or for a first look
_LONG_M = 100.0  # a longer log is worth that first look
_NUDGE = 0.2  # in log resistivity, for a derivative
_LONGEST_STEP = 1.5
_WEAKEST = 0.2  # rock that hardly moves the readings may still move the check this much
_DAMPING = 0.005  # rock that the log hardly feels stays where it is
_LEAST_SHARE = 0.002
_MOST_SHEATH = 0.95  # of T
_ANNULUS_OHMM = (0.01, 1e4)


class Annulus(NamedTuple):
    """A station inside the outer string, whose leak gives what lies between the strings."""

    depth_m: float
    algorithm: Algorithm
    leak_per_ohm: float


@dataclass(frozen=True)
class Layers:
    """A fitted well, with its K and its readings at each station."""

    well: Well
    factors: list[KFactor]
    modelled: Trace


def fit_layers(
    pipe: Well,
    run: Run,
    annulus: Annulus | None,
    resistive_above: bool,
    advance: Callable[[], None],
) -> Layers:
    """Rebuild the beds and the rock beyond them until the model reads as the tool did.

    ``resistive_above`` starts the search for the rock above the log from the resistive side.
    """
    tool, trace = run.setup.tool, run.trace
    units = np.array([r.leak_unit_s_per_m * r.potential_ohm for r in run.readings])
    sheath_ohmm = pipe.slices.sheath_ohmm[np.searchsorted(pipe.slices.edges_m, trace.depth_m)]
    k = np.array([(self_k(reading) or KFactor(1.0, "self")).value for reading in run.readings])
    feedback = 1.0 if sheath_ohmm.any() else _BARE_FEEDBACK
    beyond = _Beyond(run, pipe.casing.conductance_s_m / float(k.mean()), resistive_above)
    for number in range(_ROUNDS):
        rough = number == 0 and np.ptp(trace.depth_m) > _LONG_M
        logged = _logged_beds(trace, units / trace.potential_ohm, k, sheath_ohmm)
        well, change = beyond.fit(pipe, logged)
        model = NumericalModel(well, tool, _COARSE if rough else 1.0)
        modelled = Trace.modelled(model, trace.depth_m, run.algorithms, advance)
        if min(modelled.leak.min(), modelled.potential_ohm.min()) <= 0:
            raise DataError("no layered well leaks as these stations do")
        transverse_ohmm = (modelled.potential_ohm / (units * modelled.leak)).tolist()
        factors = [
            modelled_k(well, depth_m, tool, ohmm)
            for depth_m, ohmm in zip(run.depths_m, transverse_ohmm, strict=True)
        ]
        previous = k
        k, sheath_ohmm = np.array([(factor.value, factor.sheath_ohmm) for factor in factors]).T
        change = max(change, feedback * float(np.quantile(np.abs(k / previous - 1), 0.9)))
        if annulus:
            pipe, moved = _with_annulus(pipe, model, annulus)
            change = max(change, moved)
        if change < _SETTLED and not rough:
            break
    return Layers(well, factors, modelled)


def _logged_beds(trace: Trace, units: Floats, k: Floats, sheath_ohmm: Floats) -> tuple[Bed, ...]:
    """From every station's signed conductivity, those below the noise included."""
    depths_m, group = trace.groups
    gain = units * k / np.maximum(1 - sheath_ohmm * units * trace.leak, 1 - _MOST_SHEATH)
    count = np.bincount(group)
    rock = np.bincount(group, gain * trace.leak) / count
    noise = np.sqrt(np.bincount(group, (gain * trace.leak_sigma) ** 2)) / count
    thickness_m = np.gradient(depths_m) if depths_m.size > 1 else np.ones(1)
    tops_m, values = sharpened(depths_m, pooled(rock, noise, thickness_m), trace.spacing_m)
    beds = map(Bed, [float(depths_m[0]) - _MARGIN_M, *tops_m.tolist()], (1 / values).tolist())
    return tuple(beds)


def _with_annulus(pipe: Well, model: NumericalModel, annulus: Annulus) -> tuple[Well, float]:
    """The pipe with an annulus nearer to the measured one, and what that may do to K."""
    if not pipe.outer:
        return pipe, 0.0
    there = Trace.modelled(model, np.array([annulus.depth_m]), [annulus.algorithm])
    excess = np.clip(there.leak[0] / there.potential_ohm[0] / annulus.leak_per_ohm, 0.3, 3.0)
    before_ohmm = pipe.outer.annulus_ohmm
    ohmm = float(np.clip(before_ohmm * excess**1.5, *_ANNULUS_OHMM))  # the leak goes as its root
    moved = 0.03 * abs(float(np.log(ohmm / before_ohmm)))
    return replace(pipe, outer=replace(pipe.outer, annulus_ohmm=ohmm)), moved


class _Beyond:
    """The rock above a log and below it, from the stations at its two ends alone."""

    def __init__(self, run: Run, s_m_over_k: float, resistive_above: bool) -> None:
        count = len(run.places)
        taken = max(min(_END_STATIONS, count // 2), 1)
        ends = np.r_[:taken, count - taken : count]
        self._run, self._depths_m = run, run.trace.depth_m[ends]
        self._algorithms = [run.algorithms[index] for index in ends]
        self._wanted = _log_halves_ohm(run.trace.through[ends], run.trace.potential_ohm[ends])
        guess = np.log(s_m_over_k) + 2 * self._wanted  # a line's impedance, inverted
        guess = guess.clip(max=guess.min() + 3)
        guess[0] = guess.max() + 1 if resistive_above else guess[0]
        self._log_ohmm = self._bounded(guess)
        self._slopes: Floats | None = None

    def fit(self, pipe: Well, logged: tuple[Bed, ...]) -> tuple[Well, float]:
        """The well after a few Gauss-Newton steps, and the misfit that the last was to remove."""
        change = np.inf
        for _ in range(3):
            misfit = self._wanted - self._halves(pipe, logged, self._log_ohmm, 1.0)
            if (slopes := self._slopes) is None:
                *nudged, plain = (
                    self._halves(pipe, logged, self._log_ohmm + nudge, _COARSE)
                    for nudge in _NUDGE * np.eye(3, 2)
                )
                slopes = (np.array(nudged) - plain).T / _NUDGE
            step = np.linalg.solve(slopes.T @ slopes + _DAMPING**2 * np.eye(2), slopes.T @ misfit)
            step /= max(np.abs(step).max() / _LONGEST_STEP, 1.0)
            step = self._bounded(self._log_ohmm + step) - self._log_ohmm
            self._log_ohmm = self._log_ohmm + step
            self._slopes = slopes if np.abs(step).max() < 2 * _NUDGE else None
            # Each step leaves at most a fifth of what it removes.
            change = 0.2 * float(np.abs(np.r_[slopes @ step, _WEAKEST * step]).max())
            if change < 5 * _SETTLED:
                break
        return self._well(pipe, logged, self._log_ohmm), change

    def _halves(
        self, pipe: Well, logged: tuple[Bed, ...], log_ohmm: Floats, refinement: float
    ) -> Floats:
        model = NumericalModel(self._well(pipe, logged, log_ohmm), self._run.setup.tool, refinement)
        trace = Trace.modelled(model, self._depths_m, self._algorithms)
        return _log_halves_ohm(trace.through, trace.potential_ohm)

    def _well(self, pipe: Well, logged: tuple[Bed, ...], log_ohmm: Floats) -> Well:
        above_ohmm, below_ohmm = np.exp(log_ohmm).clip(MIN_OHMM, MAX_OHMM).tolist()
        above = Bed(logged[0].top_m - 1, above_ohmm)
        below = Bed(self._run.depths_m[-1] + _MARGIN_M, below_ohmm)
        return replace(pipe, beds=(above, *logged, below))

    @staticmethod
    def _bounded(log_ohmm: Floats) -> Floats:
        return log_ohmm.clip(np.log(MIN_OHMM), np.log(MAX_OHMM) - _NUDGE)


def _log_halves_ohm(through: Floats, potential_ohm: Floats) -> Floats:
    """The resistance to earth of the pipe above the first half of the rows, and below the rest."""
    top, bottom = through.reshape(2, -1).mean(axis=1)
    potentials_ohm = np.maximum(potential_ohm.reshape(2, -1).mean(axis=1), 1e-9)
    return np.asarray(np.log(potentials_ohm / np.maximum([1 - top, bottom], _LEAST_SHARE)))
