"""Where a contact stands, first and after a flood: each shape is laid over the log at each depth.

The chain knows which rock is oil and which was swept, but nothing of shapes. A transition zone
runs on under the last oil that stands out, and a lifted one wets rock far above its new foot.
"""

from dataclasses import dataclass

import numpy as np

from dsp.arrays import Floats
from dsp.petro.model import CELL_M, OIL, RESIDUAL, SAND, Posterior
from dsp.petro.readings import Readings, along, nearest, slip_sigma

_RESIDUES = np.array([-0.7, -0.25, 0.15, 0.45, 0.75, 1.1, 1.5, 2.0, 2.6])  # nepers over wet rock
_ABOVE_M, _BELOW_M = 8.0, 40.0  # of the highest swept rock
# Heights in metres, and tails from Brooks and Corey's long one to an exponential one.
_CURVES = [(height_m, tail) for height_m in (0.3, 0.6, 1.2, 2.4, 4.8) for tail in (1.2, 10)]
_ANY_BED = 0.3  # the density of a reading in rock that no fluid decides
_ODD = 0.03  # the share of stations that follow no shape
# A slope at the foot in nepers a metre, and one sigma of the tools' blur in metres.
_TOES = [(slope, 0.25) for slope in (0.15, 0.25, 0.38, 0.55, 0.8, 1.2, 2)]
_STEPS = [(30.0, blur_m) for blur_m in (0.2, 0.3, 0.43, 0.65)]
_PAYS = np.array([1.2, 3.0, 10.0])  # that a transition zone climbs toward
# Residual oil under the foot, in nepers, and its thickness in metres.
_SHELVES = np.array([(0, 0), (0.3, 2.5), (0.3, 6), (0.55, 4)])
_LEGS = np.array([-0.16, 0, 0.16])  # about the level of the wet rock just below
_SCATTERS = np.array([0.5, 1.1])  # of this well's rock, over the usual
_FEET_M = np.arange(-3, 2.6, CELL_M)  # about the chain's contact
_ZONE_M = (-4.5, 5.5)
_SIGMAS = np.linspace(-2.4, 2.4, 13)


