"""The routes that wait for the disk. As plain functions they run in worker threads."""

from dataclasses import replace
from typing import Annotated, Any

from fastapi import APIRouter, Path, Query, Response

from service.control.commands import Commands
from service.control.web.downloads import MEDIA_TYPES, Archive, Choice, Format
from service.control.web.orders import (
    LARGEST_NUMBER,
    Arming,
    Limits,
    NewCorrection,
    NewJob,
    SurfaceTime,
)
from service.control.web.replies import (
    Addresses,
    Corrections,
    DaemonStatus,
    Jobs,
    Json,
    StoredStation,
    failure,
    status_reply,
)
from service.errors import InputError
from service.station.jobs import Correction
from service.station.results import Survey

JobNumber = Annotated[
    int | None, Query(ge=1, le=LARGEST_NUMBER, description="Left out: the job in hand.")
]
PassNumber = Annotated[
    int | None, Query(ge=1, le=LARGEST_NUMBER, description="Left out: every pass.")
]
Depth = Annotated[float | None, Query(allow_inf_nan=False)]


def job_routes(commands: Commands, addresses: Addresses) -> APIRouter:
    """Commands whose effect is on the disk by the time they answer with the status."""
    routes = APIRouter()

    @routes.post("/jobs", response_model=DaemonStatus)
    def start_job(job: NewJob | None = None) -> Json:
        """Close the job in hand, and start another."""
        commands.logbook.start_job(**dict(job or NewJob()))
        return status_reply(commands, addresses)

    @routes.post("/passes", response_model=DaemonStatus)
    def start_pass() -> Json:
        """Close the pass in hand, unless it is empty. A plan or a schedule starts over."""
        commands.logbook.start_pass()
        return status_reply(commands, addresses)

    @routes.post("/arm", response_model=DaemonStatus)
    def arm(arming: Arming | None = None) -> Json:
        """Start memory mode's delay now. After it, the current goes on unasked."""
        commands.logbook.arm(arming.start_delay_s if arming else None)
        return status_reply(commands, addresses)

    @routes.post("/disarm", response_model=DaemonStatus)
    def disarm() -> Json:
        """Stop, and measure nothing unasked until armed, even after a restart."""
        commands.logbook.disarm()
        return status_reply(commands, addresses)

    @routes.post("/time", response_model=DaemonStatus)
    def set_time(time: SurfaceTime) -> Json:
        """Record how far the surface clock is from the tool's, which is left alone."""
        commands.logbook.set_time(time.unix_s)
        return status_reply(commands, addresses)

    @routes.post("/limits", response_model=DaemonStatus)
    def set_limits(limits: Limits | None = None) -> Json:
        """Set the precision and the greatest drive, from the next station on."""
        commands.logbook.set_limits(**dict(limits or Limits()))
        return status_reply(commands, addresses)

    return routes


def log_routes(commands: Commands) -> APIRouter:
    """What is stored, and corrections to it."""
    routes, archive = APIRouter(), Archive(commands)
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
        return Json(commands.logbook.correct(Correction(**dict(correction))))

    @routes.get("/log", response_model=Survey)
    def log(
        skip: Annotated[int, Query(ge=0, description="Stations already held.")] = 0,
        job: JobNumber = None,
        pass_number: PassNumber = None,
    ) -> Json:
        """A job's stations, in the order measured, less those discarded."""
        survey = archive.survey(job, pass_number)
        return Json(replace(survey, stations=survey.stations[skip:]))

    @routes.get("/log.{ending}", response_class=Response, responses={200: contents})
    def download(
        ending: Format,
        job: JobNumber = None,
        pass_number: PassNumber = None,
        repeat_pass: Annotated[
            int | None, Query(ge=1, description="A pass to set beside the rest, not combine.")
        ] = None,
        feet: bool = False,
        top_m: Depth = None,
        bottom_m: Depth = None,
        singly: Annotated[bool, Query(description="Do not combine repeats.")] = False,
    ) -> Response:
        """A job's stations as a file."""
        choice = Choice(ending, job, pass_number, repeat_pass, feet, top_m, bottom_m, singly)
        content = archive.file(choice)
        headers = {"Content-Disposition": f'attachment; filename="log.{ending}"'}
        return Response(content, headers=headers, media_type=MEDIA_TYPES[ending])

    return routes
