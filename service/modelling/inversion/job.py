"""One inversion: the stations solved singly, then the beds fitted to them all."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dsp.flags import Flag
from dsp.inversion import Hints, Inversion, blocked_log, invert
from dsp.inversion.survey import require_few_enough
from service.config.kfactor import TieSettings
from service.errors import InputError
from service.formats.logs import Resistivity
from service.kfactor import agreed, feels_the_surface, log_ratio
from service.modelling.inversion.source import Source
from service.station.processing import with_solution
from service.station.results import Survey

_SOLVING_SHARE = 0.2  # of the work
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
    pairs, solver, bare = source.pairs, source.solver, source.survey.stations
    require_few_enough(len(pairs))
    well = solver.well
    if open_hole:
        _require_overlap(open_hole, [z for z, _ in pairs if z is not None])
        beds, boundaries = blocked_log(open_hole.depth_m, open_hole.resistivity_ohmm)
        well = well if source.k_factor.well else replace(well, beds=beds)
        hints = replace(hints, boundaries=hints.boundaries + boundaries)

    solved = solver.solve_all(pairs, [station.pass_number for station in bare])
    results = tuple(map(with_solution, bare, solved))
    unflagged = not any(Flag.POTENTIAL_MISMATCH in result.flags for result in results)
    hints = replace(
        hints,
        offset_sigma_v=hints.offset_sigma_v or source.offset_sigma_v,
        potential_explained=unflagged and log_ratio(results) is not None and not agreed(results),
    )
    advance(_SOLVING_SHARE)
    inversion = invert(
        pairs,
        solver.tool,
        well,
        hints,
        [result.flags for result in results],
        lambda share: advance(_SOLVING_SHARE + share * (1 - _SOLVING_SHARE)),
    )
    survey = replace(source.survey, stations=results)
    if source.k_factor.tie:
        inversion = _tied(inversion, source.k_factor.tie)
    elif source.k_factor.method in ("self", "fixed"):
        inversion = _with_the_stations_k(inversion, survey)
    stated = all(v.upper_sigma_v for v in source.voltages)
    near = not well.surface and feels_the_surface(pairs, solved)
    return Inverted(inversion, survey, hints, open_hole, source.k_factor.method, stated, near)


def _require_overlap(log: Resistivity, depths_m: list[float]) -> None:
    top_m, bottom_m = log.depth_m[[0, -1]]
    if depths_m and (bottom_m < min(depths_m) or top_m > max(depths_m)):
        raise InputError(
            f"the open-hole log has {log.curve} from {top_m:.1f} to {bottom_m:.1f} m, but the "
            f"stations run from {min(depths_m):.1f} to {max(depths_m):.1f} m"
        )


def _with_the_stations_k(inversion: Inversion, survey: Survey) -> Inversion:
    """The beds as they would be if K were the stations', and the potential as measured."""
    chosen = np.array([station.k_factor for station in survey.stations], dtype=float)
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
