"""The routes. Commands run on the event loop, so a stop never waits for a worker thread."""

from importlib.resources import files
from pathlib import PurePath
from typing import Any

from fastapi import APIRouter, Depends, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.security import HTTPBearer
from starlette.exceptions import HTTPException

from dsp.errors import DataError
from service.control.commands import BusyError, Commands, Live, Outcome
from service.control.web.logbook import job_routes, log_routes
from service.control.web.orders import Order
from service.control.web.replies import (
    Addresses,
    DaemonStatus,
    Failure,
    Json,
    Ticket,
    TicketOutcome,
    failure,
    status_reply,
)
from service.errors import InputError, ServiceError

_PAGE_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_CODES = {BusyError: 409, InputError: 422, DataError: 422, ServiceError: 503}
_FAILURES: dict[int | str, dict[str, Any]] = {
    "4XX": {"model": Failure, "description": "Refused: 409 when busy, 422 for a bad value."},
    "5XX": {"model": Failure, "description": "The daemon could not do it."},
}


def build_app(commands: Commands, addresses: Addresses) -> FastAPI:
    """The API and the page. ``AccessControl`` must stand in front of it."""
    app = FastAPI(
        title="casedhole",
        summary="Command an instrument that measures resistivity through casing.",
        version="1",
        docs_url=None,  # both of FastAPI's viewers load from the internet
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )
    described = HTTPBearer(auto_error=False, description="Needed if the daemon has a token file.")
    for routes in (
        _command_routes(commands, addresses),
        job_routes(commands, addresses),
        log_routes(commands),
    ):
        app.include_router(
            routes, prefix="/api/v1", responses=_FAILURES, dependencies=[Depends(described)]
        )
    app.include_router(_page_routes(), include_in_schema=False)
    for kind in (*_CODES, RequestValidationError, HTTPException, Exception):
        app.add_exception_handler(kind, _explain)
    return app


def _command_routes(commands: Commands, addresses: Addresses) -> APIRouter:
    routes = APIRouter()

    @routes.get("/status", response_model=DaemonStatus)
    async def status() -> Json:
        """State, health and the last result."""
        return status_reply(commands, addresses)

    @routes.post("/measure", response_model=Ticket, status_code=202)
    async def measure(order: Order) -> Json:
        """Start a station. This switches the current on."""
        return Json(Ticket(commands.measure(order.depth_m, order.request_id)), 202)

    @routes.get("/tickets/{ticket}", response_model=TicketOutcome)
    async def outcome(ticket: int) -> Json:
        """How a station ended."""
        try:
            ended = commands.outcome(ticket)
        except InputError as error:
            return failure(404, str(error))
        return Json(TicketOutcome(**vars(ended or Outcome()), done=ended is not None))

    @routes.post("/stop", response_model=DaemonStatus)
    async def stop() -> Json:
        """Switch the current off, end the station in hand and hold any plan or schedule."""
        commands.stop()
        return await status()

    @routes.post("/resume", response_model=DaemonStatus)
    async def resume() -> Json:
        """Go on with a plan or schedule that a stop held."""
        commands.resume()
        return await status()

    @routes.post("/self-test", response_model=DaemonStatus, status_code=202)
    async def self_test() -> Json:
        """Test the board, which switches the current on. The report is in the status."""
        commands.self_test()
        return status_reply(commands, addresses, 202)

    @routes.get("/live", response_model=Live)
    def live() -> Json:  # it computes, so it runs in a worker thread
        """The last few seconds of both channels, and the estimates so far."""
        return Json(commands.live())

    return routes


def _page_routes() -> APIRouter:
    routes = APIRouter()
    page = {
        file.name: (file.read_bytes(), _PAGE_TYPES[ending])
        for file in (files(__package__) / "page").iterdir()
        if (ending := PurePath(file.name).suffix) in _PAGE_TYPES
    }

    @routes.api_route("/", methods=["GET", "HEAD"])
    @routes.api_route("/page/{name}", methods=["GET", "HEAD"])
    async def page_file(request: Request) -> Response:
        name = request.path_params.get("name", "index.html")
        if name not in page:
            raise HTTPException(404)
        content, media_type = page[name]
        return Response(content, media_type=media_type)

    return routes


async def _explain(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return failure(error.status_code, error.detail, error.headers)
    if isinstance(error, RequestValidationError):
        first = error.errors()[0]
        if first["type"] == "json_invalid" or tuple(first["loc"]) == ("body",):
            return failure(422, "the body must be a JSON object, sent as application/json")
        return failure(422, f"{first['loc'][-1]}: {first['msg']}")
    for kind, code in _CODES.items():
        if isinstance(error, kind):
            return failure(code, str(error))
    return failure(500, "the daemon failed to answer: its log says why")
