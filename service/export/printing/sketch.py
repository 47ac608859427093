"""The sketch of the well and of the tool."""

import numpy as np

from service.export.sheet import Sheet
from service.plots.paper import MARGIN_MM, Canvas, rectangle
from service.plots.style import BLUE, GREY, INK, MUTED, ORANGE, RED, SKY

HEIGHT_MM = 92.0

_GROUND_MM, _BOTTOM_MM = 15.0, 86.0
_PIPE_MM, _HOLE_MM = 4.0, 7.0  # from the axis
_MOST_NAMED = 5  # perforations: the table under the sketch has them all
_CEMENT, _STEEL = "#d9dde0", "#f1f3f4"


def draw_sketch(sheet: Sheet, canvas: Canvas, top_mm: float) -> None:
    """The well on the left and, unless damage has taken its spacing, the tool on the right."""
    canvas.text(MARGIN_MM + 1, top_mm + 3, "The well, not to scale", 7, color=MUTED)
    _draw_well(sheet, canvas, MARGIN_MM + 32, top_mm)
    if not np.isnan(sheet.survey.spacing_m):
        canvas.text(MARGIN_MM + 111, top_mm + 3, "The tool, from its centre", 7, color=MUTED)
        _draw_tool(sheet, canvas, MARGIN_MM + 118, top_mm)


def _landmarks(sheet: Sheet) -> list[tuple[float, str]]:
    """The depths that the sketch names, from the top down."""
    well, scale, logged_m = sheet.dossier.well, sheet.scale, sheet.profile.depth_m
    named = [
        (well.fluid_level_m, "Fluid level"),
        (well.cement_top_m, "Top of cement"),
        (well.outer_shoe_depth_m, "Outer string's shoe"),
        (logged_m[0], "Top of log"),
        (logged_m[-1], "Bottom of log"),
        (well.shoe_depth_m, "Casing shoe"),
        (well.total_depth_m, "Total depth"),
    ]
    marks = [(float(z), f"{scale.length(z)}  {name}") for z, name in named if z is not None]
    holes = well.perforations
    spans = [(hole.top_m, hole.bottom_m, "Perforated") for hole in holes]
    if len(holes) > _MOST_NAMED:
        ends_m = min(hole.top_m for hole in holes), max(hole.bottom_m for hole in holes)
        spans = [(*ends_m, f"{len(holes)} perforations")]
    marks += [((a + b) / 2, f"{scale.span(a, b)}  {name}") for a, b, name in spans]
    return sorted(marks)


def _draw_well(sheet: Sheet, canvas: Canvas, axis: float, top_mm: float) -> None:
    well, marks = sheet.dossier.well, _landmarks(sheet)
    ground, bottom = top_mm + _GROUND_MM, top_mm + _BOTTOM_MM
    # Every named depth gets the same room, however the well spaces them.
    ends_m = [z for hole in well.perforations for z in (hole.top_m, hole.bottom_m)]
    ends_m = ends_m if len(well.perforations) <= _MOST_NAMED else [min(ends_m), max(ends_m)]
    depths_m = np.unique([0.0, *(max(z, 0.0) for z, _ in marks), *ends_m])
    places_mm = np.linspace(ground, bottom - 4, len(depths_m))

    def y(depth_m: float | None, otherwise: float = bottom) -> float:
        return otherwise if depth_m is None else float(np.interp(depth_m, depths_m, places_mm))

    shoe = y(well.shoe_depth_m or well.total_depth_m)
    if well.cement_top_m is not None or well.cement_resistivity_ohmm or well.cement_type:
        top = y(well.cement_top_m, ground)
        canvas.box(axis - _HOLE_MM, top, 2 * _HOLE_MM, max(shoe - top, 0), fill=_CEMENT)
    canvas.box(axis - _PIPE_MM, ground, 2 * _PIPE_MM, shoe - ground, fill="white")
    if well.fluid_level_m is not None:
        level = y(well.fluid_level_m)
        canvas.box(axis - _PIPE_MM, level, 2 * _PIPE_MM, max(shoe - level, 0), fill=SKY, alpha=0.2)
    hole = rectangle(axis - _HOLE_MM, ground, 2 * _HOLE_MM, y(well.total_depth_m) - ground)
    across, down = np.array(hole)[[1, 2, 3, 0]].T
    canvas.curve(across, down, GREY, 0.5)
    strings = [(_PIPE_MM, well.shoe_depth_m)]
    strings += [(_HOLE_MM, well.outer_shoe_depth_m)] * bool(well.outer_shoe_depth_m)
    for side in (-1, 1):
        for radius, shoe_m in strings:
            x, end = axis + side * radius, y(shoe_m, shoe)
            canvas.curve([x, x], [ground - 2, end], INK, 1.4, solid_capstyle="butt")
            canvas.shapes([[(x, end), (x + 2 * side, end), (x, end - 3)]] * bool(shoe_m), INK)
        for part in well.perforations:
            first, last = y(part.top_m), y(part.bottom_m)
            x, shots = axis + side * _PIPE_MM, np.linspace(first, last, 1 + int((last - first) / 2))
            canvas.shapes(([(x, s - 0.6), (x + 6 * side, s), (x, s + 0.6)] for s in shots), RED)
    first, last = (y(float(z)) for z in sheet.profile.depth_m[[0, -1]])
    canvas.curve([axis, axis], [ground - 5, first], MUTED, 0.5)
    canvas.box(axis - 1.2, first, 2.4, max(last - first, 1), fill=BLUE)
    canvas.curve([axis - 31, axis + 68], [ground] * 2, INK, 0.7)
    _draw_electrodes(sheet, canvas, axis, ground)
    lowest = ground
    for depth_m, words in marks:
        lowest = max(y(depth_m), lowest + 3.1)
        canvas.curve([axis + 11, axis + 14, axis + 17], [y(depth_m)] * 2 + [lowest], GREY, 0.4)
        canvas.text(axis + 18, lowest, words, 7)


