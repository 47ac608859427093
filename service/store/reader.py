"""Reading a store: its rows as written, and its logs as corrected. The daemon may be writing."""

import json
import logging
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from collections.abc import Set as AbstractSet
from contextlib import contextmanager, suppress
from dataclasses import fields
from pathlib import Path
from typing import Any, Self
from zipfile import BadZipFile

from service.config.header import DETAILS
from service.errors import InputError
from service.station.entry import Entry
from service.station.jobs import Correction, Job, Pass
from service.station.recording import Recording
from service.station.results import StationResult, Survey
from service.station.upkeep import StoredCalibration, StoredSelfTest, StoredZeroTest
from service.store import clocks, corrections, notes, rows, runs
from service.store.connection import connect, explaining
from service.store.depths import Depths, standing_matches
from service.store.fits import Fit, row_to_fit
from service.store.runs import Run

log = logging.getLogger(__name__)

LOOKED_UP = ("job", "pass_number", "clock_offset_s")  # of an entry, and not in its row
PLACED = "typeof(job) = 'integer' AND typeof(pass_number) = 'integer'"  # damage may leave any type
_ENTRY_COLUMNS = [field.name for field in fields(Entry) if field.name not in LOOKED_UP]


class Reader:
    """A store. Except in ``survey``, a ``job`` or a ``pass_number`` of ``None`` means every one.

    Methods that return one raw record raise ``DamagedError`` if it is not whole.
    """

    _UPGRADES = False

    def __init__(self, path: Path | str) -> None:
        self.path = Path(path)
        self._connection = connect(self.path, self._UPGRADES)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Let go of the file."""
        self._connection.close()

    # The rows as they were written.

    def entries(self, job: int | None = None, pass_number: int | None = None) -> list[Entry]:
        """The stations, without reading their words or checking them."""
        with self._reading():
            by_id = {run.id: run for run in runs.acquisitions(self._connection)}
            known = clocks.settings(self._connection)
            others = [
                run.id
                for run in by_id.values()
                if job not in (None, run.place.job) or pass_number not in (None, run.place[1])
            ]
            found = self._connection.execute(
                f"SELECT {', '.join(_ENTRY_COLUMNS)} FROM stations "
                f"WHERE run NOT IN ({', '.join(map(str, others))}) ORDER BY id"
            )
            entries = [self._entry(row, by_id.get(row["run"]), known) for row in map(dict, found)]
        return [e for e in entries if job in (None, e.job) and pass_number in (None, e.pass_number)]

    def station(self, number: int) -> tuple[Entry, Recording]:
        """One station's raw record. The recording is that of its whole set-down."""
        row = holder = rows.get(self._connection, "stations", number)
        if row["set_down"] not in (None, number):
            holder = rows.get(self._connection, "stations", row["set_down"])
        return self._lone_entry(row), _recording(holder)

    def zero_test(self, number: int) -> Recording:
        """One zero test's raw record."""
        return _recording(rows.get(self._connection, "zero_tests", number))

    def latest_zero_test(self, setup: str) -> int | None:
        """The newest whole zero test made with this set-up."""
        with explaining(self.path):
            query = "SELECT id FROM zero_tests WHERE setup = ? ORDER BY id DESC"
            for (number,) in self._connection.execute(query, [setup]).fetchall():
                with suppress(rows.DamagedError):
                    return int(rows.get(self._connection, "zero_tests", number)["id"])
        return None

    def zero_tests(self) -> list[StoredZeroTest]:
        """What is known of each zero test without reading its words, oldest first."""
        with explaining(self.path):
            query = (
                "SELECT z.id, run, setup, coalesce(z.started_unix_s, runs.started_unix_s, 0) "
                "FROM zero_tests AS z LEFT JOIN runs ON runs.id = run ORDER BY z.id"
            )
            return [StoredZeroTest(*row) for row in self._connection.execute(query)]

    def zero_test_fit(self, number: int) -> str | None:
        """What a zero test was found to say when it was made, as JSON, if that was stored."""
        fit: str | None = rows.get(self._connection, "zero_tests", number)["fit"]
        return fit

    def job_settings(self, job: int) -> dict[str, Any] | None:
        """Those of a job's last run, or ``None`` if every one is damaged."""
        with explaining(self.path):
            own = [run for run in runs.acquisitions(self._connection) if run.place.job == job]
        return dict(own[-1].settings) if own else None

    def settings(self, run: int) -> dict[str, Any]:
        """The settings of one run."""
        return dict(json.loads(rows.get(self._connection, "runs", run)["settings"]))

    def fits(self, job: int | None = None, pass_number: int | None = None) -> dict[int, Fit]:
        """Every whole fit, of whatever version, by station. Older stations have none."""
        with self._reading():
            return {
                entry.id: row_to_fit(row)
                for entry in self.entries(job, pass_number)
                for row in rows.whole_rows(self._connection, "fits", id=entry.id)
            }

    def results(
        self, job: int | None = None, pass_number: int | None = None
    ) -> dict[int, tuple[StationResult, int]]:
        """Every whole result as it was computed, and the run that computed it, by station."""
        with explaining(self.path):
            found = rows.whole_rows(self._connection, "results", job=job, pass_number=pass_number)
            return {row["id"]: (rows.row_to_result(row), row["run"]) for row in found}

    def corrections(self, job: int | None = None) -> list[Correction]:
        """Every whole correction, oldest first."""
        with explaining(self.path):
            return corrections.listed(self._connection, job)

    def calibrations(self) -> list[StoredCalibration]:
        """Every whole calibration, oldest first."""
        with explaining(self.path):
            return [
                StoredCalibration(
                    number=row["id"],
                    made_unix_s=row["made_unix_s"],
                    serial=row["serial"],
                    values=json.loads(row["calibration"]),
                )
                for row in rows.whole_rows(self._connection, "calibrations")
            ]

    def self_tests(self, job: int | None = None) -> list[StoredSelfTest]:
        """Every whole self-test, oldest first."""
        with explaining(self.path):
            return [
                StoredSelfTest(
                    number=row["id"],
                    made_unix_s=row["made_unix_s"],
                    job=row["job"],
                    verdicts=tuple(json.loads(row["verdicts"])),
                )
                for row in rows.whole_rows(self._connection, "self_tests", job=job)
            ]

    def revision(self) -> int:
        """A number that rises with every change to the log, whoever made it."""
        with explaining(self.path):
            return notes.revision(self._connection)

    # The log as corrected.

    def jobs(self) -> list[Job]:
        """Every job that has stations, and last the job in hand, whether or not it has."""
        with self._reading():
            made, depths = self.corrections(), self.depths()
            latest = {run.place.job: run for run in runs.acquisitions(self._connection)}
            places: dict[int, dict[int, list[StationResult]]] = defaultdict(dict)
            for result, _ in self.results().values():
                if result.job and result.pass_number:
                    held = places[result.job].setdefault(result.pass_number, [])
                    held.append(depths.placed(result))
        if latest:
            job, pass_number = max(latest.values(), key=lambda run: run.id).place
            places[job].setdefault(pass_number, [])
        discarded = corrections.discarded(made)
        return [
            Job(
                number=job,
                well=_header(latest.get(job), [c for c in made if c.job == job])["well"],
                passes=tuple(_pass(*each, discarded) for each in sorted(passes.items())),
            )
            for job, passes in sorted(places.items())
        ]

    def require(self, job: int, pass_number: int | None = None) -> None:
        """Raise ``InputError`` unless the store has that job, and that pass in it."""
        with self._reading():
            query = f"SELECT DISTINCT job, pass_number FROM results WHERE {PLACED}"
            places = {(each, number) for each, number in self._connection.execute(query)}
            places |= {run.place for run in runs.acquisitions(self._connection)[-1:]}
        passes = defaultdict(list)
        for each, number in sorted(places):
            passes[each].append(number)
        if job not in passes:
            held = ", ".join(map(str, passes)) or "none"
            raise InputError(f"{self.path} has no job {job}: it has {held}")
        if pass_number not in (None, *passes[job]):
            held = ", ".join(map(str, passes[job]))
            raise InputError(f"job {job} of {self.path} has no pass {pass_number}: it has {held}")

    def merged_depths(self) -> dict[int, tuple[float | None, bool]]:
        """Each merged or corrected depth before any match, and whether the tool moved."""
        return dict(self.depths().given)

    def matches(self, job: int | None = None) -> list[Correction]:
        """The depth matches that have not been undone, in the order in which they apply."""
        return standing_matches(self.corrections(job))

    def discarded(self) -> set[int]:
        """The stations that are left out of their log."""
        return corrections.discarded(self.corrections())

    def result(self, number: int) -> StationResult:
        """One result, where the log has it. Raises ``InputError`` if there is none."""
        with self._reading():
            last = rows.last_id(self._connection, "stations", "results")
            if not 1 <= number <= last:
                held = f"its stations are 1 to {last}" if last else "it has none"
                raise InputError(f"{self.path} has no station {number}: {held}")
            try:
                result = rows.row_to_result(rows.get(self._connection, "results", number))
            except rows.DamagedError as error:
                raise InputError(f"station {number} of {self.path} is damaged: {error}") from None
            return self.depths(number).placed(result)

    def survey(self, job: int | None = None, pass_number: int | None = None) -> Survey:
        """One job's whole results, corrected, under its own header.

        Unless told, it is the latest job that has stations, with all its passes. Its remarks end
        with whatever damage has taken from it.
        """
        with self._reading():
            every_run = runs.acquisitions(self._connection)
            if job is None:
                job = self._latest_job(every_run)
            own_runs = [run for run in every_run if run.place.job == job]
            depths, made = self.depths(), self.corrections(job)
            found = self.results(job, pass_number) if _fit_sqlite(job, pass_number) else {}
            if not found and job is not None:
                self.require(job, pass_number)
            damage = self._damage(job, pass_number, found.keys(), depths, every_run)
            newest = self._measured_by(max(found, default=0), own_runs)
        for sentence in damage:
            log.warning("%s: %s", self.path, sentence)
        discarded = corrections.discarded(made) & found.keys()
        results = (depths.placed(result) for result, _ in found.values())
        header = _header(own_runs[-1] if own_runs else None, made)
        if newest:  # a later start with another current measured none of these
            header |= {"software": newest.row["software"]}
            header |= {"current_a": newest.settings["drive"]["current_a"]}
        elif found:
            header |= {"spacing_m": math.nan, "current_a": math.nan}
        return Survey(
            stations=tuple(result for result in results if result.station not in discarded),
            job=job,
            remarks=(*corrections.remarks(made), *damage),
            discarded=tuple(sorted(discarded)),
            on_depth=bool(found) and all(depths.is_matched(each) for each, _ in found.values()),
            **header,
        )

    @contextmanager
    def _reading(self) -> Iterator[None]:
        """One snapshot, while the daemon goes on writing."""
        with explaining(self.path):
            if self._connection.in_transaction:
                yield
                return
            self._connection.execute("BEGIN")
            try:
                yield
            finally:
                self._connection.rollback()

    def _lone_entry(self, row: rows.Row) -> Entry:
        with self._reading():
            found = [*rows.whole_rows(self._connection, "runs", id=row["run"], kind="acquire")]
            run = Run(found[0]) if found else None
            return self._entry(row, run, clocks.settings(self._connection))

    def _entry(self, row: rows.Row, run: Run | None, known: Sequence[clocks.Setting]) -> Entry:
        values = {name: row[name] for name in _ENTRY_COLUMNS}
        values.update({name: bool(row[name]) for name in ("clock_step", "simulated")})
        values.update(set_down=row["set_down"] or row["id"], tap=row["tap"] or 1)
        if run is None:  # it is damaged, but the result may still know
            for result in rows.whole_rows(self._connection, "results", id=row["id"]):
                values.update({name: result[name] for name in LOOKED_UP})
            return Entry(**values)
        started = clocks.Moment(
            job=run.place.job,
            next_station=row["id"],
            tool_unix_s=row["started_unix_s"],
            monotonic_s=row["started_monotonic_s"],
            boot_id=run.row["boot_id"],
        )
        offset_s = clocks.offset_s(known, started)
        return Entry(**values, **run.place._asdict(), clock_offset_s=offset_s)

    def depths(self, station: int | None = None) -> Depths:
        """What puts a result, or any result, where the log has it."""
        with self._reading():
            return Depths(self._connection, self.corrections(), station)

    def _well_of(self, job: int) -> str:
        own_runs = [run for run in runs.acquisitions(self._connection) if run.place.job == job]
        return str(_header(own_runs[-1] if own_runs else None, self.corrections(job))["well"])

    def _latest_job(self, every_run: Sequence[Run]) -> int | None:
        query = "SELECT id FROM results WHERE job IS NOT NULL ORDER BY id DESC"
        for (number,) in self._connection.execute(query):
            with suppress(rows.DamagedError):
                return int(rows.get(self._connection, "results", number)["job"])
        return every_run[-1].place.job if every_run else None

    def _damage(
        self,
        job: int | None,
        pass_number: int | None,
        whole: AbstractSet[int],
        depths: Depths,
        every_run: Sequence[Run],
    ) -> list[str]:
        """What is missing from a log with these stations, in sentences."""
        (count,) = self._connection.execute(
            "SELECT count(*) FROM results "
            "WHERE job IS NULL OR (job = :job AND pass_number = coalesce(:pass, pass_number))",
            {"job": job, "pass": pass_number},
        ).fetchone()
        known = ", ".join(str(run.id) for run in every_run)
        orphans = self._connection.execute(f"SELECT id FROM stations WHERE run NOT IN ({known})")
        counts = {
            "{} damaged results are left out: `casedhole reprocess` recomputes them": (
                count - len(whole)
            ),
            "{} corrections are damaged, and not applied: check depths and discards": (
                rows.last_id(self._connection, "corrections") - len(self.corrections())
            ),
            "the merged or corrected depths of {} stations are damaged, so they are flagged "
            "`moved`: merge or correct them again": len(depths.lost & whole),
            "the settings of {} stations are damaged: check the well's name, the header and "
            "the spacing": sum(number in whole for (number,) in orphans),
        }
        return [sentence.format(count) for sentence, count in counts.items() if count > 0]

    def _measured_by(self, station: int, own_runs: Sequence[Run]) -> Run | None:
        found = None
        with suppress(rows.DamagedError):
            number = rows.get(self._connection, "stations", station)["run"]
            found = next((run for run in own_runs if run.id == number), None)
        return found or (own_runs[-1] if own_runs else None)


