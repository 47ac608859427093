"""Use the disk without ever keeping a stop waiting on the line behind it."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from service.control.commands import BusyError

T = TypeVar("T")

PATIENCE_S = 0.5  # under the second for which a controller usually waits
MOST_CALLS = 8


class Disk:
    """Each call gets a daemon thread: a pool's would keep the process alive on a stuck card."""

    def __init__(self) -> None:
        self._places = threading.Semaphore(MOST_CALLS)

    async def call(self, function: Callable[[], T]) -> T:
        """What ``function`` gives. If it is slow it goes on, and this raises ``TimeoutError``."""
        if not self._places.acquire(blocking=False):
            raise BusyError("the store is not answering")
        answer: Future[T] = Future()
        answer.set_running_or_notify_cancel()

        def work() -> None:
            try:
                answer.set_result(function())
            except Exception as error:
                answer.set_exception(error)
            finally:
                self._places.release()

        threading.Thread(target=work, name="modbus_disk", daemon=True).start()
        return await asyncio.wait_for(asyncio.wrap_future(answer), PATIENCE_S)
