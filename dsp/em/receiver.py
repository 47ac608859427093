"""The receiver's own response, which must not be mistaken for the ground's.

A delay of 10 ns turns 300 ppm of a 5 kHz primary into quadrature, as much as many a conductor
gives. Fitting terms for it costs precision, so a record gets only the terms that it shows.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from dsp.arrays import Complexes, Floats
from dsp.em.problem import (
    LOOSE_SCALE,
    Fit,
    Library,
    Observation,
    Problem,
    fit_loosely,
    fit_sheet,
    scale_ground,
)
from dsp.em.sheets import SheetTable

MAX_DELAY = 16  # radians of a typical frequency

# Each way of taking a derivative, over the exact one, against radians per sample.
_DERIVATIVES: dict[str, Callable[[Floats], Complexes]] = {
    "exact": lambda angle: np.ones(len(angle), dtype=complex),
    "central": lambda angle: np.sin(angle) / angle + 0j,
    "backward": lambda angle: (1 - np.exp(-1j * angle)) / (1j * angle),
    "forward": lambda angle: (np.exp(1j * angle) - 1) / (1j * angle),
}


@dataclass(frozen=True)
class Receiver:
    """A way of taking the derivative, and then nothing, a delay, or a low-pass filter."""

    derivative: str = "exact"
    terms: Floats = field(default_factory=lambda: np.zeros(0))
    """What is fitted: the delay in samples, or the coefficients of the filter's denominator."""
    filter_lag: float | None = None
    """If there is a filter, a fixed delay in samples that goes with it."""

    def _powers(self, angle: Floats) -> Complexes:
        return np.asarray((1j * angle[:, None]) ** np.arange(1, len(self.terms) + 1))

    def response(self, angle: Floats) -> Complexes:
        derivative, series = _DERIVATIVES[self.derivative](angle), self._powers(angle) @ self.terms
        if self.filter_lag is None:
            return np.asarray(derivative * np.exp(-series))
        return np.asarray(derivative * np.exp(-1j * angle * self.filter_lag) / (1 + series))

    def slopes(self, angle: Floats) -> Complexes:
        """The response's relative change with each term."""
        powers = self._powers(angle)
        return -powers if self.filter_lag is None else -powers / (1 + powers @ self.terms)[:, None]

    @property
    def delay(self) -> float:
        """In samples, at low frequency."""
        own = {"backward": 0.5, "forward": -0.5}.get(self.derivative, 0.0)
        return own + (self.filter_lag or 0.0) + float(self.terms[:1].sum())


@dataclass(frozen=True)
class Setting:
    """What every window of a record shares."""

    angle: Floats
    """Radians per sample at each harmonic in use."""
    step: float
    """The same from one harmonic to the next."""
    sheets: SheetTable
    anything: Library
    """Enough references to imitate any ground."""
    ignored: Complexes
    """Responses that take any amplitude and are not the ground's, such as the carrier's."""


@dataclass(frozen=True)
class Settled:
    receiver: Receiver
    problem: Problem
    """Linear in the receiver's terms, about the values found."""
    fit: Fit
    """The better of one sheet and any mixture."""


_Ground = Callable[[Problem], Fit]


def _refine(
    seen: Observation, receiver: Receiver, setting: Setting, ground: _Ground, steps: int
) -> Settled:
    """Gauss-Newton steps in the receiver's terms, fitting the ground afresh at each."""
    count = len(receiver.terms)
    problem = Problem(seen, receiver.response(setting.angle), setting.ignored)
    fit = ground(problem)
    for _ in range(steps if count and fit.gain else 0):
        others = setting.ignored @ fit.free[len(fit.free) - setting.ignored.shape[1] :]
        total = 1 + (fit.secondary + others) / fit.gain
        slopes = receiver.slopes(setting.angle)
        shapes = np.c_[slopes * total[:, None], setting.ignored]
        problem = Problem(seen, receiver.response(setting.angle), shapes)
        fit = ground(problem)
        step = fit.free[1 : count + 1] / fit.gain
        moved = float(np.abs(slopes @ step).max())
        receiver = replace(receiver, terms=receiver.terms + step / max(1.0, moved))
        if moved < 1e-4:
            break
    return Settled(receiver, problem, fit)


