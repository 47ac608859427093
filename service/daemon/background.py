"""Long computing in a thread of its own, so that the supervisor goes on feeding the watchdog."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from service.errors import ServiceError

T = TypeVar("T")

PATIENCE_S = 1800.0  # with no sign of progress; a small board fits a long survey slowly


class AbandonedError(Exception):
    """The daemon was told to shut down while it waited."""


def run_in_background(
    work: Callable[[Callable[[], None]], T], meanwhile: Callable[[], None], wake: Callable[[], None]
) -> T:
    """Call ``meanwhile`` until ``work`` is done. If that raises, the work is given up.

    The work is handed a function to call as it goes on.
    """
    future: Future[T] = Future()
    given_up, deadline_s = False, time.monotonic() + PATIENCE_S

    def advance() -> None:
        nonlocal deadline_s
        if given_up:
            raise AbandonedError
        deadline_s = time.monotonic() + PATIENCE_S

    def run() -> None:
        try:
            future.set_result(work(advance))
        except Exception as error:
            future.set_exception(error)
        wake()

    threading.Thread(target=run, name="background", daemon=True).start()
    try:
        while not future.done():
            if time.monotonic() > deadline_s:
                raise ServiceError(f"recomputing made no progress in {PATIENCE_S:g} s")
            meanwhile()
    finally:
        given_up = True
    return future.result()
