"""A pass at a true scale of depth, on the usual grids."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from dsp.arrays import Bools, Floats
from dsp.flags import Flag, Use, barring
from dsp.petro.intervals import cell_edges, runs
from service.errors import InputError
from service.export.repeats import differences
from service.export.sheet import Sheet
from service.plots.paper import MARGIN_MM, Canvas, Cell, Document, rectangle
from service.plots.style import BLUE, GREEN, GREY, INK, MUTED, ORANGE, PURPLE, RED

MAX_PAGES = 1000

# The steps of the thin, the numbered and the heavy lines, in metres and in feet.
_GRIDS_M = ((0.1, 0.5, 1), (0.2, 1, 5), (1, 5, 25), (2, 10, 50), (5, 25, 100), (20, 100, 500))
_GRIDS_FT = ((0.5, 1, 5), (1, 5, 10), (2, 10, 50), (10, 50, 100), (20, 100, 500), (50, 250, 1000))
_FINEST_MM = 2.4
_LINES = (("#d5dade", 0.25), ("#9aa3ab", 0.45), (MUTED, 0.9))
_WIDEST_GAP_MM = 150.0  # of paper with no station, before it is left out
_HEAD_MM, _ENTRY_MM, _PAD_MM = 27.0, 6.4, 2.0
_WHOLE_MM = 205.0
_DEPTH_MM, _LANE_MM = 16.0, 2.6
_JOINED_M = 2.1  # stations further apart than this, and than usual, get no line between them


@dataclass(frozen=True)
class _Trace:
    """A curve, which may have a band and, where it has no value, a lower bound."""

    label: str
    colour: str
    depth_m: Floats
    values: Floats
    dashed: bool = False
    dotted: bool = True
    band: tuple[Floats, Floats] | None = None
    bounds: Floats | None = None


@dataclass(frozen=True)
class _Track:
    left_mm: float
    width_mm: float
    low: float
    high: float
    logarithmic: bool
    traces: Sequence[_Trace]

    def x_mm(self, values: Floats) -> Floats:
        """A value beyond the scale stands at its edge."""
        held, ends = np.clip(values, self.low, self.high), np.array([self.low, self.high])
        if self.logarithmic:
            held, ends = np.log(held), np.log(ends)
        return np.asarray(self.left_mm + self.width_mm * (held - ends[0]) / np.ptp(ends))

    def rulings(self) -> tuple[Floats, Floats]:
        """The values that have a thin line, and those that have a heavier one."""
        if not self.logarithmic:
            return np.linspace(self.low, self.high, 11), np.array([(self.low + self.high) / 2])
        every = np.outer(10.0 ** np.arange(-4, 8), np.arange(1, 10))
        inside = (every > 1.001 * self.low) & (every < 0.999 * self.high)
        return every[:, 1:][inside[:, 1:]], every[:, 0][inside[:, 0]]


class Section:
    """The tracks of the main log or, with ``repeat``, of one pass over it."""

    def __init__(self, main: Sheet, repeat: Sheet | None, ratio: int, width_mm: float) -> None:
        self._sheet, self._main = repeat or main, main
        self._scale, self._ratio = main.scale, ratio
        self._mm_per_unit = 1e3 / ratio / self._scale.per_m
        grids = _GRIDS_FT if main.feet else _GRIDS_M
        fitting = (grid for grid in grids if grid[0] * self._mm_per_unit >= _FINEST_MM)
        self._grid = next(fitting, grids[-1])
        self._depth_m = self._sheet.profile.depth_m
        self._flags = self._lanes()
        flags_mm = max(_LANE_MM * (len(self._flags) + 1), 12.0)
        share_mm = (width_mm - _DEPTH_MM - flags_mm) / 100
        lefts = MARGIN_MM + np.cumsum([0, 23 * share_mm, _DEPTH_MM, 56 * share_mm, 21 * share_mm])
        self._depth_mm, self._flags_mm = float(lefts[1]), (float(lefts[4]), flags_mm)
        casing = _casing(main, repeat)
        rock = _resistivity(main, repeat)
        quality = (-5.0, 5.0, False, [_apart(main, repeat)]) if repeat else _sigmas(main)
        self._tracks = [
            _Track(lefts[0], 23 * share_mm, *_linear_ends(casing), False, casing),
            _Track(lefts[2], 56 * share_mm, *_decades(rock), True, rock),
            _Track(lefts[3], 21 * share_mm, *quality),
        ]

    def lay(self, document: Document, title: Callable[[bool], None]) -> None:
        """``title`` heads each page, and is told whether the section began on an earlier one."""
        step = self._grid[1]
        step_mm, frame_mm = step * self._mm_per_unit, _HEAD_MM + 2 * _PAD_MM
        begun, reached = False, None
        for first, last in self._stretches():
            if reached is not None:
                span = self._scale.span(*(n * step / self._scale.per_m for n in (reached, first)))
                document.row(Cell(f"No stations from {span}.", document.width_mm, colour=MUTED))
            while first < last:
                pages = document.pages
                rest_mm = (last - first) * step_mm  # one that a page can hold is not parted
                document.need(frame_mm + 9 + (rest_mm if rest_mm < _WHOLE_MM else max(step_mm, 60)))
                if not begun or document.pages > pages:
                    title(begun)
                count = min(max(int((document.room_mm - frame_mm) / step_mm), 1), last - first)
                draw = partial(self._draw, first * step, (first + count) * step)
                document.add(frame_mm + count * step_mm, draw)
                first, begun = first + count, True
                if document.pages > MAX_PAGES:
                    raise InputError(
                        f"at 1:{self._ratio} the print would pass {MAX_PAGES} pages: "
                        "give a larger --scale, or --top and --bottom"
                    )
            reached = last

    def _stretches(self) -> Iterator[tuple[int, int]]:
        """From one numbered line to another, around each run of stations."""
        depth, step = self._depth_m * self._scale.per_m, self._grid[1]
        widest = max(_WIDEST_GAP_MM / self._mm_per_unit, 3 * step)
        for part in np.split(depth, np.flatnonzero(np.diff(depth) > widest) + 1):
            first = math.floor(part[0] / step + 1e-9)
            yield first, max(math.ceil(part[-1] / step - 1e-9), first + 1)

    def _lanes(self) -> dict[Flag, Floats]:
        """The top and bottom of each depth that has each flag."""
        sheet = self._sheet
        edges_m = cell_edges(self._depth_m, sheet.spacing_m)
        flagged = {flag: [flag in x.result.flags for x in sheet.levels] for flag in sheet.raised}
        return {flag: edges_m[marked] for flag, marked in flagged.items() if any(marked)}

    def _draw(self, top: float, bottom: float, canvas: Canvas, top_mm: float) -> None:
        first_mm = top_mm + _HEAD_MM + _PAD_MM
        frame = (first_mm - _PAD_MM, (bottom - top) * self._mm_per_unit + 2 * _PAD_MM)
        pad = _PAD_MM / self._mm_per_unit
        window_m = np.array([top - pad, bottom + pad]) / self._scale.per_m

        def y_mm(depth_m: Floats) -> Floats:
            return first_mm + (depth_m * self._scale.per_m - top) * self._mm_per_unit

        ruled_m = [
            np.arange(math.ceil(top / step - 1e-9), bottom / step + 1e-9) * step / self._scale.per_m
            for step in self._grid
        ]
        for track in self._tracks:
            _draw_grid(canvas, track, frame, [y_mm(depths_m) for depths_m in ruled_m])
            canvas.clip = (track.left_mm - 1, frame[0], track.width_mm + 2, frame[1])
            for trace in track.traces:
                _draw_trace(canvas, track, trace, window_m, y_mm)
            canvas.clip = None
            _draw_scales(canvas, track, top_mm)
        for depth_m, y in zip(ruled_m[1], y_mm(ruled_m[1]), strict=True):
            label = f"{depth_m * self._scale.per_m:.{int(self._grid[1] < 1)}f}"
            canvas.text(self._depth_mm + _DEPTH_MM / 2 - 1, y, label, 7.5, ha="center")
        canvas.clip = (MARGIN_MM, frame[0], 1e3, frame[1])
        self._draw_well(canvas, window_m, y_mm)
        self._draw_flags(canvas, top_mm, window_m, y_mm)
        canvas.clip = None
        columns = [(track.left_mm, track.width_mm) for track in self._tracks]
        for left, width in (*columns, (self._depth_mm, _DEPTH_MM), self._flags_mm):
            canvas.box(left, top_mm, width, _HEAD_MM, edge=INK)
            canvas.box(left, frame[0], width, frame[1], edge=INK)
        middle = self._depth_mm + _DEPTH_MM / 2
        for row, words in enumerate(("Depth", f"({self._scale.unit})", f"1:{self._ratio}")):
            canvas.text(middle, top_mm + 5 + 3.6 * row, words, 7.5, ha="center")
        if self._main.dossier.well.perforations:
            canvas.box(self._depth_mm + 1.2, top_mm + _HEAD_MM - 5.5, 1.6, 3, fill=INK)
            canvas.text(self._depth_mm + 3.6, top_mm + _HEAD_MM - 4, "Perforated", 5.8)

    def _draw_well(
        self, canvas: Canvas, window_m: Floats, y_mm: Callable[[Floats], Floats]
    ) -> None:
        """Perforations and shoes, at the edge of the depth track."""
        well, right = self._main.dossier.well, self._depth_mm + _DEPTH_MM
        spans_m = np.array([(p.top_m, p.bottom_m) for p in well.perforations]).reshape(-1, 2)
        canvas.shapes(_bars(right - 2.2, 1.6, y_mm(_seen(spans_m, window_m))), INK)
        shoes_m = np.array([well.shoe_depth_m, well.outer_shoe_depth_m], dtype=float)
        shoes_mm = y_mm(shoes_m[(shoes_m >= window_m[0]) & (shoes_m <= window_m[1])])
        canvas.shapes(([(right, y), (right - 3, y), (right, y - 4)] for y in shoes_mm), MUTED)

    def _draw_flags(
        self, canvas: Canvas, top_mm: float, window_m: Floats, y_mm: Callable[[Floats], Floats]
    ) -> None:
        left, width = self._flags_mm
        if not self._flags:
            canvas.text(left + width / 2, top_mm + _HEAD_MM - 3, "No flags", 6, ha="center")
        for lane, (flag, spans_m) in enumerate(self._flags.items()):
            x = left + width * (lane + 1) / (len(self._flags) + 1)
            colour = RED if barring([flag], Use.INTERPRET) else GREY
            canvas.text(x, top_mm + _HEAD_MM - 1, flag.replace("_", " "), 6, rotation=90)
            canvas.shapes(_bars(x - 0.9, 1.8, y_mm(_seen(spans_m, window_m))), colour)


def _seen(spans_m: Floats, window_m: Floats) -> Floats:
    return np.asarray(spans_m[(spans_m[:, 1] >= window_m[0]) & (spans_m[:, 0] <= window_m[1])])


def _bars(left: float, width: float, spans_mm: Floats) -> list[list[tuple[float, float]]]:
    return [rectangle(left, top, width, max(bottom - top, 0.4)) for top, bottom in spans_mm]


def _draw_grid(
    canvas: Canvas, track: _Track, frame: tuple[float, float], across_mm: Sequence[Floats]
) -> None:
    left, right = track.left_mm, track.left_mm + track.width_mm
    along = (*track.rulings(), np.empty(0))
    for (colour, width), values, ys in zip(_LINES, along, across_mm, strict=True):
        down = [[(x, frame[0]), (x, sum(frame))] for x in track.x_mm(values)]
        canvas.lines([*down, *([(left, y), (right, y)] for y in ys)], colour, width)


def _draw_scales(canvas: Canvas, track: _Track, top_mm: float) -> None:
    """Each curve's name over a sample of its line, between the ends of its scale."""
    left, right = track.left_mm + 1, track.left_mm + track.width_mm - 1
    for row, trace in enumerate(reversed(track.traces)):
        y = top_mm + _HEAD_MM - 4 - _ENTRY_MM * row
        style = {"color": trace.colour, "size": 6.5}
        canvas.text((left + right) / 2, y - 1.7, trace.label, ha="center", **style)  # type: ignore[arg-type]
        canvas.curve([left, right], [y, y], trace.colour, 0.9, ls="--" if trace.dashed else "-")
    y = top_mm + _HEAD_MM - 1.8
    canvas.text(left, y, f"{track.low:g}", 6.5)
    canvas.text(right, y, f"{track.high:g}", 6.5, ha="right")
    for value, x in zip(marks := track.rulings()[1], track.x_mm(marks), strict=True):
        if left + 4 < x < right - 9:
            canvas.text(x, y, f"{value:g}", 6.5, ha="center")


