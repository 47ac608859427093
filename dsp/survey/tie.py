"""The factor on K that makes a log match an open-hole one."""

from collections.abc import Sequence

import numpy as np

from dsp.errors import DataError
from dsp.flags import Use, barring
from dsp.resistivity.voltages import Resistivity

_LEAST_STATIONS = 3
_MOST_ERROR = 0.05
_LEAST_SCATTER = 1e-3
_HUBER = 1.5


def tie_scale(
    results: Sequence[Resistivity], open_hole_ohmm: Sequence[float]
) -> tuple[float, float, bool]:
    """The factor, its relative sigma, and whether it is in doubt.

    Conductivities are compared, since a resistivity exists only where the noise was kind.
    """
    pairs = [
        (conductivity * true_ohmm, (result.conductivity_sigma_s_per_m or 0.0) * true_ohmm)
        for result, true_ohmm in zip(results, open_hole_ohmm, strict=True)
        if (conductivity := result.conductivity_s_per_m) is not None
        if true_ohmm > 0 and not barring(result.flags, Use.K)
    ]
    if len(pairs) < _LEAST_STATIONS:
        raise DataError(
            f"a tie needs {_LEAST_STATIONS} good stations where the open-hole log has values, "
            f"but its interval holds {len(pairs)}"
        )
    ratios, noise = np.array(pairs).T
    middle = float(np.median(ratios[noise <= np.median(noise)]))
    for _ in range(20):  # Huber's mean, with the scatter that the noise does not explain
        residuals = ratios - middle
        excess = float(np.median((1.4826 * residuals) ** 2 - noise**2))
        sigmas = np.sqrt(noise**2 + max(excess, _LEAST_SCATTER**2))
        kept = np.clip(residuals, -_HUBER * sigmas, _HUBER * sigmas)
        middle += float(np.average(kept, weights=sigmas**-2))
    sigma = 1.05 * float(np.sum(sigmas**-2)) ** -0.5
    if middle < 3 * sigma:
        raise DataError(
            "the stations of the tie's interval are lost in the noise or scatter too much: "
            "choose more conductive rock, or more of it"
        )
    return 1 / middle, sigma / middle, sigma > _MOST_ERROR * middle
