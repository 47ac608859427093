"""One factorised stretch of well, which then answers any station inside it.

The network's matrix is block tridiagonal, one block per row. Eliminating rows from the top and
from the bottom leaves, for each row, the small matrices that carry a field one row further up or
down. A station then only walks from its current electrodes to its taps.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from dsp.arrays import Floats
from dsp.earth.mesh import Network
from dsp.earth.parts import ArrayTaps
from dsp.earth.well import Slices
from dsp.errors import DataError


class Electrodes(NamedTuple):
    """The columns of the surface electrodes, each ``None`` if it is far away."""

    sink: int | None = None
    reference: int | None = None
    apart: int | None = None
    """The column as far from the axis as they are from each other, if both are in the ground."""


class Window:
    """The fields of sources on the pipe between two depths."""

    def __init__(
        self,
        network: Network,
        slices: Slices,
        span_m: tuple[float, float],
        surface: bool,
        electrodes: Electrodes,
    ) -> None:
        rows_m, links_s = network.depths_m, network.vertical_s
        first = max(int(np.searchsorted(rows_m, span_m[0])) - 1, 0)
        last = int(np.searchsorted(rows_m, span_m[1], side="right"))
        blocks = _blocks(network, surface)
        start = first if electrodes == Electrodes() else 0
        upward = _carriers(blocks[: last + 1], links_s[:last])
        downward = _carriers(blocks[start:][::-1], links_s[start:][::-1])[::-1]

        # With the rows on both sides eliminated, each row's own block gives a source's field.
        for row in {start, *range(first, last + 1)}:
            if row:
                blocks[row] -= links_s[row - 1, :, None] * upward[row - 1]
            if row < len(links_s):
                blocks[row] -= links_s[row, :, None] * downward[row - start]
        unit = np.eye(blocks.shape[1])
        self._own = np.array([_solve(block, unit[0]) for block in blocks[first : last + 1]])
        self._returned = np.zeros((last + 1 - first, 2))
        self._reference_ohm = np.zeros(last + 1 - first)
        """What the reference stands at, for a source on each row of the pipe."""
        if electrodes.sink is not None:
            # A ring acts on the axis exactly as a point electrode at the same distance does.
            ring = _walk(_solve(blocks[0], -unit[electrodes.sink]), downward[:last])
            self._returned = ring[first:, :2]
        if electrodes.reference is not None:
            # By reciprocity, a current fed at the reference raises each source by as much.
            ring = _walk(_solve(blocks[0], unit[electrodes.reference]), downward[:last])
            self._reference_ohm = ring[first:, 0]
            if electrodes.sink is not None:
                self._reference_ohm -= ring[0, electrodes.sink] + _off_axis_ohm(network, electrodes)
        self._upward = upward[first:].copy()
        self._downward = downward[first - start : last - start].copy()
        self._rows_m = rows_m[first : last + 1]
        self._pipe_s = network.pipe_s[first:last]
        self._wall_s = network.radial_s[first:last, :, 0]

        inside = (slices.edges_m > rows_m[first]) & (slices.edges_m < rows_m[last])
        self._cuts_m = np.union1d(self._rows_m, slices.edges_m[inside])
        steel_s_m = slices.conductance_s_m[np.searchsorted(slices.edges_m, self._cuts_m[1:])]
        self._cased_cells = int(np.count_nonzero(self._pipe_s))
        steps_ohm = np.diff(self._cuts_m) / np.where(steel_s_m > 0, steel_s_m, np.inf)
        self._along_ohm = np.r_[0.0, np.cumsum(steps_ohm)]
        self._rows_ohm = np.interp(self._rows_m, self._cuts_m, self._along_ohm)

    def taps(self, source_m: float, taps_m: Floats) -> ArrayTaps:
        """The readings of taps that are all on one side of the source and outside its cell."""
        depths_m = np.concatenate(([source_m], taps_m))
        cells = np.minimum(np.searchsorted(self._rows_m[1:], depths_m), self._cased_cells - 1)
        # Position within a cell is measured in ohms of steel, which is exact across a collar.
        along_ohm = np.interp(depths_m, self._cuts_m, self._along_ohm) - self._rows_ohm[cells]
        shares = along_ohm * self._pipe_s[cells]
        first, field = self._field(int(cells[0]), shares[0], int(cells[1]), int(cells[-1]))
        reference_ohm = float(self._reference_ohm[cells[0] :][:2] @ (1 - shares[0], shares[0]))

        cells, shares = cells[1:], shares[1:]
        above, below = field[cells - first], field[cells - first + 1]
        leak_a = self._wall_s[cells, 0] * (above[:, 0] - above[:, 1])
        leak_a += self._wall_s[cells, 1] * (below[:, 0] - below[:, 1])
        # Between two rows the leak bends the potential into a parabola. Straight lines would
        # put all the curvature, which is the signal, on the rows.
        sag = leak_a / self._pipe_s[cells] * shares * (1 - shares) / 2
        pipe_ohm = above[:, 0] + shares * (below[:, 0] - above[:, 0]) - sag
        return ArrayTaps.from_potentials(pipe_ohm, reference_ohm)

    def _field(self, cell: int, share: float, top: int, bottom: int) -> tuple[int, Floats]:
        """The first row, and the potentials of the pipe and the column beside it from there."""
        upper, lower = (1 - share) * self._own[cell], share * self._own[cell + 1]
        if cell < top:
            first = cell + 1
            field = _walk(self._downward[cell] @ upper + lower, self._downward[first : bottom + 1])
        else:
            first = top
            field = _walk(self._upward[cell] @ lower + upper, self._upward[top:cell][::-1])[::-1]
        return first, field[:, :2] + self._returned[first : first + len(field)]


def _off_axis_ohm(network: Network, electrodes: Electrodes) -> float:
    """What two point electrodes on opposite sides feel of each other, less what two rings do.

    The pipe scatters the field of a point and of a ring alike, so the bare rock gives this.
    """
    if electrodes.apart is None:
        return 0.0
    blocks = _blocks(replace(network, vertical_s=network.rock_s), surface=True)
    below = _carriers(blocks[::-1], network.rock_s[::-1])[-1]
    surface_ohm = _solve(blocks[0] - network.rock_s[0, :, None] * below, np.eye(len(below)))
    points, rings = (0, electrodes.apart), (electrodes.sink, electrodes.reference)
    return float(surface_ohm[points] - surface_ohm[rings])


def _blocks(network: Network, surface: bool) -> Floats:
    """Each row's own block of the conductance matrix."""
    cells, columns = network.vertical_s.shape
    outward_s = np.zeros((cells + 1, columns))
    outward_s[:-1] += network.radial_s[:, 0]
    outward_s[1:] += network.radial_s[:, 1]
    total_s = outward_s.copy()
    total_s[:, 1:] += outward_s[:, :-1]
    total_s[:-1] += network.vertical_s
    total_s[1:] += network.vertical_s
    # One more cell leads to ground at the bottom, and at the top unless air lies above.
    total_s[-1] += network.vertical_s[-1]
    total_s[0] += 0.0 if surface else network.vertical_s[0]
    blocks = np.zeros((cells + 1, columns, columns))
    index = np.arange(columns)
    blocks[:, index, index] = total_s
    blocks[:, index[1:], index[:-1]] = blocks[:, index[:-1], index[1:]] = -outward_s[:, :-1]
    return blocks


def _carriers(blocks: Floats, links_s: Floats) -> Floats:
    """Matrices that give row ``i`` from row ``i + 1`` when no source lies at or before ``i``."""
    carriers = np.empty((len(links_s), *blocks.shape[1:]))
    reduced, unit = blocks[0], np.eye(blocks.shape[1])
    for row, link_s in enumerate(links_s):
        carriers[row] = carrier = _solve(reduced, unit * link_s)
        reduced = blocks[row + 1] - link_s[:, None] * carrier
    return carriers


def _solve(matrix: Floats, right: Floats) -> Floats:
    _, solution, failed = dposv(matrix, right)
    if failed:
        raise DataError("the well's conductivities are too far apart for the numerical model")
    return np.asarray(solution)


def _walk(start: Floats, carriers: Floats) -> Floats:
    rows = [start]
    for carrier in carriers:
        rows.append(carrier @ rows[-1])
    return np.array(rows)