def _draw_trace(
    canvas: Canvas,
    track: _Track,
    trace: _Trace,
    window_m: Floats,
    y_mm: Callable[[Floats], Floats],
) -> None:
    first, last = np.searchsorted(trace.depth_m, window_m)
    near = slice(max(first - 1, 0), last + 1)
    depth_m, values = trace.depth_m[near], trace.values[near]
    if not len(depth_m):
        return
    steps_m = np.diff(depth_m)
    usual_m = float(np.median(steps_m)) if len(steps_m) else 0.0
    gaps = np.flatnonzero(steps_m > max(2.5 * usual_m, _JOINED_M)) + 1

    def parted(column: Floats) -> Floats:
        return np.insert(column, gaps, np.nan)

    x, y = parted(track.x_mm(values)), parted(y_mm(depth_m))
    if trace.band:
        low, high = (parted(track.x_mm(edge[near])) for edge in trace.band)
        canvas.shapes(_band(low, high, y, ~np.isnan(low + high + x)), trace.colour, alpha=0.2)
    style = {"marker": "o" if trace.dotted else "", "ms": 1.7, "mew": 0}
    canvas.curve(x, y, trace.colour, 0.8, ls="--" if trace.dashed else "-", **style)
    marks = [(values < track.low, "<", values), (values > track.high, ">", values)] * trace.dotted
    for beyond, marker, at in marks:
        if beyond.any():
            places = track.x_mm(at[beyond]), y_mm(depth_m[beyond])
            canvas.curve(*places, trace.colour, ls="", marker=marker, ms=3.5, mew=0)
    if trace.bounds is not None and not np.isnan(bounds := trace.bounds[near]).all():
        style = {"ls": "", "marker": ">", "ms": 3.5, "mfc": "white", "mew": 0.6}
        canvas.curve(track.x_mm(bounds), y_mm(depth_m), trace.colour, **style)  # type: ignore[arg-type]


