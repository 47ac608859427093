"""The model of a well: a hidden Markov chain that runs up it, and its posterior.

Each cell of depth has four hidden parts:

- the *level* of wet rock, which drifts slowly;
- its first *fluid*: water, water with residual oil, or oil or gas on a ladder of saturations;
- its *facies*: sand, which here is any permeable rock, shale or tight rock;
- its *change* since the first log: none, swept, swept by fresher water, or something else.

Resistivities are in nepers over that of the same rock when wet, which is ``-n ln Sw``.
docs/interpretation.md states the model in words.
"""

import math
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import grey_closing, median_filter
from scipy.special import expit, ndtr

from dsp.arrays import Floats, Ints
from dsp.petro.profile import Profile
from dsp.petro.readings import Pair, Readings, along, nearest, slip_sigma
from dsp.petro.rock import Rock
from dsp.petro.saturation import Archie

CELL_M = 0.25
BEYOND_M = 40.0
"""How far past a survey the first log is read, for the contact and the shale."""


@dataclass(frozen=True, kw_only=True)
class Prior:
    """Every parameter of the model. A length is the mean distance between two such events."""

    # Wet rock
    scatter: float = 0.2  # of a bed about what the rock's curves predict, in nepers
    bed_m: float = 1.0  # of rock that makes one independent sample of that
    drift: float = 0.06  # of the level, in nepers over the root of a metre
    residual: tuple[float, float] = (0.35, 0.75)  # under an open-hole log's contact; a survey's
    residual_m: float = 6.0
    # Columns
    water_m: float = 80.0  # up to the next contact
    seal_m: float = 3.0  # of shale or tight rock, up to the end of a column
    toe_m: float = 0.55  # up to the ladder's next rung, times (1 / Sw) cubed
    sharp: float = 0.4  # the share of contacts with no transition zone
    foot: float = 0.1  # over wet rock, where a zone is taken to end: Sw is 0.95
    shelf: float = 0.3  # the share that stand on a shelf of residual oil
    pay_scatter: float = 0.3  # of a bed about its transition zone, for each neper
    pay_bed_m: float = 10.0  # up to a bed of another saturation
    # Facies: sand, shale, tight
    facies_m: tuple[float, float, float] = (12.0, 8.0, 2.0)
    shale: tuple[float, float] = (0.3, 1.2)  # the range of a bed, over wet sand
    tight: tuple[float, float] = (1.0, 4.5)
    hardest: float = 2.4  # without porosity, a bed in the water that reads more is likelier pay
    shale_scatter: float = 0.55  # about the shale that a curve shows
    steady: float = 0.35  # the chance that a sample of shale, or of a flood, keeps its own level
    tight_steady: float = 0.2
    shale_odds: float = 12.0  # that a metre of a high shale curve, or of low porosity, gives
    hot_odds: float = 2.5  # the same, where the rock is as porous as the sand
    sand_odds: float = 150.0  # against shale if clean, and against tight rock if porous
    tight_porosity: float = 0.5  # of the good sand's
    # Change
    moved: float = 0.5  # the chance that a contact has risen
    lifted: float = 0.5  # the share of floods that lift the transition zone; the rest are pistons
    flood_m: float = 10.0
    streak_m: float = 300.0  # up to a bed that water has entered from the side
    swept: tuple[float, float] = (0.1, 1.2)  # its range over wet rock: Sw is 0.95 to 0.55
    fresh: tuple[float, float] = (1.2, 2.8)  # the same, after fresher water of unknown salinity
    fresh_share: float = 0.05  # of floods
    partial: float = 0.25  # the share of swept rock that has lost only some of its oil
    station_m: float = 0.6  # of survey that makes one independent sample of a change
    edge_m: float = 0.15  # one sigma of where a tool puts the edge of a bed


WATER, RESIDUAL, OIL = 0, 1, 2
LADDER = np.array([0.3, 0.6, 0.95, 1.35, 1.8, 2.4, 3.1, 4.0, 5.2])
SAND, SHALE, TIGHT = range(3)
SAME, SWEPT, FRESH, OTHER = range(4)

