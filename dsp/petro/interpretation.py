"""From a well's logs to its contacts, the swept rock and the oil that is left."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from dsp.arrays import Floats
from dsp.errors import DataError
from dsp.petro import zones
from dsp.petro.columns import (
    LEG_M,
    Change,
    Column,
    Doubt,
    Movement,
    OilColumn,
    between,
    bodies,
    differs,
    followed,
    leg_doubts,
    settled,
    step,
)
from dsp.petro.intervals import Interval, cell_edges
from dsp.petro.model import (
    CELL_M,
    OIL,
    SAND,
    SHALE,
    SWEPT,
    TIGHT,
    Posterior,
    Prior,
    ground_of,
    infer,
)
from dsp.petro.profile import Profile
from dsp.petro.readings import Pair, Tolerance, nearest, seen_at
from dsp.petro.rock import Rock
from dsp.petro.saturation import Archie, Estimate, depletion_indicator, saturation_from
from dsp.petro.zones import Typical, Zones


@dataclass(frozen=True, kw_only=True)
class Method:
    """The choices behind an interpretation."""

    spacing_m: float = 0.5
    tolerance: Tolerance = field(default_factory=Tolerance)
    """Between the survey and the log before it."""
    archie: Archie = field(default_factory=Archie)
    original_contacts_m: tuple[float, ...] = ()
    """Contacts that the operator knows, each of which replaces the first one of its column."""
    saturation: bool = True
    """If false, porosity only helps to find the columns."""
    injected_ohmm: float | None = None
    """The resistivity of the injected water, at the formation's temperature."""
    first_tolerance: Tolerance | None = None
    """Between the surveys and the first of three or more logs, if that is another tool's."""

    def __post_init__(self) -> None:
        if self.injected_ohmm is not None and not 1e-3 <= self.injected_ohmm <= 100:
            raise DataError("the injected water's resistivity must lie between 0.001 and 100 ohm-m")


@dataclass(frozen=True, kw_only=True)
class Booking:
    """An interval as an operator books it. "Then" is the first log."""

    gross_m: float
    net_m: Typical
    porosity: Typical
    depletion: Typical
    sw_then: Typical
    sw_now: Typical
    hydrocarbon_then_m: Typical
    """Net thickness times porosity times (1 - Sw). With no sigma it is a lower bound."""
    hydrocarbon_now_m: Typical


@dataclass(frozen=True, kw_only=True)
class Interpretation:
    """The answer, with every curve at the survey's depths. ``None`` is what could not be had."""

    now: Profile
    then: Profile | None
    """The log before the survey."""
    rock: Rock
    """With radioactive pay, and hard beds that no porosity shows, as the model finds them."""
    movement: Movement
    """Of the main column, since ``then``. A move that is in doubt is ``unknown`` here."""
    archie: Archie | None
    saturation_now: Estimate | None
    saturation_then: Estimate | None
    depletion: Estimate | None
    zones: Zones
    columns: tuple[Column, ...] = ()
    main: Column | None = None
    """The column whose contact moved most."""
    wet_ohmm: Floats | None = None
    """What each station would read if it held only the formation's water, by Archie's law."""
    tolerance: Tolerance = field(default_factory=Tolerance)
    first: Profile | None = None
    """The earliest log, which the zones are judged against."""
    entered: tuple[list[Interval], ...] = ()
    """The rock that water entered from each log to the next."""
    net: Floats | None = None
    """The chance that each station is in permeable rock."""
    wet_now_ohmm: Floats | None = None
    """``wet_ohmm``, but with the injected water where that has come in."""
    spacing_m: float = 0.5
    doubts: tuple[Doubt, ...] = ()
    """Of the main column or, without one, of the logs."""

    @property
    def mostly_unread(self) -> bool:
        """Whether too little of the survey has a sound station to say that nothing changed."""
        return _mostly_unread(self.now)

    def book(self, part: Interval) -> Booking:
        """The figures of any interval, over as much of it as was surveyed."""
        net = self.rock.reservoir.astype(float) if self.net is None else self.net
        edges = np.clip(cell_edges(self.now.depth_m, self.spacing_m), part.top_m, part.bottom_m)
        thickness_m = np.ptp(edges, axis=1)
        net_m = float(thickness_m @ net)
        # Doubtful beds are taken to be all sand or all not, and each end is known to a cell.
        net_sigma_m = math.hypot(float(thickness_m @ np.minimum(net, 1 - net)), CELL_M)
        pores, blank = np.nan_to_num(self.rock.porosity), (None, None)
        known_m = float(thickness_m @ (net * (pores > 0)))
        porosity = float(thickness_m @ (net * pores)) / known_m if known_m > CELL_M / 2 else None
        archie = self.archie or Archie()

        def fluids(log: Profile | None, wet: Floats | None) -> tuple[Typical, Typical]:
            if log is None or wet is None or porosity is None:
                return blank, blank
            pores_m = zones.shares(log, part, net, self.spacing_m) * pores
            sw, sigma = zones.mean_saturation(log, pores_m, wet, porosity, archie)
            if sw is None:
                return blank, blank
            column_m = net_m * porosity * (1 - sw)
            # More porosity also means less water, so those two errors add.
            loose = archie.porosity_sigma * (1 - sw) * net_m + (sigma or 0) * porosity * net_m
            spread = math.hypot(loose, net_sigma_m * porosity * (1 - sw))
            return (sw, sigma), (column_m, None if sigma is None else spread)

        then, now = fluids(self.first, self.wet_ohmm), fluids(self.now, self.wet_now_ohmm)
        metres = zones.shares(self.now, part, net, self.spacing_m)
        return Booking(
            gross_m=float(thickness_m.sum()),
            net_m=(net_m, net_sigma_m),
            porosity=blank if porosity is None else (porosity, archie.porosity_sigma),
            depletion=zones.mean_depletion(self.now, self.first, metres, self.tolerance.level)
            if self.first
            else blank,
            sw_then=then[0],
            sw_now=now[0],
            hydrocarbon_then_m=then[1],
            hydrocarbon_now_m=now[1],
        )


