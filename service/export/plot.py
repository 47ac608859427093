"""A survey drawn on one page, for a quick look."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.ticker import MaxNLocator

from dsp.flags import Flag
from dsp.petro.intervals import cell_edges, intervals
from service.export.selection import ranges
from service.export.sheet import Sheet
from service.formats.units import DepthScale
from service.plots import tracks
from service.plots.style import BLUE, GREEN, INK, ORANGE, PURPLE, RED, figure_at, fonts_for

_TRUTH_POINTS = 3000
_CASING_FLAGS = (Flag.COLLAR, Flag.THIN_WALL, Flag.NEAR_SHOE)
_NOISE_FLAGS = (Flag.BELOW_NOISE, Flag.WEAK_LEAK, Flag.IMPRECISE)
_CONDUCTIVITY = ("conductivity_s_per_m", "conductivity_sigma_s_per_m")
_SHADES = LinearSegmentedColormap.from_list("rock", ["#2f7fb8", "#cfe3ee", "#f6dfa4", "#d9822b"])


def draw_log(sheet: Sheet, path: Path) -> list[str]:
    """Resistivity, its uncertainty, casing resistance and flags. Returns any warnings."""
    scale = sheet.scale
    fields = _fields(sheet, scale)
    families, warnings = fonts_for(path, fields.values())
    raised = [flag for flag in Flag if any(flag in x.result.flags for x in sheet.levels)]
    with figure_at(path, 10.0, 8.0, families) as figure:
        heading, body = tracks.panels(figure, 1.15, 8.6)
        title = "Resistivity through casing"
        tracks.draw_heading(heading, title, fields, sheet.survey.simulated, not sheet.final)
        widths = [0.22, 4.6, 1.9, 1.05, 1.4, max(0.7, 0.2 * len(raised))]
        shade, rock, leak, noise, casing, flags = tracks.add_tracks(
            body,
            widths,
            np.sort(np.concatenate([x.profile.depth_m for x, _ in _passes(sheet)])),
            scale,
        )
        _draw_resistivity(rock, sheet, scale)
        _draw_shade(shade, sheet, scale)
        _draw_conductivity(leak, sheet, scale)
        _draw_noise(noise, sheet, scale)
        _draw_casing(casing, sheet, scale)
        _draw_flags(flags, sheet, scale, raised)
        tracks.draw_legend(body, rock)
    return warnings


def _passes(sheet: Sheet) -> list[tuple[Sheet, str]]:
    """The main log and any repeat pass, each with its colour."""
    repeat = [(sheet.repeat, ORANGE)] if sheet.repeat and sheet.repeat.levels else []
    return [(sheet, BLUE), *repeat]


def _k_label(sheet: Sheet) -> str:
    if ratio := sheet.potential_ratio:
        return f"{', '.join(sheet.k_methods)}; potential {ratio[0]:.2f}"
    return "live, unchecked" if sheet.k_methods == ["self"] else ", ".join(sheet.k_methods)


def _fields(sheet: Sheet, scale: DepthScale) -> dict[str, str]:
    survey, depth_m = sheet.survey, sheet.profile.depth_m
    return {
        "Well": survey.well,
        "UWI": survey.details.get("uwi", ""),
        "Field": survey.field,
        "Company": survey.company,
        "Date": sheet.date,
        "Interval": scale.span(depth_m[0], depth_m[-1]),
        "Stations": str(sum(station.depth_m is not None for station in survey.stations)),
        "Tap spacing": scale.length(survey.spacing_m, 2),
        "Current": f"{survey.current_a:g} A" if survey.current_a else "",
        "K factor": _k_label(sheet),
    }


def _draw_resistivity(track: Axes, sheet: Sheet, scale: DepthScale) -> None:
    bottom_m, top_m = np.array(track.get_ylim()) / scale.per_m
    shown = [part.profile.least_ohmm for part, _ in _passes(sheet)]
    if sheet.truth is not None:
        depth_m = np.linspace(top_m, bottom_m, _TRUTH_POINTS)
        shown.append(np.asarray(sheet.truth(depth_m), dtype=float))
        track.plot(shown[-1], depth_m * scale.per_m, color=INK, lw=0.9, label="True (simulated)")
    if (log := sheet.overlay) is not None:
        inside = (log.depth_m >= top_m - 1) & (log.depth_m <= bottom_m + 1)
        shown.append(log.resistivity_ohmm[inside])
        name = tracks.shortened(log.curve, 16)
        label = "Other survey" if name == "RCH" else f"Open hole, {name}"
        track.plot(shown[-1], log.depth_m[inside] * scale.per_m, color=RED, lw=0.9, label=label)
    tracks.logarithmic(track, "Resistivity RCH (Ω·m)", *shown)
    for part, colour in _passes(sheet):
        label = "Through casing" if part is sheet else f"Repeat, pass {ranges(part.passes)}"
        tracks.draw_profile(track, part.profile, scale, colour, label)
    if len(sheet.rows) > len(sheet.levels):
        ohmm, depth_m = (sheet.column(name, sheet.rows) for name in ("resistivity_ohmm", "depth_m"))
        track.plot(ohmm, depth_m * scale.per_m, "x", color=INK, ms=3, mew=0.6, label="Each station")


def _draw_conductivity(track: Axes, sheet: Sheet, scale: DepthScale) -> None:
    """Every station has a value here, even below the noise. The scale is linear about zero."""
    track.set_xlabel("Conductivity (mS/m)")
    milli, sigma = (1e3 * sheet.column(name) for name in _CONDUCTIVITY)
    if np.isnan(milli).all():
        track.set_xticks([])
        return
    noise = np.median(sigma[sigma > 0]) if (sigma > 0).any() else np.nanmin(np.abs(milli))
    linear = 10 ** np.ceil(np.log10(max(noise, 1e-3)))
    track.set_xscale("symlog", linthresh=linear, linscale=0.5)
    track.xaxis.set_major_formatter("{x:g}")
    track.axvline(0, color=tracks.MUTED, linewidth=0.7)
    for part, colour in _passes(sheet):
        depth = part.profile.depth_m * scale.per_m
        milli, sigma = (1e3 * part.column(name) for name in _CONDUCTIVITY)
        tracks.draw_curve(track, depth, milli, colour)
        tracks.draw_band(track, depth, milli - sigma, milli + sigma, colour)


def _draw_shade(track: Axes, sheet: Sheet, scale: DepthScale) -> None:
    """The resistivity as a strip of colour, from conductive blue to resistive amber."""
    track.set_xticks([])
    track.grid(False)
    ohmm = sheet.profile.least_ohmm
    if np.isnan(ohmm).all():
        return
    middle = float(np.sqrt(np.nanmin(ohmm) * np.nanmax(ohmm)))
    reach = max(float(np.nanmax(ohmm)) / middle, 4.0)
    edges = cell_edges(sheet.profile.depth_m, sheet.spacing_m) * scale.per_m
    cells = np.full((edges.size - 1, 1), np.nan)
    cells[::2, 0] = ohmm
    norm = LogNorm(middle / reach, middle * reach)
    track.pcolormesh([0, 1], edges.ravel(), cells, cmap=_SHADES, norm=norm, rasterized=True)


def _draw_noise(track: Axes, sheet: Sheet, scale: DepthScale) -> None:
    profile = sheet.profile
    percent = 100 * profile.sigma_ohmm / profile.resistivity_ohmm
    percent[percent <= 0] = np.nan
    tracks.logarithmic(track, "Sigma (%)", percent)
    tracks.draw_curve(track, profile.depth_m * scale.per_m, percent, PURPLE)


def _draw_casing(track: Axes, sheet: Sheet, scale: DepthScale) -> None:
    micro = 1e6 / scale.per_m * sheet.column("casing_resistance_ohm_per_m")
    track.set_xlabel(f"Casing (µΩ/{scale.unit})")
    tracks.draw_curve(track, sheet.profile.depth_m * scale.per_m, micro, GREEN)
    if np.isnan(micro).all():
        track.set_xticks([])
        return
    low, high = np.nanmin(micro), np.nanmax(micro)
    margin = max(0.15 * (high - low), 0.08 * abs(high), 1e-9)
    track.set_xlim(low - margin, high + margin)
    track.xaxis.set_major_locator(MaxNLocator(3))


def _draw_flags(track: Axes, sheet: Sheet, scale: DepthScale, raised: list[Flag]) -> None:
    edges = cell_edges(sheet.profile.depth_m, sheet.spacing_m)
    for position, flag in enumerate(raised):
        parts = intervals(edges, np.array([flag in level.result.flags for level in sheet.levels]))
        top, bottom = np.array([(part.top_m, part.bottom_m) for part in parts]).T * scale.per_m
        colour = GREEN if flag in _CASING_FLAGS else ORANGE if flag in _NOISE_FLAGS else RED
        track.vlines(np.full(len(top), position), top, bottom, color=colour, linewidth=7)
        track.plot(np.full(len(top), position), (top + bottom) / 2, "_", color=colour, ms=7)
    labels = [flag.replace("_", " ") for flag in raised]
    track.set_xticks(range(len(raised)), labels, rotation=90, size=7)
    track.set_xlim(-0.7, max(len(raised), 1) - 0.3)
    if not raised:
        track.set_xlabel("No flags")
