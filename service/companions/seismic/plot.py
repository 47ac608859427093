"""Pictures of a velocity scan, a stacked section and its dip panels."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullFormatter, ScalarFormatter
from numpy.typing import NDArray

from dsp.arrays import Floats, Ints
from dsp.seismic import Gather, Pick, Scan
from dsp.seismic.balance import running_power
from dsp.seismic.stacking import VelocityField, correct_moveout
from service.plots.style import INK, RED, figure_at, plain

Traces = NDArray[np.floating[Any]]

_FEWEST_FOR_IMAGE = 12


@dataclass(frozen=True)
class Section:
    """A stack and its dip panels, thinned for drawing."""

    cdps: Ints
    times_s: Floats
    stack: Traces
    panels: Mapping[float, Traces]


def _clip(traces: Traces) -> float:
    return float(np.nanquantile(np.abs(traces), 0.995)) or 1.0


def _draw(axes: Axes, traces: Traces, labels: Traces | Ints, times_s: Floats, clip: float) -> None:
    """Evenly spaced traces, labelled by value: wiggles if few, shades of grey if many."""
    count = len(traces)
    if count < _FEWEST_FOR_IMAGE:
        for place, trace in enumerate(np.clip(np.nan_to_num(traces) / clip, -2, 2) * 0.4):
            axes.plot(place + trace, times_s, color=INK, linewidth=0.5)
            axes.fill_betweenx(times_s, place, place + np.maximum(trace, 0), color=INK, lw=0)
        axes.set_xlim(-1, count)
    else:
        extent = (-0.5, count - 0.5, times_s[-1], times_s[0])
        axes.imshow(traces.T, cmap="Greys", aspect="auto", vmin=-clip, vmax=clip, extent=extent)
    ticks = np.unique(np.linspace(0, count - 1, 5).round().astype(int))
    axes.set_xticks(ticks, [f"{labels[tick]:.0f}" for tick in ticks])
    axes.set_ylim(times_s[-1], times_s[0])
    axes.grid(False)


def _draw_semblance(axes: Axes, scan: Scan, picks: Sequence[Pick]) -> None:
    thin = math.ceil(scan.semblance.shape[1] / 1000)
    # Less what noise alone gives, so that the low fold under the mute does not look coherent.
    excess = (scan.semblance * scan.fold - 1) / np.maximum(scan.fold - 1, 1) * (scan.fold > 3)
    times_s, velocities = scan.gather.times_s[::thin], scan.velocities_m_per_s
    mesh = axes.pcolormesh(velocities, times_s, excess[:, ::thin].T, cmap="Blues", vmin=0, vmax=1)
    axes.figure.colorbar(mesh, ax=axes, label="Semblance above noise", location="top", aspect=30)
    axes.errorbar(
        [pick.velocity_m_per_s for pick in picks],
        [pick.time_s for pick in picks],
        xerr=[pick.sigma_m_per_s for pick in picks],
        fmt="o-",
        color=RED,
        markerfacecolor="none",
        linewidth=0.8,
    )
    axes.set(xscale="log", xlabel="Stacking velocity (m/s)")
    marks = [v * 10**n for n in (1, 2, 3, 4) for v in (1, 2, 3, 5, 7)]
    axes.set_xticks([mark for mark in marks if velocities[0] <= mark <= velocities[-1]])
    axes.xaxis.set_major_formatter(ScalarFormatter())
    axes.xaxis.set_minor_formatter(NullFormatter())


def plot_scan(path: Path, scan: Scan, picks: Sequence[Pick], title: str) -> None:
    """A balanced gather, its semblance with the picks, and the gather flattened by them."""
    order = np.argsort(scan.gather.offsets_m, kind="stable")
    traces, offsets_m = scan.gather.traces[order], scan.gather.offsets_m[order]
    gather = Gather(traces, offsets_m, scan.gather.interval_s, scan.gather.start_s)
    with figure_at(path, 10, 6) as figure:
        before, middle, after = figure.subplots(1, 3, sharey=True, width_ratios=[1, 1.3, 1])
        _draw_semblance(middle, scan, picks)
        _draw(before, traces, offsets_m, gather.times_s, _clip(traces))
        before.set(title="Gather", xlabel="Offset (m)", ylabel="Time (s)")
        if picks:
            velocities = VelocityField({0: picks}, gather.times_s).at(0)
            flat = correct_moveout(gather, velocities, scan.stretch)
            _draw(after, flat, offsets_m, gather.times_s, _clip(traces))
        after.set(title="Corrected and muted" if picks else "No picks", xlabel="Offset (m)")
        figure.suptitle(title)


def _gain(section: Section) -> Traces:
    """One smooth gain with time for all traces and panels, so that they can be compared."""
    power = running_power(section.stack.astype(float), len(section.times_s) / 10).mean(axis=0)
    floor = np.median(power) + 1e-4 * power.max() + np.finfo(float).tiny
    return np.asarray(1 / np.sqrt(power + floor))


def plot_stack(path: Path, section: Section, name: str) -> None:
    """The stacked section."""
    traces = section.stack * _gain(section)
    with figure_at(path, 9 if len(traces) > 3 else 4, 6) as figure:
        axes = figure.subplots()
        _draw(axes, traces, section.cdps, section.times_s, _clip(traces))
        axes.set(title=f"Stack of {plain(name)}", xlabel="CDP", ylabel="Time (s)")


def plot_dips(path: Path, section: Section, window_traces: int) -> None:
    """The stack, then one panel for each dip, all on one scale."""
    gain = _gain(section)
    clip = _clip(section.stack * gain)
    named = [("Stack", section.stack)]
    named += [
        (f"{dip_s * 1e3:+.3g} ms" if dip_s else "Flat", panel)
        for dip_s, panel in section.panels.items()
    ]
    columns = min(len(named), max(4, math.ceil(math.sqrt(len(named)))))
    rows = math.ceil(len(named) / columns)
    with figure_at(path, 2.7 * columns, 2.6 * rows + 0.6) as figure:
        grid = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False)
        for axes, (title, panel) in zip(grid.flat, named, strict=False):
            _draw(axes, panel * gain, section.cdps, section.times_s, clip)
            axes.set_title(title)
            axes.yaxis.set_major_locator(MaxNLocator(5))
        for axes in grid.flat[len(named) :]:
            axes.set_axis_off()
        figure.suptitle(f"Dip stack: time gained across {window_traces} traces")
        figure.supxlabel("CDP")
        figure.supylabel("Time (s)")