_USUAL_PAY = np.array([2, 4, 8, 14, 18, 18, 16, 12, 8]) / 100  # where a new bed is on the ladder
_LEVELS = np.arange(-1.05, 2.0, 0.15)  # about the lowest that the log sustains
# A tie to that, or to a given Rw, once in this length. Wet rock may well lie higher, but not lower.
_TIGHT_TIE, _LOOSE_TIE, _LEVEL_M = 0.25, 0.7, 25.0
_STREAK_M = 2.25
_ANY_CHANGE = 1.2  # nepers
_RARE = 1e-3
_FLOOR = 1e-20  # keeps single precision clear of its slow, denormal numbers

Singles = NDArray[np.float32]


@dataclass(frozen=True)
class Ground:
    """The cells, and what the rock's curves and the first log say before any fluid is named."""

    depth_m: Floats
    first: Profile
    wet: Floats
    """In S/m, for each cell and level."""
    scatter: Floats
    shale_volume: Floats
    evidence: Singles
    """The likelihood of each cell's level, fluid and facies."""
    prior: Prior
    n: float
    """Archie's saturation exponent."""


@dataclass(frozen=True)
class Posterior:
    """The chance of each state in each cell, given the first log and perhaps a later one."""

    ground: Ground
    level: Ints
    states: Floats
    """By cell, fluid, facies and change."""
    pair: Pair | None
    lost: Floats
    """The chance that water is seen to have come in."""
    gained: Floats
    """The chance that the rock is seen to be more resistive than it was."""
    read: Floats
    """Whether the later log has a station at the cell."""
    _sums: dict[str, Floats] = field(default_factory=dict)

    def chance(
        self,
        fluid: int | slice = slice(None),
        facies: int | slice = slice(None),
        change: int | slice = slice(None),
    ) -> Floats:
        """Of some states in each cell. Every column asks, so it is summed only once."""
        if (key := str((fluid, facies, change))) not in self._sums:
            part = self.states[:, fluid, facies, change]
            self._sums[key] = part.sum(axis=tuple(range(1, part.ndim)))
        return self._sums[key]


