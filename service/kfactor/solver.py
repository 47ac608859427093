"""One tool in one well: which K each station gets, and what the check of its log adds."""

import math
from bisect import bisect
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from dsp.earth import Casing, NumericalModel, Tool, Well, beds_from_log
from dsp.errors import DataError
from dsp.flags import Flag, ordered
from dsp.resistivity import ArrayVoltages, KFactor, Reading, Resistivity, Setup, StageVoltages
from dsp.resistivity.electrodes import electrode_error
from dsp.resistivity.kfactor import (
    apply_k,
    behind_cement,
    described_k,
    in_conductive_bed,
    modelled_reading,
    seen_ohmm,
    self_k,
)
from dsp.resistivity.pipe import Station, read_survey
from dsp.resistivity.survey import Surveyed, check_described, fit_survey
from dsp.resistivity.tie import tie_scale
from dsp.resistivity.transverse import read_station
from service.config.kfactor import KFactorSettings, TieSettings
from service.config.site import SiteSettings

_SHOE_M = 5.0  # this close, even a model that knows the shoe needs the rock beneath it
_BED_REACH_M = 50.0
_ELECTRODE_ERROR = 0.04
_SELF_ERROR = 0.08  # beside the survey's K
_TIE_POWERS = (0.6, 1.8)  # of the potential ratio, that the errors which a tie removes go as