def _band(low: Floats, high: Floats, y: Floats, known: Bools) -> Iterator[Floats]:
    for run in runs(known):
        rows = np.arange(run.start, run.stop).repeat(2 if run.stop - run.start == 1 else 1)
        ys = y[rows] + (np.array([-0.4, 0.4]) if rows[0] == rows[-1] else 0.0)
        yield np.column_stack([np.r_[low[rows], high[rows][::-1]], np.r_[ys, ys[::-1]]])


def _parts(main: Sheet, repeat: Sheet | None) -> list[tuple[Sheet, str, bool]]:
    """Each pass with its name, and whether it is the repeat."""
    return [(main, "main", False), (repeat, "repeat", True)] if repeat else [(main, "", False)]


def _casing(main: Sheet, repeat: Sheet | None) -> list[_Trace]:
    scale = main.scale
    return [
        _Trace(
            f"RCAS{f' {name}' if name else ', casing'} (µΩ/{scale.unit})",
            ORANGE if again else GREEN,
            part.profile.depth_m,
            1e6 / scale.per_m * part.column("casing_resistance_ohm_per_m"),
            dashed=again,
        )
        for part, name, again in _parts(main, repeat)
    ]


def _resistivity(main: Sheet, repeat: Sheet | None) -> list[_Trace]:
    traces = []
    if log := main.overlay:
        label = f"{'Other survey' if log.curve == 'RCH' else 'Open hole'} (Ω·m)"
        traces.append(_Trace(label, RED, log.depth_m, log.resistivity_ohmm, True, dotted=False))
    if main.truth is not None:
        ends_m = main.profile.depth_m[[0, -1]]
        depth_m = np.linspace(ends_m[0], ends_m[1], min(int(np.ptp(ends_m) / 0.05) + 2, 100_000))
        label = "True, simulated (Ω·m)"
        traces.append(_Trace(label, INK, depth_m, np.asarray(main.truth(depth_m)), dotted=False))
    for part, name, again in _parts(main, repeat):
        profile = part.profile
        leak, sigma = profile.conductivity, profile.conductivity_sigma
        low, high = (1 / np.maximum(leak + side * sigma, 1e-9) for side in (1, -1))
        traces.append(
            _Trace(
                f"RCH{f' {name}' if name else ', through casing'} (Ω·m), ±1σ",  # noqa: RUF001
                ORANGE if again else BLUE,
                profile.depth_m,
                profile.resistivity_ohmm,
                dashed=again,
                band=(low, high),
                bounds=np.where(profile.bounded, profile.lower_bound_ohmm, np.nan),
            )
        )
    return traces[-3:]


