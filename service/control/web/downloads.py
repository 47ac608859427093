"""The stored log for the page and for download, read off the event loop and only once."""

import tempfile
import threading
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple

from service.control.commands import Commands
from service.errors import InputError
from service.station.results import Survey


class Format(StrEnum):
    """The ending of a download."""

    LAS = "las"
    CSV = "csv"
    PNG = "png"
    PDF = "pdf"


MEDIA_TYPES = {
    Format.LAS: "text/plain",
    Format.CSV: "text/csv",
    Format.PNG: "image/png",
    Format.PDF: "application/pdf",
}


class Choice(NamedTuple):
    """Which stations a download holds, and how."""

    ending: Format
    job: int | None
    pass_number: int | None
    repeat_pass: int | None
    feet: bool
    top_m: float | None
    bottom_m: float | None
    singly: bool


class Archive:
    """However many clients ask, a view is made once until the store changes.

    Only the last file of each format is kept, so that memory does not grow with the asking.
    """

    def __init__(self, commands: Commands) -> None:
        self._commands = commands
        self._reading, self._exporting = threading.Lock(), threading.Lock()
        self._in_hand: tuple[object, Survey] | None = None
        self._files: dict[Format, tuple[Choice, Survey, bytes]] = {}

    def survey(self, job: int | None = None, pass_number: int | None = None) -> Survey:
        """The stations of a job, or of one of its passes."""
        if job or pass_number:
            return self._commands.logbook.survey(job, pass_number)
        with self._reading:
            status = self._commands.status()
            version = status.stations, status.revision, status.job
            if self._in_hand is None or self._in_hand[0] != version:
                self._in_hand = version, self._commands.survey()
            return self._in_hand[1]

    def file(self, choice: Choice) -> bytes:
        """What ``casedhole export`` would write."""
        with self._exporting:
            survey = self.survey(choice.job)
            kept = self._files.get(choice.ending)
            if kept is None or kept[0] != choice or kept[1] is not survey:
                kept = self._files[choice.ending] = choice, survey, _export(survey, choice)
            return kept[2]


def _export(survey: Survey, choice: Choice) -> bytes:
    from service.export import export_survey

    if not survey.stations:
        raise InputError("no station is stored yet")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / f"log.{choice.ending}"
        export_survey(
            survey,
            path,
            feet=choice.feet,
            top_m=choice.top_m,
            bottom_m=choice.bottom_m,
            pass_number=choice.pass_number,
            repeat_pass=choice.repeat_pass,
            singly=choice.singly,
        )
        return path.read_bytes()
