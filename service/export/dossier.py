"""What a store knows of a job besides its results, for the heading and the print."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from pydantic import ConfigDict

from service.config.base import Section
from service.config.header import DETAILS, WellHeader
from service.config.measurement import MeasurementSettings
from service.config.well import WellSettings
from service.errors import InputError
from service.formats.yamlfile import load_yaml
from service.station.jobs import Correction
from service.station.results import Survey
from service.station.upkeep import StoredCalibration, StoredSelfTest
from service.store import Reader, is_store


@dataclass(frozen=True)
class Dossier:
    """Empty for a survey that is not from a store."""

    store: Path | None = None
    settings: MeasurementSettings | None = None
    well: WellSettings = field(default_factory=WellSettings)
    corrections: tuple[Correction, ...] = ()
    matches: tuple[Correction, ...] = ()
    """The depth matches among them that have not been undone."""
    self_tests: tuple[StoredSelfTest, ...] = ()
    """The job's own or, if it has none, the last before it: as in the yard, before ``new-job``."""
    calibrations: Mapping[int, StoredCalibration] = field(default_factory=dict)


def read_dossier(path: Path, job: int | None) -> Dossier:
    """That of one job. An exported log has none."""
    if job is None or not is_store(path):
        return Dossier()
    with Reader(path) as store:
        stored = store.job_settings(job)
        settings = MeasurementSettings.model_validate(stored) if stored else None
        earlier = [test for test in store.self_tests() if test.job < job]
        return Dossier(
            store=path,
            settings=settings,
            well=settings.well if settings else WellSettings(),
            corrections=tuple(store.corrections(job)),
            matches=tuple(store.matches(job)),
            self_tests=tuple(store.self_tests(job) or earlier[-1:]),
            calibrations={each.number: each for each in store.calibrations()},
        )


class _HeadingFile(Section):
    """A config will do."""

    model_config = ConfigDict(extra="ignore")

    well: WellSettings


def with_heading(survey: Survey, dossier: Dossier, path: Path) -> tuple[Survey, Dossier]:
    """With what a file says of the well, but for the keys that the results were computed with."""
    given = load_yaml(path, _HeadingFile).well
    told = {key: getattr(given, key) for key in WellHeader.model_fields}
    told = {key: value for key, value in told.items() if value not in (None, "", ())}
    name = told.setdefault("name", survey.well)
    if survey.well and name.casefold().split() != survey.well.casefold().split():
        raise InputError(
            f"{path} is about the well {name!r}, but the log is of {survey.well!r}: "
            "if that name is wrong, correct it with `casedhole rename-well`"
        )
    words = {key: told[key] for key in ("field", "company", "comment") if key in told}
    details = {**survey.details, **{key: told[key] for key in DETAILS if key in told}}
    return (
        replace(survey, well=survey.well or name, details=details, **words),
        replace(dossier, well=dossier.well.model_copy(update=told)),
    )
