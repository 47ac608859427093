"""The axisymmetric finite-volume model of a whole well."""

import math

import numpy as np

from dsp.earth import mesh
from dsp.earth.parts import ArrayResponse, Response, Tool, require_within
from dsp.earth.well import Well
from dsp.earth.window import Electrodes, Window

_WINDOW_CELLS = 128
_MAX_CELL_M = 0.25
_SHEATHED_CELL_M = 0.08  # behind cement or invasion, the field bends sharply at each boundary
_WINDOWS_KEPT = 2


class NumericalModel:
    """Direct current in the pipe, the cement and the rock, with the surface and its electrodes.

    Depth is cut into fixed windows, each meshed and factorised when a station first falls in it,
    so a result never depends on earlier calls. ``refinement`` divides every cell's size.
    """

    def __init__(self, well: Well, tool: Tool, refinement: float = 1.0) -> None:
        require_within("the refinement", refinement, 0.5, 4.0)
        self.well, self.tool, self._refinement = well, tool, refinement
        gap_m = tool.source_offset_m - tool.reach_m
        most_m = _SHEATHED_CELL_M if well.slices.sheath_ohmm.any() else _MAX_CELL_M
        self._cell_m = min(most_m, 0.4 * gap_m)  # no tap may share a cell with a source
        self._columns_m = mesh.radii_m(well, refinement)
        self._rings = mesh.ring_properties(well.slices, self._columns_m)
        # Not lru_cache on a method, whose cycle would keep every used model until a collection.
        self._windows: dict[int, Window] = {}

    @property
    def window_m(self) -> float:
        """The length of a window. At its multiples, a reading steps by the mesh's error."""
        return _WINDOW_CELLS * self._cell_m

    def response(self, depth_m: float) -> Response:
        """What the middle three taps read, with the tool's centre at ``depth_m``."""
        return self.array_response(depth_m).at(self.tool.middle_tap)

    def array_response(self, depth_m: float) -> ArrayResponse:
        """What every tap reads, with the tool's centre at ``depth_m``."""
        offset_m = self.tool.source_offset_m
        self.well.require_pipe(depth_m - offset_m, depth_m + offset_m)
        window = self._window(math.floor(depth_m / self.window_m))
        taps_m = depth_m + self.tool.taps_m
        return ArrayResponse(
            window.taps(depth_m - offset_m, taps_m), window.taps(depth_m + offset_m, taps_m)
        )

    def _window(self, number: int) -> Window:
        window = self._windows.pop(number, None) or self._factorise(number)
        self._windows = dict([*self._windows.items(), (number, window)][-_WINDOWS_KEPT:])
        return window

    def _factorise(self, number: int) -> Window:
        well, length_m = self.well, self.window_m
        offset_m = self.tool.source_offset_m
        span_m = (number * length_m - offset_m, (number + 1) * length_m + offset_m)
        rows_m = mesh.depths_m(well, span_m, self._cell_m, self._columns_m[-1], self._refinement)
        outer_column = self._column(well.outer.casing.outer_radius_m) if well.outer else 0
        network = mesh.network(well.slices, self._rings, rows_m, outer_column)
        return Window(network, well.slices, span_m, well.surface, self._electrodes())

    def _electrodes(self) -> Electrodes:
        return_m, reference_m = self.well.electrodes_m
        apart_m = return_m + reference_m if return_m and reference_m else None
        return Electrodes(
            *(m if m is None else self._column(m) for m in (return_m, reference_m, apart_m))
        )

    def _column(self, radius_m: float) -> int:
        return int(np.argmin(np.abs(self._columns_m - radius_m)))
