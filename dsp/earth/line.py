"""The pipe as a transmission line, solved exactly for any number of beds."""

import math
from collections.abc import Iterable

import numpy as np

from dsp.earth.parts import ArrayResponse, ArrayTaps, Response, Taps, Tool, require_within
from dsp.earth.well import Well
from dsp.errors import DataError


class LineModel:
    """Each metre of pipe leaks through a transverse resistance of ``k_factor`` x resistivity.

    The thesis takes ``k_factor`` as 1. Cement and invasion replace their share of the rock.
    The return is infinitely far away, and no current passes from one bed to another.
    """

    def __init__(self, well: Well, tool: Tool, k_factor: float = 1.0) -> None:
        require_within("the K factor", k_factor, 0.01, 100.0)
        if well.outer or well.reference_distance_m is not None or well.return_distance_m == 0:
            raise DataError(
                "an outer string, a near reference and a return on the wellhead "
                "need the numerical model, not the line"
            )
        self.well, self.tool = well, tool
        slices = well.slices
        cased = np.flatnonzero(slices.conductance_s_m)
        replaced = np.log(slices.invaded_radius_m / slices.pipe_radius_m) / (2 * np.pi)
        rock_ohmm = slices.horizontal_ohmm * np.maximum(k_factor - replaced, 0.0)
        transverse_ohmm = (rock_ohmm + slices.sheath_ohmm)[cased]
        conductance_s_m = slices.conductance_s_m[cased]
        self._edges_m = np.r_[-np.inf, slices.edges_m, np.inf][cased[0] : cased[-1] + 2]
        self._decay_per_m = 1 / np.sqrt(conductance_s_m * transverse_ohmm)
        self._matched_s = np.sqrt(conductance_s_m / transverse_ohmm)
        spans = (self._decay_per_m * np.diff(self._edges_m)).tolist()
        sections = list(zip(self._matched_s.tolist(), spans, strict=True))
        # The admittance of all the pipe beyond each section's top, and beyond its bottom.
        self._above_s = _loads(sections)
        self._below_s = _loads(reversed(sections))[::-1]

    def response(self, depth_m: float) -> Response:
        """What the middle three taps read, with the tool's centre at ``depth_m``."""
        return self.array_response(depth_m).at(self.tool.middle_tap)

    def array_response(self, depth_m: float) -> ArrayResponse:
        """What every tap reads, with the tool's centre at ``depth_m``."""
        offset_m = self.tool.source_offset_m
        self.well.require_pipe(depth_m - offset_m, depth_m + offset_m)
        return ArrayResponse(*(self.array_taps(depth_m + s * offset_m, depth_m) for s in (-1, 1)))

    def taps(self, source_m: float, depth_m: float) -> Taps:
        """What the middle three taps read, for a current electrode at any depth."""
        return self.array_taps(source_m, depth_m).at(self.tool.middle_tap)

    def array_taps(self, source_m: float, depth_m: float) -> ArrayTaps:
        """What every tap reads, for a current electrode at any depth."""
        taps_m = (depth_m + self.tool.taps_m).tolist()
        return ArrayTaps.from_potentials(
            np.array([self.potential_ohm(source_m, z) for z in taps_m])
        )

    def potential_ohm(self, source_m: float, depth_m: float) -> float:
        """The pipe's potential at ``depth_m`` per ampere fed at ``source_m``."""
        top_m, bottom_m = sorted((source_m, depth_m))  # the two may swap places: reciprocity
        self.well.require_pipe(top_m, bottom_m)
        first, last = self._section(top_m), self._section(bottom_m)
        span = self._decay_per_m[first] * (top_m - self._edges_m[first])
        upward_s = _through(self._above_s[first], self._matched_s[first], span)
        potential = 1 / (upward_s + self._downward_s(first, top_m))
        for index in range(first, last + 1):
            end_m = min(bottom_m, self._edges_m[index + 1])
            span = self._decay_per_m[index] * (end_m - max(top_m, self._edges_m[index]))
            load = self._downward_s(index, end_m) / self._matched_s[index]
            sech = 2 * math.exp(-span) / (1 + math.exp(-2 * span))
            potential *= sech / (1 + load * math.tanh(span))
        return float(potential)

    def _section(self, depth_m: float) -> int:
        return int(np.searchsorted(self._edges_m[1:-1], depth_m, side="right"))

    def _downward_s(self, index: int, depth_m: float) -> float:
        span = self._decay_per_m[index] * (self._edges_m[index + 1] - depth_m)
        return _through(self._below_s[index], self._matched_s[index], span)


def _through(load_s: float, matched_s: float, span: float) -> float:
    """A load's admittance as seen through ``span`` decay lengths of line."""
    tanh = math.tanh(span)
    return matched_s * (load_s + matched_s * tanh) / (matched_s + load_s * tanh)


def _loads(sections: Iterable[tuple[float, float]]) -> list[float]:
    loads_s = [0.0]
    for matched_s, span in sections:
        loads_s.append(_through(loads_s[-1], matched_s, span))
    return loads_s[:-1]
