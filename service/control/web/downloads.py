"""The stored log for the page and for download, read off the event loop and only once."""

import tempfile
import threading
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple

from service.control.commands import Commands
from service.errors import InputError
from service.station.results import StationResult, Survey


class Format(StrEnum):
    """The ending of a download."""

    LAS = "las"
    DLIS = "dlis"
    CSV = "csv"
    PNG = "png"
    PDF = "pdf"


MEDIA_TYPES = {
    Format.LAS: "text/plain",
    Format.DLIS: "application/octet-stream",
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


class Download(NamedTuple):
    """A file, under a name that tells it from any other."""

    name: str
    content: bytes


class Archive:
    """However many clients ask, a view is made once until the store changes.

    Only the last file of each format is kept, so that memory does not grow with the asking.
    """

    def __init__(self, commands: Commands, store_path: Path) -> None:
        self._commands, self._store_path = commands, store_path
        self._reading, self._exporting = threading.Lock(), threading.Lock()
        self._in_hand: tuple[object, Survey] | None = None
        self._files: dict[Format, tuple[Choice, Survey, Download]] = {}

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

    def combined(
        self, job: int | None, pass_number: int | None, repeat_pass: int | None
    ) -> list[StationResult]:
        """The rows of the main curve."""
        from service.export import combined

        return combined(self.survey(job), pass_number=pass_number, repeat_pass=repeat_pass)

    def file(self, choice: Choice) -> Download:
        """What ``casedhole export`` would write."""
        with self._exporting:
            survey = self.survey(choice.job)
            kept = self._files.get(choice.ending)
            if kept is None or kept[0] != choice or kept[1] is not survey:
                kept = self._files[choice.ending] = choice, survey, self._export(survey, choice)
            return kept[2]

    def package(
        self,
        job: int | None,
        pass_number: int | None,
        repeat_pass: int | None,
        feet: bool,
        provisional: bool,
    ) -> Download:
        """What ``casedhole deliver`` would write, zipped."""
        from service.export import package_zip

        with self._exporting:
            name, content = package_zip(
                self._store_path,
                job=job,
                pass_number=pass_number,
                repeat_pass=repeat_pass,
                feet=feet,
                provisional=provisional,
            )
        return Download(name, content)

    def _export(self, survey: Survey, choice: Choice) -> Download:
        from service.export import download_name, export_survey

        if not survey.stations:
            raise InputError("no station is stored yet")
        options = choice._asdict()
        del options["ending"], options["job"]
        # A command layer of a program's own need not keep a store.
        store = self._store_path if self._store_path.exists() else None
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / f"log.{choice.ending}"
            export_survey(survey, path, store=store, **options)
            return Download(download_name(survey, path.suffix, **options), path.read_bytes())
