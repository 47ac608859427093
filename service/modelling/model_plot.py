"""A modelled log: the potential, its two differences, the current and the resistivity."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from dsp.arrays import Floats
from service.plots.style import BLUE, GREEN, GREY, INK, ORANGE, RED, figure_at, plain

_LEGEND: dict[str, Any] = {"ncols": 4, "frameon": False, "columnspacing": 0.8, "handlelength": 1.2}


def plot_model(path: Path, rows: Sequence[Mapping[str, Any]], title: str) -> None:
    """Draw the rows of ``service.modelling.model_log`` against depth."""

    rows = sorted(rows, key=lambda row: row["depth_m"])  # an array's set-downs may overlap

    def column(key: str) -> Floats:
        return np.array([row[key] for row in rows], dtype=float)

    depth_m = column("depth_m")
    dots: dict[str, Any] = {"marker": "." if len(rows) < 30 else ""}
    with figure_at(path, 10.0, 5.6) as figure:
        tracks = figure.subplots(1, 5, sharey=True, width_ratios=[1, 1, 1, 1, 1.7])
        potential, segments, current, difference, rock = tracks
        potential.plot(1e3 * column("potential_v"), depth_m, **dots)
        segments.plot(1e6 * column("upper_v"), depth_m, label="upper", **dots)
        segments.plot(1e6 * column("lower_v"), depth_m, "--", label="lower", **dots)
        current.plot(column("casing_current_a"), depth_m, **dots)
        difference.plot(1e9 * column("difference_v"), depth_m, **dots)
        rock.plot(column("true_ohmm"), depth_m, color=INK, drawstyle="steps-pre", label="rock")
        if not np.allclose(column("k_factor"), 1.0):
            rock.plot(column("transverse_ohmm"), depth_m, color=ORANGE, label="T")
        rock.plot(column("apparent_ohmm"), depth_m, color=BLUE, label="T / K", **dots)
        if "focused_ohmm" in rows[0]:
            rock.plot(column("focused_ohmm"), depth_m, "--", color=GREEN, label="focused")
        if (flagged := np.array([bool(row["flags"]) for row in rows])).any():
            edge = np.full(flagged.sum(), 0.98)
            across = rock.get_yaxis_transform()
            rock.plot(edge, depth_m[flagged], "s", ms=3, c=RED, label="flagged", transform=across)

        labels = ("Potential (mV)", "Segments (µV)", "Casing current (A)", "Difference (nV)")
        for track, label in zip(tracks, (*labels, "Resistivity (ohm-m)"), strict=True):
            track.set_xlabel(label)
            track.xaxis.set_major_locator(MaxNLocator(3))
        for track in (difference, rock):
            _logarithmic(track)
        for track in (segments, rock):
            track.legend(loc="lower center", bbox_to_anchor=(0.5, 1.0), **_LEGEND)
        potential.set_ylabel("Depth (m)")
        potential.margins(y=0)
        potential.invert_yaxis()
        figure.suptitle(plain(title))
        figure.supxlabel("Modelled, without noise", color=GREY, fontsize=8)


def _logarithmic(track: Axes) -> None:
    """Whole decades, so that a flat curve is not stretched into a slope."""
    least, most = track.dataLim.intervalx
    if not 0 < least <= most < np.inf:
        return
    track.set_xscale("log")
    track.set_xlim(10 ** np.floor(np.log10(least / 1.1)), 10 ** np.ceil(np.log10(most * 1.1)))
    track.xaxis.set_major_locator(LogLocator(numticks=6))
    track.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    track.xaxis.set_minor_formatter(NullFormatter())
