"""The SQLite store: raw words, results and the settings of every run. See docs/store.md."""

from service.station.entry import Entry
from service.station.jobs import Correction, Job, Pass
from service.store.connection import is_store
from service.store.fits import Fit
from service.store.integrity import Report, salvage, verify
from service.store.reader import Reader, read_survey
from service.store.writer import Writer, assign_depths

__all__ = [
    "Correction",
    "Entry",
    "Fit",
    "Job",
    "Pass",
    "Reader",
    "Report",
    "Writer",
    "assign_depths",
    "is_store",
    "read_survey",
    "salvage",
    "verify",
]
