"""Writing to a store. Each method is one durable transaction."""

import json
import sqlite3
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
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
from service.store import corrections, notes, rows, runs
from service.store.connection import StoreError, explaining, transaction
from service.store.depths import Depths, last_match
from service.store.fits import Fit, fit_to_row
from service.store.reader import LOOKED_UP, Reader
from service.store.runs import Place

# The columns of `stations` that name a row of another table.
_REFERENCES = {"runs": "run", "zero_tests": "zero_test", "calibrations": "calibration"}
_OF_THE_ENTRY = (*LOOKED_UP, "set_down", "tap", "temperature_c", "calibration")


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
    """A store that is also written to.

    A write that results follow from makes them no longer final, in the same transaction.
    """

    _UPGRADES = True

    def __init__(self, path: Path | str) -> None:
        super().__init__(path)
        self._file = self.path.absolute()
        self._identity = self._present_identity()
        self._revision: int | None = None

    @contextmanager
    def together(self) -> Iterator[None]:
        """Make every write in the block one transaction."""
        if self._connection.in_transaction:
            with explaining(self.path):
                yield
            return
        self._check_in_place()
        self._revision = None
        with explaining(self.path), transaction(self._connection):
            yield
        if self._revision is not None:
            with suppress(sqlite3.Error):  # so that a copy of the main file alone is complete
                self._connection.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
        self._check_in_place()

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
            return rows.last_id(self._connection, "stations", "results") + 1

    def add_station(self, entry: Entry, recording: Recording, result: StationResult) -> None:
        """Store a station's words and its result together."""
        if entry.set_down != entry.id - (entry.tap or 1) + 1:  # it is a copy of another's entry
            entry = replace(entry, set_down=None, tap=None)
        self._add_set_down(recording, [(entry, result)], entry.run)

    def add_zero_test(
        self,
        run: int,
        setup: str,
        recording: Recording,
        started_unix_s: float | None = None,
        fit: str | None = None,
    ) -> int:
        """Store a zero test, and return its number."""
        row = {"run": run, "setup": setup, "started_unix_s": started_unix_s, "fit": fit}
        with self.together():
            return self._append("zero_tests", row | {"words": recording.to_bytes()})

    def add_calibration(
        self, serial: str, values: Mapping[str, Any], made_unix_s: float | None = None
    ) -> int:
        """Store a calibration of the tool with that serial, made now or then; return its number."""
        row = {
            "serial": serial,
            "calibration": json.dumps(values),
            "made_unix_s": made_unix_s or time.time(),
        }
        with self.together():
            return self._append("calibrations", row)

    def add_self_test(self, verdicts: Iterable[Mapping[str, Any]]) -> int:
        """Store a self-test under the job in hand, dated now, and return its number."""
        with self.together():
            in_hand = runs.acquisitions(self._connection)[-1:]
            row = {"made_unix_s": time.time(), "job": in_hand[0].place.job if in_hand else 1}
            return self._append("self_tests", row | {"verdicts": json.dumps([*verdicts])})

    def replace_results(self, results: Iterable[tuple[StationResult, int]]) -> None:
        """Put recomputed results, each with its run, in place of the old ones."""
        with self.together():
            entries, depths = {entry.id: entry for entry in self.entries()}, self.depths()
            for result, run in results:
                self._put_result(result, run, entries.get(result.station), depths)

    def replace_fits(self, fits: Mapping[int, Fit]) -> None:
        """Store stations' fits, in place of any that they had."""
        with self.together():
            for station, fit in fits.items():
                rows.replace(self._connection, "fits", fit_to_row(station, fit))

    def set_depths(self, depths: Mapping[int, tuple[float | None, bool]]) -> None:
        """Give stations their depth before any match, and say whether the tool moved in each."""
        with self.together():
            for station, (depth_m, moved) in depths.items():
                depth_m = None if depth_m is None else float(depth_m)
                row = {"id": int(station), "depth_m": depth_m, "moved": bool(moved)}
                rows.replace(self._connection, "depths", row | {"revision": self._revise()})
            self._unsettle_around(map(int, depths))

    def correct(self, correction: Correction) -> Correction:
        """Make a correction and return it as stored, with number 0 if it changes nothing.

        A corrected depth moves the other stations of that set-down with it.
        """
        corrections.check(correction)
        with self.together():
            made = self._completed(correction)
            if self._changes_nothing(made):
                return made
            if made.kind == "depth" and made.station and made.depth_m is not None:
                self._move_set_down(made.station, made.depth_m)
            made = replace(made, number=rows.last_id(self._connection, "corrections") + 1)
            row = corrections.to_row(made) | {"revision": self._revise()}
            rows.add(self._connection, "corrections", row)
            if made.kind in corrections.OF_A_LOG:
                self._unsettle(made.job, made.pass_number)
            elif made.kind in corrections.OF_A_STATION and made.station:
                self._unsettle_around([made.station])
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
            rows.replace(self._connection, "schedule", {"id": 1} | asdict(mark))

    def _present_identity(self) -> tuple[int, int] | None:
        try:
            found = self._file.stat()
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            raise StoreError(f"cannot use {self.path}: {error.strerror}") from error
        return found.st_dev, found.st_ino

    def _check_in_place(self) -> None:
        """Raise if the file has gone: SQLite would go on writing to it under no name."""
        if self._present_identity() != self._identity:
            raise StoreError(f"{self.path} was deleted, moved or replaced while in use")

    def _revise(self) -> int:
        """The store's revision once this transaction is committed."""
        if self._revision is None:
            self._revision = notes.revision(self._connection) + 1
            notes.keep(self._connection, {notes.REVISION: str(self._revision)})
        return self._revision

    def _add_set_down(
        self, recording: Recording, stations: Sequence[tuple[Entry, StationResult]], run: int
    ) -> None:
        """The first station holds the words. ``run`` computed the results."""
        words = recording.to_bytes()
        with self.together():
            for entry, result in stations:
                row = {name: value for name, value in vars(entry).items() if name not in LOOKED_UP}
                if holds_words := entry.set_down in (None, entry.id):
                    row["set_down"] = None  # to read a value here, SQLite must pass the words
                rows.add(self._connection, "stations", row | {"words": words * holds_words})
                found = self._lone_entry(row)
                if holds_words and not result.final:
                    self._unsettle(found.job, found.pass_number, grown=True)
                self._put_result(result, run, found, None)

    def _put_result(
        self,
        result: StationResult,
        run: int,
        entry: Entry | None,
        depths: Depths | None,
        leans: bool = False,
    ) -> None:
        """Whoever computed it, a result belongs where its station does, before any match."""
        if entry:
            own = {name: getattr(entry, name) for name in _OF_THE_ENTRY}
            result = replace(result, **own)
        if depths and depths.is_matched(result) and result.depth_m is not None:
            old = rows.whole_rows(self._connection, "results", id=result.station)
            unmatched_m = round(depths.unmatched_m(result, result.depth_m), 6)
            result = replace(result, depth_m=next((row["depth_m"] for row in old), unmatched_m))
        self._revise()
        row = rows.result_to_row(result, run) | {"leans": leans}
        rows.replace(self._connection, "results", row)

    def _unsettle(self, job: int | None, pass_number: int | None, grown: bool = False) -> None:
        """Take ``final`` from a pass, or a whole job, and from the passes that lean on it.

        A pass that has merely ``grown`` has no say in others until it ends.
        """
        found = self._connection.execute(
            "SELECT * FROM results WHERE final AND job = :job AND "
            "(:pass IS NULL OR pass_number = :pass OR leans AND pass_number > :pass "
            "OR k_method = 'tie' AND NOT :grown)",
            {"job": job, "pass": pass_number, "grown": grown},
        )
        for row in filter(rows.is_whole, map(dict, found.fetchall())):
            rows.replace(self._connection, "results", row | {"final": False})

    def _unsettle_around(self, stations: Iterable[int]) -> None:
        query = "SELECT job, pass_number FROM results WHERE id = ?"
        found = (self._connection.execute(query, [station]).fetchone() for station in stations)
        for place in {tuple(row) for row in found if row}:
            self._unsettle(*place)

    def _move_set_down(self, station: int, depth_m: float) -> None:
        """Put one station at that depth in the log, and the others as far from it as their taps."""
        depths, own = self.depths(), self.result(station)
        found = rows.whole_rows(self._connection, "results", set_down=own.set_down or station)
        results = [rows.row_to_result(row) for row in found]
        given_m, spacing_m = depths.unmatched_m(own, depth_m), 0.0
        if len(results) > 1:
            if (settings := self.job_settings(own.job or 0)) is None:
                raise InputError(f"the settings of job {own.job}, with its spacing, are damaged")
            spacing_m = settings["tool"]["spacing_m"]
        self.set_depths(
            {
                result.station: (
                    round(given_m + ((result.tap or 1) - (own.tap or 1)) * spacing_m, 9),
                    result.station in depths.given and depths.given[result.station].moved,
                )
                for result in results
            }
        )

    def _begin_run(self, row: rows.Row, settings: Mapping[str, Any]) -> int:
        return self._append(
            "runs",
            row
            | {
                "started_unix_s": time.time(),
                "boot_id": boot_id(),
                "software": f"casedhole {version('casedhole')}",
                "settings": json.dumps(settings),
                "revision": self._revise(),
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
            self.require(job, correction.pass_number)
            name = self._well_of(job) if correction.kind == "rename" else None
        made = replace(
            correction,
            job=job,
            text=correction.text.strip(),
            number=0,
            made_unix_s=time.time(),
            previous_depth_m=depth_m,
            previous_name=name,
        )
        if made.kind == "unmatch" and (undone := last_match(self.matches(job), made)):
            return replace(made, pass_number=undone.pass_number)
        return made

    def _job_in_hand(self) -> int:
        """That of the last run, unless a later job's run is damaged."""
        every_run = runs.acquisitions(self._connection)
        jobs = [self._latest_job(every_run) or 0, *(run.place.job for run in every_run[-1:])]
        if not max(jobs):
            raise InputError(f"{self.path} has no job yet")
        return max(jobs)

    def _changes_nothing(self, made: Correction) -> bool:
        if made.kind == "depth":
            lost = self.depths(made.station).lost
            return made.depth_m == made.previous_depth_m and not lost
        if made.kind == "rename":
            return made.text == made.previous_name
        if made.kind == "match":  # even one that moves nothing says that the log is on depth
            return False
        if made.kind == "unmatch":
            return last_match(self.matches(made.job), made) is None
        if made.kind != "remark":
            return (made.station in self.discarded()) == (made.kind == "discard")
        earlier = corrections.remarks(self.corrections(made.job))
        if len(earlier) >= corrections.MAX_REMARKS:
            raise InputError(f"job {made.job} has {len(earlier)} remarks, which is the most")
        return earlier[-1:] == corrections.remarks([made])  # the same one sent twice

    def _append(self, table: str, row: rows.Row) -> int:
        last = rows.last_id(self._connection, table)
        if column := _REFERENCES.get(table):
            # A salvaged store may refer to a lost row, whose number must not come to mean another.
            query = f"SELECT max({column}) FROM stations WHERE {column} < ?"
            last = max(
                last, self._connection.execute(query, [last + rows.MAX_GAP]).fetchone()[0] or 0
            )
        self._revise()
        rows.add(self._connection, table, {"id": last + 1} | row)
        return last + 1


def assign_depths(path: Path | str, depths: Mapping[int, tuple[float | None, bool]]) -> None:
    """Give stations their depth and say whether the tool moved. The raw record is not touched."""
    with Writer(path) as writer:
        writer.set_depths(depths)
