"""The look that all plots share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib
from cycler import cycler
from matplotlib.figure import Figure

from service.errors import InputError
from service.formats.atomic import PICTURES, replacing

# The Okabe-Ito colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED = "#0072b2", "#e69f00", "#009e73", "#d55e00"
PURPLE, SKY, INK, GREY = "#cc79a7", "#56b4e9", "#1c2630", "#8a949e"

_STYLE = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.edgecolor": INK,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.prop_cycle": cycler(color=[BLUE, ORANGE, GREEN, RED, PURPLE, SKY, INK, GREY]),
    "axes.formatter.useoffset": False,
    "grid.color": "#dde2e6",
    "grid.linewidth": 0.6,
    "legend.framealpha": 0.9,
    "lines.linewidth": 1.3,
    "savefig.dpi": 130,
}


def plain(text: str) -> str:
    """A user's text, made safe from being read as mathematics."""
    return " ".join(text.split()).replace("$", r"\$")


@contextmanager
def figure_at(path: Path, width_in: float, height_in: float) -> Iterator[Figure]:
    """Yield a styled figure, and save it to ``path`` when the block ends without error."""
    if path.suffix.lower() not in PICTURES:
        raise InputError(f"cannot draw {path}: its name must end in {', '.join(PICTURES)}")
    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type,unused-ignore]
        figure = Figure(figsize=(width_in, height_in), layout="constrained")
        yield figure
        with replacing(path) as scratch:
            figure.savefig(scratch)
