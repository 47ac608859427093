"""The stored log for the page and for download, read off the event loop and only once."""

import tempfile
import threading
from enum import StrEnum
from pathlib import Path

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


class Archive:
    """However many clients ask, each view of the store is made once per stored station."""

    def __init__(self, commands: Commands) -> None:
        self._commands = commands
        self._reading, self._exporting = threading.Lock(), threading.Lock()
        self._survey: tuple[int, Survey] | None = None
        self._files: dict[Format, tuple[Survey, bytes]] = {}

    def survey(self) -> Survey:
        """Everything stored so far."""
        with self._reading:
            count = self._commands.status().stations
            if self._survey is None or self._survey[0] != count:
                self._survey = count, self._commands.survey()
            return self._survey[1]

    def file(self, ending: Format) -> bytes:
        """What ``casedhole export`` would write."""
        with self._exporting:
            survey = self.survey()
            if ending not in self._files or self._files[ending][0] is not survey:
                self._files[ending] = survey, _export(survey, ending)
            return self._files[ending][1]


def _export(survey: Survey, ending: Format) -> bytes:
    from service.export import export_survey

    if not survey.stations:
        raise InputError("no station is stored yet")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / f"log.{ending}"
        export_survey(survey, path)
        return path.read_bytes()
