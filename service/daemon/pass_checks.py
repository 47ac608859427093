"""Checking each pass that has been closed, finished or corrected. A restart forgets none."""

import logging
from collections.abc import Callable
from functools import partial

from service.daemon.background import AbandonedError
from service.daemon.job_k import check_pass, settle, unify
from service.daemon.logbook import DaemonLogbook
from service.daemon.store_writer import StoreWriter
from service.daemon.watch import Watch
from service.store.connection import StoreError
from service.store.runs import Place

log = logging.getLogger(__name__)

MAX_TRIES = 3  # a check that kills the daemon, as a lack of memory would, must not do so for ever
_TRIES = "tries"  # the note of how many checks in a row have begun and not ended


class PassChecker:
    """The supervisor calls it between stations."""

    def __init__(self, writer: StoreWriter, book: DaemonLogbook, watch: Watch) -> None:
        self._writer, self._book, self._watch = writer, book, watch
        self._reviewed: tuple[Place, bool] | None = None

    def after_station(self) -> None:
        """Bring the job's results into line with each other."""
        terms, place = self._watch.storing(self._writer.terms), self._writer.place
        if terms.mixed:
            k_factor = terms.settings.k_factor
            self._run(partial(unify, self._writer.store.path, place.job, k_factor))
        if self._book.finished:
            self._reviewed = None  # it may have been finished, and checked, without this station
        elif terms.surveyed:
            self._run(partial(check_pass, self._writer.store.path, place), logging.DEBUG)
        self.catch_up()  # at once, so that a log that is shown as finished has been checked

    def catch_up(self) -> None:
        """Make every check that is owed."""
        book, writer = self._book, self._writer
        with book.lock:
            standing = in_hand, finished = writer.place, book.finished
            corrected, book.corrected = book.corrected, False
        if corrected and self._watch.storing(lambda: writer.store.unsettled()):
            self._run(partial(settle, writer.store.path, None if finished else in_hand))
        ended: dict[Place, int] = {}
        if standing != self._reviewed:
            unchecked = self._watch.storing(lambda: writer.store.unchecked())
            ended = {at: last for at, last in unchecked.items() if at != in_hand or finished}
        self._reviewed = standing
        made = [self._run(partial(check_pass, writer.store.path, place)) for place in sorted(ended)]
        if ended and all(made):
            self._watch.storing(lambda: writer.store.note_checked(max(ended.values())))

    def _run(self, work: Callable[[Callable[[], None]], str], level: int = logging.INFO) -> bool:
        """Returns false if it is worth trying again after a restart."""
        tries = int(self._watch.storing(lambda: self._writer.store.notes()).get(_TRIES, 0))
        self._note_tries(tries + 1)
        try:
            if tries >= MAX_TRIES:
                log.warning("%d checks of the log never ended: `casedhole reprocess` it", tries)
            elif found := self._watch.in_background(work):
                log.log(level, "%s", found)
        except AbandonedError:
            raise
        except StoreError as error:
            log.warning("the log could not be checked: %s", error)
            return False
        except Exception:  # the results stand as they were, and measuring must go on
            log.exception("the log could not be checked")
        finally:
            self._note_tries(0)
        return True

    def _note_tries(self, tries: int) -> None:
        self._watch.storing(lambda: self._writer.store.keep_notes({_TRIES: str(tries)}))
