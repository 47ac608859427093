"""Matching a record against its references, window by window."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dsp.arrays import Floats, Ints
from dsp.em.cover import Cover, CoverFinder
from dsp.em.edges import free_edges
from dsp.em.geometry import Axis, Geometry
from dsp.em.metal import BALLS, MetalSorter
from dsp.em.problem import (
    LOOSE_SCALE,
    SCALE_SIGMA,
    Channels,
    Fit,
    Library,
    Observation,
    Problem,
    Scale,
    Sheet,
    fit_channels,
    fit_sheet,
)
from dsp.em.receiver import Setting, Settled, choose_receiver, settle
from dsp.em.record import MAX_HARMONICS, Cycle, Record, Windows, spread
from dsp.em.references import CONDUCTANCES_S, HorizontalSheet, Loop, Measured, Reference, responses
from dsp.em.results import CoilMatch, Match, Profile, WindowFlag
from dsp.em.sheets import SheetTable
from dsp.errors import DataError

# What to match a record against, and how.

MAX_CHANNELS = 32


@dataclass(frozen=True)
class Options:
    cycles: int = 32
    references: Sequence[Reference] = ()
    """By default six horizontal sheets, buried as the data require; or with ``metal``, balls."""
    carrier: Sequence[Reference] = ()
    """The carrier's own eddy currents, fitted at any amplitude and then ignored."""
    off_time: bool = False
    metal: bool = False
    repetition_hz: float | None = None

    def __post_init__(self) -> None:
        names = [reference.name for reference in self.references]
        if len(names) + len(self.carrier) > MAX_CHANNELS:
            raise DataError(f"there are more channels than the limit of {MAX_CHANNELS}")
        if twice := [name for name in names if names.count(name) > 1]:
            raise DataError(f"two channels would both be called {twice[0]}")

    @property
    def channels(self) -> tuple[Reference, ...]:
        default = BALLS if self.metal else map(HorizontalSheet, CONDUCTANCES_S)
        return tuple(self.references or default)


# What holds for a whole record: its harmonics, its references and its receiver.


def _has_primary(seen: Observation) -> bool:
    return bool(seen.data @ seen.data > 3 * len(seen.data) + 100)


