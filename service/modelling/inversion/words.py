"""What an inversion has to say of itself."""

from collections.abc import Iterator

import numpy as np

from dsp.flags import Flag
from dsp.survey.inversion import IntervalFit
from service.formats.units import DepthScale
from service.kfactor import agreed, verdict
from service.kfactor.words import listed
from service.modelling.inversion.job import Inverted

_LEAST_NOISE_V = 5e-11


def statements(inverted: Inverted, scale: DepthScale) -> list[str]:
    """How well each interval fits, then whatever needs the user's attention."""
    inversion, stations = inverted.inversion, inverted.survey.stations
    lines = [inverted.open_hole.description] if inverted.open_hole else []
    for fit in inversion.intervals:
        lines += _of_interval(fit, inverted, scale)
    if not agreed(stations):  # which also names the stations that were set aside
        lines.append(verdict(stations))
    if any(fit.potential_mismatch for fit in inversion.intervals) and not any(
        Flag.POTENTIAL_MISMATCH in station.flags for station in stations
    ):
        lines.append(
            f"The passes disagree on the potential, so the beds are flagged "
            f"{Flag.POTENTIAL_MISMATCH}: choose one with --pass."
        )
    if poor := _flagged_spans(inverted, Flag.POOR_FIT, scale):
        lines.append(
            f"The beds do not explain the stations from {poor}, and are flagged {Flag.POOR_FIT} "
            "there: look for spoilt stations, sigmas that are too small, wrong depths "
            "(--depth-sigma) or a second string (--outer-shoe-depth)."
        )
    if hidden := _flagged_spans(inverted, Flag.OUTER_STRING, scale):
        lines.append(f"The outer string hides the rock from {hidden}.")
    if (left := len(stations) - sum(len(fit.stations) for fit in inversion.intervals)) > 0:
        lines.append(
            f"{left} of {len(stations)} stations were left out: they have no depth, are spoilt, "
            "lie outside the pipe or inside an outer string, or are too far from the others."
        )
    if inverted.k_method in ("self", "fixed", "tie"):
        lines.append(f"The beds were scaled from the fit's own K to the {inverted.k_method} K.")
    if inverted.needs_surface:
        lines.append(
            "If the depths are from the surface, add --surface: it is near enough to count."
        )
    return lines


def _of_interval(fit: IntervalFit, inverted: Inverted, scale: DepthScale) -> Iterator[str]:
    errors = fit.errors
    yield (
        f"{scale.span(*fit.depth_m[[0, -1]])}: {len(fit.stations)} stations fit to "
        f"{fit.misfit:.2f} sigma, with the potential {fit.potential_ratio:.3f} +/- "
        f"{max(fit.potential_ratio_sigma, 0.001):.3f} times what the currents imply."
    )
    found = [f"{errors.mismatch * 1e6:.0f} ppm between the stages' currents"]
    if inverted.hints.depth_sigma_m is None:
        found.append(f"{errors.depth_m * 100:.1f} cm in depth")
    if errors.noise_v >= _LEAST_NOISE_V:
        more = " beyond the stations' sigmas" * inverted.stated_sigmas
        found.append(f"{errors.noise_v * 1e9:.1f} nV of noise{more}")
    yield f"Errors estimated from the misfit: {', '.join(found)}."
    if fit.boundary_shift_m:
        yield f"The given boundaries were shifted {scale.length(fit.boundary_shift_m, 2)} down."
    if fit.boundaries_changed:
        yield f"Boundaries that the stations made the fit add or move: {fit.boundaries_changed}."
    if fit.sheathed:
        yield (
            "Resistive cement or invasion would explain the stations with fewer beds, so these "
            f"are flagged {Flag.K_UNCERTAIN}: give --cement-resistivity and --hole-diameter."
        )


def _flagged_spans(inverted: Inverted, flag: Flag, scale: DepthScale) -> str:
    ends_m = [(bed.top_m, bed.bottom_m) for bed in inverted.inversion.beds if flag in bed.flags]
    depths_m, counts = np.unique(ends_m, return_counts=True)  # neighbours share an end
    return listed([scale.span(*span_m) for span_m in depths_m[counts == 1].reshape(-1, 2)])