def ground_of(
    first: Profile, over_m: Floats, rock: Rock, archie: Archie, spacing_m: float, prior: Prior
) -> Ground:
    """The cells around the depths ``over_m``. ``rock`` must carry its own depths."""
    first = first.select(~np.isnan(first.conductivity))
    depth_m = _cells(first.depth_m, over_m)
    kept = np.isin(np.arange(len(first.depth_m)), nearest(first.depth_m, depth_m))
    log = first.select(kept)
    slip = slip_sigma(first, log.depth_m, spacing_m, prior.edge_m)
    readings = Readings.of(log, slip, prior.scatter)
    rock, own = rock.at(depth_m), nearest(depth_m, log.depth_m)
    leak = np.maximum(log.conductivity, log.conductivity_sigma).clip(1e-5)

    sand = rock.reservoir & (rock.porosity > 0)
    usual = float(np.median(rock.porosity[sand])) if sand.any() else math.nan
    # Archie's law fails in poor rock, where a small error in porosity is a large one in level.
    pores = np.clip(np.nan_to_num(rock.porosity / usual, nan=1.0), 0.45, 2.0) ** archie.m
    # A resistivity tool may or may not see a thin tight streak.
    streak = np.log(grey_closing(pores, round(_STREAK_M / CELL_M)) / pores)
    pores *= np.exp(streak / 2)
    usually = np.where(
        rock.shale, math.exp(-prior.shale[0]), np.where(rock.tight, 1, pores.clip(0.7))
    )
    centre = float(np.quantile(median_filter(leak / usually[own], 5), 0.98))
    sigma = np.where(_LEVELS < 0, _TIGHT_TIE, _LOOSE_TIE)
    if archie.water_ohmm and sand.any():
        centre, sigma = 1 / float(archie.wet_ohmm(np.array(usual))), sigma.clip(0, _TIGHT_TIE)
    clean = centre * np.exp(-_LEVELS)

    volume = np.full(len(depth_m), np.nan) if rock.shale_volume is None else rock.shale_volume
    clay = (
        np.nan_to_num(volume - np.median(np.nan_to_num(volume[sand]))) if sand.any() else 0 * pores
    )
    shale = clean * math.exp(-sum(prior.shale) / 2)
    if (shaly := rock.shale[own]).any():  # the wetter part, since some of it may be hot pay
        shale = np.full(len(clean), np.quantile(leak[shaly], 0.6))
    wet = np.outer(pores, clean) + np.outer(clay.clip(0, 1), np.minimum(shale, 2 * clean))
    unsure = (0.3 * np.log(pores)) ** 2 + (0.4 * clay.clip(0, 1)) ** 2 + (0.6 * streak) ** 2
    scatter = np.sqrt(prior.scatter**2 + unsure)

    fluids = np.array([0, prior.residual[int(log.conductivity_sigma.any())], *LADDER])
    widths = np.hypot(along(scatter[own], 3), 0.12 * fluids)  # a rung spans to its neighbours
    density = np.empty((len(own), len(clean), len(fluids), 3), dtype=np.float32)
    density[..., SAND] = readings.density(wet[own, :, None] * np.exp(-fluids), widths)
    density[..., SHALE] = prior.steady * _within(readings, clean, prior.shale, prior.scatter)
    density[..., TIGHT] = prior.tight_steady * _within(readings, clean, prior.tight, prior.scatter)
    if not rock.knows_porosity:
        hard = _within(readings, clean, (prior.tight[0], prior.hardest), prior.scatter)
        density[:, :, :OIL, TIGHT] = prior.tight_steady * hard
    if shaly.any():
        logged = readings.density(np.full(len(own), shale[0]), prior.shale_scatter)
        density[..., SHALE] = along(logged, 3)
    row, weight = _spread(readings, depth_m, prior.bed_m)
    evidence = density[row] ** along(weight, 4).astype(np.float32)
    evidence *= (_facies_odds(rock, volume, prior) ** (CELL_M / prior.bed_m))[:, None, None]
    evidence *= np.exp(-0.5 * (_LEVELS / sigma) ** 2 * CELL_M / _LEVEL_M)[:, None, None]
    return Ground(depth_m, first, wet, scatter, volume, evidence, prior, archie.n)


def _within(readings: Readings, wet: Floats, nepers: tuple[float, float], scatter: float) -> Floats:
    """The density of a bed that has a level of its own, anywhere in a range over wet rock."""
    own = np.clip(readings.leak[:, None], wet * math.exp(-nepers[1]), wet * math.exp(-nepers[0]))
    return readings.density(own, scatter)[..., None]


def _cells(first_m: Floats, over_m: Floats) -> Floats:
    """On one lattice whatever the survey, so that a log's own contact does not depend on it."""
    top_m, bottom_m = min(first_m[0], over_m[0]), max(first_m[-1], over_m[-1])
    anchors = np.unique(np.round(over_m / 10)) * 10 / CELL_M
    reach = round(BEYOND_M / CELL_M)
    depth_m = (np.unique(anchors[:, None] + np.arange(-reach, reach)) + 0.5) * CELL_M
    return np.asarray(depth_m[(depth_m > top_m - CELL_M) & (depth_m < bottom_m + CELL_M)], float)


