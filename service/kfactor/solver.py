"""One tool in one well: which K each station gets, and what the check of its log adds."""

import math
from bisect import bisect
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dsp.earth import Bed, Casing, NumericalModel, Tool, Well, beds_from_log
from dsp.errors import DataError
from dsp.flags import Flag, Use, barring
from dsp.resistivity import ArrayVoltages, KFactor, Reading, Resistivity, Setup, StageVoltages
from dsp.resistivity.electrodes import electrode_error
from dsp.resistivity.kfactor import (
    apply_k,
    behind_cement,
    described_k,
    in_conductive_bed,
    modelled_readings,
    seen_ohmm,
    self_k,
)
from dsp.resistivity.transverse import read_set_down, read_station
from dsp.resistivity.voltages import Algorithm, Station
from dsp.survey.fit import Fit, Surveyed, fit_survey, flagged
from dsp.survey.readings import SetDown, with_usual_pipe
from dsp.survey.tie import tie_scale
from service.config.kfactor import KFactorSettings, TieSettings
from service.config.site import SiteSettings

Placed = tuple[float | None, ArrayVoltages | StageVoltages]
"""A set-down's centre and its voltages."""

_SHOE_M = 5.0  # this close, even a model that knows the shoe needs the rock beneath it
_BED_REACH_M = 50.0
_ELECTRODE_ERROR = 0.04
_SELF_ERROR = 0.06  # beside the survey's K
_TIE_SIGMA = 0.02  # of K, beside the tie's own scatter: it changes with depth
_TIE_POWERS = (0.6, 1.8)  # of the potential ratio, that the errors which a tie removes go as


def feels_the_surface(stations: Sequence[Placed], results: Sequence[Resistivity]) -> bool:
    """Whether K came from a survey that lies within one decay length of depth zero."""
    return any(
        result.k_method == "survey"
        and abs((depth_m or 0.0) * (result.casing_resistance_ohm_per_m or 0.0) * v.current_a)
        < 2 * abs(v.potential_v)
        for (depth_m, v), result in zip(stations, results, strict=True)
    )


def setup_for(tool: Tool, casing: Casing, site: SiteSettings, surface: bool = True) -> Setup:
    """What is known before any station is read. An electrode's distance implies a surface."""
    return Setup(
        tool,
        casing,
        site.shoe_depth_m,
        surface=surface or {site.return_distance_m, site.reference_distance_m} != {None},
        return_distance_m=site.return_distance_m,
        reference_distance_m=site.reference_distance_m,
        cement=site.to_cement(casing.outer_radius_m),
        outer=site.to_outer(casing.outer_radius_m),
    )


@dataclass(frozen=True)
class Solved:
    """A finished log. Each list has an entry for each set-down."""

    results: list[list[Resistivity]]
    table: list[SetDown]
    """With the flags that each depth now has."""
    setup: Setup
    well: Well
    fits: list[Fit] | None
    """``None`` if its passes were fitted apart."""