def _sigmas(sheet: Sheet) -> tuple[float, float, bool, list[_Trace]]:
    depth_m, percent = sheet.profile.depth_m, 100 / sheet.profile.resistivity_ohmm
    traces = [_Trace("Noise sigma (%)", PURPLE, depth_m, percent * sheet.column("sigma_ohmm"))]
    if not np.isnan(total := percent * sheet.column("total_sigma_ohmm")).all():
        traces.insert(0, _Trace("Total sigma (%)", INK, depth_m, total, True, dotted=False))
    return 0.1, 100.0, True, traces


def _apart(main: Sheet, repeat: Sheet) -> _Trace:
    """Conductivity is what is compared, but the sign is that of the resistivity beside it."""
    sigmas = -differences(main.levels, repeat.levels)
    return _Trace("Difference (sigmas)", PURPLE, repeat.profile.depth_m, sigmas)


def _known(traces: Sequence[_Trace]) -> Floats:
    values = np.concatenate([trace.values for trace in traces if trace.dotted])
    return np.asarray(values[np.isfinite(values) & (values > 0)])


def _decades(traces: Sequence[_Trace]) -> tuple[float, float]:
    """The usual 0.2 to 2000, moved or widened by decades only if the stations lie beyond it."""
    values = _known(traces)
    low, high = np.percentile(values, [1, 99]) if len(values) else (1.0, 1.0)
    first = int(np.clip(math.floor(math.log10(low / 2)), -3, -1))
    last = int(np.clip(math.ceil(math.log10(high / 2)), first + 4, 5))
    return 2 * 10.0**first, 2 * 10.0**last


def _linear_ends(traces: Sequence[_Trace]) -> tuple[float, float]:
    """Ten round divisions that hold the usual pipe, its collars and its wear."""
    values = _known(traces)
    if not len(values):
        return 0.0, 100.0
    usual = float(np.median(values))
    low, high = max(values.min(), 0.5 * usual), min(values.max(), 2 * usual)
    low, high = min(low, 0.85 * usual), max(high, 1.15 * usual)
    steps = np.outer(10.0 ** np.arange(-3, 6), [1, 2, 5]).ravel()
    step = next((s for s in steps if (math.floor(low / s) + 10) * s >= high), steps[-1])
    first = math.floor(low / step) - (10 - (math.ceil(high / step) - math.floor(low / step))) // 2
    return max(first, 0) * step, (max(first, 0) + 10) * step
