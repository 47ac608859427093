"""One inversion: the log solved as `solve` does it, then the beds found in that same fit."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dsp.flags import Flag
from dsp.inversion import Hints, Inversion, blocked_log
from dsp.petro import Profile, match_depths, match_resolution
from dsp.resistivity import ArrayVoltages
from dsp.survey.blocking import MAX_SHIFT_M
from dsp.survey.inversion import beds_of, require_few_enough, stepper
from service.config.kfactor import TieSettings
from service.errors import InputError
from service.export.sheet import Sheet
from service.formats.logs import Resistivity
from service.kfactor import feels_the_surface
from service.modelling.inversion.source import Source
from service.station.processing import with_solution
from service.station.results import Survey

_TIE_SAMPLES = 1000


@dataclass(frozen=True)
class Inverted:
    """The beds, and the stations that they were fitted to."""

    inversion: Inversion
    survey: Survey
    """Each station by itself, as ``solve`` gives it."""
    hints: Hints
    open_hole: Resistivity | None
    k_method: str
    stated_sigmas: bool
    needs_surface: bool
    """Whether the surface is near enough to matter, but was not declared."""


def run_inversion(
    source: Source,
    hints: Hints,
    open_hole: Resistivity | None = None,
    advance: Callable[[float], None] = lambda share: None,
) -> Inverted:
    """``open_hole`` gives the boundaries and, unless the well is described, the rock beyond."""
    logged, solver, beyond = source.set_downs, source.solver, None
    require_few_enough(sum(len(one.stations) for one in logged))
    placed = [(one.centre_m, hints.applied_to(one.voltages)) for one in logged]
    if open_hole:
        _require_overlap(open_hole, [z for z, _ in placed if z is not None])
        beyond, boundaries = blocked_log(open_hole.depth_m, open_hole.resistivity_ohmm)
        hints = replace(hints, boundaries=hints.boundaries + boundaries)
    if placed and not hints.offset_sigma_v:
        hints = replace(hints, offset_sigma_v=_shared_error_v(placed[-1][1]))

    step = stepper(len(placed), advance)
    passes = [next(filter(None, one.stations)).pass_number for one in logged]
    flags = [[s.flags if s else (Flag.MOVED,) for s in one.stations] for one in logged]
    solved = solver.solve_log(
        placed, passes, step, flags, beyond=beyond, depth_sigma_m=hints.depth_sigma_m
    )
    results = [result for own in solved.results for result in own]
    bare = [station for one in logged for station in one.stations]
    stations = tuple(with_solution(s, result) for s, result in zip(bare, results, strict=True) if s)
    survey = replace(source.survey, stations=stations)
    if open_hole and hints.boundary_shift_m is None:
        hints = replace(hints, boundary_shift_m=_shift_m(survey, open_hole, solver.tool.spacing_m))
    inversion = beds_of(solved.table, solved.setup, solved.well, hints, solved.fits, step)
    advance(1.0)
    if solver.settings.tie:
        inversion = _tied(inversion, solver.settings.tie)
    elif solver.settings.method in ("self", "fixed"):
        inversion = _with_the_stations_k(inversion, [result.k_factor for result in results])
    stated = all(voltages.covariance_v2.any() for _, voltages in placed)
    near = not solved.well.surface and feels_the_surface(placed, [own[0] for own in solved.results])
    return Inverted(inversion, survey, hints, open_hole, solver.settings.method, stated, near)


def _shared_error_v(voltages: ArrayVoltages) -> float:
    """What the zero test leaves in the difference between two segments, at most."""
    if (errors_v := voltages.zero_error_v) is None:
        return 0.0
    return min(float(np.linalg.norm(np.nan_to_num(np.diff(errors_v.T)), axis=0).max()), 1e-6)


def _shift_m(survey: Survey, log: Resistivity, spacing_m: float) -> float | None:
    """What puts the open-hole log on the survey's depths, if the two curves show it."""
    now = Sheet(survey).profile
    if not len(now.depth_m):
        return None
    reach_m = MAX_SHIFT_M + spacing_m
    at_m = np.arange(now.depth_m[0] - reach_m, now.depth_m[-1] + reach_m, spacing_m / 5)
    then = Profile.exact(at_m, match_resolution(log.depth_m, log.resistivity_ohmm, at_m, spacing_m))
    match = match_depths(now, then, MAX_SHIFT_M)
    return -match.shift_m if match and match.shift_m else None


def _require_overlap(log: Resistivity, depths_m: list[float]) -> None:
    top_m, bottom_m = log.depth_m[[0, -1]]
    if depths_m and (bottom_m < min(depths_m) or top_m > max(depths_m)):
        raise InputError(
            f"the open-hole log has {log.curve} from {top_m:.1f} to {bottom_m:.1f} m, but the "
            f"stations run from {min(depths_m):.1f} to {max(depths_m):.1f} m"
        )


def _with_the_stations_k(inversion: Inversion, k_factors: list[float | None]) -> Inversion:
    """The beds as they would be if K were the stations', and the potential as measured."""
    chosen = np.array(k_factors, dtype=float)
    depth_m = np.concatenate([[], *(fit.depth_m for fit in inversion.intervals)])
    ratio = np.concatenate([[], *(chosen[f.stations] / f.k_factor for f in inversion.intervals)])
    depth_m, ratio = depth_m[np.isfinite(ratio)], ratio[np.isfinite(ratio)]
    if not len(ratio):
        return inversion
    beds = (
        bed.scaled(float(np.interp((bed.top_m + bed.bottom_m) / 2, depth_m, ratio)), 0.0)
        for bed in inversion.beds
    )
    return replace(inversion, beds=tuple(beds))


def _tied(inversion: Inversion, tie: TieSettings) -> Inversion:
    """The beds, scaled to conduct as much as the open-hole log does over the tie's interval."""
    log, at_m = tie.read(), np.linspace(tie.top_m, tie.bottom_m, _TIE_SAMPLES)
    then = np.interp(at_m, log.depth_m, 1 / log.resistivity_ohmm, left=np.nan, right=np.nan)
    values, sigmas = (
        inversion.column("conductivity_s_per_m"),
        inversion.column("conductivity_sigma_s_per_m"),
    )
    places = inversion.bed_at(at_m)
    known = (places >= 0) & np.isfinite(then + values[places])
    now = values[places[known]].sum()
    if not now > 0:
        raise InputError("no bed between --tie-top and --tie-bottom has a conductivity to tie")
    relative = math.fsum(sigmas[places[known]]) / now
    beds = (bed.scaled(float(then[known].sum() / now), relative) for bed in inversion.beds)
    return replace(inversion, beds=tuple(beds))
