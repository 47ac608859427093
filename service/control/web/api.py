"""The routes.

Those that never wait are coroutines and run on the event loop, so a stop needs no worker thread.
Those that wait for the disk are plain functions, and run in one.
"""

import asyncio
import pathlib
import time
from importlib.resources import files
from typing import Annotated, Any
from urllib.parse import quote

from fastapi import APIRouter, Depends, FastAPI, Path, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.security import HTTPBearer
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException

from dsp.errors import DataError
from service.control.commands import BusyError, Commands, Live, Outcome
from service.control.links import has_finished
from service.control.web.downloads import MEDIA_TYPES, Archive, Choice, Download, Format
from service.control.web.messages import (
    LARGEST_NUMBER,
    Addresses,
    Arming,
    Change,
    Corrections,
    Curve,
    DaemonStatus,
    Failure,
    Finishing,
    Jobs,
    Json,
    Limits,
    Log,
    NewCorrection,
    NewCorrections,
    NewJob,
    Order,
    Point,
    StoredStation,
    SurfaceTime,
    Ticket,
    TicketOutcome,
    failure,
    status_reply,
)
from service.control.web.noise import noise_routes
from service.errors import InputError, ServiceError
from service.station.jobs import Correction
from service.station.results import StationResult

FINISH_WAIT_S = 100.0  # under the time for which a connection may await its answer

_PAGE_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_ZIP = "application/zip"
_CODES = {BusyError: 409, InputError: 422, DataError: 422, ServiceError: 503}
_FAILURES: dict[int | str, dict[str, Any]] = {
    "4XX": {
        "model": Failure,
        "description": "Refused: 409 when busy or stale, 422 for a bad value.",
    },
    "5XX": {"model": Failure, "description": "The daemon could not do it."},
}


JobNumber = Annotated[
    int | None, Query(ge=1, le=LARGEST_NUMBER, description="Left out: the job in hand.")
]
PassNumber = Annotated[
    int | None, Query(ge=1, le=LARGEST_NUMBER, description="Left out: every pass.")
]
RepeatPass = Annotated[
    int | None, Query(ge=1, description="A pass to set beside the rest, not combine.")
]
Depth = Annotated[float | None, Query(allow_inf_nan=False)]


def build_app(commands: Commands, addresses: Addresses, store_path: pathlib.Path) -> FastAPI:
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
        _job_routes(commands, addresses),
        _log_routes(commands, Archive(commands, store_path)),
        noise_routes(commands, store_path),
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
        given = order.model_dump(include={"temperature_c"}, exclude_none=True)
        return Json(Ticket(commands.measure(order.depth_m, order.request_id, **given)), 202)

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

    @routes.post("/hold", response_model=DaemonStatus)
    async def hold() -> Json:
        """Stop, and start nothing unasked until `resume`, even after a restart."""
        commands.hold()
        return await status()

    @routes.post("/resume", response_model=DaemonStatus)
    async def resume() -> Json:
        """Go on with a plan or schedule that a stop or a hold held."""
        commands.resume()
        return await status()

    @routes.post("/self-test", response_model=DaemonStatus, status_code=202)
    async def self_test() -> Json:
        """Test the board, which switches the current on. The report is in the status."""
        commands.self_test()
        return status_reply(commands, addresses, 202)

    @routes.get("/live", response_model=Live)
    def live() -> Json:  # it computes, so it runs in a worker thread
        """The last few seconds of every segment, and the estimates so far."""
        return Json(commands.live())

    return routes


def _job_routes(commands: Commands, addresses: Addresses) -> APIRouter:
    """Commands whose effect is on the disk by the time they answer with the status."""
    routes = APIRouter()

    @routes.post("/jobs", response_model=DaemonStatus)
    def start_job(job: NewJob | None = None) -> Json:
        """Close the job in hand, and start another."""
        job = job or NewJob()
        commands.logbook.start_job(job.well, job.casing, **job.basis())
        return status_reply(commands, addresses)

    @routes.post("/passes", response_model=DaemonStatus)
    def start_pass(change: Change | None = None) -> Json:
        """Close the pass in hand, unless it is empty. A plan or a schedule starts over."""
        commands.logbook.start_pass(**(change or Change()).basis())
        return status_reply(commands, addresses)

    @routes.post("/finish", response_model=DaemonStatus)
    async def finish(asked: Finishing | None = None) -> Json:
        """Close the pass in hand, and make every result final. 202 says that it is under way."""
        asked = asked or Finishing()
        await run_in_threadpool(commands.logbook.finish, asked.shutdown, asked.based_on)
        deadline_s = time.monotonic() + FINISH_WAIT_S * asked.wait
        while not has_finished(commands.status(), asked.shutdown):
            if time.monotonic() >= deadline_s:
                return status_reply(commands, addresses, 202)
            await asyncio.sleep(0.05)
        return status_reply(commands, addresses)

    @routes.post("/arm", response_model=DaemonStatus)
    def arm(arming: Arming | None = None) -> Json:
        """Start memory mode's delay now. After it, the current goes on unasked."""
        arming = arming or Arming()
        commands.logbook.arm(arming.start_delay_s, **arming.basis())
        return status_reply(commands, addresses)

    @routes.post("/disarm", response_model=DaemonStatus)
    def disarm() -> Json:
        """Stop, and measure nothing unasked until armed, even after a restart."""
        commands.logbook.disarm()
        return status_reply(commands, addresses)

    @routes.post("/time", response_model=DaemonStatus)
    def set_time(surface: SurfaceTime) -> Json:
        """Record how far the surface clock is from the tool's, which is left alone."""
        commands.logbook.set_time(surface.unix_s)
        return status_reply(commands, addresses)

    @routes.post("/limits", response_model=DaemonStatus)
    def set_limits(limits: Limits | None = None) -> Json:
        """Set the precision and the greatest drive, from the next station on."""
        limits = limits or Limits()
        commands.logbook.set_limits(limits.precision, limits.max_drive_s, **limits.basis())
        return status_reply(commands, addresses)

    return routes


