"""The parts of a well-log plot: a heading, and tracks that share a downward depth axis."""

import textwrap
import unicodedata
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import AutoMinorLocator, FuncFormatter, MaxNLocator, NullFormatter

from dsp.arrays import Bools, Floats
from dsp.petro.profile import Profile
from dsp.resistivity.transverse import FIRM_SIGMAS
from service.formats.units import DepthScale
from service.plots.style import GREY, INK, RED, plain
from service.plots.style import MUTED as MUTED

_MOST_MARKERS = 300


def shortened(text: str, letters: int) -> str:
    """A user's text on one line that fits."""
    line = " ".join("".join(c if c.isprintable() else " " for c in text).split())
    return plain(line if len(line) <= letters else line[: letters - 1] + "…")


def panels(figure: Figure, *heights: float, margin_in: float = 0.08) -> list[SubFigure]:
    """The page inside its margin, cut into bands in these proportions from the top down."""
    width_in, height_in = figure.get_size_inches() - 2 * margin_in
    bands_in = [height * height_in / sum(heights) for height in heights]
    grid = figure.add_gridspec(
        len(heights) + 2,
        3,
        height_ratios=[margin_in, *bands_in, margin_in],
        width_ratios=[margin_in, width_in, margin_in],
    )
    return [figure.add_subfigure(grid[row + 1, 1]) for row in range(len(heights))]


def draw_heading(
    panel: SubFigure,
    title: str,
    fields: Mapping[str, str],
    simulated: bool,
    provisional: bool = False,
) -> None:
    """A title and the well's whole name, over a row of the other fields that are not empty."""
    panel.text(0.012, 0.8, title, size=14, weight="bold", color=INK, va="center")
    if marks := ["SIMULATED DATA"] * simulated + ["PROVISIONAL"] * provisional:
        box = {"boxstyle": "round,pad=0.35", "facecolor": "#fdf0e6", "edgecolor": RED}
        label = ", ".join(marks)
        panel.text(0.982, 0.8, label, color=RED, weight="bold", ha="right", va="center", bbox=box)
    fields = dict(fields)
    _draw_name(panel, fields.pop("Well", ""))
    shown = {label: shortened(value, 26) for label, value in fields.items() if value.strip()}
    widths = np.array([max(len(label), len(value)) + 4 for label, value in shown.items()])
    room = max(int(widths.sum()), 100)
    size = min(9.0, 9.0 * 13 * panel.bbox.width / panel.dpi / room)
    lefts = 0.012 + 0.98 * (np.cumsum(widths) - widths) / room
    for left, (label, value) in zip(lefts, shown.items(), strict=True):
        panel.text(left, 0.22, label.upper(), size=0.72 * size, color=MUTED)
        panel.text(left, 0.05, value, size=size, color=INK)


def _draw_name(panel: SubFigure, name: str) -> None:
    """In smaller letters and on more lines, the longer it is."""
    points = 0.96 * 72 * panel.bbox.width / panel.dpi
    ems = sum(1.0 if unicodedata.east_asian_width(c) in "WF" or c.isupper() else 0.65 for c in name)
    lines = max(round((ems / points * 10) ** 0.5 + 0.3), 1)
    size = min(10.0, 0.85 * lines * points / max(ems, 1), 16 / lines)
    whole = " ".join("".join(c if c.isprintable() else " " for c in name).split())
    width = max(int(len(whole) * points / size / max(ems, 1)), 1)
    text = "\n".join(plain(line) for line in textwrap.wrap(whole, width))
    panel.text(0.012, 0.5, text, size=size, color=INK, va="center")


def add_tracks(
    panel: SubFigure, widths: Sequence[float], depth_m: Floats, scale: DepthScale
) -> list[Axes]:
    """Tracks side by side, with their scales on top."""
    grid = panel.subplots(1, len(widths), sharey=True, width_ratios=widths, squeeze=False)
    tracks: list[Axes] = list(grid[0])
    margin_m = max(0.015 * float(np.ptp(depth_m)), 0.3)
    first = tracks[0]
    first.set_ylim((depth_m[-1] + margin_m) * scale.per_m, (depth_m[0] - margin_m) * scale.per_m)
    first.set_ylabel(f"Depth ({scale.unit})")
    first.yaxis.set_major_locator(MaxNLocator(10, steps=[1, 2, 5, 10]))
    first.yaxis.set_minor_locator(AutoMinorLocator())
    for track in tracks:
        track.xaxis.tick_top()
        track.xaxis.set_label_position("top")
        track.tick_params(axis="y", which="both", left=track is first)
        track.tick_params(axis="x", labelsize=8)
    return tracks


def _two_or_five(value: float, _: int) -> str:
    return f"{value:g}" if f"{value:.0e}"[0] in "25" else ""


