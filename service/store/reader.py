"""Reading a store, which may be in use by the daemon."""

import json
import logging
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, Self

from dsp.flags import Flag, ordered
from service.station.entry import Entry
from service.station.recording import Recording
from service.station.results import StationResult, Survey
from service.store import rows
from service.store.connection import connect, explaining

log = logging.getLogger(__name__)


class Reader:
    """A store. Methods that return one row raise ``DamagedError`` if it is not whole."""

    def __init__(self, path: Path | str) -> None:
        self.path = Path(path)
        self._connection = connect(self.path)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Let go of the file."""
        self._connection.close()

    def entries(self) -> list[Entry]:
        """Every station, without reading its words or checking them."""
        names = [field.name for field in fields(Entry)]
        with explaining(self.path):
            found = self._connection.execute(f"SELECT {', '.join(names)} FROM stations ORDER BY id")
            return [self._entry(dict(row)) for row in found]

    def station(self, number: int) -> tuple[Entry, Recording]:
        """One station's raw record."""
        row = rows.get(self._connection, "stations", number)
        return self._entry(row), Recording.from_bytes(row["words"])

    def zero_test(self, number: int) -> Recording:
        """One zero test's raw record."""
        return Recording.from_bytes(rows.get(self._connection, "zero_tests", number)["words"])

    def latest_zero_test(self, setup: str) -> int | None:
        """The newest whole zero test made with this set-up."""
        with explaining(self.path):
            tests = rows.whole_rows(self._connection, "zero_tests")
            return max((row["id"] for row in tests if row["setup"] == setup), default=None)

    def settings(self, run: int) -> dict[str, Any]:
        """The settings of one run."""
        return dict(json.loads(rows.get(self._connection, "runs", run)["settings"]))

    def merged_depths(self) -> dict[int, tuple[float | None, bool]]:
        """Each merged depth, and whether the tool moved, by station."""
        with explaining(self.path):
            merged = rows.whole_rows(self._connection, "depths")
            return {row["id"]: (row["depth_m"], bool(row["moved"])) for row in merged}

    def results(self) -> dict[int, tuple[StationResult, int]]:
        """Every whole result as it was computed, and the run that computed it, by station."""
        with explaining(self.path):
            found = rows.whole_rows(self._connection, "results")
            return {row["id"]: (rows.row_to_result(row), row["run"]) for row in found}

    def survey(self) -> Survey:
        """Every whole result, at its merged depth, under the latest run's header."""
        with explaining(self.path):
            self._connection.execute("BEGIN")  # one snapshot
            try:
                merged = self.merged_depths()
                results = [with_depth(result, merged) for result, _ in self.results().values()]
                (count,) = self._connection.execute("SELECT count(*) FROM results").fetchone()
                runs = rows.whole_rows(self._connection, "runs")
                acquired = (row for row in runs if row["kind"] == "acquire")
                run = max(acquired, key=lambda row: row["id"], default=None)
            finally:
                self._connection.rollback()
        if count > len(results):
            log.warning(
                "%d damaged results of %s are left out: `casedhole reprocess` recomputes them",
                count - len(results),
                self.path,
            )
        if run is None:
            return Survey(stations=tuple(results))
        settings = json.loads(run["settings"])
        return Survey(
            stations=tuple(results),
            well=settings["well"]["name"],
            field=settings["well"]["field"],
            company=settings["well"]["company"],
            comment=settings["well"]["comment"],
            spacing_m=settings["tool"]["spacing_m"],
            current_a=settings["drive"]["current_a"],
            software=run["software"],
        )

    @staticmethod
    def _entry(row: rows.Row) -> Entry:
        values = {field.name: row[field.name] for field in fields(Entry)}
        values.update({name: bool(row[name]) for name in ("clock_step", "simulated")})
        return Entry(**values)


def with_depth(
    result: StationResult, merged: dict[int, tuple[float | None, bool]]
) -> StationResult:
    """A result at its merged depth, if it has one."""
    depth_m, moved = merged.get(result.station, (result.depth_m, False))
    return replace(result, depth_m=depth_m, flags=ordered(result.flags + (Flag.MOVED,) * moved))


def read_survey(path: Path | str) -> Survey:
    """The results in a store."""
    with Reader(path) as reader:
        return reader.survey()