def _facies_odds(rock: Rock, volume: Floats, prior: Prior) -> Floats:
    """What a metre of the rock's curves says for each facies, against sand.

    The odds are uneven. Sand can be radioactive or poor, but shale is hardly ever clean, nor
    tight rock porous.
    """
    tight, porous = np.where(rock.tight, prior.shale_odds**2, 1.0), np.zeros(len(volume))
    if rock.knows_porosity and (rock.porosity[~rock.shale] > 0).any():
        good = min(float(np.nanquantile(rock.porosity[~rock.shale], 0.75)), 0.25)
        share = rock.porosity / max(good, 0.01)
        poor = np.nan_to_num(np.tanh((prior.tight_porosity - share) / 0.25))
        odds = np.where(poor > 0, prior.shale_odds, prior.sand_odds) ** poor
        tight = np.maximum(odds, rock.tight * tight)
        porous = np.nan_to_num(expit((share - 0.8) / 0.05))
    shale = np.ones(len(volume))
    if rock.knows_shale:
        dirty = np.clip(np.nan_to_num(volume, nan=0.4 * (rock.shale_volume is not None)), 0, 0.4)
        hot = prior.shale_odds ** (1 - porous) * prior.hot_odds**porous
        shale = np.where(rock.shale, hot * tight.clip(1), prior.sand_odds ** (dirty / 0.4 - 1))
    return np.column_stack([np.ones(len(volume)), shale, tight])


def _spread(readings: Readings, depth_m: Floats, sample_m: float) -> tuple[Ints, Floats]:
    """Each cell's station, and the cell's share of a sample: none, if the station is far."""
    row, step_m = nearest(readings.depth_m, depth_m), min(readings.step_m, 2.0)
    near = np.abs(readings.depth_m[row] - depth_m) <= max(0.6 * step_m, CELL_M)
    return row, near * readings.share[row] * CELL_M / max(sample_m, step_m)


def infer(ground: Ground, pair: Pair | None = None, fresher: float | None = None) -> Posterior:
    """``fresher`` is the injected water's resistivity over the formation's, in nepers."""
    prior, depth_m = ground.prior, ground.depth_m
    if pair is None:
        level, states = _smooth(ground.evidence[..., None], _transitions(prior, None), prior)
        return Posterior(ground, level, states, None, *np.zeros((3, len(depth_m))))
    wet = ground.wet[nearest(depth_m, pair.now.depth_m)]

    def flooded(least: float, most: float) -> Floats:
        return prior.steady * _within(pair.now, wet, (least, most), 1.5 * prior.scatter)

    same, wetter, any_change = (
        along(x, 3) for x in (pair.same, pair.wetter, pair.differing(_ANY_CHANGE))
    )
    # Water brings oil down to its residue, and leaves rock that is already wetter as it was.
    fluids = np.array([-np.inf, -np.inf, *LADDER])
    kept = ndtr((prior.swept[1] - fluids) / prior.scatter - 1) + 0.01
    taken = (1 - prior.partial) * flooded(*prior.swept) + prior.partial * 2 * any_change
    taken = wetter * taken * np.isfinite(fluids)
    fresh = flooded(*(prior.fresh if fresher is None else np.add(prior.swept, fresher)))
    fresh = fresh + prior.partial * same * (fresher is None)  # somewhere it reads as the oil did
    density = np.empty((*wet.shape, len(fluids), 3, 4), dtype=np.float32)
    density[...] = same[..., None, None]
    density[..., SAND, SWEPT], density[..., SAND, FRESH] = kept * same + taken, fresh
    density[..., OTHER] = any_change[..., None]
    row, weight = _spread(pair.now, depth_m, prior.station_m)
    evidence = density[row]
    evidence **= along(weight, 5).astype(np.float32)
    evidence *= ground.evidence[..., None]
    share = prior.fresh_share if fresher is None else 0.5
    level, states = _smooth(evidence, _transitions(prior, share), prior)

    seen = (weight > 0) * (any_change / (any_change + same)).ravel()[row]
    swept = states[:, OIL:, SAND, SWEPT:].sum(axis=(1, 2))
    altered = states[..., SAND, FRESH].sum(axis=1) + states[..., OTHER].sum(axis=(1, 2))
    down = pair.wetter[row] > 0.5
    lost, gained = swept * seen * down, altered * seen * ~down
    return Posterior(ground, level, states, pair, lost, gained, (weight > 0).astype(float))


def _chain(rates: Floats) -> Floats:
    """From rates a metre to chances a cell."""
    leaving = rates * (1 - np.eye(len(rates)))
    total = leaving.sum(axis=1, keepdims=True)
    stay = np.exp(-total * CELL_M)
    return np.asarray(np.diag(stay.ravel()) + (1 - stay) * leaving / total.clip(1e-12), float)


