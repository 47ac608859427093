"""A table of set-downs, and the runs of them that lie close together in one well."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from dsp.arrays import Bools, Floats, Ints
from dsp.earth import Tool
from dsp.earth.well import MAX_DEPTH_M
from dsp.flags import Flag, Use, barring
from dsp.resistivity import ArrayVoltages, Reading, Setup
from dsp.resistivity.transverse import read_set_down, share_errors

LEAST_DEPTHS = 5
GAP_M = 10.0  # set-downs further apart than this belong to separate runs

_NEIGHBOURS = 50  # on each side
_POTENTIAL_SLACK = 0.02  # for the current's regulation and the reference electrode
_MOST_CHANGE = 0.1  # of potential, between set-downs that may share a pipe
_SOUND_PIPE = 0.4  # quantile of resistance: collars lower it at a few stations, wear raises it
_MOST_WEAR = 1.6  # in resistance, that a few neighbours can vouch for
_OPEN_RUNS = 3  # a stray row may not cut a log in two
_MOST_ZERO_TESTS = 4  # in one run, whose errors are fitted; any others serve few stations each


@dataclass(frozen=True, eq=False)
class SetDown:
    """One standstill of the tool. The sequences have an entry for each inner tap."""

    centre_m: float | None
    voltages: ArrayVoltages
    readings: Sequence[Reading]
    flags: Sequence[Sequence[Flag]]
    """Those that it came with."""

    @cached_property
    def sound(self) -> list[Reading]:
        """The depths that read like taps on plain steel."""
        return [reading for reading in self.readings if reading.earth]

    @cached_property
    def usable(self) -> list[bool]:
        """Whether each depth has a say in the fit. One on a thread has, though it has no value."""
        return [
            bool(reading.earth or Flag.COLLAR in reading.result.flags)
            and not barring([*flags, *reading.result.flags], Use.K)
            for reading, flags in zip(self.readings, self.flags, strict=True)
        ]

    @cached_property
    def steel(self) -> Floats:
        """The resistance of each segment that was read on steel, in compensation; else NaN."""
        pairs = np.array([reading.shares.segments_ohm for reading in self.readings])
        return _by_segment(np.where(pairs > 0, pairs, np.nan))

    @property
    def potential_ohm(self) -> float:
        """At the centre."""
        return abs(self.voltages.potential_v / self.voltages.current_a)


def _by_segment(pairs: Floats) -> Floats:
    """From (depth, segment above or below), where NaN gives way to the depth on the other side."""
    segments = np.full((*pairs.shape[:-2], pairs.shape[-2] + 1), np.nan)
    segments[..., :-1] = pairs[..., 0]
    segments[..., 1:] = np.fmax(segments[..., 1:], pairs[..., 1])
    return segments


def with_usual_pipe(table: Sequence[SetDown], setup: Setup) -> list[SetDown]:
    """Read every set-down again, with its neighbours' usual pipe in place of the nominal one."""
    order = sorted((i for i, one in enumerate(table) if one.sound), key=lambda i: _depth(table[i]))
    depths_m = np.array([table[index].centre_m for index in order], dtype=float)
    potentials_ohm = np.array([table[index].potential_ohm for index in order])
    ohm_per_m = np.array([_ohm_per_m(table[index]) for index in order])
    again = list(table)
    for place, index in enumerate(order):
        one, near = table[index], slice(max(place - _NEIGHBOURS, 0), place + _NEIGHBOURS + 1)
        alike = _same_well(one, depths_m[near] - depths_m[place], potentials_ohm[near])
        if np.count_nonzero(alike) < LEAST_DEPTHS:  # so few may be alike by chance
            alike &= np.abs(np.log(ohm_per_m[near] / ohm_per_m[place])) < math.log(_MOST_WEAR)
        others = np.sort(ohm_per_m[near][alike])
        local = replace(
            setup, surveyed_s_m=1 / float(others[round(_SOUND_PIPE * (others.size - 1))])
        )
        again[index] = replace(one, readings=read_set_down(one.voltages, local, one.centre_m))
    return again