def settle(seen: Observation, receiver: Receiver, setting: Setting) -> Settled:
    """Fit the receiver's terms over one sheet or, if that is clearly better, over any ground."""

    def one_sheet(problem: Problem) -> Fit:
        return fit_sheet(problem, setting.sheets, LOOSE_SCALE).fit

    def mixture(problem: Problem) -> Fit:
        return replace(fit_loosely(problem, setting.anything, simple.fit.gain), parameters=5)

    simple = _refine(seen, receiver, setting, one_sheet, steps=12)
    mixed = _refine(seen, simple.receiver, setting, mixture, steps=4)
    noise = mixed.problem.noise(mixed.fit)
    return min(simple, mixed, key=lambda settled: settled.fit.score(noise))


def _rough_delay(seen: Observation, setting: Setting) -> float:
    """A delay in samples that is close enough for Gauss-Newton steps to start from."""
    angle, power = setting.angle, seen.weight * np.abs(seen.drive) ** 2
    radian = float(np.sqrt(power.sum() / (power @ angle**2)))  # samples, at a typical frequency
    lags = radian * np.arange(-MAX_DELAY, MAX_DELAY, 0.2)
    cross = seen.weight * seen.voltage * seen.drive.conj()
    likest = lags[np.abs((np.exp(1j * np.outer(lags, angle)) @ cross).real).argmax()]

    # A strong secondary field shifts the phase too, so look around with a ground in the model.
    def misfit(lag: float) -> float:
        problem = Problem(seen, np.exp(-1j * angle * lag), np.c_[1j * angle, setting.ignored])
        residual = scale_ground(problem, setting.sheets.on_grid, LOOSE_SCALE)[1]
        return float(np.sum(residual**2, axis=0).min())

    return float(min(likest + radian * np.arange(-3, 3.1, 0.125), key=misfit))


@dataclass(frozen=True)
class _Trial:
    """One form of receiver, fitted to each of a few windows."""

    windows: list[Settled]

    @property
    def receiver(self) -> Receiver:
        terms = np.median([window.receiver.terms for window in self.windows], axis=0)
        return replace(self.windows[0].receiver, terms=terms)

    def noise(self) -> Floats:
        return np.array([window.problem.noise(window.fit) for window in self.windows])

    def score(self, noise: Floats) -> float:
        count, receiver = len(self.windows), self.windows[0].receiver
        # An idle term takes about one from each window's misfit; ask for well beyond that.
        price = (count + 3 * np.sqrt(2 * count) + 5) * len(receiver.terms)
        price += 9 * (receiver.derivative != "exact")
        return float(price + sum(w.fit.score(n) for w, n in zip(self.windows, noise, strict=True)))


def _best(trials: Sequence[_Trial]) -> _Trial:
    noise = np.min([trial.noise() for trial in trials], axis=0)
    return min(trials, key=lambda trial: trial.score(noise))


def choose_receiver(windows: Sequence[Observation], setting: Setting) -> Receiver:
    """The simplest receiver that explains these windows."""

    def attempt(receiver: Receiver) -> _Trial:
        return _Trial([settle(seen, receiver, setting) for seen in windows])

    trials = [attempt(Receiver(derivative)) for derivative in _DERIVATIVES]
    room = min(window.problem.spare for window in trials[0].windows) - 4
    if room < 1:
        return _best(trials).receiver
    rough = float(np.median([_rough_delay(seen, setting) for seen in windows[::2]]))
    delayed = [
        attempt(Receiver(derivative, np.array([start - Receiver(derivative).delay])))
        for derivative in ("exact", "central", "backward")
        for start in (0.0, rough)
    ]
    trials += delayed
    plain = _best(delayed).receiver
    # The delay is either the filter's own, or comes on top of it.
    for last in (
        Receiver("exact", np.array([plain.delay]), filter_lag=0.0),
        Receiver(plain.derivative, np.zeros(1), filter_lag=float(plain.terms[0])),
    ):
        for count in (count for count in (1, 2, 3, 4, 6) if count <= room):
            trial = attempt(replace(last, terms=np.pad(last.terms, (0, count - len(last.terms)))))
            trials.append(trial)
            last = trial.receiver
            if count > 1 and _best(trials) is not trial and np.median(trial.noise()) < 1.2:
                break
    return _best(trials).receiver
