"""A bar on a bench, with known resistors in place of the rock: what it gives, and how it reads."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dsp.earth import ArrayResponse, ArrayTaps, Response, Tool
from dsp.flags import Flag
from dsp.resistivity.transverse import (
    BOUND_SIGMAS,
    FIRM_SIGMAS,
    SIGNIFICANT_SIGMAS,
    leak_sigma,
    oriented,
)
from dsp.resistivity.voltages import Resistivity, StageVoltages

K_METHOD = "fixed"


@dataclass(frozen=True)
class Fixture:
    """The tool on the middle of a bar. Resistors lead to the return from each end and inner tap."""

    tool: Tool
    ohm_per_m: float
    length_m: float
    leaks_ohm: tuple[float, ...]
    ends_ohm: tuple[float, float]
    """The top and the bottom; infinite for one that is open."""
    gauge_m: float | None = None
    """If the leads are not on the taps, but alternately on two screws this far apart."""

    def response(self, depth_m: float) -> Response:
        """What the middle three taps read, at any depth."""
        return self._response.at(self.tool.middle_tap)

    def array_response(self, depth_m: float) -> ArrayResponse:
        """What every tap reads, at any depth."""
        return self._response

    @cached_property
    def _response(self) -> ArrayResponse:
        offset_m = self.tool.source_offset_m
        nodes_m = np.r_[-offset_m, self.tool.taps_m, offset_m]
        top_ohm, bottom_ohm = np.add(self.ends_ohm, self.ohm_per_m * (self.length_m / 2 - offset_m))
        to_return_s = 1 / np.r_[top_ohm, math.inf, self.leaks_ohm, math.inf, bottom_ohm]
        across = np.diff(np.eye(nodes_m.size), axis=0)
        along_s = 1 / (self.ohm_per_m * np.diff(nodes_m))
        network_s = across.T @ (along_s[:, None] * across) + np.diag(to_return_s)
        fed_ohm = np.linalg.inv(network_s)[[0, -1], 1:-1]
        if self.gauge_m:
            middle, screws = self.tool.middle_tap, np.arange(self.tool.taps) % 2
            per_m = np.diff(fed_ohm[:, middle - 1 : middle + 1]) / self.tool.spacing_m
            fed_ohm = fed_ohm[:, [middle]] + per_m * self.gauge_m * (screws - 1)
        return ArrayResponse(*map(ArrayTaps.from_potentials, fed_ohm))

    def read(self, voltages: StageVoltages, tap: int) -> Resistivity:
        """One inner tap's result, with K at 1: its resistor times the spacing, if all is well."""
        v, spacing_m = oriented(voltages), self.tool.spacing_m
        if not min(v.comp_upper_v, v.comp_lower_v, v.potential_v) > 0:
            return Resistivity(flags=(Flag.POOR_CONTACT,))
        # A thousandth of the compensation goes round by the ends, and unlike ends raise the bar.
        ideal = self._response.compensation.at(tap)
        in_bar = (ideal.upper_ohm + ideal.lower_ohm) / (2 * self.ohm_per_m * spacing_m)
        upper, lower = v.upper_v / v.comp_upper_v, v.lower_v / v.comp_lower_v
        potential_v = v.potential_v - (upper + lower) / 2 * v.comp_current_a * ideal.potential_ohm
        bar_a = in_bar * v.comp_current_a
        unit_ohmm = potential_v * spacing_m / bar_a  # the reading for a leak of one
        leak = upper - lower
        sigma = math.hypot(leak_sigma(v), leak * v.potential_sigma_v / potential_v)

        ohmm = bound_ohmm = None
        if leak > SIGNIFICANT_SIGMAS * sigma:
            ohmm, flags = unit_ohmm / leak, (Flag.WEAK_LEAK,) * (leak < FIRM_SIGMAS * sigma)
        elif leak < -SIGNIFICANT_SIGMAS * sigma:
            flags = (Flag.NEGATIVE_LEAK,)
        else:
            most, flags = max(leak, 0.0) + BOUND_SIGMAS * sigma, (Flag.BELOW_NOISE,)
            bound_ohmm = unit_ohmm / most if most else None
        sigma_ohmm = ohmm and ohmm * sigma / leak
        both_v2 = v.comp_upper_sigma_v**2 + v.comp_lower_sigma_v**2 + 2 * v.comp_covariance_v2
        per_volt = 1 / (2 * bar_a * spacing_m)
        return Resistivity(
            resistivity_ohmm=ohmm,
            sigma_ohmm=sigma_ohmm,
            total_sigma_ohmm=sigma_ohmm,
            lower_bound_ohmm=bound_ohmm,
            transverse_ohmm=ohmm,
            k_factor=1.0,
            k_method=K_METHOD,
            difference_v=leak * v.comp_upper_v,
            difference_sigma_v=leak_sigma(v) * v.comp_upper_v,
            casing_resistance_ohm_per_m=(v.comp_upper_v + v.comp_lower_v) * per_volt,
            casing_resistance_sigma_ohm_per_m=math.sqrt(max(both_v2, 0.0)) * per_volt,
            conductivity_s_per_m=leak / unit_ohmm,
            conductivity_sigma_s_per_m=sigma / unit_ohmm,
            total_conductivity_sigma_s_per_m=sigma / unit_ohmm,
            flags=flags,
        )