def interpret(
    now: Profile,
    then: Profile | None,
    rock: Rock | None = None,
    method: Method | None = None,
    earlier: Sequence[Profile] = (),
) -> Interpretation:
    """Interpret ``now`` against ``then`` and any ``earlier`` logs, oldest first.

    All are on one depth scale and at one resolution.
    """
    method, rock = method or Method(), rock or Rock.unknown(len(now.depth_m))
    if np.isnan(now.conductivity).all():
        raise DataError("the survey has no resistivity at any depth")
    logs = [*earlier, *([then] if then else []), now]
    if any(np.isnan(log.conductivity).all() for log in logs):
        raise DataError("the two logs have no depth at which both have a resistivity")
    rock = rock if rock.depth_m is not None else replace(rock, depth_m=now.depth_m)
    well = _Well(logs, rock, method)
    post = well.last
    altered = post.chance(change=slice(SWEPT, None)) - post.gained > 0.5
    if rock.at(post.ground.depth_m).belied_by(altered & (post.chance(facies=SHALE) < 0.5)):
        well = _Well(logs, rock, method, trust_porosity=False)
    post, columns, main = well.last, well.columns, well.main
    cell = nearest(post.ground.depth_m, now.depth_m)
    net, rock = post.chance(facies=SAND)[cell], rock.at(now.depth_m)
    shale = rock.shale & (post.chance(slice(OIL, None), SAND)[cell] < 0.5)
    hard = (post.chance(slice(OIL), TIGHT)[cell] > 0.5) & (not rock.knows_porosity)
    rock = replace(rock, shale=shale, tight=rock.tight | hard)
    net *= rock.reservoir | (post.lost[cell] > 0.5)

    # The level at each column's contact holds for the whole column.
    owner = np.maximum(np.searchsorted([c.top_m for c in columns], now.depth_m) - 1, 0)
    feet = nearest(post.ground.depth_m, np.array([c.bottom_m for c in columns] or [0.0]))
    wet = 1 / post.ground.wet[cell, post.level[feet[owner] if columns else cell]]
    archie, wet_ohmm, wet_now = None, None, None
    if method.saturation and not np.isnan(rock.porosity).all():
        waters = [well.water_ohmm(column.bottom_m) for column in columns]
        usual = well.water_ohmm(main.bottom_m if main else None)
        archie = replace(method.archie, water_ohmm=usual)
        per_rw = replace(archie, water_ohmm=1.0).wet_ohmm(rock.porosity)
        wet_ohmm = per_rw * np.array(waters or [usual])[owner]
        wet, wet_now = np.where(np.isnan(wet_ohmm), wet, wet_ohmm), wet_ohmm.copy()
        index = columns.index(main) if main else None
        columns = [replace(c, water_ohmm=rw) for c, rw in zip(columns, waters, strict=True)]
        main = None if index is None else columns[index]
    found = zones.find_zones(post, now, wet, columns, rock.knows_porosity)
    if wet_now is not None:
        for part in found.swept:
            inside = part.holds(now.depth_m)
            if method.injected_ohmm or (
                inside.any() and columns and columns[owner[inside][0]].fresh
            ):
                wet_now[inside] = per_rw[inside] * (method.injected_ohmm or np.nan)

    def saturation(log: Profile | None, wet: Floats | None) -> Estimate | None:
        if log is None or archie is None or wet is None:
            return None
        return saturation_from(log, np.where(rock.reservoir, wet, np.nan), rock.porosity, archie)

    first = seen_at(logs[0], now.depth_m, method.spacing_m, 0.0) if len(logs) > 1 else None
    before = None
    if len(logs) > 1:
        before = seen_at(logs[-2], now.depth_m, method.spacing_m, method.tolerance.depth_m)
        sigma = np.hypot(before.conductivity_sigma, method.tolerance.level * before.conductivity)
        ohmm = sigma * before.resistivity_ohmm**2
        before = replace(before, sigma_ohmm=ohmm, conductivity_sigma_s_per_m=sigma)
    return Interpretation(
        now=now,
        then=before,
        rock=rock,
        movement=_told(main),
        archie=archie,
        saturation_now=saturation(now, wet_now),
        saturation_then=saturation(before, wet_ohmm),
        depletion=depletion_indicator(now, before) if before else None,
        zones=found,
        columns=tuple(columns),
        main=main,
        wet_ohmm=wet_ohmm,
        tolerance=method.tolerance,
        first=first,
        entered=tuple(zones.spans(p.ground.depth_m, zones.entered(p), 0.5) for p in well.steps),
        net=net,
        wet_now_ohmm=wet_now,
        spacing_m=method.spacing_m,
        doubts=main.doubts if main else well.doubts,
    )