def foot_of(post: Posterior, near_m: float, wet: Floats) -> tuple[Floats, Floats]:
    """Depths for the foot of the first log's transition zone, and the chance of each.

    ``wet`` is each cell's conductivity when it holds only water.
    """
    ground, prior = post.ground, post.ground.prior
    near_m = round(near_m / CELL_M) * CELL_M
    log = ground.first.within(*(near_m + x for x in _ZONE_M))
    cell = nearest(ground.depth_m, log.depth_m)
    leg = (post.chance(slice(OIL), SAND)[cell] > 0.5) & (log.depth_m > near_m + 2 * CELL_M)
    if (flood := post.chance(RESIDUAL, SAND)[cell] > 0.5).any():  # the zone stands on an old flood
        leg = flood
    if leg.any():
        # Oil itself makes a density log read a little more porous, so small differences fade.
        off = np.log(wet / np.median(wet[cell][leg]))
        wet = wet * np.exp(-off / (1 + (off / (2 * prior.scatter)) ** 2))
        wet = wet * np.median((log.conductivity / wet[cell])[leg].clip(0.1))
    if flood.any():
        log = log.within(-np.inf, log.depth_m[flood][-1])
    if len(log.depth_m) < 3:
        return np.array([near_m]), np.ones(1)
    log = log.select(np.diff(log.depth_m // (2 * CELL_M - 1e-3), prepend=-1) > 0)
    slip = slip_sigma(log, log.depth_m, 2 * CELL_M, prior.edge_m / 2)
    readings = Readings.of(log, slip, prior.scatter)
    cell, feet_m = nearest(ground.depth_m, log.depth_m), near_m + _FEET_M
    # Axes: station, foot, shape, pay, shelf, leg, scatter.
    steps = _STEPS[:1] if log.conductivity_sigma.any() else _STEPS  # our own tool's blur is known
    slope, blur_m = np.array([*_TOES, *steps]).T[..., None, None]
    up_m = along(feet_m, 4) - along(log.depth_m, 5)
    pay = _PAYS[:, None]
    nepers = -pay * np.expm1(-((up_m + blur_m * _SIGMAS) * slope + prior.foot).clip(0) / pay)
    parts = np.exp(-nepers - _SIGMAS**2 / 2) / np.exp(-(_SIGMAS**2) / 2).sum()
    share = parts.sum(axis=-1, keepdims=True)
    oil = (parts * nepers).sum(axis=-1, keepdims=True) / share  # in the rock that the tool sees
    shelf = np.exp(-_SHELVES[:, 0] * (up_m > -_SHELVES[:, 1]))
    expected = along(wet[cell], 7) * (share * shelf)[..., None, None] * np.exp(_LEGS)[:, None]
    curves = along((ground.scatter[cell] ** 2 - prior.scatter**2).clip(0), 7)
    # Beds differ more in saturation, the more oil they hold.
    beds = (prior.pay_scatter * oil[..., None, None]) ** 2
    density = readings.density(expected, np.sqrt(curves + beds + (prior.scatter * _SCATTERS) ** 2))
    sand = along(post.chance(facies=SAND)[cell], 7)
    weight = readings.share * min(readings.step_m / prior.bed_m, 1)
    total = np.tensordot(weight, np.log(sand * density + (1 + _ODD - sand) * _ANY_BED), 1)
    chance = np.exp(total - total.max()).sum(axis=(2, 4, 5))
    chance = chance @ _shared(prior.shelf, 1, len(_SHELVES) - 1)
    chance = chance @ _shared(prior.sharp, len(_TOES), len(steps))
    return feet_m, chance / chance.sum()


def _shared(chance: float, others: int, among: int) -> Floats:
    """A prior in which the last ``among`` choices share ``chance``, and the others the rest."""
    return np.repeat([(1 - chance) / others, chance / among], [others, among])


@dataclass(frozen=True)
class Front:
    """The chance of each depth, and the chance that the old zone itself is seen, lifted."""

    depth_m: Floats
    chance: Floats
    shifted: float


def front_of(
    post: Posterior, swept_m: float, column_m: tuple[float, float], fresh: bool, spacing_m: float
) -> Front:
    """``swept_m`` is the highest swept rock, and ``column_m`` runs down to the old contact."""
    assert post.pair
    ground, prior, (top_m, contact_m) = post.ground, post.ground.prior, column_m
    first_m, last_m = max(swept_m - _ABOVE_M, top_m), min(swept_m + _BELOW_M, contact_m)
    depth_m = post.pair.now.depth_m
    pair = post.pair.select((depth_m > first_m - spacing_m) & (depth_m < last_m + spacing_m))
    fronts_m = np.arange(last_m, first_m - CELL_M, -CELL_M)[::-1]
    depth_m, cell = pair.now.depth_m, nearest(ground.depth_m, pair.now.depth_m)
    wet, sand = (
        ground.wet[:, post.level[nearest(ground.depth_m, np.array(last_m))]],
        post.chance(facies=SAND),
    )
    # Axes: station, front, residue.
    then, same, permeable = (along(x, 3) for x in (pair.then, pair.same, sand[cell]))
    full, scatter = along(wet[cell], 3), along(ground.scatter[cell], 3)
    swept, odd = full * np.exp(-_RESIDUES), _ODD * along(pair.differing(1.0), 3)
    weight = along(pair.now.share, 3) * min(pair.now.step_m / prior.station_m, 1)
    usual = -0.5 * ((_RESIDUES - np.mean(prior.swept)) / np.ptp(prior.swept)) ** 2

    def score(expected: Floats, share: float) -> Floats:
        """The logarithm of each front's chance, for a shape that this share of floods has."""
        expected = expected if fresh else np.maximum(expected, then)
        # The rock's scatter counts only so far as the flood has changed it.
        changed = np.abs(expected - then) / (np.abs(expected) + np.abs(then) + 1e-9)
        density = pair.now.density(
            expected, np.hypot(pair.level, scatter * np.minimum(3 * changed, 1))
        )
        total = (weight * np.log(permeable * density + (1 - permeable) * same + odd)).sum(axis=0)
        return np.asarray(np.logaddexp.reduce(total + usual, axis=1) + np.log(share), dtype=float)

    # A piston. The taps weigh the rock by a triangle, of which this share lies under the front.
    up_m = fronts_m[:, None] - depth_m[:, None, None]
    under = np.clip(-up_m / spacing_m, -1, 1)
    under = 0.5 + under - under * np.abs(under) / 2
    scores = [score(under * swept + (1 - under) * then, 1 - prior.lifted)]
    if not fresh:
        # The old zone itself, lifted: its saturations or, if the curves mislead, its resistivities.
        leak = np.interp(ground.depth_m, ground.first.depth_m, ground.first.conductivity)
        source_m, clean = contact_m - up_m, sand >= min(0.5, sand.max())
        shares = np.interp(source_m, ground.depth_m[clean], (leak / wet)[clean])
        for lifted in (shares * full, np.interp(source_m, ground.depth_m, leak)):
            lifted = np.minimum(np.where(up_m > 0, lifted, np.inf), swept)
            scores.append(score(lifted, prior.lifted / 4))
        # Or a capillary curve, lifted through beds that each keep their own irreducible water.
        water = np.clip(then / full, 0, 1) ** (1 / ground.n)
        old_m = np.maximum(contact_m - depth_m[:, None, None], CELL_M)
        for height_m, tail in _CURVES:
            new, old = (1 - (1 + x.clip(0) / (tail * height_m)) ** -tail for x in (up_m, old_m))
            lifted = full * (1 - (1 - water) * np.minimum(new / old, 1)) ** ground.n
            scores.append(score(np.minimum(lifted, swept), prior.lifted / 2 / len(_CURVES)))
    chance = np.exp(np.array(scores) - np.max(scores))
    chance /= chance.sum()
    return Front(fronts_m, chance.sum(axis=0), min(float(chance[1:3].sum()), 1.0))