def logarithmic(track: Axes, label: str, *curves: Floats) -> None:
    """Give a track a logarithmic scale that ends at 1, 2 or 5 and holds ``curves``."""
    inches = track.bbox.width / track.figure.dpi
    values = np.concatenate(curves)
    values = values[np.isfinite(values) & (values > 0)]
    low, high = (values.min() / 1.3, values.max() * 1.5) if len(values) else (0.2, 200.0)
    widen = max(1.0, 12 * low / high) ** 0.5
    ends = np.outer(10.0 ** np.arange(-6, 10), [1, 2, 5]).ravel()
    first, last = np.clip(np.searchsorted(ends, [low / widen, high * widen]), 1, len(ends) - 1)
    track.set_xscale("log")
    track.set_xlim(ends[first - 1], ends[last])
    track.set_xlabel(label)
    track.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    roomy = ends[last] / ends[first - 1] < 10 ** (inches / 1.1)
    track.xaxis.set_minor_formatter(FuncFormatter(_two_or_five) if roomy else NullFormatter())
    track.tick_params(axis="x", which="minor", labelsize=7, labelcolor=MUTED, pad=5)
    track.grid(which="minor", axis="x", color="#eef1f3", linewidth=0.5)
    track.grid(which="major", axis="x", color=GREY, alpha=0.5)


def draw_profile(track: Axes, profile: Profile, scale: DepthScale, colour: str, label: str) -> None:
    """A resistivity with its one-sigma band, and arrows at its lower bounds."""
    depth, ohmm = profile.depth_m * scale.per_m, profile.resistivity_ohmm
    conductivity, sigma = profile.conductivity, profile.conductivity_sigma

    def reach(sigmas: float, shown: Bools) -> tuple[Floats, Floats]:
        """The noise is symmetric in conductivity, so a bar reaches further to the right."""
        ends = (np.maximum(conductivity + side * sigmas * sigma, 1e-9) for side in (1, -1))
        low, high = (np.where(shown, 1 / end, np.nan) for end in ends)
        return low, np.minimum(high, track.get_xlim()[1])

    draw_curve(track, depth, ohmm, colour, label)
    if (valued := ~np.isnan(ohmm) & (sigma > 0)).any():
        draw_band(track, depth, *reach(1, valued), colour).set_label("One sigma")
    if (weak := valued & (conductivity < FIRM_SIGMAS * sigma)).any():
        low, high = (end[weak] for end in reach(2, weak))
        track.hlines(depth[weak], low, high, colour, lw=0.6, label="Two sigmas (weak leak)")
    draw_bounds(track, depth, np.where(profile.bounded, profile.lower_bound_ohmm, np.nan), colour)


def draw_curve(track: Axes, depth: Floats, values: Floats, colour: str, label: str = "") -> None:
    """A line with a dot at each station or, in a long log, at those that no line reaches."""
    every = None if len(depth) <= _MOST_MARKERS else _alone(values).tolist()
    track.plot(
        values, depth, color=colour, marker="o", markersize=2.6, markevery=every, label=label
    )


def _alone(values: Floats) -> Bools:
    missing = np.pad(np.isnan(values), 1, constant_values=True)
    return np.asarray(missing[:-2] & missing[2:], dtype=bool)


def draw_band(track: Axes, depth: Floats, low: Floats, high: Floats, colour: str) -> Artist:
    """An uncertainty band, which is a bar at a station that has no neighbour."""
    alone = _alone(low) & ~np.isnan(low)
    track.hlines(depth[alone], low[alone], high[alone], color=colour, alpha=0.25, linewidth=3)
    return track.fill_betweenx(depth, low, high, color=colour, alpha=0.22, linewidth=0)


def draw_bounds(
    track: Axes, depth: Floats, bounds: Floats, colour: str, upper: bool = False
) -> None:
    """Open arrowheads that point to where the value lies."""
    if not np.isnan(bounds).all():
        marker, label = ("<", "At most") if upper else (">", "At least (leak below the noise)")
        style = {"markersize": 4.5, "markerfacecolor": "white", "markeredgewidth": 0.9}
        track.plot(bounds, depth, marker, color=colour, label=label, **style)  # type: ignore[arg-type]


def draw_legend(panel: SubFigure, *tracks: Axes) -> None:
    """One legend under all the tracks, with each label once."""
    entries: dict[str, Artist] = {}
    for track in tracks:
        handles, labels = track.get_legend_handles_labels()
        entries = dict(zip(labels, handles, strict=True)) | entries
    columns = len(entries) if len(entries) <= 4 else 3 + (len(entries) > 6)
    panel.legend(
        entries.values(), entries, loc="outside lower center", ncols=max(columns, 1), frameon=False
    )
