"""Which job a starting daemon goes on with, and which commands of its last run still hold.

What a command changed holds through a restart, until the config file says something new about
that same thing.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError

from service.config.jobs import MemorySettings, PlanSettings
from service.config.measurement import MeasurementSettings
from service.config.model import Config
from service.config.physics import CheckedConfig
from service.errors import InputError
from service.store import corrections
from service.store.ledger import Ledger
from service.store.runs import Place, Run, Settings, another_job

LIMITS = {"precision", "precision_v", "min_drive_s", "max_drive_s"}


@dataclass(frozen=True)
class Start:
    """Where a run begins, and under which settings."""

    place: Place
    config: Config
    unbroken: bool
    """Whether the last run was in that pass too."""
    news: str | None = None
    """Why it is a new job, if the store held another."""


def revised(config: Config, **blocks: Any) -> Config:
    """The config with other blocks, checked as a file would be."""
    try:
        return CheckedConfig.model_validate(dict(config) | blocks)
    except ValidationError as error:
        problem = error.errors()[0]
        cause = problem.get("ctx", {}).get("error")
        key = ".".join(filter(None, [*map(str, problem["loc"]), getattr(cause, "key", "")]))
        unknown = problem["type"] == "extra_forbidden"
        reason = "unknown key" if unknown else cause or problem["msg"].removeprefix("Input ")
        raise InputError(f"{key}: {reason}") from None


def with_limits(config: Config, precision: float | None, max_drive_s: float | None) -> Config:
    """The config with another precision, another greatest drive, or both."""
    station = config.station.model_dump()
    if precision is not None:
        station |= {"precision": precision, "precision_v": None}
    if max_drive_s is not None:
        least_s = min(config.station.min_drive_s, max(max_drive_s, 0))
        station |= {"min_drive_s": least_s, "max_drive_s": max_drive_s}
    return revised(config, station=station)


def take_up(config: Config, store: Ledger) -> Start:
    """The pass in hand if the config belongs to its job, and otherwise a new job."""
    runs, entries, news = store.acquisitions(), store.entries(), None
    last_measured = entries[-1].job if entries else None
    candidates = runs[-1:]
    if runs and runs[-1].place.job > (last_measured or 0):
        # A job that measured nothing, such as a misspelt name starts, ends no other.
        candidates += [run for run in runs if run.place.job == last_measured][-1:]
    elif runs and runs[-1].place.job < (last_measured or 0):
        candidates, news = [], "the settings of the last job are damaged"
    for run in candidates:
        if isinstance(found := _within(run, config, store), Config):
            return Start(run.place, _with_last_limits(run, config, found), run is runs[-1])
        news = found
    return Start(Place(store.next_job(), 1), config, False, news if entries else None)


def same_agenda(config: Config, store: Ledger) -> bool:
    """Whether the config's ``plan`` and ``memory`` blocks are those of the last run."""
    last = store.acquisitions()[-1:]
    plan, memory = (last[0].settings.get(key) if last else None for key in ("plan", "memory"))
    same_plan = config.plan and plan and config.plan.depths() == PlanSettings(**plan).depths()
    same_memory = config.memory == (memory and MemorySettings.model_validate(memory))
    return same_memory and bool(same_plan or not (plan or config.plan))


def _within(run: Run, config: Config, store: Ledger) -> Config | str:
    """The settings with which this config continues that run's job, or why it cannot."""
    written = config.model_dump(mode="json")
    name = corrections.well_name(store.corrections(run.place.job), run.settings["well"]["name"])
    job: Settings = {**run.settings, "well": run.settings["well"] | {"name": name}}
    before = MeasurementSettings.model_validate(run.configured)
    untouched = (before.well, before.casing) == (config.well, config.casing)
    difference = another_job(job, written)
    if difference and another_job(run.configured, written):
        return difference
    commanded = any(run.settings[block] != run.configured[block] for block in ("well", "casing"))
    if commanded and (untouched or difference):
        return revised(config, well=run.settings["well"], casing=run.settings["casing"])
    return config


def _with_last_limits(run: Run, written: Config, config: Config) -> Config:
    def limits(station: Mapping[str, Any]) -> dict[str, Any]:
        return {key: station.get(key) for key in LIMITS}

    station = written.station.model_dump()
    if limits(run.configured["station"]) == limits(station) != limits(run.settings["station"]):
        with suppress(InputError):  # they no longer fit the rest of the config
            return revised(config, station=station | limits(run.settings["station"]))
    return config