def _log_routes(commands: Commands, archive: Archive) -> APIRouter:
    """What is stored, and corrections to it."""
    routes = APIRouter()
    contents: dict[str, Any] = {"content": {kind: {} for kind in MEDIA_TYPES.values()}}

    @routes.get("/jobs", response_model=Jobs)
    def jobs() -> Json:
        """Every job with its passes, oldest first."""
        return Json(Jobs(commands.logbook.jobs()))

    @routes.get("/stations/{station}", response_model=StoredStation)
    def station(station: Annotated[int, Path(le=LARGEST_NUMBER)]) -> Json:
        """Any stored result, of any job, even if it is discarded."""
        try:
            result, discarded = commands.logbook.result(max(station, 0))
        except InputError as error:
            return failure(404, str(error))
        return Json(StoredStation(**vars(result), discarded=discarded))

    @routes.get("/corrections", response_model=Corrections)
    def corrections(job: JobNumber = None) -> Json:
        """A job's corrections and remarks, oldest first."""
        return Json(Corrections(commands.logbook.corrections(job)))

    @routes.post("/corrections", response_model=Correction)
    def correct(correction: NewCorrection) -> Json:
        """Correct a depth, discard or restore a station, rename the well or add a remark."""
        return Json(commands.logbook.correct(correction.correction(), **correction.basis()))

    @routes.post("/corrections/batch", response_model=Corrections)
    def correct_all(batch: NewCorrections) -> Json:
        """Make all of these corrections, or none."""
        asked = [each.correction() for each in batch.corrections]
        return Json(Corrections(commands.logbook.correct_all(asked, batch.based_on)))

    @routes.get("/log", response_model=Log)
    def log(
        skip: Annotated[int, Query(ge=0, description="Stations already held.")] = 0,
        job: JobNumber = None,
        pass_number: PassNumber = None,
        digest: Annotated[
            str | None, Query(description="That of those stations: if any has changed, all come.")
        ] = None,
    ) -> Json:
        """A job's stations, in the order measured, less those discarded."""
        survey = archive.survey(job, pass_number)
        stations = survey.stations
        skip = min(skip, len(stations)) if digest in (None, _digest(stations[:skip])) else 0
        fields: dict[str, Any] = vars(survey) | {"stations": stations[skip:]}
        return Json(Log(**fields, skipped=skip, digest=_digest(stations)))

    @routes.get("/curve", response_model=Curve)
    def curve(
        job: JobNumber = None, pass_number: PassNumber = None, repeat_pass: RepeatPass = None
    ) -> Json:
        """The main curve as the files hold it, with the stations at each depth combined."""
        rows = archive.combined(job, pass_number, repeat_pass)
        return Json(Curve([Point(r.depth_m, r.resistivity_ohmm, r.sigma_ohmm) for r in rows]))

    @routes.get("/log.{ending}", response_class=Response, responses={200: contents})
    def download(
        ending: Format,
        job: JobNumber = None,
        pass_number: PassNumber = None,
        repeat_pass: RepeatPass = None,
        feet: bool = False,
        top_m: Depth = None,
        bottom_m: Depth = None,
        singly: Annotated[bool, Query(description="Do not combine repeats.")] = False,
    ) -> Response:
        """A job's stations as a file."""
        choice = Choice(ending, job, pass_number, repeat_pass, feet, top_m, bottom_m, singly)
        return _attachment(archive.file(choice), f"log.{ending}", MEDIA_TYPES[ending])

    @routes.get("/package.zip", response_class=Response, responses={200: {"content": {_ZIP: {}}}})
    def package(
        job: JobNumber = None,
        pass_number: PassNumber = None,
        repeat_pass: RepeatPass = None,
        feet: bool = False,
        provisional: Annotated[bool, Query(description="Even if it is not final.")] = False,
    ) -> Response:
        """Everything that is handed over, with checksums."""
        made = archive.package(job, pass_number, repeat_pass, feet, provisional)
        return _attachment(made, "package.zip", _ZIP)

    return routes


def _digest(stations: tuple[StationResult, ...]) -> str:
    """It need not outlive the daemon: a client whose digest is not known is sent everything."""
    return f"{hash(stations) % 2**64:016x}"


def _attachment(download: Download, plain_name: str, media_type: str) -> Response:
    """Browsers take the second name. Scripts that rely on the first keep it."""
    names = f"filename=\"{plain_name}\"; filename*=UTF-8''{quote(download.name, safe='')}"
    return Response(
        download.content, 200, {"Content-Disposition": f"attachment; {names}"}, media_type
    )


def _page_routes() -> APIRouter:
    routes = APIRouter()
    page = {
        file.name: (file.read_bytes(), _PAGE_TYPES[ending])
        for file in (files(__package__) / "page").iterdir()
        if (ending := pathlib.PurePath(file.name).suffix) in _PAGE_TYPES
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
