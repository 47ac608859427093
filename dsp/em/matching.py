"""Match every window of a record against the references."""

import math
from dataclasses import replace

import numpy as np

from dsp.arrays import Floats
from dsp.em.averaging import Cycle
from dsp.em.channels import Channels, fit_channels
from dsp.em.conductance import SCALE_SIGMA, Scale, Sheet, fit_sheet
from dsp.em.cover import Cover
from dsp.em.geometry import Axis, Geometry
from dsp.em.metal import MetalSorter
from dsp.em.options import Options
from dsp.em.problem import Problem
from dsp.em.receiver import Settled
from dsp.em.record import Record
from dsp.em.references import CONDUCTANCES_S
from dsp.em.results import CoilMatch, Match, Profile, WindowFlag
from dsp.em.survey import Survey
from dsp.em.verdict import is_unmatched, judge, unexplained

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