class Solver:
    """One tool in one well. Without a depth, only ``self`` and ``fixed`` apply to a station.

    With ``casing_known=False`` only the casing's radius is used, and ``solve_all`` judges each
    station's pipe against the stations around it. ``surface`` says that depth zero is the surface,
    and ``site`` is what else the operator knows.
    """

    def __init__(
        self,
        settings: KFactorSettings,
        tool: Tool,
        casing: Casing,
        shoe_depth_m: float | None = None,
        *,
        casing_known: bool = True,
        surface: bool = True,
        site: SiteSettings | None = None,
    ) -> None:
        self._settings, self._casing_known = settings, casing_known
        site = site or SiteSettings()
        site = site.model_copy(update={"shoe_depth_m": shoe_depth_m or site.shoe_depth_m})
        setup = setup_for(tool, casing, site, surface)
        setup = replace(setup, correct_bypass=settings.correct_bypass)
        self._model = None
        if settings.well:
            well = settings.well.told(site).to_well()
            self._model = NumericalModel(well, tool)
            setup = replace(setup, shoe_depth_m=well.shoe_depth_m, outer=well.outer)
        elif setup.described:
            setup.well()  # refuses one that cannot be, before any station is read
        self._setup = setup

    @property
    def settings(self) -> KFactorSettings:
        """How it finds K."""
        return self._settings

    @property
    def files(self) -> list[Path]:
        """The logs that it reads."""
        settings = self._settings
        return [log.file for log in (settings.tie, settings.well and settings.well.log) if log]

    @property
    def tool(self) -> Tool:
        """Where the electrodes are."""
        return self._setup.tool

    @property
    def well(self) -> Well:
        """The description, or else all that is known of the well, in the default rock."""
        return self._model.well if self._model else self._setup.well()

    def solve(self, depth_m: float | None, voltages: StageVoltages) -> Resistivity:
        """One station as it arrives. A survey or a tie must wait, so ``self`` stands in."""
        setup, tap = self._setup, self.tool.middle_tap
        reading = read_station(voltages, setup, depth_m)
        centre_m = None if depth_m is None else depth_m - float(self.tool.taps_m[tap])
        k = self._k(centre_m, tap, voltages.algorithm, reading)
        return self._result(depth_m, Surveyed(reading, k))

    def solve_set_down(
        self, depth_m: float | None, voltages: ArrayVoltages | StageVoltages
    ) -> list[Resistivity]:
        """The same for a set-down centred on ``depth_m``: a result for each inner tap."""
        one = self._read(depth_m, voltages)
        return [*map(self._result, self._depths_m(one), self._alone(one))]

    def solve_all(
        self,
        pairs: Iterable[Station],
        passes: Sequence[Hashable] | None = None,
        advance: Callable[[], None] = lambda: None,
    ) -> list[Resistivity]:
        """A result for each (depth, voltages), in the order given, checked against the others.

        ``passes`` labels the stations that were logged together. ``advance`` is called now and
        then, and may raise to abandon the work.
        """
        return [one for own in self.solve_set_downs(pairs, passes, advance) for one in own]

    def solve_set_downs(
        self,
        set_downs: Iterable[Placed],
        passes: Sequence[Hashable] | None = None,
        advance: Callable[[], None] = lambda: None,
        flags: Sequence[Sequence[Sequence[Flag]]] | None = None,
    ) -> list[list[Resistivity]]:
        """As ``solve_all``, with a result for each inner tap of each (centre, voltages).

        ``flags`` are those that each depth of each set-down has already. A depth that they bar is
        still solved, but has no say in the others' results. A lost one gets an empty result.
        """
        return self.solve_log(set_downs, passes, advance, flags).results

    def solve_log(
        self,
        set_downs: Iterable[Placed],
        passes: Sequence[Hashable] | None = None,
        advance: Callable[[], None] = lambda: None,
        flags: Sequence[Sequence[Sequence[Flag]]] | None = None,
        *,
        beyond: tuple[Bed, ...] | None = None,
        depth_sigma_m: float | None = None,
    ) -> Solved:
        """The same, with the fit. ``beyond`` is the shape of the rock outside the log."""
        own = [self._read(*one, flags[i] if flags else None) for i, one in enumerate(set_downs)]
        table, method = with_usual_pipe(own, self._setup), self._settings.method
        well = replace(self.well, beds=beyond) if beyond and not self._model else self.well
        surveyed, fits = self._by_pass(table, passes, well, advance, depth_sigma_m)
        own, done = own if self._casing_known else table, {}
        # In order of depth, so that a model factorises each window once.
        for place in sorted(range(len(table)), key=lambda place: table[place].centre_m or 0.0):
            if place in surveyed and method in ("survey", "tie"):
                done[place] = [*map(_with_wear, surveyed[place], own[place].readings)]
            else:
                done[place] = self._alone(own[place])
                if place in surveyed:
                    done[place] = [*map(_with_check, done[place], surveyed[place])]
        depths_m = [depth_m for one in table for depth_m in self._depths_m(one)]
        stations = [station for place in range(len(table)) for station in done[place]]
        if method == "survey":
            stations = _beside_conductive_beds(depths_m, stations)
        if self._settings.tie:
            given = [flags for one in table for flags in one.flags]
            stations = self._tied(self._settings.tie, depths_m, stations, given)
        each = map(self._result, depths_m, stations)
        results = [[next(each) for _ in one.readings] for one in table]
        table = [
            replace(
                one, flags=[(*old, *new.flags) for old, new in zip(one.flags, found, strict=True)]
            )
            for one, found in zip(table, results, strict=True)
        ]
        return Solved(results, table, self._setup, well, fits)

    def _read(
        self,
        centre_m: float | None,
        voltages: ArrayVoltages | StageVoltages,
        flags: Sequence[Sequence[Flag]] | None = None,
    ) -> SetDown:
        array = ArrayVoltages.of(voltages)
        if array.taps != self.tool.taps:
            raise DataError(
                f"the voltages are of {array.taps} taps, but the tool has {self.tool.taps}"
            )
        readings = read_set_down(array, self._setup, centre_m)
        return SetDown(centre_m, array, readings, flags or [()] * len(readings))

    def _depths_m(self, one: SetDown) -> Sequence[float | None]:
        unplaced = [None] * len(one.readings)
        return unplaced if one.centre_m is None else self.tool.depths_m(one.centre_m)

    def _alone(self, one: SetDown) -> list[Surveyed]:
        return [
            Surveyed(reading, self._k(one.centre_m, tap, one.voltages.algorithm, reading))
            for tap, reading in enumerate(one.readings, 1)
        ]

    def _by_pass(
        self,
        table: list[SetDown],
        passes: Sequence[Hashable] | None,
        well: Well,
        advance: Callable[[], None],
        depth_sigma_m: float | None,
    ) -> tuple[dict[int, list[Surveyed]], list[Fit] | None]:
        """Each pass by itself, since the electrodes may have moved; a short one with the rest."""
        groups = defaultdict(list)
        for place, label in enumerate(passes or [None] * len(table)):
            groups[label].append(place)
        fits: list[Fit] = []

        def survey(places: Sequence[int]) -> dict[int, list[Surveyed]]:
            chosen = [table[place] for place in places]
            found = fit_survey(chosen, self._setup, well, advance, depth_sigma_m=depth_sigma_m)
            fits[:] = found.fits
            return {places[index]: depths for index, depths in found.depths.items()}

        surveyed: dict[int, list[Surveyed]] = {}
        for places in groups.values():
            surveyed |= survey(places)
        checked = {place: depths for place, depths in surveyed.items() if depths[0].ratio}
        if len(groups) > 1 and any(checked.keys().isdisjoint(p) for p in groups.values()):
            surveyed |= survey(range(len(table))) | checked
        return surveyed, fits if len(groups) == 1 else None

    def _result(self, depth_m: float | None, station: Surveyed) -> Resistivity:
        reading, k, shoe_m = station.reading, station.k, self._setup.shoe_depth_m
        if k and k.method not in ("self", "fixed") and shoe_m and depth_m is not None:
            modelled = k.method != "tie" or station.ratio is not None
            if modelled and shoe_m - depth_m >= _SHOE_M:
                reading = flagged(reading, Flag.NEAR_SHOE, False)
        result = apply_k(flagged(reading, Flag.POTENTIAL_MISMATCH, station.mismatch), k)
        if (ratio := station.ratio) is None:
            return result
        return replace(result, potential_ratio=ratio.value, potential_ratio_sigma=ratio.sigma)

    def _k(
        self, centre_m: float | None, tap: int, algorithm: Algorithm, reading: Reading
    ) -> KFactor | None:
        if self._settings.value is not None:
            return KFactor(self._settings.value, "fixed")
        own = self_k(reading)
        depth_m = None if centre_m is None else centre_m + float(self.tool.taps_m[tap])
        if own and self._model is None:
            own = behind_cement(own, reading, self._setup, depth_m)
            return replace(own, doubtful=True) if self._near_electrodes(depth_m, reading) else own
        if self._model is None or own is None or centre_m is None or depth_m is None:
            return own
        try:
            modelled = modelled_readings(
                self._model, centre_m, algorithm, self._settings.correct_bypass
            )[tap - 1]
        except DataError:  # the description has no pipe at this depth, yet the tool found some
            return replace(own, doubtful=True)
        return described_k(reading, modelled, self._model, depth_m) or replace(own, doubtful=True)

    def _near_electrodes(self, depth_m: float | None, reading: Reading) -> bool:
        """Whether the known electrodes spoil one station's own K."""
        setup = self._setup
        if {setup.return_distance_m, setup.reference_distance_m} == {None} or not reading.earth:
            return False
        if depth_m is None or depth_m <= 0:
            return True
        # Rounded towards the worse case, so that a whole log shares a few models.
        rock_ohmm = 1.3 ** math.ceil(math.log(reading.earth.resistivity_ohmm, 1.3))
        depth_m = 1.1 ** math.floor(math.log(depth_m, 1.1))
        try:
            error = electrode_error(setup.well(), setup.tool, depth_m, rock_ohmm)
        except DataError:
            return True
        return abs(error) > _ELECTRODE_ERROR

    def _tied(
        self,
        tie: TieSettings,
        depths_m: Sequence[float | None],
        stations: Sequence[Surveyed],
        flags: Sequence[Sequence[Flag]],
    ) -> list[Surveyed]:
        """Scale the survey's K, which keeps its changes with depth."""
        log, tool = tie.read(), self._setup.tool
        beds = beds_from_log(log.depth_m, log.resistivity_ohmm, tie.top_m, tie.bottom_m)
        rock, nulls = Well(beds=beds), np.isnan(log.resistivity_ohmm).astype(float)
        inside = {
            index: seen_ohmm(rock, depth_m, tool)
            for index, depth_m in enumerate(depths_m)
            if depth_m is not None
            and tie.top_m <= depth_m <= tie.bottom_m
            and not barring(flags[index], Use.K)
            and not np.interp(depth_m, log.depth_m, nulls, left=1.0, right=1.0)
        }
        results = [apply_k(stations[index].reading, stations[index].k) for index in inside]
        scale, sigma, doubtful = tie_scale(results, list(inside.values()))

        def tied(depth_m: float | None, station: Surveyed) -> Surveyed:
            if (own := station.k) is None:
                return station
            checked = depth_m is not None and tie.top_m <= depth_m <= tie.bottom_m
            unsure = doubtful or (own.doubtful and not checked)
            k = KFactor(
                own.value * scale, "tie", unsure, own.sheath_ohmm, math.hypot(sigma, _TIE_SIGMA)
            )
            explained = station.ratio and _explains(scale, station.ratio.value)
            return replace(station, k=k, mismatch=station.mismatch and not explained)

        return list(map(tied, depths_m, stations))


