"""Profiles along the line: the best sheet, each channel's amplitude, and what is left."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogFormatter

from dsp.arrays import Floats
from dsp.em.geometry import Axis
from dsp.em.results import Profile
from service.plots.style import BLUE, GREEN, GREY, INK, ORANGE, RED, figure_at, plain

_COLOURS = {"z": BLUE, "x": ORANGE, "y": GREEN}


def _series(profile: Profile, axis: Axis, name: str) -> Floats:
    """A coil's field in every window, as windows by values."""
    size = len(profile.channels) if name in ("amplitude", "sigma") else 1
    series = np.full((len(profile.matches), size), np.nan)
    for row, match in zip(series, profile.matches, strict=True):
        if axis in match.coils:
            row[:] = getattr(match.coils[axis], name)
    return series


def _label(panel: Axes, text: str) -> None:
    panel.set_ylabel(text, rotation=0, ha="right", va="center")


def _conductance(panel: Axes, profile: Profile, time_s: Floats) -> None:
    value, sigma = np.array([(m.conductance_s, m.sigma_s) for m in profile.matches]).T
    flagged = np.array([bool(match.flags) for match in profile.matches])
    for chosen, face, colour, label in (
        (~flagged, INK, INK, "no flags"),
        (flagged, "white", RED, "flagged"),
    ):
        if np.isfinite(value[chosen]).any():
            points = time_s[chosen], value[chosen], sigma[chosen]
            panel.errorbar(*points, fmt="o", ms=4, mfc=face, color=colour, label=label)
    _label(panel, "best single\nsheet (S)")
    if not np.isfinite(value).any():
        panel.set_yticks([])
        panel.text(0.5, 0.5, "no sheet found", ha="center", color=GREY, transform=panel.transAxes)
        return
    panel.set_yscale("log")
    panel.set_ylim(np.nanmin(value) / 2, np.nanmax(value) * 2)
    panel.yaxis.set_major_formatter("{x:g}")
    panel.yaxis.set_minor_formatter(LogFormatter(minor_thresholds=(1.2, 0.4)))
    panel.legend(loc="upper right", ncols=2)


def _metal(panel: Axes, profile: Profile, time_s: Floats) -> None:
    kinds = [None, "non_ferrous", "ferrous"]
    panel.plot(time_s, [kinds.index(m.metal) for m in profile.matches], "o", ms=4, color=INK)
    panel.set_yticks(range(3), ["none or unsure", "non-ferrous", "ferrous"])
    panel.set_ylim(-0.5, 2.5)


def _channels(panels: list[Axes], profile: Profile, time_s: Floats) -> None:
    """All on one scale, so that a channel's height can be compared with its neighbours'."""
    low, high = 0.0, 0.0
    for axis in reversed(profile.axes):
        amplitude, sigma = _series(profile, axis, "amplitude"), _series(profile, axis, "sigma")
        low, high = np.nanmin([low, *amplitude.flat]), np.nanmax([high, *amplitude.flat])
        for panel, value, doubt in zip(panels, amplitude.T, sigma.T, strict=True):
            panel.fill_between(
                time_s, value - doubt, value + doubt, color=_COLOURS[axis], alpha=0.2, lw=0
            )
            panel.plot(time_s, value, ".-", ms=4, color=_COLOURS[axis])
    margin = 0.15 * (high - low) or 1.0
    for panel, name in zip(panels, profile.channels, strict=True):
        panel.set_ylim(low - margin, high + margin)
        siemens = " S" if name.startswith(("horizontal", "steep", "sphere")) else ""
        _label(panel, plain(name[:30].replace("_", " ") + siemens))


def draw_profile(path: Path, profile: Profile, title: str, metal: bool = False) -> None:
    """One panel for each channel, with a band of one sigma, against time along the line."""
    count = len(profile.channels)
    time_s = np.array([match.time_s for match in profile.matches])
    with figure_at(path, 8, 2.9 + 0.62 * count) as figure:
        top, *middle, bottom = figure.subplots(
            count + 2, sharex=True, height_ratios=[2, *[1] * count, 1.3]
        )
        (_metal if metal else _conductance)(top, profile, time_s)
        _channels(middle, profile, time_s)
        for axis in profile.axes:
            residual_ppm = _series(profile, axis, "residual") * 1e6
            bottom.plot(
                time_s, residual_ppm, ".-", ms=4, color=_COLOURS[axis], label=f"{axis} coil"
            )
        bottom.set_ylim(0, 1.1 * bottom.get_ylim()[1])
        _label(bottom, "residual (ppm\nof primary)")
        bottom.set_xlabel("time along the line (s)")
        if len(profile.axes) > 1:
            figure.legend(*bottom.get_legend_handles_labels(), loc="outside lower right", ncols=3)
        top.set_title(
            f"{plain(title)}: {profile.cycles} cycles of {profile.repetition_hz:.5g} Hz a window"
        )
