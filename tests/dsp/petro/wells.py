"""Noisy surveys of made-up wells, built without the product's own models."""

import numpy as np

from dsp.flags import Flag
from service.station.results import StationResult, Survey

NOISE_S_PER_M = 0.007  # about what 2 A gives: 14 % at 20 ohm-m, and a null past 70


def layers(*pairs):
    """Resistivity against depth, from (top in metres, ohm-m) pairs."""
    tops, ohmm = np.array(pairs, dtype=float).T
    return lambda depth: ohmm[np.clip(np.searchsorted(tops, depth, "right") - 1, 0, None)]


def reservoir(contact_m=2030.0, flooded_ohmm=0.8, oil_ohmm=80.0):
    """Shale with a hard streak, then oil from 2010 m, over water from 2030 m at first."""
    return layers(
        (0, 2.0),
        (2003, 7.0),
        (2005, 2.0),
        (2010, oil_ohmm),
        (contact_m, flooded_ohmm),
        (2030, 0.8),
        (2038, 2.5),
    )


def capillary(contact_m, first_m, water_ohmm=0.8, least_sw=0.2, height_m=2.0, residual_oil=0.25):
    """Archie's law over a transition zone, which has moved up from ``first_m`` and left oil."""

    def saturation(depth_m, free_water_m):
        above_m = np.maximum(free_water_m - depth_m, 0)
        return least_sw + (1 - least_sw) * np.exp(-above_m / height_m)

    def ohmm(depth_m):
        flooded = np.minimum(saturation(depth_m, contact_m), 1 - residual_oil)
        sw = np.maximum(flooded, saturation(depth_m, first_m))
        return np.where(np.abs(depth_m - 2024) < 14, water_ohmm / sw**2, 2.5 * water_ohmm)

    return ohmm


def survey_of(truth, seed=0, depths=None, error_m=0.0, noise=NOISE_S_PER_M, **header):
    """The tool is really ``error_m`` deeper than the depths that it records."""
    rng = np.random.default_rng(seed)
    depths = np.arange(2000, 2042.1, 0.5) if depths is None else depths
    stations = []
    for number, depth in enumerate(map(float, depths), 1):
        # Two boxes of one spacing each make the taps' triangle.
        box = np.linspace(-0.24, 0.24, 13)
        leak = np.mean(1 / truth((depth + error_m + box[:, None] + box).ravel()))
        sigma = float(np.hypot(noise, 0.005 * leak))
        leak = float(leak + sigma * rng.standard_normal())
        if leak > 2 * sigma:
            reading = {"resistivity_ohmm": 1 / leak, "sigma_ohmm": sigma / leak**2}
        else:
            bound = 1 / (max(leak, 0) + 2 * sigma)
            reading = {"lower_bound_ohmm": bound, "flags": (Flag.BELOW_NOISE,)}
        stations.append(
            StationResult(
                station=number,
                depth_m=depth,
                casing_resistance_ohm_per_m=1.09e-4 * (1 + 0.002 * rng.standard_normal()),
                started_unix_s=1.7e9 + 100 * number,
                duration_s=60.0,
                simulated=True,
                **reading,
            )
        )
    return Survey(stations=tuple(stations), **header)
