"""A sonic log: both receivers' waveforms, the slowness, and the detectors on one firing."""

import math
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from dsp.arrays import Floats, Ints
from dsp.sonic import Arrival, SonicLog
from service.plots.style import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, figure_at, plain

_MICRO = 1e6
_DRAWN_FIRINGS = 1200
_MARKS = {
    Arrival.SECOND: ("second arrival", "o", GREEN),
    Arrival.CORRELATION: ("correlation", "s", PURPLE),
    Arrival.HELD: ("held, invalid", "x", RED),
}


def _end_s(log: SonicLog) -> float:
    """Far enough to show the first arrivals, and not so far that they shrink to nothing."""
    far = log.channels[1]
    timed_s = log.times_s[1][np.isfinite(log.times_s[1])]
    last_s = np.quantile(timed_s, 0.98) + 4 * far.period_s if len(timed_s) else math.inf
    return float(min(last_s, far.record.times_s[-1]))


def _waveforms(axes: Axes, depth_m: Floats, log: SonicLog, receiver: int, order: Ints) -> None:
    record, rows = log.channels[receiver].record, order[:: math.ceil(len(order) / _DRAWN_FIRINGS)]
    shown = record.times_s <= max(_end_s(log), record.times_s[1])
    clip = 4 * np.median(np.abs(log.thresholds[0, receiver]))
    times_us, traces = record.times_s[shown] * _MICRO, record.traces[rows][:, shown]
    axes.pcolormesh(
        times_us, depth_m[rows], traces, cmap="Greys", vmin=-clip, vmax=clip, rasterized=True
    )
    axes.plot(log.times_s[receiver] * _MICRO, depth_m, ".", color=ORANGE, markersize=2)
    axes.set(title=("Near", "Far")[receiver] + " receiver", xlabel="Time (µs)")
    axes.grid(False)


def _slowness(axes: Axes, depth_m: Floats, log: SonicLog, order: Ints) -> None:
    value, sigma = log.slowness_s_per_m * _MICRO, log.sigma_s_per_m * _MICRO
    plain_us, down_m = log.threshold_slowness_s_per_m[order] * _MICRO, depth_m[order]
    axes.plot(plain_us, down_m, color=GREY, linewidth=0.5, label="plain threshold")
    low, high = (value - 2 * sigma)[order], (value + 2 * sigma)[order]
    axes.fill_betweenx(down_m, low, high, color=BLUE, alpha=0.25, linewidth=0)
    marker = "." if len(order) < 50 else ""
    axes.plot(value[order], down_m, color=BLUE, marker=marker, label="slowness ± 2 sigma")
    for kind, (label, marker, colour) in _MARKS.items():
        if chosen := [row for row, arrival in enumerate(log.arrivals) if arrival == kind]:
            size = 5 if kind == Arrival.HELD else 2.5
            axes.plot(value[chosen], depth_m[chosen], marker, color=colour, ms=size, label=label)
    if np.isfinite(value).any():
        least, most = np.nanquantile(value, [0.005, 0.995])
        axes.set_xlim(0.6 * least, 1.5 * most)
    axes.set(title="Slowness", xlabel="µs/m")


def _firing(axes: Axes, depth_m: Floats, log: SonicLog) -> None:
    """The timed firing of median correlation, in units of each receiver's low threshold."""
    timed = np.flatnonzero(np.isfinite(log.times_s[0]))
    row = timed[np.argsort(log.correlation[timed])[len(timed) // 2]] if len(timed) else 0
    for receiver, (name, colour) in enumerate((("near", INK), ("far", BLUE))):
        record, unit = log.channels[receiver].record, abs(log.thresholds[0, receiver, row])
        axes.plot(record.times_s * _MICRO, record.traces[row] / unit, color=colour, label=name)
        axes.axvline(log.times_s[receiver, row] * _MICRO, color=ORANGE, linewidth=1)
    levels = log.thresholds[:, 0, row] / abs(log.thresholds[0, 0, row])
    for level, label in zip(levels, ("thresholds", None), strict=True):
        axes.axhline(level, color=RED, linewidth=0.8, linestyle="--", label=label)
    axes.set(xlim=(record.start_s * _MICRO, _end_s(log) * _MICRO), xlabel="Time (µs)")
    axes.set(ylim=np.array([-8, 8]) * np.abs(levels).max(), ylabel="Amplitude / low threshold")
    axes.set_title(f"The firing at {depth_m[row]:.2f} m, filtered")
    axes.legend(loc="upper left", ncols=3)


def draw_log(path: Path, depth_m: Floats, log: SonicLog, title: str) -> None:
    """The times that were used are marked in orange."""
    order = np.argsort(depth_m, kind="stable")
    with figure_at(path, 9.5, 8.5) as figure:
        upper, lower = figure.subfigures(2, 1, squeeze=False, height_ratios=[3, 1])[:, 0]
        *receivers, track = upper.subplots(1, 3, sharey=True, width_ratios=[1, 1, 1.3])
        for receiver, axes in enumerate(receivers):
            _waveforms(axes, depth_m, log, receiver, order)
        _slowness(track, depth_m, log, order)
        receivers[0].set_ylabel("Depth (m)")
        receivers[0].invert_yaxis()
        upper.legend(loc="outside lower right", ncols=5, frameon=False)
        _firing(lower.subplots(), depth_m, log)
        figure.suptitle(f"Sonic log: {plain(title)}")
