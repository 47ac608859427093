"""The commands that also work on a store with no daemon running."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from service.config.model import Config
from service.daemon.agenda import memory_of
from service.daemon.job_k import check_pass, settle
from service.daemon.store_recovery import locked
from service.daemon.store_writer import StoreWriter
from service.station.jobs import Correction
from service.store.ledger import Ledger
from service.store.runs import Place


def correct(path: Path, corrections: list[Correction]) -> tuple[list[Correction], list[str]]:
    """Make all of these or none. Returns them as stored, and what checking the log again found."""
    with Ledger(path) as store, store.together():
        made = [store.correct(correction) for correction in corrections]
    return made, _settle(path)


def start_pass(config: Config) -> tuple[Place, list[str]]:
    """Returns the pass that the daemon will go on with, and what checking the last one found."""
    with _writer(config) as writer:
        writer.start_pass()
        return writer.place, _check_closed(writer)


def start_job(
    config: Config, well: Mapping[str, Any] | None, casing: Mapping[str, Any] | None
) -> tuple[Place, list[str]]:
    """The same for a job."""
    with _writer(config) as writer:
        writer.start_job(well, casing)
        return writer.place, _check_closed(writer)


def disarm(config: Config) -> None:
    """Have the daemon wait to be armed when it starts."""
    memory_of(config)
    with _writer(config) as writer:
        writer.store.disarm()


@contextmanager
def _writer(config: Config) -> Iterator[StoreWriter]:
    with locked(config.store):
        writer = StoreWriter(config)
        with writer.store:
            yield writer


def _check_closed(writer: StoreWriter) -> list[str]:
    closed = writer.store.unchecked()
    found = [check_pass(writer.store.path, place) for place in sorted(closed)]
    if closed:
        writer.store.note_checked(max(closed.values()))
    return list(dict.fromkeys(found + _settle(writer.store.path)))


def _settle(path: Path) -> list[str]:
    return [found] if (found := settle(path, None)) else []
