"""K from a whole log of the tool's own readings.

One station cannot tell a conductive bed nearby from moderate rock all round, and their K differs
by up to a fifth. A log can: it gives the beds, and the pipe's potential and the split of the
current then give the rock above and below it. The numerical model of that well gives K.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from dsp.arrays import Bools, Floats
from dsp.earth import Bed, Collar, NumericalModel, Well
from dsp.earth.well import MAX_DEPTH_M, MAX_OHMM, MIN_OHMM
from dsp.errors import DataError
from dsp.resistivity.kfactor import EVEN_SPLIT, KFactor, modelled_reading, seen_ohmm, self_k
from dsp.resistivity.surroundings import SLOPE
from dsp.resistivity.transverse import Reading, Setup, read_station
from dsp.resistivity.voltages import Algorithm, StageVoltages

Station = tuple[float | None, StageVoltages]

_NEIGHBOURS = 50  # on each side
_POTENTIAL_SLACK = 0.02  # for the current's regulation and the reference electrode
_MOST_CHANGE = 0.1  # of potential, between stations that may share a pipe
_SOUND_PIPE = 0.4  # quantile of resistance: collars lower it at a few stations, wear raises it
_MOST_WEAR = 1.6  # in resistance, that a few neighbours can vouch for
_LEAST_STATIONS = 5
_OTHER_PIPE = 0.03  # between the two ends of a log, in conductance
_GAP_M = 10.0  # stations further apart than this belong to separate intervals
_ROUNDS = 8
_SETTLED = 1e-3
_ENDING_SLOPE = 0.8  # a short pipe's resistance goes as the rock's, a long one's as its root
_MARGIN_M = 2.0  # the first and the last bed are taken to go on this far
_MISFIT = 0.2  # in log potential: beds between widely spaced stations can leave this much


def read_survey(stations: Sequence[Station], setup: Setup) -> list[Reading]:
    """Read every station, with the usual pipe of its neighbours in place of the nominal one."""
    first = [read_station(voltages, setup, depth_m) for depth_m, voltages in stations]
    order = [index for index, reading in enumerate(first) if reading.earth]
    order.sort(key=lambda index: stations[index][0] or 0.0)
    depths_m = np.array([stations[index][0] for index in order], dtype=float)
    potentials_ohm = np.array([first[index].potential_ohm for index in order])
    ohm_per_m = np.array([first[index].result.casing_resistance_ohm_per_m for index in order])
    readings = list(first)
    for place, index in enumerate(order):
        near = slice(max(place - _NEIGHBOURS, 0), place + _NEIGHBOURS + 1)
        alike = _same_well(first[index], depths_m[near] - depths_m[place], potentials_ohm[near])
        if np.count_nonzero(alike) < _LEAST_STATIONS:  # so few may be alike by chance
            alike &= np.abs(np.log(ohm_per_m[near] / ohm_per_m[place])) < math.log(_MOST_WEAR)
        usual = np.quantile(ohm_per_m[near][alike], _SOUND_PIPE, method="nearest")
        local = replace(setup, surveyed_s_m=1 / float(usual))
        readings[index] = read_station(stations[index][1], local, stations[index][0])
    return readings


def _same_well(reading: Reading, apart_m: ArrayLike, potential_ohm: ArrayLike) -> Bools:
    """Whether other stations could be on this one's pipe, in a table that may hold many wells.

    The potential cannot change by more than the whole current drops along the steel between them.
    """
    steel_ohm = np.abs(apart_m) * (reading.result.casing_resistance_ohm_per_m or 0.0)
    most = np.fmin(_POTENTIAL_SLACK + 2 * steel_ohm / reading.potential_ohm, _MOST_CHANGE)
    return np.asarray(np.abs(np.log(np.divide(potential_ohm, reading.potential_ohm))) < most)


def survey_k(
    stations: Sequence[Station], readings: Sequence[Reading], setup: Setup
) -> list[KFactor | None]:
    """K for each station. Where no layered well explains an interval, each keeps its own K."""
    factors = [self_k(reading) for reading in readings]
    points = [
        _Point(index, depth_m, voltages.algorithm, reading, own)
        for index, ((depth_m, voltages), reading, own) in enumerate(
            zip(stations, readings, factors, strict=True)
        )
        if depth_m is not None and own and _transverse_ohmm(reading)
    ]
    for interval in _intervals(sorted(points, key=lambda point: point.depth_m)):
        try:
            values = _fitted_k(interval, setup)
        except DataError:  # such as a station below the stated shoe
            continue
        for point, value in zip(interval, values or (), strict=False):
            # A shoe that nobody mentioned looks like resistive rock below, but has another K.
            doubtful = setup.shoe_depth_m is None and interval[-1].reading.downward < EVEN_SPLIT[0]
            factors[point.index] = KFactor(value, "survey", doubtful and point.own.doubtful)
    return factors


@dataclass(frozen=True)
class _Point:
    index: int
    depth_m: float
    algorithm: Algorithm
    reading: Reading
    own: KFactor


def _transverse_ohmm(reading: Reading) -> float | None:
    return reading.result.transverse_ohmm or reading.least_transverse_ohmm


def _intervals(points: list[_Point]) -> list[list[_Point]]:
    """Runs of stations that lie close together in what may be one well."""
    runs = [points[:1]]
    for above, point in pairwise(points):
        apart_m = point.depth_m - above.depth_m
        if apart_m > _GAP_M or not _same_well(above.reading, apart_m, point.reading.potential_ohm):
            runs.append([])
        runs[-1].append(point)
    return [run for run in runs if len({point.depth_m for point in run}) >= _LEAST_STATIONS]


def _fitted_k(points: list[_Point], setup: Setup) -> list[float] | None:
    """Rebuild the beds and the rock beyond them until the model reads as the tool did."""
    depths_m = np.array([point.depth_m for point in points])
    transverse_ohmm = np.array([_transverse_ohmm(point.reading) for point in points])
    k = np.array([point.own.value for point in points])
    wanted = _log_halves_ohm(points[0].reading, points[-1].reading)
    pipe = _pipe(points, setup)
    # A line's impedance, inverted.
    beyond_ohmm = np.exp(2 * wanted) * pipe.casing.conductance_s_m / k.mean()
    slopes = np.where(np.isfinite(pipe.pipe_m), _ENDING_SLOPE, SLOPE)
    for _ in range(_ROUNDS):
        well = replace(pipe, beds=_beds(depths_m, transverse_ohmm / k, beyond_ohmm))
        model = NumericalModel(well, setup.tool)
        modelled = [
            modelled_reading(
                model, p.depth_m, p.algorithm, setup.correct_bypass, p.reading.conductance_s_m
            )
            for p in points
        ]
        modelled_ohmm = np.array([reading.result.transverse_ohmm for reading in modelled], float)
        if np.isnan(modelled_ohmm).any():
            return None
        previous, k = k, modelled_ohmm / [seen_ohmm(well, z, setup.tool) for z in depths_m]
        misfit = wanted - _log_halves_ohm(modelled[0], modelled[-1])
        beyond_ohmm = np.clip(beyond_ohmm * np.exp(misfit / slopes), MIN_OHMM, MAX_OHMM)
        if np.abs(k / previous - 1).max() < _SETTLED:
            break
    explained = all(
        abs(math.log(reading.potential_ohm / point.reading.potential_ohm)) < _MISFIT
        for reading, point in zip(modelled, points, strict=True)
    )
    return k.tolist() if explained else None


def _pipe(points: list[_Point], setup: Setup) -> Well:
    """The pipe as the log's two ends read it, with one change of weight if they differ."""
    resistances = [point.reading.result.casing_resistance_ohm_per_m for point in points]
    each_s_m, end = 1 / np.array(resistances, dtype=float), max(len(points) // 3, _LEAST_STATIONS)
    upper_s_m, lower_s_m = float(np.median(each_s_m[:end])), float(np.median(each_s_m[-end:]))
    ratio, change = lower_s_m / upper_s_m, []
    if abs(math.log(ratio)) > _OTHER_PIPE:
        like_upper = np.sign(np.abs(each_s_m - lower_s_m) - np.abs(each_s_m - upper_s_m))
        top_m = points[int(np.cumsum(like_upper).argmax())].depth_m
        change = [Collar((top_m + MAX_DEPTH_M) / 2, MAX_DEPTH_M - top_m, ratio)]
    steel = setup.casing.conductivity_s_per_m * upper_s_m / setup.casing.conductance_s_m
    casing = replace(setup.casing, conductivity_s_per_m=steel)
    return Well(casing, collars=(*change,), shoe_depth_m=setup.shoe_depth_m, surface=setup.surface)


def _log_halves_ohm(top: Reading, bottom: Reading) -> Floats:
    """The resistance to earth of the pipe above one station and below another."""
    shares = np.maximum([1 - top.downward, bottom.downward], 0.005)
    return np.asarray(np.log([top.potential_ohm, bottom.potential_ohm] / shares))


def _beds(depths_m: Floats, rock_ohmm: Floats, beyond_ohmm: Floats) -> tuple[Bed, ...]:
    """A bed round each depth, between two half-spaces."""
    centres_m, group = np.unique(np.round(depths_m, 2), return_inverse=True)
    mean_ohmm = np.bincount(group) / np.bincount(group, 1 / rock_ohmm)
    top_m, bottom_m = centres_m[0] - _MARGIN_M, centres_m[-1] + _MARGIN_M
    tops_m = np.r_[top_m - 1, top_m, (centres_m[:-1] + centres_m[1:]) / 2, bottom_m]
    values_ohmm = np.clip(np.r_[beyond_ohmm[0], mean_ohmm, beyond_ohmm[1]], MIN_OHMM, MAX_OHMM)
    return tuple(map(Bed, tops_m.tolist(), values_ohmm.tolist()))
