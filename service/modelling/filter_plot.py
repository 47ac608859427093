"""The frequency responses of the detector's references."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from dsp.detection import REFERENCES, frequency_response, quality_factor
from service.plots.style import BLUE, GREY, INK, ORANGE, figure_at

_HIGHEST = 32  # times the drive: far enough to show the first images of a sine in 30 steps
_FLOOR_DB = -60
_MOST_LOBES = 32  # between harmonics; more cannot be seen
_TITLES = {"trimmed": "trimmed by \N{GREEK SMALL LETTER PI}/6"}


def plot_filters(path: Path, periods: int) -> None:
    """One panel for each reference, above the main lobe that they all but share."""
    with figure_at(path, 9, 7.2) as figure:
        grid = figure.add_gridspec(4, 2, height_ratios=(1, 1, 1, 1.25))
        for index, name in enumerate(REFERENCES):
            axes = figure.add_subplot(grid[index % 3, index // 3])
            _response(axes, name, periods)
            axes.set_ylabel("gain (dB)" if index < 3 else "")
            axes.set_xlabel("frequency / drive frequency" if index % 3 == 2 else "")
        _main_lobe(figure.add_subplot(grid[3, :]), periods)
        outline = " (outline of the side lobes)" if periods >= _MOST_LOBES / 2 else ""
        figure.suptitle(f"Response of each reference over {periods} periods{outline}")


def _response(axes: Axes, name: str, periods: int) -> None:
    # The crests of the side lobes, with the harmonics themselves, outline the response.
    crests = (np.arange(0, periods, max(1, periods // _MOST_LOBES)) + 0.5) / periods
    within = np.unique(np.concatenate([[0.0], crests, 1 - crests]))
    ratio = (np.arange(_HIGHEST)[:, None] + within).ravel()
    if periods < _MOST_LOBES / 2:
        ratio = np.linspace(0, _HIGHEST, 16 * _HIGHEST * periods + 1)
    else:
        ratio = ratio[ratio % 2 != 0]
    gain_db = 20 * np.log10(np.maximum(frequency_response(name, ratio, periods), 1e-6))
    axes.fill_between(ratio, _FLOOR_DB, gain_db, color=BLUE, alpha=0.25, linewidth=0)
    axes.plot(ratio, gain_db, color=BLUE, linewidth=0.8)
    steps = name.removeprefix("sine")
    title = f"sine in {steps} steps" if steps.isdigit() else _TITLES.get(name, name)
    axes.set(title=title, xlim=(0, _HIGHEST), ylim=(_FLOOR_DB, 4), xticks=range(1, _HIGHEST, 4))


def _main_lobe(axes: Axes, periods: int) -> None:
    ratio = np.linspace(max(1 - 3 / periods, 0), 1 + 3 / periods, 801)
    for mirrored, colour, label in (
        (False, BLUE, "real record"),
        (True, ORANGE, "thesis, mirrored"),
    ):
        gain = frequency_response("square", ratio, periods * (2 if mirrored else 1))
        quality = quality_factor("square", periods, mirrored=mirrored)
        axes.plot(ratio, gain, color=colour, label=f"{label}: Q = {quality:.1f}")
    axes.axhline(0.5**0.5, color=GREY, linestyle="--", linewidth=0.9)
    axes.annotate("half power", (ratio[0], 0.5**0.5), (4, 3), textcoords="offset points", color=INK)
    axes.set(title="main lobe of the square", xlabel="frequency / drive frequency", ylabel="gain")
    axes.set(xlim=(ratio[0], ratio[-1]), ylim=(0, None))
    axes.legend(loc="upper right")