def _depth(set_down: SetDown) -> float:
    return set_down.centre_m or 0.0


def _ohm_per_m(set_down: SetDown) -> float:
    values = sorted(one.result.casing_resistance_ohm_per_m or 0.0 for one in set_down.sound)
    return values[len(values) // 2] if values else 0.0


def _same_well(
    one: SetDown, apart_m: ArrayLike, potential_ohm: ArrayLike, thread_ohm: float = 0.0
) -> Bools:
    """Whether other set-downs could be on this one's pipe, in a table that may hold many wells.

    The potential cannot change by more than the whole current drops along the steel between them.
    """
    own_ohm, v = one.potential_ohm, one.voltages
    most = np.fmin(_POTENTIAL_SLACK + 2 * np.abs(apart_m) * _ohm_per_m(one) / own_ohm, _MOST_CHANGE)
    most += thread_ohm / own_ohm + 6 * v.potential_sigma_v / abs(v.potential_v)
    return np.asarray(np.abs(np.log(np.divide(potential_ohm, own_ohm))) < most)


def runs(table: Sequence[SetDown], setup: Setup, gap_m: float = GAP_M) -> list["Run"]:
    """The usable set-downs that lie within the pipe, in runs from the top down."""
    offset_m = setup.tool.source_offset_m
    head_m = offset_m if setup.surface else offset_m - MAX_DEPTH_M
    shoe_m = min(setup.shoe_depth_m or MAX_DEPTH_M, MAX_DEPTH_M) - offset_m
    placed = sorted(
        (one.centre_m, index)
        for index, one in enumerate(table)
        if one.centre_m is not None and head_m <= one.centre_m <= shoe_m and any(one.usable)
    )
    depths_m = np.array([depth_m for depth_m, _ in placed])
    steel = np.array([table[index].steel for _, index in placed]).reshape(-1, setup.tool.taps - 1)
    threaded = np.nanmax(steel, axis=1) - np.nanmin(steel, axis=1)
    reach_m = offset_m + setup.tool.reach_m
    found: list[list[int]] = []
    recent: list[tuple[float, list[int]]] = []  # each with the depth that it has reached
    for depth_m, index in placed:
        recent = [entry for entry in recent if depth_m - entry[0] <= gap_m]
        recent.sort(key=lambda entry: -len(entry[1]))
        for place, (above_m, run) in enumerate(recent):
            near = slice(*np.searchsorted(depths_m, (above_m - reach_m, depth_m + reach_m)))
            thread_ohm, potential_ohm = float(threaded[near].max()), table[index].potential_ohm
            if _same_well(table[run[-1]], depth_m - above_m, potential_ohm, 2 * thread_ohm):
                del recent[place]
                break
        else:
            found.append(run := [])
        run.append(index)
        recent = [*recent[:_OPEN_RUNS], (depth_m, run)]
    return [Run.of(table, run, setup.tool) for run in found if any(table[i].sound for i in run)]


@dataclass(frozen=True, eq=False)
class Run:
    """Set-downs from the top down, per ampere. Arrays are (set-down) or (set-down, segment)."""

    tool: Tool
    places: Ints
    """In the table that they came from."""
    centre_m: Floats
    summed: Bools
    """Where both electrodes were fed."""
    shares: Floats
    """Of the current that each segment carries, as if it were all fed at the upper electrode."""
    usable: Bools
    """(set-down, depth)."""
    potential_ohm: Floats
    potential_sigma: Floats
    """Relative."""
    segments_ohm: Floats
    """In compensation. NaN where a segment cannot be used."""
    covariance: Floats
    per_volt: Floats
    """Each share's variance, for one volt of noise on every segment in both stages."""
    zero_errors: Floats
    """(set-down, segment, error): what one sigma of each of the zero tests' errors adds."""

    @classmethod
    def of(cls, table: Sequence[SetDown], places: list[int], tool: Tool) -> "Run":
        chosen = [table[place] for place in places]
        usable = np.array([one.usable for one in chosen])
        depths = np.array([[r.shares[:2] for r in one.readings] for one in chosen])
        pairs = depths[..., :1] + depths[..., 1:] * [0.5, -0.5]
        shares = _by_segment(np.where(usable[..., None], pairs, np.nan))
        lost = np.isnan(shares)
        noise, zero, per_volt = zip(*(share_errors(one.voltages) for one in chosen), strict=True)
        zero = tuple(
            np.where(gone[:, None], 0.0, own) for gone, own in zip(lost, zero, strict=True)
        )
        covariance = np.where(lost[:, None] | lost[..., None], 0.0, noise)
        labels = [(one.voltages.zero_test, z.shape[1]) for one, z in zip(chosen, zero, strict=True)]
        fitted = [label for label, _ in Counter(labels).most_common(_MOST_ZERO_TESTS)]
        starts = np.cumsum([0, *(count for _, count in fitted)])
        zero_errors = np.zeros((*shares.shape, starts[-1]))
        for row, (label, errors) in enumerate(zip(labels, zero, strict=True)):
            if label in fitted:
                zero_errors[row, :, slice(*starts[fitted.index(label) :][:2])] = errors
            else:
                covariance[row] += errors @ errors.T
        return cls(
            tool,
            np.array(places),
            np.array([_depth(one) for one in chosen]),
            np.array([one.voltages.algorithm == "sum_of_fields" for one in chosen]),
            np.where(lost, np.nanmean(shares, axis=1, keepdims=True), shares),
            usable,
            np.array([one.potential_ohm for one in chosen]),
            np.array(
                [v.potential_sigma_v / abs(v.potential_v) for v in (s.voltages for s in chosen)]
            ),
            np.where(lost, np.nan, [one.steel for one in chosen]),
            covariance,
            np.where(lost, 0.0, per_volt),
            zero_errors,
        )

    def __getitem__(self, rows: slice | Ints) -> "Run":
        return Run(self.tool, *(getattr(self, one.name)[rows] for one in fields(self)[1:]))

    @cached_property
    def taps_m(self) -> Floats:
        """(set-down, tap)."""
        return self.centre_m[:, None] + self.tool.taps_m

    @cached_property
    def depths_m(self) -> Floats:
        """The distinct depths that were read, to two centimetres."""
        return np.unique(np.round(self.taps_m[:, 1:-1][self.usable] * 50)) / 50

    @property
    def checkable(self) -> bool:
        """Whether it has enough depths, and its electrodes stood in more than one place."""
        return len(self.depths_m) >= LEAST_DEPTHS and self.stands[-1] > 0

    @cached_property
    def step_m(self) -> float:
        """The usual distance between depths, with repeats counted once."""
        steps_m = np.diff(self.depths_m) if len(self.depths_m) > 1 else np.zeros(1)
        return float(np.median(steps_m[steps_m >= 0.1 * steps_m.mean()]))

    @cached_property
    def stands(self) -> Ints:
        """A number for each set-down, shared by those within one tap spacing."""
        cells = np.floor((self.centre_m - self.centre_m[0]) / self.tool.spacing_m + 0.4)
        return np.unique(cells, return_inverse=True)[1]

    def by_stand(self, values: Floats) -> Floats:
        """The mean at each stand."""
        return np.bincount(self.stands, values) / np.bincount(self.stands)

    @cached_property
    def split(self) -> Floats:
        """The share that passes the taps, kept off the ends where half the pipe takes nothing."""
        return np.asarray(self.shares.mean(axis=1).clip(0.002, 0.998))

    @cached_property
    def series_s(self) -> Floats:
        """The admittance of the pipe above and the pipe below, in series through the earth."""
        return self.split * (1 - self.split) / self.potential_ohm


def between(values: Floats) -> Floats:
    """The mean of each pair of neighbours, along the last axis."""
    return (values[..., 1:] + values[..., :-1]) / 2