class Survey:
    """A record, made ready for matching."""

    def __init__(self, record: Record, geometry: Geometry, options: Options) -> None:
        self.geometry, self.options = geometry, options
        self.windows = windows = Windows(record, options.cycles, options.repetition_hz)
        # Gates need every harmonic, or a fault during the pulse would ring into the off-time.
        everything = np.arange(min(len(windows.strong), MAX_HARMONICS))
        self._used = everything if options.off_time else np.flatnonzero(windows.strong)
        self.frequency_hz: Floats = (self._used + 1).astype(float) * windows.repetition_hz
        self.libraries = {axis: self.library(options.channels, axis) for axis in record.voltage_v}
        self.covers = CoverFinder(self.frequency_hz, geometry)
        self.setting = self._setting()
        self.live: Ints = np.flatnonzero(windows.running)
        sampled = [self.observe(windows.average(i)["z"]) for i in spread(self.live, 24)]
        heard = [seen for seen in sampled if _has_primary(seen)]
        if not heard:
            raise DataError("the voltage does not follow the current: it holds no primary field")
        probes = [heard[i] for i in spread(np.arange(len(heard)))]
        self.receiver = choose_receiver(probes, self.setting)
        if not options.off_time:
            self.receiver, self.setting = free_edges(probes, self.receiver, self.setting)
        gains = np.array([self.primary(settle(s, self.receiver, self.setting)) for s in heard])
        self.gain = float(np.median(gains))
        """The coil swings about its stated place, so the typical primary is the receiver's gain."""
        self.gain_sigma = float(np.std(gains / self.gain))
        """As a fraction: the stated place could be anywhere within the swing."""

    def library(self, references: tuple[Reference, ...], axis: Axis) -> Library:
        compact = np.array([reference.compact for reference in references])
        shapes = responses(references, self.frequency_hz, self.geometry, axis)
        return Library(shapes, compact, reversible=axis != "z")

    def _setting(self) -> Setting:
        sheets = SheetTable(self.geometry, self.frequency_hz)
        own, dense = self.libraries["z"], sheets.on_grid[:, ::2]
        # Any conductor's response is a sum of simple decays, none stronger than the best sheet.
        decays_s = 1 / (2 * np.pi * np.geomspace(self.frequency_hz[0], self.frequency_hz[-1], 12))
        loops = responses(list(map(Loop, decays_s)), self.frequency_hz, self.geometry)
        anything = Library(
            np.c_[dense, loops * np.abs(dense).max(), own.responses],
            compact=np.r_[[False] * dense.shape[1], [True] * len(decays_s), own.compact],
            restraint=np.r_[[1.0] * (dense.shape[1] + len(decays_s)), [0.0] * len(own.compact)],
        )
        return Setting(
            angle=2 * np.pi * (self._used + 1) / self.windows.period,
            step=2 * np.pi / self.windows.period,
            sheets=sheets,
            anything=anything,
            ignored=responses(self.options.carrier, self.frequency_hz, self.geometry),
        )

    def observe(self, cycle: Cycle) -> Observation:
        return Observation(cycle, self._used, self.options.off_time)

    def settle(self, cycle: Cycle) -> Settled | None:
        """The z coil's window with its receiver fitted; None if the coil heard nothing."""
        seen = self.observe(cycle)
        return settle(seen, self.receiver, self.setting) if _has_primary(seen) else None

    def primary(self, settled: Settled) -> float:
        """The primary's amplitude, by a fit too spare to trade it for a strong conductor."""
        problem = settled.problem
        sheet = fit_sheet(problem, self.setting.sheets, LOOSE_SCALE).fit
        if settled.fit.parameters == sheet.parameters:
            return sheet.gain
        channels = fit_channels(problem, self.libraries["z"], sheet.gain).fit
        noise = problem.noise(settled.fit)
        return sheet.gain if sheet.score(noise) < channels.score(noise) + 6 else channels.gain


def measure_reference(name: str, record: Record, geometry: Geometry) -> Measured:
    """The mean response in a record made over a known target, without the receiver's own."""
    survey = Survey(record, geometry, Options())
    sums = np.zeros(len(survey.frequency_hz), dtype=complex)
    weights = np.zeros(len(sums))
    for window in survey.live:
        if settled := survey.settle(survey.windows.average(window)["z"]):
            seen = settled.problem.seen
            primary = seen.drive * settled.receiver.response(survey.setting.angle)
            primary *= survey.primary(settled)
            sums += seen.weight * primary.conj() * (seen.voltage - primary)
            weights += seen.weight * np.abs(primary) ** 2
    return Measured(name, survey.frequency_hz, (sums / weights).astype(complex))


# The rules for trusting a window's conductance.

_DETECTION = 20  # fall in chi-squared: 4.5 sigma
_FAINTEST = 5e-7  # of the primary: rounding alone leaves a trace this big in a noiseless record
_NUMERICAL = 1e-3  # of the conductance
_TOLERATED = 0.02  # of the secondary field: no real sheet is quite thin, flat and endless


def unexplained(problem: Problem, fit: Fit, rival: Fit) -> float:
    """The share of the secondary field that ``fit`` misses; zero if noise could account for it."""
    spare = max(problem.spare - fit.parameters, 1)
    excess = fit.chi2 - spare
    if excess < 0.25 * spare + 5 * math.sqrt(2 * spare):
        excess = fit.chi2 - rival.chi2
        if excess < 20 * problem.noise(rival):
            return 0.0
    return math.sqrt(excess / max(float(problem.data @ problem.data) - spare, excess))


def _threshold(problem: Problem, fit: Fit) -> float:
    """The least fall in chi-squared that counts as a conductor."""
    total = float(problem.seen.data @ problem.seen.data)
    return max(_DETECTION * problem.noise(fit), _FAINTEST**2 * total)