def _draw_electrodes(sheet: Sheet, canvas: Canvas, axis: float, ground: float) -> None:
    well = sheet.dossier.well
    for name, distance_m, away in (
        ("Return", well.return_distance_m, -21),
        ("Reference", well.reference_distance_m, 45),
    ):
        if distance_m is None and sheet.dossier.settings is None:
            continue
        where = "far" if distance_m is None else sheet.scale.length(distance_m, 0)
        x = axis + (away if distance_m != 0 else _PIPE_MM * np.sign(away))
        canvas.curve([x, x], [ground - 4, ground + 1.5 * (distance_m != 0)], ORANGE, 1.6)
        words = f"{name}, {'wellhead' if distance_m == 0 else where}"
        canvas.text(x, ground - 6.5, words, 7, ha="center")


def _draw_tool(sheet: Sheet, canvas: Canvas, axis: float, top_mm: float) -> None:
    settings, spacing_m = sheet.dossier.settings, sheet.spacing_m
    count = sheet.survey.taps
    taps_m = spacing_m * (np.arange(count) - (count - 1) / 2)
    reach_m = settings.tool.source_offset_m if settings else 2 * taps_m[-1]
    centre, half = top_mm + (_GROUND_MM + _BOTTOM_MM) / 2, (_BOTTOM_MM - _GROUND_MM) / 2
    canvas.curve([axis, axis], [top_mm + 7, centre - half], MUTED, 0.9)
    canvas.box(axis - 2.5, centre - half, 5, 2 * half, fill=_STEEL, edge=INK)
    parts = [(z, f"Tap {number}", BLUE) for number, z in enumerate(taps_m.tolist(), 1)]
    if settings:
        parts.insert(0, (-reach_m, "Upper current electrode", ORANGE))
        parts.append((reach_m, "Lower current electrode", ORANGE))
    places = centre + np.array([z for z, _, _ in parts]) * (half - 5) / reach_m
    ranks = np.arange(len(parts)) - (len(parts) - 1) / 2
    rows = centre + np.sign(ranks) * np.maximum(np.abs(places - centre), 3.1 * np.abs(ranks))
    for (offset_m, name, colour), place, row in zip(parts, places, rows, strict=True):
        canvas.box(axis - 4.5, place - 0.5, 9, 1, fill=colour)
        canvas.curve([axis + 5.5, axis + 7, axis + 10], [place, place, row], GREY, 0.4)
        offset = f"{offset_m * sheet.scale.per_m + 0.0:+.2f} {sheet.scale.unit}"
        canvas.text(axis + 25, row, offset.replace("+0.00", "0.00"), 7, ha="right")
        canvas.text(axis + 27, row, name, 7)
    inner = "Tap 2 gives" if count == 3 else f"Taps 2 to {count - 1} each give"
    canvas.text(axis + 10, centre + half + 2, f"{inner} a reading's depth.", 6.5)