def _beside_conductive_beds(
    depths_m: Sequence[float | None], stations: list[Surveyed]
) -> list[Surveyed]:
    """Doubt the stations too sparse to survey, where one of them shows why they needed it."""
    alone = {
        place: (depth_m, station.k)
        for place, (depth_m, station) in enumerate(zip(depths_m, stations, strict=True))
        if depth_m is not None and station.k and station.k.method == "self"
    }
    beds_m = sorted(
        z for place, (z, _) in alone.items() if in_conductive_bed(stations[place].reading)
    )
    stations = list(stations)
    for place, (depth_m, k) in alone.items():
        if bisect(beds_m, depth_m - _BED_REACH_M) < bisect(beds_m, depth_m + _BED_REACH_M):
            stations[place] = replace(stations[place], k=replace(k, doubtful=True))
    return stations


def _explains(scale: float, ratio: float) -> bool:
    """Whether a tie found the error that a potential ratio foretells."""
    if ratio <= 0 or ratio == 1:
        return False
    return _TIE_POWERS[0] < math.log(scale) / math.log(ratio) < _TIE_POWERS[1]


def _with_wear(found: Surveyed, nominal: Reading) -> Surveyed:
    """Wear along the whole log is seen only against the nominal pipe."""
    if Flag.THIN_WALL not in nominal.result.flags:
        return found
    return replace(found, reading=flagged(found.reading, Flag.THIN_WALL, True))


def _with_check(own: Surveyed, found: Surveyed) -> Surveyed:
    """A station that keeps a K of its own, with what its survey has to say of it."""
    if (k := own.k) and k.method == "self" and found.k:
        wrong = abs(math.log(k.value / found.k.value)) > _SELF_ERROR
        k = replace(k, doubtful=k.doubtful or (wrong and not found.corrected))
    reading = replace(own.reading, unstated_sigma_s_per_m=found.reading.unstated_sigma_s_per_m)
    reading = flagged(reading, Flag.SET_ASIDE, Flag.SET_ASIDE in found.reading.result.flags)
    far_off = found.corrected and found.ratio is not None and not found.ratio.agrees()
    return Surveyed(reading, k, found.ratio, found.mismatch or far_off)