@cache
def _transitions(prior: Prior, fresh_share: float | None) -> Singles:
    """From a cell's fluid, facies and change to those of the cell above. ``None`` has no change."""
    rungs, fluids = len(LADDER), OIL + len(LADDER)
    rates = np.zeros((fluids, fluids))
    rates[WATER, RESIDUAL], rates[RESIDUAL, WATER] = 1 / prior.water_m, 0.2 / prior.residual_m
    contact = (1 - prior.sharp) * np.eye(rungs)[0] + prior.sharp * _USUAL_PAY
    rates[:OIL, OIL:] = np.outer([1 / prior.water_m, 1 / prior.residual_m], contact)
    climb = np.diag(np.exp(-1.5 * LADDER[:-1]) / prior.toe_m, 1)
    rates[OIL:, OIL:] = climb + (_USUAL_PAY + np.eye(rungs, k=-1)) / prior.pay_bed_m
    by_facies = []
    for seal in (_RARE, 1.0, 1.0):  # only shale or tight rock can hold water over oil
        rates[OIL:, WATER] = seal / prior.seal_m
        by_facies.append(_chain(rates))
    beds = _chain(np.ones((3, 3)) / (2 * np.array(prior.facies_m))[:, None])
    rock = np.einsum("fab,fg->afbg", np.array(by_facies), beds)
    change = np.ones((fluids, fluids, 1, 1))
    if fresh_share is not None:
        kinds = np.array([0, 1 - fresh_share, fresh_share, 0.1])
        rates = np.outer(np.ones(4), kinds / prior.streak_m)
        rates[SWEPT:, SAME] = 1 / prior.flood_m
        change = np.tile(_chain(rates), (fluids, fluids, 1, 1))
        rates[SAME, OTHER] = 1 / prior.streak_m  # oil has moved down into the water
        change[:OIL, :OIL] = _chain(rates)
        change[:OIL, OIL:, OTHER] = np.eye(4)[[SAME, OTHER]].mean(axis=0)
        at_contact = prior.moved * kinds * [1, 1, 1, _RARE]
        change[:OIL, OIL:, SAME] = at_contact + (1 - prior.moved) * np.eye(4)[SAME]
    whole = np.einsum("afbg,abcd->afcbgd", rock, change)
    return np.asarray(whole.reshape(fluids * 3 * change.shape[-1], -1), dtype=np.float32)


def _smooth(evidence: Singles, transitions: Singles, prior: Prior) -> tuple[Ints, Floats]:
    """Forward and backward. Each cell's mean level, and the chances of its other parts."""
    cells, levels, *parts = evidence.shape
    steps = np.abs(np.subtract.outer(np.arange(levels), np.arange(levels))) == 1
    drift = _chain(steps * (prior.drift / (_LEVELS[1] - _LEVELS[0])) ** 2 / 2).astype(np.float32)
    evidence, below = (
        evidence.reshape(cells, levels, -1),
        np.empty((cells, levels, len(transitions)), "f"),
    )
    start = np.full(parts, _RARE, dtype=np.float32)  # a log most often ends in unchanged water
    start[..., : SWEPT + 1], start[WATER, :, : SWEPT + 1] = 0.02, 1.0
    message = np.tile(start.ravel(), (levels, 1))
    for cell in reversed(range(cells)):
        here = message * evidence[cell]
        below[cell] = here / here.sum() + _FLOOR
        message = drift.T @ below[cell] @ transitions
    message = np.ones_like(message)
    level, states = np.empty(cells), np.empty((cells, len(transitions)))
    for cell in range(cells):
        both = below[cell] * message.astype(float)
        both /= both.sum()
        level[cell], states[cell] = both.sum(axis=1) @ np.arange(levels), both.sum(axis=0)
        here = message * evidence[cell]
        message = drift @ (here / here.sum() + _FLOOR) @ transitions.T
    return np.round(level).astype(np.int64), states.reshape(cells, *parts)
