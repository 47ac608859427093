"""The scope's picture: a row for each channel, with its waveform and its spectrum."""

from collections.abc import Sequence
from itertools import groupby
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from service.plots.style import BLUE, INK, MUTED, ORANGE, RED, figure_at
from service.scope.traces import BAND_HZ, Trace

COLOURS = {"off": BLUE, "on": ORANGE}
ROW_IN = 1.55
NAMED_TONES = 3


def draw(traces: Sequence[Trace], title: str, path: Path) -> None:
    """Save it as PNG, PDF or SVG."""
    order = list(dict.fromkeys(trace.channel for trace in traces))
    ordered = sorted(traces, key=lambda trace: order.index(trace.channel))
    rows = [list(own) for _, own in groupby(ordered, lambda trace: trace.channel)]
    with figure_at(path, 11, 0.9 + ROW_IN * len(rows)) as figure:
        grid = figure.subplots(len(rows), 2, sharex="col", squeeze=False)
        for own, (waveform, spectrum) in zip(rows, grid, strict=True):
            _waveform(waveform, own)
            _spectrum(spectrum, own)
        grid[-1, 0].set_xlabel("Time (s)")
        grid[-1, 1].set_xlabel(
            f"Frequency (Hz); the ratios are from {BAND_HZ[0]:g} to {BAND_HZ[1]:g} Hz"
        )
        states = dict.fromkeys(trace.current for trace in traces)
        keys = [Line2D([], [], color=COLOURS[state], label=f"current {state}") for state in states]
        keys.append(Line2D([], [], color=INK, linestyle="--", label="expected noise"))
        figure.legend(handles=keys, loc="outside lower center", ncols=3, frameon=False)
        figure.suptitle(title)


def _waveform(axes: Axes, traces: Sequence[Trace]) -> None:
    potential = traces[0].channel.kind == "potential"
    scale, unit = (1e3, "mV") if potential else (1e6, "µV")
    for trace in traces:
        gaps = 1 + np.flatnonzero(np.diff(trace.time_s) > 0.2)
        time_s, volts = (np.insert(a, gaps, np.nan) for a in (trace.time_s, trace.voltage_v))
        axes.plot(time_s, scale * volts, color=COLOURS[trace.current], linewidth=0.5)
    axes.set_title(traces[0].channel.name.capitalize(), loc="left")
    axes.set_ylabel(unit)


def _spectrum(axes: Axes, traces: Sequence[Trace]) -> None:
    scale, unit = (1e6, "µV") if traces[0].channel.kind == "potential" else (1e9, "nV")
    axes.set(xscale="log", yscale="log", ylabel=f"{unit}/√Hz")
    named: list[float] = []
    for trace in traces:
        if (spectrum := trace.spectrum) is None:
            continue
        hz, colour = spectrum.frequency_hz, COLOURS[trace.current]
        floor, peaks = scale * spectrum.density_v_per_rthz, scale * spectrum.with_tones_v_per_rthz()
        axes.plot(hz, floor, color=colour, linewidth=1)
        for line in trace.tones:
            band = np.abs(hz - line.frequency_hz).argmin()
            at_hz, top = line.frequency_hz, peaks[band]
            axes.plot([at_hz] * 2, [floor[band], top], color=colour, marker=".", markevery=[1])
            if len(named) < NAMED_TONES and all(abs(np.log(at_hz / f)) > 0.05 for f in named):
                named.append(at_hz)
                crowded = any(at_hz < other.frequency_hz < 1.7 * at_hz for other in trace.tones)
                axes.annotate(
                    f"{at_hz:.3g} Hz",
                    (at_hz, top),
                    (-4 if crowded else 4, -4),
                    textcoords="offset points",
                    horizontalalignment="right" if crowded else "left",
                    fontsize=8,
                    color=MUTED,
                )
    if spectra := [trace.spectrum for trace in traces if trace.spectrum]:
        widest = min(spectra, key=lambda spectrum: spectrum.frequency_hz[0])
        expected = scale * widest.expected_v_per_rthz
        axes.plot(widest.frequency_hz, expected, "--", color=INK, linewidth=1)
    low, high = axes.get_ylim()
    spare = max(1.2, (12 * low / high) ** 0.5)  # at least a decade, so that scatter looks small
    axes.set_ylim(low / spare, high * spare)
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 3) if high < 100 * low else (1,)))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())
    sound = all(trace.verdict == "ok" for trace in traces)
    axes.set_title(
        ";  ".join(map(_caption, traces)), loc="left", color=INK if sound else RED, size=9
    )


def _caption(trace: Trace) -> str:
    found, sigma, expected = trace.level
    parts = [f"{found / expected:.2f} ± {sigma / expected:.2f} of expected"] if expected > 0 else []
    return f"{trace.current}: " + ", ".join(parts + [trace.verdict] * (trace.verdict != "ok"))
