"""The stations to invert, from a table or from a store."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from dsp.resistivity import ArrayVoltages, StageVoltages, leak_sigma
from service.config.kfactor import KFactorSettings
from service.config.measurement import MeasurementSettings
from service.kfactor import Solver
from service.reprocess import job_stations
from service.station.processing import measure_crosstalk, solver_for
from service.station.results import StationResult, Survey
from service.store import Reader
from service.store.rows import DamagedError


@dataclass(frozen=True)
class Source:
    survey: Survey
    """Its stations have their depths and the flags of their words, but no values yet."""
    voltages: tuple[StageVoltages, ...]
    k_factor: KFactorSettings
    solver: Solver
    offset_sigma_v: float = 0.0
    """What the stations share of the zero test's error."""

    @property
    def pairs(self) -> list[tuple[float | None, StageVoltages]]:
        return [(s.depth_m, v) for s, v in zip(self.survey.stations, self.voltages, strict=True)]

    def within(self, top_m: float, bottom_m: float) -> "Source":
        kept = [i for i, (z, _) in enumerate(self.pairs) if z is None or top_m <= z <= bottom_m]
        survey = replace(self.survey, stations=tuple(self.survey.stations[i] for i in kept))
        return replace(self, survey=survey, voltages=tuple(self.voltages[i] for i in kept))


def table_source(
    name: str,
    pairs: Sequence[tuple[float | None, StageVoltages]],
    k_factor: KFactorSettings,
    solver: Solver,
) -> Source:
    """The rows of a table of stage voltages."""
    stations = tuple(StationResult(station=n, depth_m=z) for n, (z, _) in enumerate(pairs, 1))
    voltages = tuple(v for _, v in pairs)
    survey = Survey(
        stations=stations,
        well=name,
        spacing_m=solver.tool.spacing_m,
        current_a=max(abs(v.current_a) for v in voltages),
    )
    return Source(survey, voltages, k_factor, solver)


def _as_last_solved(settings: MeasurementSettings) -> tuple[KFactorSettings, Solver]:
    k_factor = settings.k_factor.finished()
    return k_factor, solver_for(settings, k_factor)


def store_source(
    path: Path | str,
    job: int | None = None,
    pass_number: int | None = None,
    solving: Callable[[MeasurementSettings], tuple[KFactorSettings, Solver]] = _as_last_solved,
) -> Source:
    """One job of a store, which is only read. ``solving`` may change what it knew of the well."""
    with Reader(path) as store:
        survey = store.survey(job, pass_number)
        settings, stations = job_stations(store, job, pass_number)
        voltages = tuple(v for _, v in stations)
        offset_sigma_v = _shared_error_v(store, survey.job, voltages[-1]) if voltages else 0.0
    survey = replace(survey, stations=tuple(result for result, _ in stations))
    return Source(survey, voltages, *solving(settings), offset_sigma_v)


def _shared_error_v(store: Reader, job: int | None, like: StageVoltages) -> float:
    """One zero test serves many stations, so its error does not average out over a bed."""
    zero_test = store.entries(job)[-1].zero_test
    with suppress(DamagedError):
        if zero_test is not None and (crosstalk := measure_crosstalk(store.zero_test(zero_test))):
            noise = {key: 0.0 for key in vars(like) if key.endswith(("sigma_v", "_v2"))}
            exact = replace(like, **noise)  # type: ignore[arg-type]
            corrected = crosstalk.removed_from(ArrayVoltages.of(exact)).station()
            return leak_sigma(corrected or exact) * abs(like.comp_upper_v)
    return 0.0