def feels_the_surface(stations: Sequence[Station], results: Sequence[Resistivity]) -> bool:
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
    def tool(self) -> Tool:
        """Where the electrodes are."""
        return self._setup.tool

    @property
    def well(self) -> Well:
        """The description, or else all that is known of the well, in the default rock."""
        return self._model.well if self._model else self._setup.well()

    def solve(self, depth_m: float | None, voltages: StageVoltages) -> Resistivity:
        """One station as it arrives. A survey or a tie must wait, so ``self`` stands in."""
        reading = read_station(voltages, self._setup, depth_m)
        return self._result(depth_m, Surveyed(reading, self._k((depth_m, voltages), reading)))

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
        stations, method = list(pairs), self._settings.method
        depths_m = [depth_m for depth_m, _ in stations]
        readings = own = read_survey(stations, self._setup)
        if self._casing_known:
            own = [read_station(v, self._setup, depth_m) for depth_m, v in stations]
        surveyed = self._by_pass(stations, readings, passes, advance)
        done = {}
        # In order of depth, so that a model factorises each window once.
        for place in sorted(range(len(stations)), key=lambda place: depths_m[place] or 0.0):
            found, reading = surveyed.get(place), own[place]
            if found and found.k and method in ("survey", "tie"):
                # Wear along the whole log is seen only against the nominal pipe.
                worn = Flag.THIN_WALL in (*reading.result.flags, *found.reading.result.flags)
                done[place] = replace(found, reading=_flagged(found.reading, Flag.THIN_WALL, worn))
            else:
                done[place] = _alone(reading, self._k(stations[place], reading), found)
        results = [done[place] for place in range(len(stations))]
        if method == "survey":
            results = _beside_conductive_beds(depths_m, results)
        if self._settings.tie:
            results = self._tied(self._settings.tie, depths_m, results)
        return list(map(self._result, depths_m, results))

    def solve_set_down(
        self, depth_m: float | None, voltages: ArrayVoltages | StageVoltages
    ) -> list[Resistivity]:
        """One set-down as it arrives, centred on ``depth_m``: a result for each inner tap."""
        return [
            self.solve(z, v) if v else Resistivity() for z, v in self._depths(depth_m, voltages)
        ]

    def solve_set_downs(
        self,
        set_downs: Iterable[tuple[float | None, ArrayVoltages | StageVoltages]],
        passes: Sequence[Hashable] | None = None,
        advance: Callable[[], None] = lambda: None,
        flags: Sequence[Sequence[Sequence[Flag]]] | None = None,
    ) -> list[list[Resistivity]]:
        """As ``solve_all``, with a result for each inner tap of each (centre, voltages).

        ``flags`` are those that each depth of each set-down has already. A depth that they bar is
        still solved, but has no say in the others' results. A lost one gets an empty result.
        """
        depths = [self._depths(*set_down) for set_down in set_downs]
        kept = [(i, z, v) for i, own in enumerate(depths) for z, v in own if v]
        labels = passes and [passes[i] for i, _, _ in kept]
        results = iter(self.solve_all([(z, v) for _, z, v in kept], labels, advance))
        return [[next(results) if v else Resistivity() for _, v in own] for own in depths]

    def _depths(
        self, depth_m: float | None, voltages: ArrayVoltages | StageVoltages
    ) -> list[tuple[float | None, StageVoltages | None]]:
        array = ArrayVoltages.of(voltages)
        return [
            (None if depth_m is None else z, array.station(tap))
            for tap, z in enumerate(self.tool.depths_m(depth_m or 0.0), 1)
        ]

    def _by_pass(
        self,
        stations: list[Station],
        readings: list[Reading],
        passes: Sequence[Hashable] | None,
        advance: Callable[[], None],
    ) -> dict[int, Surveyed]:
        """Each pass by itself, since the electrodes may have moved; a short one with the rest."""

        def survey(places: Sequence[int]) -> dict[int, Surveyed]:
            chosen = [stations[i] for i in places], [readings[i] for i in places], self._setup
            found = (
                check_described(*chosen, self._model)
                if self._model
                else fit_survey(*chosen, advance)
            )
            return {places[index]: one for index, one in found.items()}

        groups = defaultdict(list)
        for place, label in enumerate(passes or [None] * len(stations)):
            groups[label].append(place)
        surveyed: dict[int, Surveyed] = {}
        for places in groups.values():
            surveyed |= survey(places)
        checked = {place: one for place, one in surveyed.items() if one.ratio}
        if len(groups) > 1 and any(checked.keys().isdisjoint(p) for p in groups.values()):
            surveyed |= survey(range(len(stations))) | checked
        return surveyed

    def _result(self, depth_m: float | None, station: Surveyed) -> Resistivity:
        reading, k, shoe_m = station.reading, station.k, self._setup.shoe_depth_m
        if k and k.method not in ("self", "fixed") and shoe_m and depth_m is not None:
            modelled = k.method != "tie" or station.ratio is not None
            if modelled and shoe_m - depth_m >= _SHOE_M:
                reading = _flagged(reading, Flag.NEAR_SHOE, False)
        result = apply_k(_flagged(reading, Flag.POTENTIAL_MISMATCH, station.mismatch), k)
        if (ratio := station.ratio) is None:
            return result
        return replace(result, potential_ratio=ratio.value, potential_ratio_sigma=ratio.sigma)

    def _k(self, station: Station, reading: Reading) -> KFactor | None:
        if self._settings.value is not None:
            return KFactor(self._settings.value, "fixed")
        own, (depth_m, voltages) = self_k(reading), station
        if own and self._model is None:
            own = behind_cement(own, reading, self._setup, depth_m)
            return replace(own, doubtful=True) if self._near_electrodes(depth_m, reading) else own
        if self._model is None or own is None or depth_m is None:
            return own
        try:
            modelled = modelled_reading(
                self._model, depth_m, voltages.algorithm, self._settings.correct_bypass
            )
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
        self, tie: TieSettings, depths_m: Sequence[float | None], stations: Sequence[Surveyed]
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
            and not np.interp(depth_m, log.depth_m, nulls, left=1.0, right=1.0)
        }
        results = [apply_k(stations[index].reading, stations[index].k) for index in inside]
        scale, sigma, doubtful = tie_scale(results, list(inside.values()))

        def tied(depth_m: float | None, station: Surveyed) -> Surveyed:
            if (own := station.k) is None:
                return station
            checked = depth_m is not None and tie.top_m <= depth_m <= tie.bottom_m
            unsure = doubtful or (own.doubtful and not checked)
            k = KFactor(own.value * scale, "tie", unsure, own.sheath_ohmm, sigma)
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


def _flagged(reading: Reading, flag: Flag, raised: bool) -> Reading:
    if raised == (flag in reading.result.flags):
        return reading
    flags = [one for one in reading.result.flags if one != flag] + [flag] * raised
    return replace(reading, result=replace(reading.result, flags=ordered(flags)))


def _alone(reading: Reading, k: KFactor | None, found: Surveyed | None) -> Surveyed:
    """A station that keeps a K of its own, with what its survey has to say of that."""
    if found is None:
        return Surveyed(reading, k)
    if k and k.method == "self" and found.k:
        wrong = abs(math.log(k.value / found.k.value)) > _SELF_ERROR
        k = replace(k, doubtful=k.doubtful or wrong)
    return Surveyed(reading, k, found.ratio, found.mismatch or found.corrected)
