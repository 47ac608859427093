"""Writing to a store. Each method is one durable transaction."""

import json
import sqlite3
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal

from service.station.entry import Entry
from service.station.recording import Recording
from service.station.results import StationResult
from service.store import rows
from service.store.connection import explaining, transaction
from service.store.reader import Reader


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

    def begin_run(self, kind: Literal["acquire", "reprocess"], settings: Mapping[str, Any]) -> int:
        """Record the software and the settings of a run, and return its number."""
        row = {
            "kind": kind,
            "started_unix_s": time.time(),
            "boot_id": boot_id(),
            "software": f"casedhole {version('casedhole')}",
            "settings": json.dumps(settings),
        }
        with self._writing():
            return self._append("runs", row)

    def next_station(self) -> int:
        """The next station's number. That of a lost station is never used again."""
        with explaining(self.path):
            query = "SELECT max(seq) FROM sqlite_sequence WHERE name = 'stations'"
            return int(self._connection.execute(query).fetchone()[0] or 0) + 1

    def add_station(self, entry: Entry, recording: Recording, result: StationResult) -> None:
        """Store a station's words and its result together."""
        row = asdict(entry) | {"words": recording.to_bytes()}
        with self._writing():
            rows.put(self._connection, "stations", row)
            rows.put(self._connection, "results", rows.result_to_row(result, entry.run))
        # So that a copy of the main file alone is complete. The commit stands whether or not.
        with suppress(sqlite3.Error):
            self._connection.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()

    def add_zero_test(self, run: int, setup: str, recording: Recording) -> int:
        """Store a zero test, and return its number."""
        row = {"run": run, "setup": setup, "words": recording.to_bytes()}
        with self._writing():
            return self._append("zero_tests", row)

    def replace_results(self, results: Iterable[tuple[StationResult, int]]) -> None:
        """Put recomputed results, each with its run, in place of the old ones."""
        with self._writing():
            for result, run in results:
                rows.put(self._connection, "results", rows.result_to_row(result, run))

    def set_depths(self, depths: Mapping[int, tuple[float | None, bool]]) -> None:
        """Give stations their depth, and say whether the tool moved during each."""
        with self._writing():
            for station, (depth_m, moved) in depths.items():
                depth_m = None if depth_m is None else float(depth_m)
                row = {"id": int(station), "depth_m": depth_m, "moved": bool(moved)}
                rows.put(self._connection, "depths", row)

    def schedule_mark(self) -> ScheduleMark | None:
        """Where memory mode had got to, if it has begun."""
        with explaining(self.path):
            for row in rows.whole_rows(self._connection, "schedule"):
                del row["id"], row["checksum"]
                return ScheduleMark(**row)
        return None

    def mark_schedule(self, mark: ScheduleMark) -> None:
        """Note where memory mode has got to."""
        with self._writing():
            rows.put(self._connection, "schedule", {"id": 1} | asdict(mark))

    @contextmanager
    def _writing(self) -> Iterator[None]:
        with explaining(self.path), transaction(self._connection):
            yield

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
