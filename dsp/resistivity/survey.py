"""K from a whole log of the tool's own readings, and the check of that log against itself."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dsp.earth import NumericalModel, Well
from dsp.errors import DataError
from dsp.resistivity.check import Check
from dsp.resistivity.kfactor import EVEN_SPLIT, KFactor, self_k
from dsp.resistivity.layers import Annulus, Layers, fit_layers
from dsp.resistivity.pipe import GAP_M, Pipe, Station
from dsp.resistivity.ratio import ABOVE, Ratio
from dsp.resistivity.reading import Reading, Setup
from dsp.resistivity.run import Run
from dsp.resistivity.trace import Trace
from dsp.resistivity.transverse import FIRM_SIGMAS

_BELOW_OUTER_M = 2.0  # this close to an outer shoe, K hangs on that string's unknown details
_BELOW_UNSEEN_OUTER_M = 10.0  # the same, if no station inside it has measured the annulus
_CLOSE = 0.015  # a ratio this near to one is not worth another fit
_CORRECTIONS = 3
_REFERENCE_EFFECT = 0.05  # of the potential: a reference that does less explains no mismatch
_SURFACE_ROCK = (0.25, 4.0)  # over the deep rock, that a correction may assume
_PAY_CONTRAST = 4.0
_PAY_SIGMA = 0.02
_OTHER_K = 0.08
_MISFIT = 0.2  # in log potential: beds between widely spaced stations can leave this much


@dataclass(frozen=True)
class Surveyed:
    """One station as its whole log shows it."""

    reading: Reading
    k: KFactor | None
    ratio: Ratio | None = None
    """As measured, before any correction. ``None`` if the stations are too few."""
    mismatch: bool = False
    corrected: bool = False
    """The potential was wrong for a clear reason, and ``reading`` has the right one."""


@dataclass(frozen=True)
class _Fit:
    run: Run
    pipe: Well
    layers: Layers
    check: Check | None

    @property
    def disagreement(self) -> float:
        return abs(self.check.whole.value - 1) if self.check else 0.0


def fit_survey(
    stations: Sequence[Station],
    readings: Sequence[Reading],
    setup: Setup,
    advance: Callable[[], None] = lambda: None,
) -> dict[int, Surveyed]:
    """Fit and check each run of stations, and give them by their places in the table.

    A run needs five depths, unless electrodes, cement or an outer string make a model necessary.
    """
    pipe, annulus = Pipe(stations, readings, setup), _annulus(stations, readings, setup)
    clear_m = setup.outer.shoe_depth_m if setup.outer else -math.inf
    clear_m += _BELOW_OUTER_M if annulus else _BELOW_UNSEEN_OUTER_M

    def fit(run: Run, well: Well) -> _Fit:
        near = annulus if annulus and run.depths_m[0] - annulus.depth_m < 3 * GAP_M else None
        tried = []
        # With a near return, two quite different rocks above the log can give the same readings.
        for resistive_above in (False,) if setup.return_distance_m is None else (True, False):
            layers = fit_layers(well, run, near, resistive_above, advance)
            tried.append(
                _Fit(run, well, layers, run.check(layers.modelled, _open_ended(layers.well)))
            )
            if tried[-1].disagreement < _CLOSE:
                break
        return min(tried, key=lambda one: one.disagreement)

    runs = [Run.of(places, stations, readings, setup) for places in pipe.intervals()]
    surveyed: dict[int, Surveyed] = {}
    for run in (run for run in runs if run.checkable or setup.described):
        try:
            fits = [fit(run, well) for well in pipe.wells(run.places)]
        except DataError:  # no layered well reads as the tool did
            for place, reading in zip(run.places, run.readings, strict=True):
                own = self_k(reading)
                surveyed[place] = Surveyed(reading, own and replace(own, doubtful=True))
            continue
        best = min(fits, key=lambda one: one.disagreement)
        unsure = not all(_told_apart(best, other) for other in fits)
        surveyed |= _stations(best, _corrected(best, fit), unsure, clear_m)
    for place in _strays(runs):
        surveyed[place] = Surveyed(readings[place], self_k(readings[place]), mismatch=True)
    return surveyed


def check_described(
    stations: Sequence[Station], readings: Sequence[Reading], setup: Setup, model: NumericalModel
) -> dict[int, Surveyed]:
    """Check each run against a description of the well, which may know more than a fit can."""
    checked = {}
    for places in Pipe(stations, readings, setup).intervals():
        if not (run := Run.of(places, stations, readings, setup)).checkable:
            continue
        try:
            modelled = Trace.modelled(model, run.trace.depth_m, run.algorithms)
        except DataError:  # the description has no pipe here
            continue
        if modelled.potential_ohm.min() > 0 and (check := run.check(modelled)):
            for place, row in zip(places, run.trace.groups[1].tolist(), strict=True):
                mismatch = bool(check.mismatch[row])
                checked[place] = Surveyed(readings[place], None, check.ratios[row], mismatch)
    return checked


def _annulus(
    stations: Sequence[Station], readings: Sequence[Reading], setup: Setup
) -> Annulus | None:
    """A good station inside the outer string, as near as can be to a tool's length up it."""
    if setup.outer is None:
        return None
    best_m = setup.outer.shoe_depth_m - 2 * setup.tool.source_offset_m
    inside = [
        Annulus(depth_m, v.algorithm, shares.leak / shares.potential_ohm)
        for (depth_m, v), shares in zip(stations, (r.shares for r in readings), strict=True)
        if depth_m and setup.hidden(depth_m + 2 * setup.tool.spacing_m)
        if shares.leak > FIRM_SIGMAS * shares.leak_sigma
    ]
    return min(inside, key=lambda one: abs(one.depth_m - best_m), default=None)