def _stands_out(problem: Problem, sheet: Sheet, rival: Fit) -> bool:
    """Something is there, whether or not it is a sheet."""
    total = float(problem.seen.data @ problem.seen.data)
    if problem.noise(rival) > 4 and rival.chi2 > (20 * _FAINTEST) ** 2 * total:
        return True
    fall = max(sheet.evidence, float(problem.data @ problem.data) - rival.chi2)
    return fall > 1.5 * _threshold(problem, rival)


def is_unmatched(problem: Problem, channels: Fit, sheet: Sheet, rival: Fit) -> bool:
    """Two neighbouring channels stand in for a conductor between them only to a few per cent."""
    return _stands_out(problem, sheet, rival) and unexplained(problem, channels, rival) > 0.05


def judge(
    problem: Problem, sheet: Sheet, rival: Fit, scale: Scale
) -> tuple[float, float, set[WindowFlag]]:
    """The conductance, its sigma and its flags. ``rival`` is the best fit of any ground."""
    if float(problem.data @ problem.data) - sheet.fit.chi2 < _threshold(problem, sheet.fit):
        other = _stands_out(problem, sheet, rival)
        return math.nan, math.nan, {WindowFlag.POOR_FIT if other else WindowFlag.NO_CONDUCTOR}
    missed = unexplained(problem, sheet.fit, rival)
    if sheet.amplitude <= 0 or missed > 0.7:
        return math.nan, math.nan, {WindowFlag.POOR_FIT}
    # A shape that fits at the wrong strength means the wrong height, which biases conductance.
    poor = missed > _TOLERATED or not scale.allows(sheet.amplitude)
    flags = {WindowFlag.POOR_FIT} if poor else set()
    if not sheet.bounded or sheet.log_sigma > 0.7:
        return math.nan, math.nan, flags | {WindowFlag.UNRESOLVED}
    relative = math.hypot(sheet.log_sigma, missed, _NUMERICAL)
    if relative > 0.1:
        flags.add(WindowFlag.IMPRECISE)
    return sheet.conductance_s, sheet.conductance_s * relative, flags


# Match every window of a record against the references.

_LEAST_S, _MOST_S = 0.9 * CONDUCTANCES_S[0], 1.1 * CONDUCTANCES_S[-1]


def _is_clipped(signal: Floats, cycles: int) -> bool:
    """A signal that meets a limit takes that one value far more often than those next to it."""
    counts = np.unique(signal, return_counts=True)[1]
    ends = (counts, counts[::-1]) if len(counts) > 20 else ()
    return any(end[0] >= max(cycles / 2, 8 * end[1:10].max()) for end in ends)


def _channels(
    survey: Survey, settled: Settled, sheet: Sheet, scale: Scale
) -> tuple[Channels, Cover | None]:
    """The z coil's channels. The default ones go under an overburden if the window shows one."""
    problem, options = settled.problem, survey.options
    plain = fit_channels(problem, survey.libraries["z"], survey.gain)
    missed = unexplained(problem, sheet.fit, settled.fit)
    layered = missed > 0.003 or not scale.allows(sheet.amplitude)
    if options.references or options.metal or not layered:
        return plain, None
    cover = survey.covers.find(problem, scale)
    if cover is None:
        return plain, None
    # Two added sheets and two stacked ones can look alike: the real arrangement wins a tie.
    noise = problem.noise(cover.fit)
    if cover.fit.score(noise) > plain.fit.score(noise) + 12:
        return plain, None
    # Surface sheets take part of a buried one for primary field, so the gain is found again.
    library = survey.library(cover.sheets(), "z")
    return fit_channels(problem, library, cover.fit.gain * scale.share), cover


def _summary(survey: Survey, problem: Problem, channels: Channels) -> CoilMatch:
    fit, gain = channels.fit, survey.gain
    return CoilMatch(
        tuple(channels.amplitude.tolist()),
        tuple(np.hypot(channels.sigma, survey.gain_sigma * channels.amplitude).tolist()),
        residual=math.sqrt(fit.chi2) / float(np.linalg.norm(problem.free[:, 0] * gain)),
        misfit=math.sqrt(fit.chi2 / max(problem.spare - fit.parameters, 1)),
    )