def _recording(row: rows.Row) -> Recording:
    try:
        return Recording.from_bytes(row["words"])
    except (EOFError, ValueError, KeyError, TypeError, BadZipFile) as error:
        raise rows.DamagedError("its words are not a recording") from error


def _fit_sqlite(*numbers: int | None) -> bool:
    return all(abs(number or 0) < 2**63 for number in numbers)


def _header(run: Run | None, made: Sequence[Correction]) -> dict[str, Any]:
    if run is None:
        return {"well": corrections.well_name(made, "")}
    well = run.settings["well"]
    return {
        "well": corrections.well_name(made, well["name"]),
        "field": well["field"],
        "company": well["company"],
        "comment": well["comment"],
        "details": {key: well[key] for key in DETAILS if well.get(key)},
        "spacing_m": run.settings["tool"]["spacing_m"],
        "taps": run.settings["tool"].get("taps", 3),
    }


def _pass(number: int, results: Sequence[StationResult], discarded: set[int]) -> Pass:
    if not results:
        return Pass(number=number)
    kept = [result for result in results if result.station not in discarded]
    depths_m = [result.depth_m for result in kept if result.depth_m is not None]
    return Pass(
        number=number,
        stations=len(kept),
        discarded=len(results) - len(kept),
        first_station=results[0].station,
        last_station=results[-1].station,
        top_m=min(depths_m, default=None),
        bottom_m=max(depths_m, default=None),
        started_unix_s=results[0].started_unix_s,
        final=all(result.final for result in results),
    )


def read_survey(path: Path | str, job: int | None = None, pass_number: int | None = None) -> Survey:
    """The results of one job: the latest that has stations, with all its passes, unless told."""
    with Reader(path) as reader:
        return reader.survey(job, pass_number)
