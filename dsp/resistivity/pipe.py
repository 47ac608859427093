"""The pipe as a whole log reads it: its usual steel, its collars, and which stations share it."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from dsp.arrays import Bools, Floats
from dsp.earth import Collar, Well
from dsp.earth.well import LEAST_COLLAR_RATIO, MAX_DEPTH_M
from dsp.resistivity.reading import Reading, Setup
from dsp.resistivity.transverse import THREAD_RATIO, read_station
from dsp.resistivity.voltages import StageVoltages

Station = tuple[float | None, StageVoltages]

LEAST_STATIONS = 5
GAP_M = 10.0  # stations further apart than this belong to separate intervals

_NEIGHBOURS = 50  # on each side
_POTENTIAL_SLACK = 0.02  # for the current's regulation and the reference electrode
_MOST_CHANGE = 0.1  # of potential, between stations that may share a pipe
_SOUND_PIPE = 0.4  # quantile of resistance: collars lower it at a few stations, wear raises it
_MOST_WEAR = 1.6  # in resistance, that a few neighbours can vouch for
_OTHER_PIPE = 0.03  # between the two ends of a log, in conductance
_UNUSUAL = 0.08  # a segment further than this from the usual pipe is modelled as it reads
_OPEN_RUNS = 3  # a stray row may not cut a log in two
_JOINT_M = 12.2
_THREAD_M = 0.05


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
        if np.count_nonzero(alike) < LEAST_STATIONS:  # so few may be alike by chance
            alike &= np.abs(np.log(ohm_per_m[near] / ohm_per_m[place])) < math.log(_MOST_WEAR)
        others = np.sort(ohm_per_m[near][alike])
        usual = float(others[round(_SOUND_PIPE * (others.size - 1))])
        local = replace(setup, surveyed_s_m=1 / usual)
        readings[index] = read_station(stations[index][1], local, stations[index][0])
    return readings


def _same_well(
    reading: Reading, apart_m: ArrayLike, potential_ohm: ArrayLike, thread_ohm: float = 0.0
) -> Bools:
    """Whether other stations could be on this one's pipe, in a table that may hold many wells.

    The potential cannot change by more than the whole current drops along the steel between them.
    """
    steel_ohm = np.abs(apart_m) * (reading.result.casing_resistance_ohm_per_m or 0.0)
    most = np.fmin(_POTENTIAL_SLACK + 2 * steel_ohm / reading.potential_ohm, _MOST_CHANGE)
    most += (thread_ohm + 6 * reading.shares.potential_sigma_ohm) / reading.potential_ohm
    return np.asarray(np.abs(np.log(np.divide(potential_ohm, reading.potential_ohm))) < most)


class Pipe:
    """What the stations of one table tell of the steel."""

    def __init__(
        self, stations: Sequence[Station], readings: Sequence[Reading], setup: Setup
    ) -> None:
        self._depths_m = [depth_m for depth_m, _ in stations]
        self._readings, self._setup = readings, setup
        self._reach_m = setup.tool.source_offset_m + setup.tool.spacing_m
        self._threads_m, self._threads_ohm = _threads(stations, readings, setup)

    def intervals(self) -> list[list[int]]:
        """Runs of stations, from the top down, that lie close together in what may be one well."""
        readings = self._readings
        offset_m = self._setup.tool.source_offset_m
        head_m = offset_m if self._setup.surface else offset_m - MAX_DEPTH_M
        shoe_m = min(self._setup.shoe_depth_m or MAX_DEPTH_M, MAX_DEPTH_M) - offset_m
        placed = [
            (z, i) for i, z in enumerate(self._depths_m) if z is not None and head_m <= z <= shoe_m
        ]
        runs: list[list[int]] = []
        recent: list[tuple[float, list[int]]] = []  # each with the depth that it has reached
        for depth_m, index in sorted(place for place in placed if readings[place[1]].earth):
            recent = [entry for entry in recent if depth_m - entry[0] <= GAP_M]
            recent.sort(key=lambda entry: -len(entry[1]))
            for place, (above_m, run) in enumerate(recent):
                thread_ohm = float(self._threads_ohm[self._near(above_m, depth_m)].sum())
                potential_ohm = readings[index].potential_ohm
                if _same_well(readings[run[-1]], depth_m - above_m, potential_ohm, thread_ohm):
                    del recent[place]
                    break
            else:
                runs.append(run := [])
            run.append(index)
            recent = [*recent[:_OPEN_RUNS], (depth_m, run)]
        return runs

    def wells(self, run: Sequence[int]) -> list[Well]:
        """The known well, with the steel that one run of stations has read.

        Resistive threads give two guesses: that every joint is like these, and that no other is.
        """
        setup, readings = self._setup, [self._readings[index] for index in run]
        depths_m = np.array([self._depths_m[index] for index in run], dtype=float)
        each_s_m = 1 / np.array([r.result.casing_resistance_ohm_per_m for r in readings], float)
        end = max(len(run) // 3, LEAST_STATIONS)
        upper_s_m, lower_s_m = float(np.median(each_s_m[:end])), float(np.median(each_s_m[-end:]))
        usual_s_m, collars = np.full(len(run), upper_s_m), []
        if abs(math.log(lower_s_m / upper_s_m)) > _OTHER_PIPE:  # one change of weight
            like_upper = np.sign(np.abs(each_s_m - lower_s_m) - np.abs(each_s_m - upper_s_m))
            last = int(np.cumsum(like_upper).argmax())
            usual_s_m[last + 1 :] = lower_s_m
            top_m = float(depths_m[last : last + 2].mean())
            collars.append(_stretch(top_m, MAX_DEPTH_M, lower_s_m / upper_s_m))
        segments_ohm = np.array([reading.shares.segments_ohm for reading in readings])
        ratios = (each_s_m / usual_s_m * segments_ohm.mean(axis=1))[:, None] / segments_ohm
        collars += _unusual(depths_m, ratios, setup.tool.spacing_m)
        threads, beyond = self._threaded(float(depths_m[0]), float(depths_m[-1]), upper_s_m)
        steel = setup.casing.conductivity_s_per_m * upper_s_m / setup.casing.conductance_s_m
        casing = replace(setup.casing, conductivity_s_per_m=steel)
        well = replace(setup.well(), casing=casing, collars=(*collars, *threads))
        return [replace(well, collars=(*well.collars, *beyond)), well] if beyond else [well]

    def _near(self, top_m: float, bottom_m: float) -> slice:
        """The threads that the tool can touch between two stations."""
        ends_m = (top_m - self._reach_m, bottom_m + self._reach_m)
        return slice(*np.searchsorted(self._threads_m, ends_m))

    def _threaded(
        self, top_m: float, bottom_m: float, pipe_s_m: float
    ) -> tuple[list[Collar], list[Collar]]:
        """The resistive threads in a log, and their like at the joints above it and below it."""
        near = self._near(top_m, bottom_m)
        depths_m, ohm = self._threads_m[near], self._threads_ohm[near]
        ratios = 1 / (1 + ohm * pipe_s_m / _THREAD_M)
        threads = zip(depths_m.tolist(), ratios.tolist(), strict=True)
        collars = [_stretch(z - _THREAD_M / 2, z + _THREAD_M / 2, ratio) for z, ratio in threads]
        if depths_m.size < 1 + (bottom_m - top_m > 2 * _JOINT_M):
            return collars, []  # none, or one bad thread among good ones
        apart_m = float(np.mean(np.diff(depths_m))) if depths_m.size > 1 else _JOINT_M
        apart_m = max(apart_m, (bottom_m - top_m) / (depths_m.size + 1))
        ratio = 1 / (1 + float(ohm.mean()) * pipe_s_m / apart_m)
        above_m = min(float(depths_m[0]) - apart_m / 2, top_m - self._reach_m)
        below_m = max(float(depths_m[-1]) + apart_m / 2, bottom_m + self._reach_m)
        beyond = ((above_m - MAX_DEPTH_M, above_m), (below_m, below_m + MAX_DEPTH_M))
        return collars, [_stretch(*ends_m, ratio) for ends_m in beyond]


def _threads(
    stations: Sequence[Station], readings: Sequence[Reading], setup: Setup
) -> tuple[Floats, Floats]:
    """The depth and resistance of every resistive thread that a segment has stood on."""
    spacing_m, seen = setup.tool.spacing_m, []
    for (depth_m, _), reading in zip(stations, readings, strict=True):
        upper_ohm, lower_ohm = reading.shares.segments_ohm
        least_ohm, most_ohm = sorted((upper_ohm, lower_ohm))
        if depth_m is not None and most_ohm > THREAD_RATIO * least_ohm > 0:
            middle_m = depth_m + math.copysign(spacing_m / 2, lower_ohm - upper_ohm)
            seen.append((middle_m, most_ohm - least_ohm))
    if not seen:
        return np.empty(0), np.empty(0)
    middles_m, ohm = np.array(sorted(seen)).T
    starts = np.flatnonzero(np.diff(middles_m, prepend=-np.inf) > 1.01 * spacing_m)
    weighted_m = np.add.reduceat(middles_m * ohm, starts) / np.add.reduceat(ohm, starts)
    return weighted_m, np.maximum.reduceat(ohm, starts)


def _stretch(top_m: float, bottom_m: float, ratio: float) -> Collar:
    length_m = min(bottom_m - top_m, MAX_DEPTH_M)
    return Collar(top_m + length_m / 2, length_m, min(max(ratio, LEAST_COLLAR_RATIO), 100.0))


def _unusual(depths_m: Floats, ratios: Floats, spacing_m: float) -> list[Collar]:
    """Collars and wear. Each segment stands for the pipe half way to the next one measured."""
    middles_m = np.round(depths_m[:, None] + [-spacing_m / 2, spacing_m / 2], 2)
    centres_m, group = np.unique(middles_m.ravel(), return_inverse=True)
    means = np.bincount(group) / np.bincount(group, 1 / ratios.ravel())
    edges_m = np.r_[
        centres_m[0] - spacing_m / 2,
        (centres_m[:-1] + centres_m[1:]) / 2,
        centres_m[-1] + spacing_m / 2,
    ]
    odd = np.flatnonzero((np.abs(np.log(means)) > _UNUSUAL) & (np.diff(edges_m) > 0.0101))
    return [_stretch(float(edges_m[i]), float(edges_m[i + 1]), float(means[i])) for i in odd]