class _Well:
    """The model's posterior for each survey against the first log, and against the one before."""

    def __init__(
        self, logs: list[Profile], rock: Rock, method: Method, trust_porosity: bool = True
    ) -> None:
        self.rock, self.method, over_m = rock, method, logs[-1].depth_m
        spacing_m, near = method.spacing_m, method.tolerance
        far = method.first_tolerance or near
        rock = rock if trust_porosity else rock.without_porosity()
        ground, *later = (
            ground_of(log, over_m, rock, method.archie, spacing_m, Prior())
            for log in logs[:-1] or logs
        )
        self.alone = infer(ground)
        fresher, own = None, bodies(self.alone)
        if method.injected_ohmm:
            richest = max(own, key=lambda body: body.richness, default=None)
            fresher = math.log(
                method.injected_ohmm / self.water_ohmm(richest.bottom_m if richest else None)
            )
        since_first = [
            infer(ground, Pair.of(x, logs[0], spacing_m, far), fresher) for x in logs[1:]
        ]
        self.steps = since_first[:1] + [
            infer(start, Pair.of(log, start.first, spacing_m, near), fresher)
            for start, log in zip(later, logs[2:], strict=True)
        ]
        self.last = since_first[-1] if since_first else self.alone
        found = [
            body
            for body in bodies(self.last)
            if body.top_m <= over_m[-1] and body.bottom_m >= over_m[0]
        ]
        unread = any(map(_mostly_unread, (x.within(over_m[0], over_m[-1]) for x in logs[-2:])))
        self.doubts = (Doubt.UNREAD,) * unread + (Doubt.LEVELS_DIFFER,) * differs(self.last)
        ranked = []
        for body, picked_m in settled(found, own, method.original_contacts_m):
            column = self._column(body, picked_m, since_first, far.depth_m)
            doubts = [*self.doubts, *column.doubts, *leg_doubts(self.last, body)]
            if fresher and column.movement.change == Change.NONE and self._hides(body, fresher):
                doubts.append(Doubt.FRESHER_WATER)
            moved = column.movement
            if unread and since_first:
                column = replace(column, movement=Movement(Change.UNKNOWN, moved.then, None))
            # A sand that lay on shale and is now full of water had no contact to move.
            least_m = (moved.least_rise_m or 0) * (1e-3 if moved.then and moved.then.down_to else 1)
            has_leg = bool(body.contact and not body.contact.down_to)
            rank = abs(moved.rise_m or least_m), has_leg, body.richness
            ranked.append((rank, replace(column, doubts=tuple(dict.fromkeys(doubts)))))
        self.columns = [column for _, column in ranked]
        self.main = max(ranked, key=lambda pair: pair[0])[1] if ranked else None

    def _column(
        self, body: OilColumn, picked_m: float | None, posts: list[Posterior], slip_m: float
    ) -> Column:
        if not posts:  # a lone log shows the contact now, and only the operator knows the old one
            now = body.contact
            moved = Movement(Change.UNKNOWN, None, now)
            if now and now.depth_m in self.method.original_contacts_m:
                moved = Movement(Change.UNKNOWN, now, None)
                if picked_m is not None:
                    moved = between(now, replace(now, depth_m=picked_m), 0.0)
            return Column(top_m=body.top_m, bottom_m=body.bottom_m, movement=moved)
        each = [followed(post, body, self.method.spacing_m, slip_m) for post in posts]
        history, reach = [each[0].movement], Interval(body.top_m, body.bottom_m + LEG_M)
        for before, after, post in zip(each, each[1:], self.steps[1:], strict=False):
            changed = (post.lost + post.gained)[reach.holds(post.ground.depth_m)] > 0.5
            history.append(step(before.movement, after.movement, bool(changed.any()), slip_m))
        return replace(
            each[-1],
            movement=history[-1],
            doubts=tuple(doubt for column in each[-2:] for doubt in column.doubts),
            picked_m=picked_m,
            history=tuple(history),
            overall=each[-1].movement,
        )

    def _hides(self, body: OilColumn, fresher: float) -> bool:
        """Whether rock swept by the injected water would read as the oil over the contact does."""
        ground = self.alone.ground
        low = Interval(body.bottom_m - LEG_M, body.bottom_m - 1).holds(ground.first.depth_m)
        swept_ohmm = body.least_ohmm * math.exp(sum(ground.prior.swept) / 2 + fresher - 1)
        ratio = np.abs(np.log(ground.first.conductivity[low].clip(1e-5) * swept_ohmm))
        return bool(low.any() and np.median(ratio) < np.ptp(ground.prior.swept) / 2)

    def water_ohmm(self, under_m: float | None) -> float:
        """Rw: the operator's, or that of the wet sand under a depth, or else of the nearest."""
        archie, ground = self.method.archie, self.alone.ground
        if archie.water_ohmm:
            return archie.water_ohmm
        rock = self.rock.at(ground.depth_m)
        leak = seen_at(ground.first, ground.depth_m, self.method.spacing_m, 0.0).conductivity
        apparent = 1 / (leak.clip(1e-5) * replace(archie, water_ohmm=1.0).wet_ohmm(rock.porosity))
        wet = np.flatnonzero((self.alone.chance(0, SAND) > 0.5) & (apparent > 0))
        if not len(wet):
            raise DataError("the log shows no clean water leg to take Rw from, so Rw must be given")
        down_m = ground.depth_m[wet] - (ground.depth_m[0] if under_m is None else under_m + 0.5)
        distance = np.where(down_m > 0, down_m, 50 - down_m) + 100 * ~rock.reservoir[wet]
        close = distance < distance.min() + LEG_M
        return float(np.median(apparent[wet[close]]))


def _mostly_unread(log: Profile) -> bool:
    return bool(2 * np.isnan(log.conductivity).sum() > len(log.depth_m))


def _told(main: Column | None) -> Movement:
    """Fresher water leaves the figure standing, since the rock did change that far."""
    if main is None:
        return Movement(Change.UNKNOWN, None, None)
    if set(main.doubts) - {Doubt.FRESHER_WATER} and main.movement.change != Change.NONE:
        return Movement(Change.UNKNOWN, None, None)
    if Doubt.FRESHER_WATER in main.doubts and main.movement.change == Change.NONE:
        return Movement(Change.UNKNOWN, main.movement.then, None)
    return main.movement
