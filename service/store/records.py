"""A store's rows as they were written, before any correction."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any, Self
from zipfile import BadZipFile

from service.station.entry import Entry
from service.station.recording import Recording
from service.station.results import StationResult
from service.store import clocks, rows, runs
from service.store.connection import connect, explaining
from service.store.fits import Fit, row_to_fit
from service.store.runs import Run

LOOKED_UP = ("job", "pass_number", "clock_offset_s")  # of an entry, and not in its row
_ENTRY_COLUMNS = [field.name for field in fields(Entry) if field.name not in LOOKED_UP]


class RecordReader:
    """Methods that return one row raise ``DamagedError`` if it is not whole.

    A ``job`` or a ``pass_number`` of ``None`` means every one.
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

    def entries(self, job: int | None = None, pass_number: int | None = None) -> list[Entry]:
        """The stations, without reading their words or checking them."""
        with self._reading():
            query = f"SELECT {', '.join(_ENTRY_COLUMNS)} FROM stations ORDER BY id"
            by_id = {run.id: run for run in runs.acquisitions(self._connection)}
            known = clocks.settings(self._connection)
            found = (dict(row) for row in self._connection.execute(query).fetchall())
            others = {run.id for run in by_id.values() if job not in (None, run.place.job)}
            wanted = (row for row in found if row["run"] not in others)
            entries = [self._entry(row, by_id.get(row["run"]), known) for row in wanted]
        return [e for e in entries if job in (None, e.job) and pass_number in (None, e.pass_number)]

    def station(self, number: int) -> tuple[Entry, Recording]:
        """One station's raw record."""
        row = rows.get(self._connection, "stations", number)
        return self._lone_entry(row), _recording(row)

    def zero_test(self, number: int) -> Recording:
        """One zero test's raw record."""
        return _recording(rows.get(self._connection, "zero_tests", number))

    def latest_zero_test(self, setup: str) -> int | None:
        """The newest whole zero test made with this set-up."""
        with explaining(self.path):
            tests = rows.whole_rows(self._connection, "zero_tests", setup=setup)
            return max((row["id"] for row in tests), default=None)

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


def _recording(row: rows.Row) -> Recording:
    try:
        return Recording.from_bytes(row["words"])
    except (EOFError, ValueError, KeyError, TypeError, BadZipFile) as error:
        raise rows.DamagedError("its words are not a recording") from error
