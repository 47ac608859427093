"""A depth match, drawn so that the engineer can judge it."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from dsp.arrays import Floats
from service.export.match_depth import Matching
from service.plots import tracks
from service.plots.style import BLUE, GREY, INK, RED, figure_at, fonts_for


def draw_match(matching: Matching, path: Path) -> list[str]:
    """The log before and after, beside what it was matched to, and the chance of each shift."""
    sheet, match = matching.sheet, matching.match
    scale, before_m = sheet.scale, sheet.profile.depth_m
    after_m = match.moved_m(before_m) if match else before_m
    fields = {"Well": sheet.survey.well, "Against": matching.against, **matching.figures()}
    families, warnings = fonts_for(path, fields.values())
    with figure_at(path, 9.0, 9.0, families) as figure:
        heading, odds, body = tracks.panels(figure, 1.15, 1.7, 7.2)
        tracks.draw_heading(heading, "Depth match", fields, sheet.survey.simulated)
        _draw_chances(odds.subplots(), matching)
        rock, pipe = tracks.add_tracks(body, [3, 2], np.sort([*before_m, *after_m]), scale)
        ohmm = sheet.profile.least_ohmm
        micro = 1e6 / scale.per_m * sheet.column("casing_resistance_ohm_per_m")
        _draw_references(rock, pipe, matching, ohmm)
        for track, values in ((rock, ohmm), (pipe, micro)):
            if match:
                track.plot(values, before_m * scale.per_m, color=GREY, lw=0.7, label="Before")
            label = "On depth" if match else "As logged"
            tracks.draw_curve(track, after_m * scale.per_m, values, BLUE, label)
        picks_m = np.array([pick.depth_m for pick in matching.picks])
        if len(picks_m):
            depth = (match.moved_m(picks_m) if match else picks_m) * scale.per_m
            style = {"transform": pipe.get_yaxis_transform(), "label": "Collar in the log"}
            pipe.plot(np.full(len(depth), 0.97), depth, "<", color=INK, **style)  # type: ignore[arg-type]
        pipe.set_xlabel(f"Casing (µΩ/{scale.unit})")
        tracks.draw_legend(body, rock, pipe)
    return warnings


def _draw_references(rock: Axes, pipe: Axes, matching: Matching, ohmm: Floats) -> None:
    per_m, shown = matching.sheet.scale.per_m, [ohmm]
    bottom_m, top_m = np.array(rock.get_ylim()) / per_m
    if matching.reference is not None:
        other = matching.reference.within(top_m - 1, bottom_m + 1)
        shown.append(other.least_ohmm)
        rock.plot(shown[-1], other.depth_m * per_m, color=RED, lw=1, label="The other log")
    tracks.logarithmic(rock, "Resistivity (Ω·m)", *shown)
    if matching.tally_m is not None and len(matching.tally_m):
        across = pipe.get_yaxis_transform()
        depth = matching.tally_m * per_m
        pipe.hlines(depth, 0, 1, RED, lw=1, transform=across, label="Collar, where it should be")


def _draw_chances(axes: Axes, matching: Matching) -> None:
    found, scale = matching.search, matching.sheet.scale
    shifts, heights = found.shifts_m * scale.per_m, found.chances / found.chances.max()
    axes.fill_between(shifts, heights, color=BLUE if found.match else RED, linewidth=0.8)
    axes.set(xlim=shifts[[0, -1]], ylim=(0, 1.05), yticks=[], ylabel="Chance")
    axes.set_xlabel(f"Shift, downwards ({scale.unit})")
