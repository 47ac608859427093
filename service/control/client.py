"""Command a running daemon from the same machine, through the socket beside its store."""

import json
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from typing import Any

from service.control import local
from service.control.commands import NOT_FINAL, BusyError, Problem, State
from service.errors import InputError, ServiceError
from service.station.jobs import Correction

Row = dict[str, Any]

POLL_S = 0.1
_IN_HAND = (State.PREPARING, State.MEASURING, State.STORING, State.TESTING)
_ASKED = ("kind", "station", "depth_m", "text", "job")  # the store fills in the rest
_OF_A_MATCH = ("pass_number", "shift_m", "stretch", "sigma_m")
_ERRORS: dict[int, type[Exception]] = {
    HTTPStatus.CONFLICT: BusyError,
    HTTPStatus.UNPROCESSABLE_ENTITY: InputError,
}


def _working(status: Row) -> bool:
    return bool(status["current_on"]) or status["state"] in _IN_HAND


def _asked(correction: Correction) -> Row:
    given = asdict(correction).items()
    return {
        k: value for k, value in given if k in _ASKED or (k in _OF_A_MATCH and value is not None)
    }


class NoDaemonError(ServiceError):
    """No daemon is running on that store."""


class Client:
    """The daemon that writes to ``store_path``. Answers are the HTTP API's JSON objects."""

    def __init__(self, store_path: Path | str, timeout_s: float = 30.0) -> None:
        self._store_path = Path(store_path)
        self._timeout_s = timeout_s

    def status(self) -> Row:
        """State, health and the last result."""
        return self._ask("GET", "status")

    def measure(
        self, depth_m: float, request_id: str | None = None, temperature_c: float | None = None
    ) -> int:
        """Start a set-down and return its ticket."""
        more = {} if temperature_c is None else {"temperature_c": temperature_c}
        answer = self._ask("POST", "measure", depth_m=depth_m, request_id=request_id, **more)
        return int(answer["ticket"])

    def wait(self, ticket: int, watch: Callable[[Row], None] | None = None) -> Row:
        """A ticket's last result once it is stored. ``watch`` is shown each status meanwhile."""
        return self.wait_all(ticket, watch)[-1]

    def wait_all(self, ticket: int, watch: Callable[[Row], None] | None = None) -> list[Row]:
        """The same with every depth of the set-down, from the top."""
        try:
            while not (outcome := self._ask("GET", f"tickets/{ticket}"))["done"]:
                if watch:
                    watch(self.status())
                time.sleep(POLL_S)
        except NoDaemonError:
            raise NoDaemonError("the daemon ended before it reported the station") from None
        if outcome["result"] is None:
            raise ServiceError(f"the station gave no result: {outcome['error']}")
        return list(outcome.get("results") or [outcome["result"]])

    def stop(self) -> Row:
        """End the station in hand, and return the status once the current is off."""
        status = self._ask("POST", "stop")
        ticket, deadline = status["ticket"], time.monotonic() + self._timeout_s
        while status["ticket"] == ticket and _working(status) and time.monotonic() < deadline:
            time.sleep(POLL_S)
            status = self.status()
        if status["ticket"] == ticket and status["current_on"]:
            raise ServiceError(
                "the daemon took the command but still reports the current on: "
                "end it and run `casedhole safe`"
            )
        return status

    def hold(self) -> Row:
        """Stop until ``resume``. Returns once the current is off, and the store says so too."""
        self._ask("POST", "hold")
        status, deadline = self.stop(), time.monotonic() + self._timeout_s
        while not status["lasting_hold"]:
            if time.monotonic() > deadline:
                raise ServiceError("stopped, but the hold is not in the store: see `status`")
            time.sleep(POLL_S)
            status = self.status()
        return status

    def finish(self, shutdown: bool = False) -> Row:
        """Close the pass in hand, and return the status once every result is final.

        With ``shutdown``, it returns once the daemon has closed the store.
        """
        status = self._ask("POST", "finish", shutdown=shutdown, wait=False)
        while status["finishing"] or (shutdown and status["state"] != State.SHUT_DOWN):
            time.sleep(POLL_S)
            status = self.status()
        if NOT_FINAL in (failure := status["problems"].get(Problem.STORE, "")):
            raise ServiceError(failure)
        return status

    def resume(self) -> Row:
        """Go on with a plan or schedule that ``stop`` or ``hold`` held."""
        return self._ask("POST", "resume")

    def self_test(self) -> list[Row]:
        """Run the self-test, which switches the current on, and return its verdicts."""
        report = self._ask("POST", "self-test")["self_test"]
        while not report["done"]:
            time.sleep(POLL_S)
            if (report := self.status()["self_test"]) is None:
                raise NoDaemonError("the daemon ended before it reported the self-test")
        if report["error"]:
            raise ServiceError(f"the self-test gave no verdicts: {report['error']}")
        return list(report["verdicts"])

    def listen(self, duration_s: float | None = None) -> Row:
        """Record the noise with the current off. Returns ``settings``, and ``words`` in base64."""
        number = self._ask("POST", "listen", duration_s=duration_s)["number"]
        while not (heard := self._ask("GET", f"listen/{number}"))["done"]:
            time.sleep(POLL_S)
        if heard["error"]:
            raise ServiceError(f"the tool could not listen: {heard['error']}")
        return self._ask("GET", f"listen/{number}/words")

    def arm(self, start_delay_s: float | None = None) -> Row:
        """Start memory mode's delay now: the config's, unless another is given."""
        return self._ask("POST", "arm", start_delay_s=start_delay_s)

    def disarm(self) -> Row:
        """Stop memory mode until it is armed again, and return once the current is off."""
        self._ask("POST", "disarm")
        return self.stop()

    def set_time(self, unix_s: float) -> Row:
        """Tell the tool what the surface clock reads now."""
        return self._ask("POST", "time", unix_s=unix_s)

    def set_limits(self, precision: float | None = None, max_drive_s: float | None = None) -> Row:
        """Change the precision or the greatest drive, from the next station on."""
        return self._ask("POST", "limits", precision=precision, max_drive_s=max_drive_s)

    def start_pass(self) -> Row:
        """Close the pass in hand, and begin the next."""
        return self._ask("POST", "passes")

    def start_job(
        self, well: Mapping[str, Any] | None = None, casing: Mapping[str, Any] | None = None
    ) -> Row:
        """Close the job in hand. Each argument replaces the config's block of that name."""
        return self._ask("POST", "jobs", well=well, casing=casing)

    def correct(self, correction: Correction) -> Correction:
        """Make a correction and return it as stored, with number 0 if it changed nothing."""
        return Correction(**self._ask("POST", "corrections", **_asked(correction)))

    def correct_all(self, corrections: Sequence[Correction]) -> list[Correction]:
        """Make all of these or none."""
        if len(corrections) == 1:
            return [self.correct(corrections[0])]
        answer = self._ask("POST", "corrections/batch", corrections=[*map(_asked, corrections)])
        return [Correction(**made) for made in answer["corrections"]]

    def _ask(self, method: str, route: str, **body: Any) -> Row:
        deadline = time.monotonic() + self._timeout_s
        code, answer = self._exchange(method, route, body)
        while code == HTTPStatus.TOO_MANY_REQUESTS and time.monotonic() < deadline:
            code, answer = self._exchange(method, route, body)
        if code >= HTTPStatus.BAD_REQUEST:
            raise _ERRORS.get(code, ServiceError)(answer["error"])
        return answer

    def _exchange(self, method: str, route: str, body: Row) -> tuple[int, Row]:
        connection = HTTPConnection("localhost")
        try:
            connection.sock = local.connect(self._store_path, self._timeout_s)
            content = json.dumps(body).encode() if body else None
            headers = {"Content-Type": "application/json"}
            connection.request(method, f"/api/v1/{route}", content, headers)
            response = connection.getresponse()
            return response.status, json.load(response)
        except (OSError, HTTPException, ValueError) as error:
            raise self._explain(error) from error
        finally:
            connection.close()

    def _explain(self, error: Exception) -> ServiceError:
        store = self._store_path
        if isinstance(error, FileNotFoundError | NotADirectoryError | ConnectionRefusedError):
            return NoDaemonError(f"no daemon is running on {store}: start one with `casedhole run`")
        if isinstance(error, ConnectionError):
            return NoDaemonError(f"the daemon on {store} closed the connection without answering")
        if isinstance(error, PermissionError):
            return ServiceError(
                f"no permission to use {local.socket_path(store)}: "
                "run this as the daemon's user, as a member of its group, or with sudo"
            )
        if isinstance(error, TimeoutError):
            return ServiceError(f"the daemon on {store} did not answer in {self._timeout_s:g} s")
        return ServiceError(f"cannot talk to the daemon on {store}: {error}")
