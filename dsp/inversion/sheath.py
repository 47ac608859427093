"""A test for resistive cement, or invasion, that nobody described.

Behind a resistive sheath the beds trade current, which gives each conductive bed a halo some
metres deep. Extra beds can imitate that. If a sheath explains the stations with clearly fewer,
the beds found without one are in doubt.
"""

from dataclasses import replace

import numpy as np

from dsp.earth import Cement
from dsp.inversion.earth import USUAL_K, Earth
from dsp.inversion.equations import Equations, Layers
from dsp.inversion.interval import Interval
from dsp.inversion.noise import Whitener
from dsp.inversion.search import EDGE_PRICE, WILD_PRICE, search

_SLIGHT, _STRONG = 1.6, 3.0  # contrasts: within a halo, and of the bed that casts it
_TRIAL_SHARE = 0.3  # of the most conductive bed's transverse resistance
_TRIAL_THICKNESS_M = 0.025
_LEAST_SAVING, _LEAST_SHARE = 22.0, 0.15  # in chi-squared, and of the whole


def sheath_fits_better(interval: Interval) -> bool:
    well, layers = interval.earth.well, interval.positive(interval.solution)
    if well.slices.sheath_ohmm.any() or not _has_halo(layers):
        return False
    most_s_per_m = float(np.max(layers.seen(interval.readings.depth_m, interval.tool.spacing_m)[0]))
    per_ohmm = np.log1p(_TRIAL_THICKNESS_M / well.casing.outer_radius_m) / (2 * np.pi)
    cement_ohmm = _TRIAL_SHARE * USUAL_K / (most_s_per_m * layers.ratio) / per_ohmm
    cement = Cement(_TRIAL_THICKNESS_M, float(np.clip(cement_ohmm, 1e-3, 1e6)))
    earth = Earth(replace(well, cement=cement), interval.tool, interval.readings)
    bare = interval.modelled.equations
    for _ in range(2):
        sheathed = earth.model(layers).equations
        cost, layers = _refitted(interval, sheathed)
    halfway = replace(
        bare,
        gain_ohm=(bare.gain_ohm + sheathed.gain_ohm) / 2,
        drift=(bare.drift + sheathed.drift) / 2,
        values=(bare.values + sheathed.values) / 2,
    )
    without = _refitted(interval, bare)[0]
    saving = without - min(cost, _refitted(interval, halfway)[0])
    return saving > max(_LEAST_SAVING, _LEAST_SHARE * without)


def _refitted(interval: Interval, equations: Equations) -> tuple[float, Layers]:
    """The misfit plus the price of the edges, under the errors of the fit without a sheath."""
    band, ratio = interval.noise.band(interval.errors), interval.solution.layers.ratio
    edges, wild = search(equations, band, interval.edges, ratio, interval.limits, lambda _: None)
    solution = interval.solved(equations, edges, wild)
    whiten = Whitener(interval.noise.band(interval.errors, wild))
    misfit = (whiten(equations.values - equations.predicted(solution.layers)) ** 2).sum()
    price = EDGE_PRICE * (~edges.held).sum() + WILD_PRICE * wild.sum()
    return float(misfit + price), interval.positive(solution)


def _has_halo(layers: Layers) -> bool:
    """Whether a slight rise in conductivity leads straight to a strong one."""
    steps = np.diff(np.log(layers.apparent_s_per_m))
    return any(
        ((rises[:-1] > 0) & (rises[:-1] < np.log(_SLIGHT)) & (rises[1:] > np.log(_STRONG))).any()
        for rises in (steps, -steps[::-1])
    )
