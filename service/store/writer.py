"""Writing to a store. Each method is one durable transaction."""

import json
import sqlite3
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal

from service.errors import InputError
from service.station.entry import Entry
from service.station.jobs import Correction
from service.station.recording import Recording
from service.station.results import StationResult
from service.store import corrections, rows, runs
from service.store.connection import explaining, transaction
from service.store.fits import Fit, fit_to_row
from service.store.reader import Reader
from service.store.records import LOOKED_UP
from service.store.runs import Place


@cache
def boot_id() -> str:
    """Names this boot: monotonic times can be compared only within one."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return ""


@dataclass(frozen=True)
class ScheduleMark:
    """How far memory mode had come at one moment."""

    elapsed_s: float
    monotonic_s: float
    boot_id: str
    first_boot_id: str


class Writer(Reader):
    """A store that is also written to."""

    _UPGRADES = True

    @contextmanager
    def together(self) -> Iterator[None]:
        """Make every write in the block one transaction."""
        with explaining(self.path), transaction(self._connection):
            yield

    def begin_run(self, kind: Literal["acquire", "reprocess"], settings: Mapping[str, Any]) -> int:
        """Record the software and the settings of a run, and return its number.

        Acquisition goes on in the pass in hand, unless the settings are those of another job.
        """
        with self.together():
            if kind == "reprocess":
                return self._begin_run({"kind": kind}, settings)
            last = runs.acquisitions(self._connection)[-1:]
            same = last and not runs.another_job(last[0].settings, settings)
            job = runs.last_job(self._connection, self.entries()) + 1
            place = last[0].place if same else Place(job, 1)
            return self._begin_run({"kind": kind} | place._asdict(), settings)

    def next_station(self) -> int:
        """The next station's number. That of a lost station is never used again."""
        with explaining(self.path):
            return rows.last_id(self._connection, "stations") + 1

    def add_station(self, entry: Entry, recording: Recording, result: StationResult) -> None:
        """Store a station's words and its result together."""
        row = {name: value for name, value in asdict(entry).items() if name not in LOOKED_UP}
        row["words"] = recording.to_bytes()
        with self.together():
            rows.put(self._connection, "stations", row)
            self._put_result(result, entry.run, self._lone_entry(row))
        self._checkpoint()

    def add_zero_test(self, run: int, setup: str, recording: Recording) -> int:
        """Store a zero test, and return its number."""
        row = {"run": run, "setup": setup, "words": recording.to_bytes()}
        with self.together():
            return self._append("zero_tests", row)

    def replace_results(self, results: Iterable[tuple[StationResult, int]]) -> None:
        """Put recomputed results, each with its run, in place of the old ones."""
        with self.together():
            entries = {entry.id: entry for entry in self.entries()}
            for result, run in results:
                self._put_result(result, run, entries.get(result.station))

    def replace_fits(self, fits: Mapping[int, Fit]) -> None:
        """Store stations' fits, in place of any that they had."""
        with self.together():
            for station, fit in fits.items():
                rows.put(self._connection, "fits", fit_to_row(station, fit))

    def set_depths(self, depths: Mapping[int, tuple[float | None, bool]]) -> None:
        """Give stations their depth, and say whether the tool moved during each."""
        with self.together():
            for station, (depth_m, moved) in depths.items():
                depth_m = None if depth_m is None else float(depth_m)
                row = {"id": int(station), "depth_m": depth_m, "moved": bool(moved)}
                rows.put(self._connection, "depths", row)

    def correct(self, correction: Correction) -> Correction:
        """Make a correction and return it as stored, with number 0 if it changes nothing."""
        corrections.check(correction)
        with self.together():
            made = self._completed(correction)
            if self._changes_nothing(made):
                return made
            made = replace(made, number=rows.last_id(self._connection, "corrections") + 1)
            rows.put(self._connection, "corrections", corrections.to_row(made))
            if made.kind == "depth" and made.station:
                _, moved = self._depths(made.station)[made.station]
                self.set_depths({made.station: (made.depth_m, moved)})
        self._checkpoint()
        return made

    def schedule_mark(self) -> ScheduleMark | None:
        """Where memory mode had got to, if it has begun."""
        with explaining(self.path):
            for row in rows.whole_rows(self._connection, "schedule"):
                del row["id"], row["checksum"]
                return ScheduleMark(**row)
        return None

    def mark_schedule(self, mark: ScheduleMark) -> None:
        """Note where memory mode has got to."""
        with self.together():
            rows.put(self._connection, "schedule", {"id": 1} | asdict(mark))

    def _checkpoint(self) -> None:
        """So that a copy of the main file alone is complete. The commit stands whether or not."""
        with suppress(sqlite3.Error):
            if not self._connection.in_transaction:
                self._connection.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()

    def _put_result(self, result: StationResult, run: int, entry: Entry | None) -> None:
        """Whoever computed it, a result belongs where its station does."""
        place = {name: getattr(entry, name) for name in LOOKED_UP} if entry else {}
        rows.put(self._connection, "results", rows.result_to_row(result, run) | place)

    def _begin_run(self, row: rows.Row, settings: Mapping[str, Any]) -> int:
        return self._append(
            "runs",
            row
            | {
                "started_unix_s": time.time(),
                "boot_id": boot_id(),
                "software": f"casedhole {version('casedhole')}",
                "settings": json.dumps(settings),
            },
        )

    def _completed(self, correction: Correction) -> Correction:
        """With its job, its time and what it replaces."""
        job, depth_m, name = correction.job, None, None
        if correction.station is not None:
            result = self.result(correction.station)
            if job not in (None, result.job):
                raise InputError(f"station {result.station} is in job {result.job}, not job {job}")
            job, depth_m = result.job, result.depth_m if correction.kind == "depth" else None
        else:
            job = self._job_in_hand() if job is None else job
            self.require(job)
            name = self._well_of(job) if correction.kind == "rename" else None
        return replace(
            correction,
            job=job,
            text=correction.text.strip(),
            number=0,
            made_unix_s=time.time(),
            previous_depth_m=depth_m,
            previous_name=name,
        )

    def _job_in_hand(self) -> int:
        """That of the last run, unless a later job's run is damaged."""
        every_run = runs.acquisitions(self._connection)
        jobs = [self._latest_job(every_run) or 0, *(run.place.job for run in every_run[-1:])]
        if not max(jobs):
            raise InputError(f"{self.path} has no job yet")
        return max(jobs)

    def _changes_nothing(self, made: Correction) -> bool:
        if made.kind == "depth":
            return made.depth_m == made.previous_depth_m
        if made.kind == "rename":
            return made.text == made.previous_name
        if made.kind != "remark":
            return (made.station in self.discarded()) == (made.kind == "discard")
        earlier = corrections.remarks(self.corrections(made.job))
        if len(earlier) >= corrections.MAX_REMARKS:
            raise InputError(f"job {made.job} has {len(earlier)} remarks, which is the most")
        return earlier[-1:] == corrections.remarks([made])  # the same one sent twice

    def _append(self, table: str, row: rows.Row) -> int:
        # A salvaged store may refer to a lost row, whose number must not come to mean another.
        column = {"runs": "run", "zero_tests": "zero_test"}[table]
        (last,) = self._connection.execute(
            f"SELECT max(n) FROM (SELECT max(id) AS n FROM {table} "
            f"UNION SELECT max({column}) FROM stations)"
        ).fetchone()
        number = int(last or 0) + 1
        rows.put(self._connection, table, {"id": number} | row)
        return number


def assign_depths(path: Path | str, depths: Mapping[int, tuple[float | None, bool]]) -> None:
    """Give stations their depth and say whether the tool moved. The raw record is not touched."""
    with Writer(path) as writer:
        writer.set_depths(depths)
