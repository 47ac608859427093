"""Bringing a store's results into line with its stations and corrections.

What is owed is read from the store, so a restart forgets none of it. The daemon does the work
between stations, and a command that finds no daemon does the same itself.
"""

import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path

from dsp.errors import DataError
from service.acquisition.process import AcquisitionLostError
from service.config.kfactor import KFactorSettings
from service.control.commands import NOT_FINAL
from service.daemon.background import AbandonedError
from service.daemon.logbook import DaemonLogbook
from service.daemon.store_writer import StoreWriter
from service.daemon.watch import Watch
from service.errors import InputError
from service.kfactor import verdict
from service.reprocess import recompute
from service.store.connection import StoreError
from service.store.corrections import OF_A_LOG
from service.store.ledger import Ledger
from service.store.runs import Place

log = logging.getLogger(__name__)

MAX_TRIES = 3  # a check that kills the daemon, as a lack of memory would, must not do so for ever
_TRIES = "tries"  # the note of how many checks in a row have begun and not ended

Advance = Callable[[], None]


def check_pass(path: Path, place: Place, advance: Advance = lambda: None) -> str:
    """Check a pass against itself, and return what that found."""
    try:
        outcome = recompute.check(path, place, advance)
    except StoreError:
        raise
    except (DataError, InputError) as error:
        found = f"its results keep their live K: {error}"
    else:
        with Ledger(path, upgrade=False) as store:
            discarded = store.discarded()
        own = (each for each in outcome.results if (each.job, each.pass_number) == place)
        found = verdict([each for each in own if each.station not in discarded])
        if outcome.damaged:
            found += f"; {len(outcome.damaged)} damaged stations could not be recomputed"
    return f"job {place.job}, pass {place.pass_number}: {found}"


def settle(path: Path, advance: Advance = lambda: None) -> str:
    """Follow up the corrections in a pass that is still growing, and return what that found.

    If it has its live K, it keeps that, and only the stations that were moved are solved again.
    """
    with Ledger(path) as store:
        made, place, found = store.unsettled(), store.in_hand(), ""
        growing = store.last_stations()
        if place and place in growing.keys() - store.ended(growing).keys():
            stations = {entry.id for entry in store.entries(*place)}
            matches = (c for c in made if c.kind in OF_A_LOG and c.job == place.job)
            matched = any(c.pass_number in (None, place.pass_number) for c in matches)
            own = [c for c in made if c.station in stations]
            moved = {c.station for c in own if c.station and c.kind == "depth"}
            if (matched or own) and store.checked(place)[0]:
                found = check_pass(path, place, advance)
            elif matched or moved:
                recompute.solve_alone(path, place, None if matched else moved, advance)
        if made:
            store.note_settled(made[-1].number)
    return found


def unify(path: Path, job: int, k_factor: KFactorSettings, advance: Advance) -> str:
    """Give all of a job's results this K, and return how that went."""
    try:
        changed = recompute.reprocess(path, k_factor, job=job, advance=advance).changed
    except StoreError:
        raise
    except (DataError, InputError) as error:
        return f"job {job}: its earlier results keep another K: {error}"
    return f"job {job}: {len(changed)} results recomputed, so that all have one K"


def catch_up_offline(path: Path) -> list[str]:
    """Make every check that is owed, and return what each found."""
    found = []
    with Ledger(path) as store:
        for place in sorted(store.owed()):
            if place in store.owed():  # a tie makes several passes final at once
                found.append(check_pass(path, place))
    return [*found, *filter(None, [settle(path)])]


class PassChecker:
    """The supervisor calls it between stations."""

    def __init__(self, writer: StoreWriter, book: DaemonLogbook, watch: Watch) -> None:
        self._writer, self._book, self._watch = writer, book, watch
        self._path = writer.store.path
        self._reviewed: int | None = None

    def after_station(self) -> None:
        """Bring the job's results into line with each other."""
        if (in_force := self._watch.storing(self._writer.k_in_force)).mixed:
            self._run(
                partial(unify, self._path, self._writer.place.job, in_force.settings.k_factor)
            )
        if place := self._watch.storing(self._book.due_for_check):
            self._run(partial(check_pass, self._path, place), logging.DEBUG)
        self._check_owed()  # at once, so that a log that is shown as finished has been checked

    def catch_up(self) -> None:
        """Make every check that is owed."""
        if self._reviewed != (revision := self._book.revision):
            if self._watch.storing(lambda: self._writer.store.unsettled()):
                self._run(partial(settle, self._path))
            self._reviewed = revision
        if self._book.finishing:
            self._check_owed()

    def _check_owed(self) -> None:
        while owed := self._watch.storing(self._book.owed):
            stamp = self._watch.storing(lambda: self._writer.store.stamp())
            found = self._run(partial(check_pass, self._path, owed[0]))
            failed = self._watch.storing(partial(self._book.give_up, owed[0], stamp))
            self._watch.report_check(f"{NOT_FINAL}: {found}" if failed else None)

    def _run(self, work: Callable[[Advance], str], level: int = logging.INFO) -> str:
        """Returns what it found, or why it failed."""
        tries = int(self._watch.storing(lambda: self._writer.store.notes()).get(_TRIES, 0))
        self._note_tries(tries + 1)
        try:
            if tries >= MAX_TRIES:
                found = f"{tries} checks of the log never ended: `casedhole reprocess` it"
                log.warning("%s", found)
            elif found := self._watch.in_background(work):
                log.log(level, "%s", found)
        except (AbandonedError, AcquisitionLostError):
            raise
        except Exception as error:  # the results stand as they were, and measuring must go on
            found = f"the check failed ({error})"
            unexpected = not isinstance(error, StoreError)
            log.warning("the log could not be checked: %s", error, exc_info=unexpected)
        finally:
            self._note_tries(0)
        return found

    def _note_tries(self, tries: int) -> None:
        self._watch.storing(lambda: self._writer.store.keep_notes({_TRIES: str(tries)}))
