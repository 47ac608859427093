"""Turn stage voltages into resistivities with the configured K factor."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from dsp.earth import Casing, NumericalModel, Tool, Well, beds_from_log
from dsp.errors import DataError
from dsp.resistivity import KFactor, Reading, Resistivity, Setup, StageVoltages
from dsp.resistivity.kfactor import (
    apply_k,
    described_k,
    modelled_reading,
    seen_ohmm,
    self_k,
    tie_scale,
)
from dsp.resistivity.survey import Station, read_survey, survey_k
from dsp.resistivity.transverse import read_station
from service.config.kfactor import KFactorSettings, TieSettings
from service.config.site import SiteSettings
from service.formats.logs import read_resistivity

__all__ = ["KFactorSettings", "Solver", "feels_the_surface"]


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
    station's pipe against the stations around it. ``surface`` says that depth zero is the surface.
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
        self._model = NumericalModel(settings.well.to_well(), tool) if settings.well else None
        if shoe_depth_m is None and settings.well:
            shoe_depth_m = settings.well.shoe_depth_m
        setup = setup_for(tool, casing, site or SiteSettings(), surface)
        self._setup = replace(
            setup,
            shoe_depth_m=shoe_depth_m or setup.shoe_depth_m,
            correct_bypass=settings.correct_bypass,
        )

    def solve(self, depth_m: float | None, voltages: StageVoltages) -> Resistivity:
        """One station as it arrives. A survey or a tie must wait, so ``self`` stands in."""
        reading = read_station(voltages, self._setup, depth_m)
        return apply_k(reading, self._k((depth_m, voltages), reading))

    def solve_all(self, pairs: Iterable[Station]) -> list[Resistivity]:
        """A result for each (depth, voltages), in the order given."""
        stations, settings = list(pairs), self._settings
        depths_m = [depth_m for depth_m, _ in stations]
        if self._casing_known and settings.method != "survey":
            readings = [read_station(v, self._setup, depth_m) for depth_m, v in stations]
        else:
            readings = read_survey(stations, self._setup)
        if settings.method == "survey":
            factors = survey_k(stations, readings, self._setup)
        else:
            factors = self._each_k(stations, readings)
        if settings.tie:
            factors = self._tied(settings.tie, depths_m, readings, factors)
        return list(map(apply_k, readings, factors))

    def _each_k(self, stations: list[Station], readings: list[Reading]) -> list[KFactor | None]:
        # In order of depth, so that the model factorises each window once.
        order = sorted(range(len(stations)), key=lambda index: stations[index][0] or 0.0)
        found = {index: self._k(stations[index], readings[index]) for index in order}
        return [found[index] for index in range(len(stations))]

    def _k(self, station: Station, reading: Reading) -> KFactor | None:
        if self._settings.value is not None:
            return KFactor(self._settings.value, "fixed")
        own, (depth_m, voltages) = self_k(reading), station
        if self._model is None or own is None or depth_m is None:
            return own
        try:
            modelled = modelled_reading(
                self._model, depth_m, voltages.algorithm, self._settings.correct_bypass
            )
        except DataError:  # the description has no pipe at this depth, yet the tool found some
            return replace(own, doubtful=True)
        return described_k(reading, modelled, self._model, depth_m) or replace(own, doubtful=True)

    def _tied(
        self,
        tie: TieSettings,
        depths_m: Sequence[float | None],
        readings: Sequence[Reading],
        factors: Sequence[KFactor | None],
    ) -> list[KFactor | None]:
        """Scale the self-calibrated K, which keeps its trend with depth."""
        log, tool = read_resistivity(tie.file, tie.curve), self._setup.tool
        beds = beds_from_log(log.depth_m, log.resistivity_ohmm, tie.top_m, tie.bottom_m)
        rock, nulls = Well(beds=beds), np.isnan(log.resistivity_ohmm).astype(float)
        inside = {
            index: seen_ohmm(rock, depth_m, tool)
            for index, depth_m in enumerate(depths_m)
            if depth_m is not None
            and tie.top_m <= depth_m <= tie.bottom_m
            and not np.interp(depth_m, log.depth_m, nulls, left=1.0, right=1.0)
        }
        results = [apply_k(readings[index], factors[index]) for index in inside]
        scale, sigma, doubtful = tie_scale(results, list(inside.values()))

        def tied(depth_m: float | None, own: KFactor) -> KFactor:
            checked = depth_m is not None and tie.top_m <= depth_m <= tie.bottom_m
            unsure = doubtful or (own.doubtful and not checked)
            return KFactor(own.value * scale, "tie", unsure, relative_sigma=sigma)

        return [own and tied(depth_m, own) for depth_m, own in zip(depths_m, factors, strict=True)]