def _other_coil(
    survey: Survey, settled: Settled, cycle: Cycle, axis: Axis, cover: Cover | None
) -> CoilMatch:
    """It may see no primary, so it borrows the z coil's gain and response."""
    response = settled.receiver.response(survey.setting.angle)
    problem = Problem(survey.observe(cycle), response, survey.setting.ignored)
    library = survey.library(cover.sheets(), axis) if cover else survey.libraries[axis]
    return _summary(survey, problem, fit_channels(problem, library, survey.gain))


def _swing_per_s(survey: Survey, settled: Settled) -> float:
    seen = settled.problem.seen
    primary = seen.drive * settled.receiver.response(survey.setting.angle) * survey.gain
    per_cycle = (seen.weight * primary.conj()) @ seen.trend / (seen.weight @ abs(primary) ** 2)
    return float(per_cycle.real) * survey.windows.repetition_hz


def _match(survey: Survey, window: int, sorter: MetalSorter | None) -> Match:
    windows, time_s = survey.windows, survey.windows.middle_s(window)
    if not windows.running[window]:
        return Match(time_s, (WindowFlag.NO_CURRENT,))
    cycles = windows.average(window)
    settled = survey.settle(cycles.pop("z"))
    primary = survey.primary(settled) / survey.gain if settled else 0.0
    if settled is None or primary < 0.1:
        return Match(time_s, (WindowFlag.NO_PRIMARY,))
    problem, scale = settled.problem, Scale(1 / primary, math.hypot(SCALE_SIGMA, survey.gain_sigma))
    sheet = fit_sheet(problem, survey.setting.sheets, scale)
    conductance_s, sigma_s, flags = judge(problem, sheet, settled.fit, scale)
    if sorter:  # a sheet means nothing to a metal detector
        conductance_s, sigma_s, flags = math.nan, math.nan, flags & {WindowFlag.NO_CONDUCTOR}
    channels, cover = _channels(survey, settled, sheet, scale)
    # At a long offset two default channels imitate a sheet between them badly, yet rightly.
    between = not survey.options.references and _LEAST_S < conductance_s < _MOST_S
    one_sheet = between and WindowFlag.POOR_FIT not in flags
    if not one_sheet and is_unmatched(problem, channels.fit, sheet, settled.fit):
        flags.add(WindowFlag.UNMATCHED)
    if _is_clipped(windows.record.voltage_v["z"][windows.samples(window)], windows.cycles):
        flags.add(WindowFlag.CLIPPED)
    if cover:
        flags.add(WindowFlag.POOR_FIT)
    others = {axis: _other_coil(survey, settled, one, axis, cover) for axis, one in cycles.items()}
    match = Match(
        time_s,
        tuple(flag for flag in WindowFlag if flag in flags),
        conductance_s,
        sigma_s,
        coils={"z": _summary(survey, problem, channels), **others},
        swing_per_s=_swing_per_s(survey, settled),
        delay_s=settled.receiver.delay / windows.record.sample_rate_hz,
        metal=sorter.sort(problem) if sorter else None,
    )
    if cover is None:
        return match
    return replace(match, target_depth_m=cover.depth_m, target_depth_sigma_m=cover.depth_sigma_m)


def match_record(record: Record, geometry: Geometry, options: Options | None = None) -> Profile:
    """Average each window of cycles and fit it: the primary, the channels and the best sheet."""
    survey = Survey(record, geometry, options or Options())
    sorter = MetalSorter(survey.frequency_hz, geometry) if survey.options.metal else None
    return Profile(
        survey.windows.repetition_hz,
        survey.windows.cycles,
        channels=tuple(reference.name for reference in survey.options.channels),
        axes=tuple(record.voltage_v),
        matches=tuple(_match(survey, window, sorter) for window in range(survey.windows.count)),
    )
