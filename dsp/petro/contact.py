"""The oil column and its contact, from one resistivity log.

The contact is where the resistivity, falling with depth, comes within ``WET`` times that of the
water leg. That is the foot of a transition zone, and on a sharp contact it is the step itself.
"""

import math
from dataclasses import dataclass

import numpy as np

from dsp.arrays import Floats
from dsp.petro.profile import Profile

WET = 1.5
"""Rock under this many times the water leg's resistivity is wet: Sw is above 0.82."""
LEAST_CONTRAST = 2.5
"""Between oil and water. A smaller step is as likely to be a change of rock."""

_WATER_LEG_M = 6.0
_NEAR_M = 1.5
_SHARP = 0.75  # of the whole fall in log resistivity, within one step


@dataclass(frozen=True)
class Contact:
    """An oil-water contact, and the resistivity of the water leg under it."""

    depth_m: float
    sigma_m: float
    water_ohmm: float


@dataclass(frozen=True)
class OilColumn:
    """The thickest resistive stretch of a log. Its contact is ``None`` if the log ends in it."""

    top_m: float
    least_ohmm: float
    """The level that parts the resistive rock from the rest."""
    contact: Contact | None


def find_column(profile: Profile) -> OilColumn | None:
    """The main oil column; ``None`` if the log has too little contrast to show one."""
    known = profile.select(~np.isnan(profile.least_ohmm))
    split = _split(np.log(known.least_ohmm))
    if split is None:
        return None
    known = known.select(
        ~known.bounded | (np.log(known.least_ohmm) > split)
    )  # else it says nothing
    if len(known.depth_m) < 4:
        return None
    steps = np.gradient(known.depth_m)
    thickness = np.minimum(steps, 2 * np.median(steps))
    votes = np.clip((np.log(known.least_ohmm) - split) / math.log(WET), -1, 1) * thickness
    total = np.concatenate([[0.0], np.cumsum(votes)])
    below = int(np.argmax(total - np.minimum.accumulate(total)))
    if not below:
        return None
    top = int(np.argmin(total[:below]))
    return OilColumn(float(known.depth_m[top]), math.exp(split), _contact_under(known, below))


def _split(log_ohmm: Floats) -> float | None:
    """The level that best parts the values in two (Otsu's method), if the parts differ enough."""
    if len(log_ohmm) < 4:
        return None
    threes = np.lib.stride_tricks.sliding_window_view(np.pad(log_ohmm, 1, "edge"), 3)
    values = np.sort(np.median(threes, axis=1))
    under = np.arange(1, len(values))
    sums = np.cumsum(values)[:-1]
    low, high = sums / under, (values.sum() - sums) / under[::-1]
    best = int(np.argmax(under * under[::-1] * (high - low) ** 2))
    if high[best] - low[best] < math.log(LEAST_CONTRAST):
        return None
    return float(low[best] + high[best]) / 2


def ohmm_between(known: Profile, top_m: float, bottom_m: float) -> Floats:
    """The resistivities in an interval or, if it holds no station, that of the nearest."""
    first, last = np.searchsorted(known.depth_m, [top_m - 1e-3, bottom_m + 1e-3])
    if first == last:
        first = np.argmin(np.abs(known.depth_m - (top_m + bottom_m) / 2))
    part = slice(first, max(last, first + 1))
    return np.fmax(known.resistivity_ohmm[part], known.lower_bound_ohmm[part])


def _contact_under(known: Profile, start: int) -> Contact | None:
    """Walk down from the first station under the column until the resistivity stops falling."""
    depth_m, ohmm = known.depth_m, known.least_ohmm
    for index in range(start, len(depth_m) - 1):
        here_m = depth_m[index]
        water = float(np.quantile(ohmm_between(known, here_m, here_m + _WATER_LEG_M), 0.25))
        near = float(np.median(ohmm_between(known, here_m, here_m + _NEAR_M)))
        above = float(np.max(ohmm_between(known, here_m - _NEAR_M, depth_m[index - 1])))
        # After a sharp step, a still wetter bed further down is another bed, not a transition.
        if above > 4 * near and math.log(above / near) > _SHARP * math.log(above / water):
            water = near
        if ohmm[index] <= WET * water:
            while index > 1 and ohmm[index - 1] <= WET * water:
                index -= 1
            return crossing(known, index, water)
    return None


def crossing(known: Profile, first_wet: int, water_ohmm: float) -> Contact:
    """The contact between a station and the one above it."""
    pair = slice(first_wet - 1, first_wet + 1)
    (top_m, bottom_m), (dry, wet) = known.depth_m[pair], known.conductivity[pair]
    gap_m, step = float(bottom_m - top_m), max(float(wet - dry), 1e-12)
    part = min(max((1 / (WET * water_ohmm) - float(dry)) / step, 0.0), 1.0)
    noise = min(float(known.conductivity_sigma[pair].max()) / step, 1.0)
    return Contact(float(top_m) + part * gap_m, gap_m * math.hypot(12**-0.5, noise), water_ohmm)
