"""An axisymmetric well as a network of conductances on a grid of depths and radii.

Column 0 is the pipe. Its wall is far thinner than anything else in the problem, so it is a
chain of resistors, not a region to be meshed.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from dsp.arrays import Floats
from dsp.earth.well import Slices, Well

_LOG_RADIUS_STEP = 0.45
_GROWTH = 0.12  # a cell's height over its distance from the window
_SHOE_CELL_M = 0.05
_WELLHEAD_CELL_M = 2.0
_THINNEST_M = 0.009  # of two boundaries closer than this, one is averaged into a cell
_DECAY_LENGTHS = 200.0  # to the grounded outer boundary


@dataclass(frozen=True)
class Network:
    """Cell ``i`` lies between rows ``i`` and ``i + 1``. The last ring leads to ground."""

    depths_m: Floats
    pipe_s: Floats
    """Along the steel of each cell."""
    vertical_s: Floats
    """(cell, column): between two rows, steel included."""
    radial_s: Floats
    """(cell, upper or lower half, ring): from a column to the next one out."""
    rock_s: Floats
    """As ``vertical_s``, with the steel taken away."""


def radii_m(well: Well, refinement: float) -> Floats:
    """Columns evenly spaced in log radius, with one at each wall and at each electrode."""
    pipe_m = well.casing.outer_radius_m
    electrodes_m = [distance_m for distance_m in well.electrodes_m if distance_m]
    decay_m = math.sqrt(well.casing.conductance_s_m * well.slices.horizontal_ohmm.max())
    anchors_m = [pipe_m, max(_DECAY_LENGTHS * decay_m, 20 * sum(electrodes_m), 2e4)]
    anchors_m += [pipe_m + well.cement.thickness_m] if well.cement else []
    anchors_m += [well.outer.casing.outer_radius_m] if well.outer else []
    anchors_m += [*electrodes_m, sum(electrodes_m)] if electrodes_m else []
    columns_m = [pipe_m]
    for inner_m, outer_m in pairwise(sorted(anchors_m)):
        count = math.ceil(math.log(outer_m / inner_m) * refinement / _LOG_RADIUS_STEP - 1e-4)
        columns_m += np.geomspace(inner_m, outer_m, count + 1)[1:].tolist()
    return np.array(columns_m)


def depths_m(
    well: Well, window_m: tuple[float, float], cell_m: float, far_m: float, refinement: float
) -> Floats:
    """Rows that are close within the window and near the shoe, and lie on the boundaries."""
    top_m, bottom_m = window_m
    fine = [(top_m, bottom_m, cell_m)]  # from, to, cell height
    if (shoe_m := well.shoe_depth_m) is not None:
        fine.append((shoe_m, shoe_m, _SHOE_CELL_M + 0.003 * max(shoe_m - bottom_m, 0.0)))
    shoes_m = [] if shoe_m is None else [shoe_m]
    if well.outer and (outer_m := well.outer.shoe_depth_m) != shoe_m:
        apart_m = max(outer_m - bottom_m, top_m - outer_m, 0.0)
        fine.append((outer_m, outer_m, _SHOE_CELL_M + 0.03 * apart_m))
        shoes_m.append(outer_m)
    for distance_m in well.electrodes_m:
        if distance_m is not None:
            fine.append((0.0, 0.0, _GROWTH * distance_m or _WELLHEAD_CELL_M))

    def height_m(z: float) -> float:
        least_m = math.inf
        for a, b, h in fine:  # plain tests, as this is a sixth of a model's time
            if (here_m := h + _GROWTH * (a - z if z < a else z - b if z > b else 0.0)) < least_m:
                least_m = here_m
        return least_m / refinement

    ends_m = [0.0 if well.surface else top_m - far_m, bottom_m + far_m]
    fixed_m = [*ends_m, *(depth_m for depth_m in shoes_m if ends_m[0] < depth_m < ends_m[1])]
    edges_m = _resolved_edges_m(well.slices.edges_m, window_m, refinement)
    edges_m = edges_m[(edges_m > ends_m[0]) & (edges_m < ends_m[1])]
    clear = np.abs(edges_m[:, None] - fixed_m).min(axis=1) >= _THINNEST_M
    return _fill(sorted([*fixed_m, *edges_m[clear].tolist()]), height_m)


def _resolved_edges_m(edges_m: Floats, window_m: tuple[float, float], refinement: float) -> Floats:
    """The boundaries in the window, and those outside it that bound a slice thicker than a cell."""
    distance_m = np.maximum(window_m[0] - edges_m, edges_m - window_m[1])
    thickness_m = np.diff(np.r_[-np.inf, edges_m, np.inf])
    thick = np.maximum(thickness_m[:-1], thickness_m[1:]) > _GROWTH * distance_m / refinement
    kept_m = [-math.inf]
    for edge_m in edges_m[thick].tolist():
        if edge_m - kept_m[-1] >= _THINNEST_M:
            kept_m.append(edge_m)
    return np.array(kept_m[1:])


def _fill(anchors_m: list[float], height_m: Callable[[float], float]) -> Floats:
    rows_m = anchors_m[:1]
    for anchor_m in anchors_m[1:]:
        while (z := rows_m[-1]) < anchor_m:
            step_m = height_m(z + height_m(z) / 2)
            left = math.ceil((anchor_m - z) / step_m - 1e-6)
            if left <= 3:  # share out what remains rather than end on a sliver
                step_m = (anchor_m - z) / max(left, 1)
            rows_m.append(anchor_m if left <= 1 else z + step_m)
    return np.array(rows_m)


def ring_properties(slices: Slices, columns_m: Floats) -> tuple[Floats, Floats]:
    """For each slice, radial conductance per metre by ring and resistance per metre by column."""
    log_radii = np.log(columns_m)
    widths = np.diff(log_radii)

    def share_inside(radius_m: Floats) -> Floats:
        shares: Floats = (np.log(radius_m)[:, None] - log_radii[:-1]) / widths
        return shares.clip(0.0, 1.0)

    cement = share_inside(slices.cement_radius_m)
    rock = 1 - share_inside(slices.invaded_radius_m)
    invaded = 1 - cement - rock
    cement_ohmm, invaded_ohmm = slices.cement_ohmm[:, None], slices.invaded_ohmm[:, None]
    in_series = (
        cement * cement_ohmm + invaded * invaded_ohmm + rock * slices.horizontal_ohmm[:, None]
    )
    in_parallel = (
        cement / cement_ohmm + invaded / invaded_ohmm + rock / slices.vertical_ohmm[:, None]
    )

    # The trapezoid rule in log radius gives each column pi r^2 of area per unit of ring width.
    column_s_m = in_parallel * widths
    column_s_m[:, 1:] += in_parallel[:, :-1] * widths[:-1]
    column_s_m[:, 0] += (slices.conductance_s_m == 0) / slices.vertical_ohmm  # rock below the shoe
    return 2 * np.pi / (in_series * widths), 1 / (column_s_m * np.pi * columns_m[:-1] ** 2)


def network(
    slices: Slices, rings: tuple[Floats, Floats], rows_m: Floats, outer_column: int = 0
) -> Network:
    """Average the slices into cells: in parallel along the bedding, in series across it."""
    halves_m = np.sort(np.r_[rows_m, (rows_m[:-1] + rows_m[1:]) / 2])
    inside = (slices.edges_m > rows_m[0]) & (slices.edges_m < rows_m[-1])
    cuts_m = np.union1d(halves_m, slices.edges_m[inside])
    pieces = np.searchsorted(slices.edges_m, cuts_m[:-1], side="right")
    thickness_m = np.diff(cuts_m)
    half_starts = np.searchsorted(cuts_m, halves_m[:-1])
    radial_s = np.add.reduceat(rings[0][pieces] * thickness_m[:, None], half_starts)
    rock_s = 1 / np.add.reduceat(rings[1][pieces] * thickness_m[:, None], half_starts[::2])
    with np.errstate(divide="ignore"):
        pipe_s, outer_s = (
            1 / np.add.reduceat(thickness_m / steel_s_m[pieces], half_starts[::2])
            for steel_s_m in (slices.conductance_s_m, slices.outer_s_m)
        )
    vertical_s = rock_s.copy()
    vertical_s[:, 0] += pipe_s
    vertical_s[:, outer_column] += outer_s
    return Network(rows_m, pipe_s, vertical_s, radial_s.reshape(len(pipe_s), 2, -1), rock_s)