def _open_ended(well: Well) -> float:
    """What to add to a low ratio's sigma if a log ends in pay, whose thickness nobody knows.

    The fit ends that bed within metres. If it goes on, the ratio falls but K hardly moves.
    """
    ohmm = [bed.resistivity_ohmm for bed in well.beds]
    return _PAY_SIGMA if max(ohmm[1] / ohmm[0], ohmm[-2] / ohmm[-1]) > _PAY_CONTRAST else 0.0


def _strays(runs: Sequence[Run]) -> list[int]:
    """Stations that fill a gap in a log, but whose potential is not that of their neighbours."""
    lone = [run for run in runs if not run.checkable]
    if not lone:
        return []
    places = np.concatenate([run.places for run in lone])
    depths_m = np.concatenate([run.trace.depth_m for run in lone])
    potentials_ohm = np.concatenate([run.trace.potential_ohm for run in lone])
    strays: list[int] = []
    for log in (run.trace for run in runs if run.checkable):
        usual_ohm = np.interp(depths_m, log.depth_m, log.potential_ohm, np.nan, np.nan)
        strays += places[np.abs(potentials_ohm / usual_ohm - 1) > ABOVE].tolist()
    return strays


def _told_apart(best: _Fit, other: _Fit) -> bool:
    """Whether the check rules out another guess at the pipe, or that guess has the same K."""
    k, other_k = (np.median([k.value for k in fit.layers.factors]) for fit in (best, other))
    if abs(math.log(k / other_k)) < _OTHER_K:
        return True
    if not (best.check and other.check):
        return False
    return abs(best.check.whole.value - other.check.whole.value) > 3 * best.check.whole.sigma


def _corrected(found: _Fit, fit: Callable[[Run, Well], _Fit]) -> _Fit | None:
    """The fit with the potential that the currents imply, if the measured one's fault is clear."""
    if not (check := found.check) or not check.mismatch.any() or check.whole.value <= 0:
        return None
    if not (check.wrong_gain or _other_ground(found, check.whole)):
        return None
    scale, again = 1.0, found
    for _ in range(_CORRECTIONS):
        if not again.check or again.check.whole.value <= 0 or again.disagreement < _CLOSE:
            break
        scale /= again.check.whole.value
        try:
            again = fit(found.run.with_potential(scale), found.pipe)
        except DataError:
            return None
    return again if again.check and not again.check.mismatch.any() else None


def _other_ground(fit: _Fit, ratio: Ratio) -> bool:
    """Whether a near reference explains the ratio, on ground unlike the rock above the log."""
    if not (well := fit.layers.well).reference_distance_m:
        return False
    far = NumericalModel(replace(well, reference_distance_m=None), fit.run.setup.tool)
    far_ohm = far.response(fit.run.depths_m[0]).upper_source.potential_ohm
    effect = 1 - far_ohm / float(fit.layers.modelled.potential_ohm[0])
    if abs(effect) < _REFERENCE_EFFECT:
        return False
    return _SURFACE_ROCK[0] < 1 + (1 - 1 / ratio.value) / effect < _SURFACE_ROCK[1]


def _stations(
    measured: _Fit, corrected: _Fit | None, unsure: bool, clear_m: float
) -> dict[int, Surveyed]:
    fit = corrected or measured
    run, check, setup = fit.run, fit.check, fit.run.setup
    misfit = np.log(run.trace.potential_ohm / fit.layers.modelled.potential_ohm)
    unsure |= bool(np.abs(misfit).max() > _MISFIT)
    # A shoe that nobody mentioned looks like resistive rock below, but has another K.
    unseen_shoe = setup.shoe_depth_m is None and run.readings[-1].downward < EVEN_SPLIT[0]
    stations = {}
    for index, (reading, fitted) in enumerate(zip(run.readings, fit.layers.factors, strict=True)):
        doubtful = fitted.doubtful or unsure or run.depths_m[index] < clear_m
        doubtful |= unseen_shoe and (self_k(reading) or fitted).doubtful
        station = Surveyed(reading, k := replace(fitted, method="survey", doubtful=doubtful))
        if check and measured.check:
            row = int(run.trace.groups[1][index])
            sigma = check.whole.sigma if corrected else float(check.k_sigma[row])
            k = replace(k, value=k.value * float(check.k_scale[row]), relative_sigma=sigma)
            ratio, mismatch = measured.check.ratios[row], bool(check.mismatch[row])
            station = Surveyed(reading, k, ratio, mismatch, corrected is not None)
        stations[run.places[index]] = station
    return stations
