"""The stations to invert, from a table or from a store."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from dsp.errors import DataError
from dsp.resistivity import ArrayVoltages, StageVoltages
from service.config.measurement import MeasurementSettings
from service.kfactor import Solver
from service.kfactor.solver import Placed
from service.reprocess import job_set_downs
from service.reprocess.stations import last_settings
from service.station.processing import solver_for
from service.station.results import StationResult, Survey
from service.store import Reader


class Logged(NamedTuple):
    """One set-down."""

    centre_m: float | None
    voltages: ArrayVoltages | StageVoltages
    stations: list[StationResult | None]
    """For each inner tap: its depth and the flags of its words, or ``None`` if discarded."""


@dataclass(frozen=True)
class Source:
    survey: Survey
    """For its heading alone."""
    set_downs: list[Logged]
    solver: Solver

    def within(self, top_m: float, bottom_m: float) -> "Source":
        kept = [s for s in self.set_downs if s.centre_m is None or top_m <= s.centre_m <= bottom_m]
        return replace(self, set_downs=kept)


def table_source(name: str, rows: Sequence[Placed], solver: Solver) -> Source:
    """The rows of a table of stage voltages."""
    tool, set_downs = solver.tool, []
    for row, (centre_m, voltages) in enumerate(rows):
        stations: list[StationResult | None] = [
            StationResult(station=number, depth_m=None if centre_m is None else depth_m, final=True)
            for number, depth_m in enumerate(
                tool.depths_m(centre_m or 0.0), row * (tool.taps - 2) + 1
            )
        ]
        set_downs.append(Logged(centre_m, voltages, stations))
    current_a = max(abs(voltages.current_a) for _, voltages in rows)
    survey = Survey(stations=(), well=name, spacing_m=tool.spacing_m, current_a=current_a)
    return Source(survey, set_downs, solver)


def _as_last_solved(settings: MeasurementSettings) -> Solver:
    return solver_for(settings, settings.k_factor.finished())


def store_source(
    path: Path | str,
    job: int | None = None,
    pass_number: int | None = None,
    solving: Callable[[MeasurementSettings], Solver] = _as_last_solved,
) -> Source:
    """One job of a store, which is only read. ``solving`` may change what it knew of the well."""
    set_downs = []
    with Reader(path) as store:
        survey, discarded = store.survey(job, pass_number), store.discarded()
        settings = last_settings(store, survey.job)
        if settings.fixture:
            raise DataError(f"{path} was measured on a fixture, which has no earth to fit")
        for one in job_set_downs(store, job, pass_number):
            kept = {
                station.entry.tap or 1: station.as_logged(station.bare)
                for station in one.stations
                if station.entry.id not in discarded
            }
            if one.voltages and kept:
                stations = [kept.get(tap) for tap in range(1, one.voltages.taps - 1)]
                set_downs.append(Logged(one.centre_m, one.voltages, stations))
    return Source(survey, set_downs, solving(settings))
