"""A paged PDF, drawn in millimetres from the top left corner, so that a scale is a true one.

Blocks are first laid onto pages and then drawn one page at a time: each page knows how many there
are, and memory does not grow with them.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.textpath import TextToPath
from matplotlib.transforms import Affine2D, Bbox, TransformedBbox
from numpy.typing import ArrayLike

from service.formats.atomic import replacing
from service.plots.style import FONT, INK, quiet_glyphs

MM_PER_POINT = 25.4 / 72
MARGIN_MM = 12.0
LEADING = 1.3  # a line's height over its letters' size

_LONGEST_MM = 5080.0  # the 200 inches that PDF allows a page
_SIZES_MM = {"a4": (210.0, 297.0), "letter": (215.9, 279.4), "long": (210.0, _LONGEST_MM)}


class Canvas:
    """One page. Sizes of letters and widths of lines are in points."""

    def __init__(self, width_mm: float, height_mm: float) -> None:
        self.height_mm = height_mm
        self.figure = Figure(figsize=(width_mm / 25.4, height_mm / 25.4))
        to_inches = Affine2D().translate(0, -height_mm).scale(1 / 25.4, -1 / 25.4)
        self._transform = to_inches + self.figure.dpi_scale_trans
        self.clip: tuple[float, float, float, float] | None = None
        """Left, top, width and height of where lines and shapes may show."""

    def text(self, x: float, y: float, words: str, size: float = 8, **style: Any) -> None:
        style = {"color": INK, "va": "center_baseline", "rotation_mode": "anchor"} | style
        text = Text(x, y, words, size=size, parse_math=False, transform=self._transform, **style)
        self.figure.add_artist(text).set_zorder(2)

    def curve(
        self, x: ArrayLike, y: ArrayLike, colour: str = INK, width: float = 0.6, **style: Any
    ) -> None:
        self._add(Line2D(x, y, color=colour, linewidth=width, **style))

    def lines(self, ends: Iterable[Any], colour: str = INK, width: float = 0.6) -> None:
        """Each from one point to another."""
        if segments := list(ends):
            self._add(LineCollection(segments, colors=colour, linewidths=width))

    def shapes(
        self, outlines: Iterable[Any], fill: str = "none", edge: str = "none", alpha: float = 1.0
    ) -> None:
        if polygons := list(outlines):
            style: dict[str, Any] = {"facecolors": fill, "edgecolors": edge, "linewidths": 0.6}
            self._add(PolyCollection(polygons, alpha=None if alpha == 1 else alpha, **style))

    def box(self, x: float, y: float, width: float, height: float, **style: Any) -> None:
        self.shapes([rectangle(x, y, width, height)], **style)

    def _add(self, artist: Artist) -> None:
        artist.set_transform(self._transform)
        artist.set_zorder(1)
        self.figure.add_artist(artist)
        if self.clip:
            x, y, width, height = self.clip
            corners = Bbox.from_extents(x, y + height, x + width, y)
            artist.set_clip_box(TransformedBbox(corners, self._transform))


def rectangle(x: float, y: float, width: float, height: float) -> list[tuple[float, float]]:
    return [(x, y), (x + width, y), (x + width, y + height), (x, y + height)]


@cache
def _advance(letter: str, bold: bool, families: tuple[str, ...]) -> float:
    """In millimetres for each point of size."""
    font = FontProperties(family=list(families), weight="bold" if bold else "normal", size=100)
    measure = TextToPath().get_text_width_height_descent
    with quiet_glyphs():
        between, bare = (measure(text, font, ismath=False)[0] for text in (f"|{letter}|", "||"))
    return float(between - bare) / 100 * MM_PER_POINT


Draw = Callable[[Canvas, float], None]
"""Draws a block, given where its top is."""


@dataclass(frozen=True)
class Cell:
    """Text in a column."""

    text: str
    width_mm: float
    size: float = 8.0
    colour: str = INK
    bold: bool = False


class Document:
    """Blocks, one under another, on as many pages as they take."""

    def __init__(self, paper: str, families: Sequence[str] = (FONT,)) -> None:
        self._families = tuple(families)
        self._paper_mm, self._trimmed = _SIZES_MM[paper], paper == "long"
        self.width_mm = self._paper_mm[0] - 2 * MARGIN_MM
        self.foot_mm = 0.0
        """Kept free at the bottom of every page."""
        self._pages: list[list[tuple[Draw, float, float]]] = [[]]

    @property
    def pages(self) -> int:
        return len(self._pages)

    @property
    def room_mm(self) -> float:
        """What is left of the page in hand."""
        return self._paper_mm[1] - MARGIN_MM - self.foot_mm - _end_mm(self._pages[-1])

    def need(self, height_mm: float) -> None:
        """Turn the page, unless this much is left of it."""
        if height_mm > self.room_mm + 1e-6 and self._pages[-1]:
            self._pages.append([])

    def add(self, height_mm: float, draw: Draw) -> None:
        self.need(height_mm)
        self._pages[-1].append((draw, _end_mm(self._pages[-1]), height_mm))

    def space(self, height_mm: float) -> None:
        if self._pages[-1]:
            self.add(min(height_mm, self.room_mm), lambda canvas, top: None)

    def row(self, *cells: Cell, rule: str | None = None) -> None:
        """Cells side by side, each wrapped to its column. A long row goes on overleaf."""
        columns = [self.wrap(cell) for cell in cells]
        lefts = MARGIN_MM + np.cumsum([0.0, *(cell.width_mm for cell in cells)])
        height_mm = max(cell.size for cell in cells) * MM_PER_POINT * LEADING
        count = max(map(len, columns))

        def line(number: int) -> Draw:
            def draw(canvas: Canvas, top: float) -> None:
                for cell, lines, left in zip(cells, columns, lefts, strict=False):
                    if number < len(lines):
                        style = {"color": cell.colour, "weight": "bold" if cell.bold else "normal"}
                        y = top + 0.35 + 0.76 * height_mm
                        canvas.text(left + 1, y, lines[number], cell.size, va="baseline", **style)
                if rule and number == count - 1:
                    canvas.curve(lefts[[0, -1]], [top + height_mm + 0.7] * 2, rule, 0.3)

            return draw

        self.need(min(count, 4) * height_mm + 0.7)
        for number in range(count):
            self.add(height_mm + 0.7 * (number == count - 1), line(number))

    def wrap(self, cell: Cell) -> list[str]:
        """Lines that fit, broken at spaces if there are any. Nothing is left out."""
        room = (cell.width_mm - 2) / cell.size
        lines = []
        for paragraph in cell.text.splitlines():
            text = " ".join("".join(c if _shown(c) else " " for c in paragraph).split())
            ends = np.cumsum([0.0, *(_advance(c, cell.bold, self._families) for c in text)])
            start = 0
            while start < len(text):
                stop = max(int(np.searchsorted(ends, ends[start] + room, "right")) - 1, start + 1)
                if stop < len(text) and (space := text.rfind(" ", start, stop + 1)) > start:
                    stop = space
                lines.append(text[start:stop])
                start = stop + (text[stop : stop + 1] == " ")
        return lines

    def save(
        self, path: Path, finish: Callable[[Canvas, int], None], about: Mapping[str, str]
    ) -> None:
        """``finish`` adds what every page has, given the page's number."""
        style: Any = {"pdf.fonttype": 42, "font.family": list(self._families)}  # searchable text
        with (
            matplotlib.rc_context(style),
            quiet_glyphs(),
            replacing(path) as scratch,
            PdfPages(scratch, metadata=dict(about)) as pdf,
        ):
            for number, page in enumerate(self._pages, 1):
                width_mm, height_mm = self._paper_mm
                if self._trimmed:
                    height_mm = _end_mm(page) + self.foot_mm + MARGIN_MM
                canvas = Canvas(width_mm, height_mm)
                for draw, top_mm, _ in page:
                    draw(canvas, top_mm)
                finish(canvas, number)
                pdf.savefig(canvas.figure)  # type: ignore[no-untyped-call,unused-ignore]


def _shown(letter: str) -> bool:
    """The joiners print nothing, but some scripts are spelt with them."""
    return letter.isprintable() or (letter > "\x9f" and not "\ud800" <= letter <= "\udfff")


def _end_mm(page: Sequence[tuple[Draw, float, float]]) -> float:
    return page[-1][1] + page[-1][2] if page else MARGIN_MM
