"""The commands that also work on a store with no daemon running."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from service.config.model import Config
from service.control.commands import NOT_FINAL
from service.daemon.agenda import memory_of
from service.daemon.pass_checks import catch_up_offline
from service.daemon.store_recovery import locked
from service.daemon.store_writer import StoreWriter
from service.errors import ServiceError
from service.station.jobs import Correction
from service.store import notes
from service.store.ledger import Ledger
from service.store.runs import Place


def correct(path: Path, corrections: Sequence[Correction]) -> tuple[list[Correction], list[str]]:
    """Make all of these or none. Returns them as stored, and what checking the log again found."""
    with Ledger(path) as store, store.together():
        made = [store.correct(correction) for correction in corrections]
    return made, catch_up_offline(path)


def start_pass(config: Config) -> tuple[Place, list[str]]:
    """Returns the pass that the daemon will go on with, and what checking the last one found."""
    with _writer(config) as writer:
        writer.start_pass()
        return writer.place, catch_up_offline(writer.store.path)


def start_job(
    config: Config, well: Mapping[str, Any] | None, casing: Mapping[str, Any] | None
) -> tuple[Place, list[str]]:
    """The same for a job."""
    with _writer(config) as writer:
        writer.start_job(well, casing)
        return writer.place, catch_up_offline(writer.store.path)


def finish(path: Path) -> tuple[Place, bool]:
    """Close the pass in hand and make every result final. Returns it, and if its job has any."""
    Ledger(path, upgrade=False).close()  # so that no lock is left beside what is not a store
    with locked(path), Ledger(path) as store:
        store.close_pass()
        found = catch_up_offline(path)
        if store.owed():
            raise ServiceError(f"{NOT_FINAL}: {'; '.join(found)}")
        place = store.in_hand() or Place(1, 1)
        return place, bool(store.last_stations(place.job))


def disarm(config: Config) -> None:
    """Have the daemon wait to be armed when it starts."""
    memory_of(config)
    with _writer(config) as writer:
        writer.store.disarm()


def hold(config: Config) -> None:
    """Have the daemon start held."""
    with _writer(config) as writer:
        writer.store.keep_notes({notes.HOLD: notes.HELD_BY_COMMAND})


@contextmanager
def _writer(config: Config) -> Iterator[StoreWriter]:
    with locked(config.store):
        writer = StoreWriter(config)
        with writer.store:
            yield writer
