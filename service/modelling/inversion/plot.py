"""The beds drawn over their stations, with the misfit beside them."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from dsp.arrays import Floats
from dsp.flags import Flag
from dsp.inversion import Inversion
from service.export.sheet import Sheet
from service.formats.units import DepthScale
from service.plots import tracks
from service.plots.style import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, figure_at

_TRUTH_POINTS = 3000
_MANY_STATIONS = 300
_NOISE_FLAGS = (Flag.BELOW_NOISE, Flag.WEAK_LEAK)


def draw_inversion(inversion: Inversion, sheet: Sheet, path: Path) -> None:
    scale, survey = DepthScale(sheet.feet), sheet.survey
    ends_m = np.c_[inversion.column("top_m"), inversion.column("bottom_m")]
    raised = [flag for flag in Flag if any(flag in bed.flags for bed in inversion.beds)]
    misfit = max((fit.misfit for fit in inversion.intervals), default=None)
    fields = {
        "Well": survey.well,
        "Date": sheet.date,
        "Interval": scale.span(ends_m[0, 0], ends_m[-1, 1]),
        "Stations": str(sum(len(fit.stations) for fit in inversion.intervals)),
        "Beds": str(len(inversion.beds)),
        "Misfit": "" if misfit is None else f"{misfit:.2f} sigma",
        "Fit": "POOR" if Flag.POOR_FIT in raised else "",
    }
    with figure_at(path, 9.5, 8.0) as figure:
        heading, body = tracks.panels(figure, 1, 8.6)
        tracks.draw_heading(heading, "Beds fitted to the whole survey", fields, survey.simulated)
        widths = [4.2, 2.0, 1.6, 1.1, max(0.7, 0.2 * len(raised))]
        rock, leak, misfits, potential, flags = tracks.add_tracks(
            body, widths, ends_m.ravel(), scale
        )
        size = 3.0 if len(sheet.levels) <= _MANY_STATIONS else 1.0
        ends = ends_m * scale.per_m
        _draw_resistivity(rock, inversion, sheet, ends, size)
        _draw_conductivity(leak, inversion, sheet, ends, size)
        _draw_misfits(misfits, potential, inversion, scale, size)
        for place, flag in enumerate(raised):
            tops, bottoms = ends[[flag in bed.flags for bed in inversion.beds]].T
            flags.vlines(
                0 * tops + place, tops, bottoms, ORANGE if flag in _NOISE_FLAGS else RED, lw=7
            )
        flags.set_xticks(
            range(len(raised)), [f.replace("_", " ") for f in raised], rotation=90, size=7
        )
        flags.set(xlim=(-0.7, max(len(raised), 1) - 0.3), xlabel="" if raised else "No flags")
        tracks.draw_legend(body, misfits, rock)


def _draw_beds(track: Axes, ends: Floats, values: Floats, low: Floats, high: Floats) -> None:
    """A staircase with its band, broken wherever two beds do not meet."""
    breaks = 2 * (np.flatnonzero(ends[1:, 0] > ends[:-1, 1]) + 1)
    depth = np.insert(ends.ravel(), breaks, np.nan)
    values, low, high = (np.insert(np.repeat(x, 2), breaks, np.nan) for x in (values, low, high))
    track.fill_betweenx(depth, low, high, color=BLUE, alpha=0.22, lw=0, label="Two sigmas")
    track.plot(values, depth, color=BLUE, lw=1.8, label="Beds", zorder=4)


def _draw_resistivity(
    track: Axes, inversion: Inversion, sheet: Sheet, ends: Floats, size: float
) -> None:
    per_m, stations = DepthScale(sheet.feet).per_m, sheet.profile
    ohmm, bounds = inversion.column("resistivity_ohmm"), inversion.column("lower_bound_ohmm")
    shown = [ohmm, bounds, stations.least_ohmm]
    bottom_m, top_m = np.array(track.get_ylim()) / per_m
    if sheet.truth is not None:
        at_m = np.linspace(top_m, bottom_m, _TRUTH_POINTS)
        shown.append(np.asarray(sheet.truth(at_m), dtype=float))
        track.plot(shown[-1], at_m * per_m, color=INK, lw=0.8, label="True (simulated)", zorder=5)
    if (log := sheet.overlay) is not None:
        inside = (log.depth_m >= top_m) & (log.depth_m <= bottom_m)
        shown.append(log.resistivity_ohmm[inside])
        track.plot(shown[-1], log.depth_m[inside] * per_m, color=RED, lw=0.8, label="Open hole")
    tracks.logarithmic(track, "Resistivity (Ω·m)", *shown)
    spread = 2 * inversion.column("sigma_ohmm") / ohmm  # symmetric in conductivity
    _draw_beds(track, ends, ohmm, ohmm / (1 + spread), ohmm / np.maximum(1 - spread, 1e-3))
    if (lost := ~np.isnan(bounds)).any():
        tops, bottoms = ends[lost].T
        track.vlines(bounds[lost], tops, bottoms, BLUE, ls=":", lw=1.8, label="Bed, at least")
    depth = stations.depth_m * per_m
    track.plot(stations.resistivity_ohmm, depth, "o", color=GREY, ms=size, label="Stations")
    tracks.draw_bounds(track, depth, stations.lower_bound_ohmm, GREY)


def _draw_conductivity(
    track: Axes, inversion: Inversion, sheet: Sheet, ends: Floats, size: float
) -> None:
    """Here the stations below the noise show too. The scale is linear near zero."""
    milli, sigma = (1e3 * inversion.column(f"conductivity{x}_s_per_m") for x in ("", "_sigma"))
    own, noise = (1e3 * sheet.column(f"conductivity{x}_s_per_m") for x in ("", "_sigma"))
    depth = sheet.profile.depth_m * DepthScale(sheet.feet).per_m
    track.set_xlabel("Conductivity (mS/m)")
    if np.isnan(milli).all():
        track.set_xticks([])
        return
    _draw_beds(track, ends, milli, milli - 2 * sigma, milli + 2 * sigma)
    track.errorbar(own, depth, xerr=noise, fmt="o", color=GREY, ms=size, lw=0.5)
    linear = max(np.nanmax(np.abs(milli)) / 30, np.median(np.nan_to_num(noise)), 1e-3)
    linear = 10 ** np.ceil(np.log10(linear))
    track.set_xscale("symlog", linthresh=linear)
    every = np.r_[milli, own]
    track.set_xlim(min(1.5 * np.nanmin(every), -0.1 * linear), max(1.5 * np.nanmax(every), linear))
    track.xaxis.set_major_formatter("{x:g}")
    track.axvline(0, color=INK, lw=0.6)


def _draw_misfits(
    track: Axes, potential: Axes, inversion: Inversion, scale: DepthScale, size: float
) -> None:
    track.set(xlabel="Misfit (sigmas)", xlim=(-6.4, 6.4), xticks=(-6, -3, 0, 3, 6))
    track.axvspan(-2, 2, color=GREY, alpha=0.15, lw=0)
    most = 1.0
    for fit in inversion.intervals:
        depth, aside = fit.depth_m * scale.per_m, fit.set_aside
        leak, through = fit.leak_misfit.clip(-6, 6), fit.through_misfit.clip(-6, 6)
        track.plot(leak[~aside], depth[~aside], "o", color=PURPLE, ms=size, label="Leak")
        track.plot(through[1:], depth[1:], "+", color=GREEN, ms=1.4 * size, label="Through current")
        if aside.any():
            track.plot(leak[aside], depth[aside], "x", color=RED, ms=6, label="Set aside")
        potential.plot(100 * fit.potential_misfit, depth, color=INK, lw=0.9)
        most = max(most, 120 * float(np.abs(fit.potential_misfit).max()))
    potential.set(xlabel="Potential\nmisfit (%)", xlim=(-most, most))
