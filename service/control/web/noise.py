"""The routes for listening to the tool, and for the spectrum of a listening or of a station."""

import threading
from base64 import b64encode
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Query

from service.config.measurement import MeasurementSettings
from service.control.commands import BusyError, Commands
from service.control.web.messages import LARGEST_NUMBER, Json, Listen
from service.errors import InputError, ServiceError
from service.station.recording import Recording

Number = Annotated[int | None, Query(ge=1, le=LARGEST_NUMBER)]


@dataclass(frozen=True)
class Heard:
    """How far a listening has come. Once done, it has words or the reason there are none."""

    number: int
    done: bool
    error: str | None


@dataclass(frozen=True)
class Words:
    """A recording in base64, as a store holds it, and the settings that it was made under."""

    words: str
    settings: dict[str, Any]


@dataclass(frozen=True)
class Spectra:
    """The lines of `casedhole scope --json` without their waveforms, and its remarks."""

    title: str
    channels: list[dict[str, Any]]
    remarks: list[str]


def noise_routes(commands: Commands, store_path: Path) -> APIRouter:
    """However many clients ask, one spectrum is worked out at a time, and only once."""
    routes, working = APIRouter(), threading.Lock()

    def state_of(number: int, code: int = 200) -> Json:
        found = commands.listening(number)
        return Json(Heard(number, found.done, found.error), code)

    def recorded(number: int) -> tuple[Recording, MeasurementSettings]:
        found = commands.listening(number)
        if not found.done:
            raise BusyError("the tool is still listening")
        if found.recording is None:
            raise ServiceError(f"the tool could not listen: {found.error}")
        return found.recording, found.settings

    @lru_cache(maxsize=2)
    def spectra(station: int | None, listening: int | None) -> Spectra:
        from service.scope.view import View

        if listening:
            view = View(*recorded(listening), commands.status().simulated)
        else:
            view = View.of_station(store_path, station)
        return Spectra(view.title, view.rows(waveforms=False), view.remarks())

    @routes.post("/listen", response_model=Heard, status_code=202)
    async def listen(asked: Listen | None = None) -> Json:
        """Record the noise. The current stays off."""
        return state_of(commands.listen((asked or Listen()).duration_s), 202)

    @routes.get("/listen/{number}", response_model=Heard)
    async def listening(number: int) -> Json:
        """Whether the latest listening is over."""
        return state_of(number)

    @routes.get("/listen/{number}/words", response_model=Words)
    def words(number: int) -> Json:
        """What it recorded."""
        recording, settings = recorded(number)
        kept = settings.model_dump(mode="json", include=set(MeasurementSettings.model_fields))
        return Json(Words(b64encode(recording.to_bytes()).decode(), kept))

    @routes.get("/spectrum", response_model=Spectra)
    def spectrum(station: Number = None, listening: Number = None) -> Json:
        """Each channel's spectrum and tones, of either a stored station or the latest listening."""
        if (station is None) == (listening is None):
            raise InputError("give either `station` or `listening`")
        with working:
            return Json(spectra(station, listening))

    return routes
