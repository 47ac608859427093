"""The look that all plots share."""

import unicodedata
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import matplotlib
from cycler import cycler
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties

from service.errors import InputError
from service.formats.atomic import PICTURES, replacing

# The Okabe-Ito colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED = "#0072b2", "#e69f00", "#009e73", "#d55e00"
PURPLE, SKY, INK, GREY = "#cc79a7", "#56b4e9", "#1c2630", "#8a949e"
MUTED = "#5b6670"
FONT = "DejaVu Sans"  # it comes with matplotlib, and has Latin, Greek, Cyrillic, Arabic and Hebrew

_UNSEEN = ("Cc", "Cf", "Cs", "Zs", "Zl", "Zp")
_NOT_FOR_TEXT = ("Last Resort", "cm", "STIX", "DejaVu")  # boxes, mathematics, and more of the same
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


def fonts_for(path: Path, texts: Iterable[str]) -> tuple[list[str], list[str]]:
    """The installed fonts that users' texts need, and a warning of any letters that all lack."""
    lacking = {c for text in texts for c in text if unicodedata.category(c) not in _UNSEEN}
    others = {font.name for font in font_manager.fontManager.ttflist} - {FONT}
    families: list[str] = []
    for family in (FONT, *sorted(name for name in others if not name.startswith(_NOT_FOR_TEXT))):
        if families and not lacking:
            break
        with suppress(OSError, RuntimeError, ValueError):  # a font that has gone, or is damaged
            font = font_manager.get_font(font_manager.findfont(FontProperties(family=[family])))
            found = {letter for letter in lacking if font.get_char_index(ord(letter))}
            families += [family] * bool(found or family == FONT)
            lacking -= found
    shown = "".join(sorted(lacking)[:20]) + "..." * (len(lacking) > 20)
    warning = f"{path.name} has boxes in place of {shown}: no installed font has those letters"
    return families, [warning] * bool(lacking)


@contextmanager
def quiet_glyphs() -> Iterator[None]:
    """Matplotlib warns of every missing letter, each time: ``fonts_for`` does so once."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


@contextmanager
def figure_at(
    path: Path, width_in: float, height_in: float, families: Sequence[str] = (FONT,)
) -> Iterator[Figure]:
    """Yield a styled figure, and save it to ``path`` when the block ends without error."""
    if path.suffix.lower() not in PICTURES:
        raise InputError(f"cannot draw {path}: its name must end in {', '.join(PICTURES)}")
    style = _STYLE | {"font.family": list(families)}
    with matplotlib.rc_context(style), quiet_glyphs():  # type: ignore[arg-type,unused-ignore]
        figure = Figure(figsize=(width_in, height_in), layout="constrained")
        yield figure
        with replacing(path) as scratch:
            figure.savefig(scratch)
