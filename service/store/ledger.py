"""The daemon's own writer: besides the log, it keeps what a restart must know."""

import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from service.errors import InputError
from service.station.entry import Entry
from service.station.jobs import Correction
from service.station.recording import Recording
from service.station.results import StationResult
from service.store import clocks, rows, runs
from service.store.connection import explaining
from service.store.corrections import UNSETTLING
from service.store.fits import Fit
from service.store.migration import CHECKED
from service.store.runs import Place, Run, Settings
from service.store.writer import ScheduleMark, Writer

_ARMING, _SETTLED = "arming", "settled"  # the names of notes


@dataclass(frozen=True)
class Request:
    """A commanded station. With neither a station nor an error, it had not ended."""

    ticket: int
    request_id: str | None
    depth_m: float
    station: int | None = None
    error: str | None = None


class Ledger(Writer):
    """A store that a daemon is running on. Without ``upgrade`` it is only to be read."""

    def __init__(self, path: Path | str, upgrade: bool = True) -> None:
        self._UPGRADES = upgrade
        super().__init__(path)

    def acquisitions(self) -> list[Run]:
        """Every whole run of the daemon, oldest first."""
        with explaining(self.path):
            return runs.acquisitions(self._connection)

    def next_job(self) -> int:
        """The number that a new job takes."""
        with explaining(self.path):
            return runs.last_job(self._connection, self.entries()) + 1

    def computing_runs(self, job: int) -> list[int]:
        """The runs that computed a job's results."""
        with explaining(self.path):
            query = "SELECT DISTINCT run FROM results WHERE job = ?"
            return [run for (run,) in self._connection.execute(query, [job])]

    def rests_on_survey(self, place: Place) -> bool:
        """Whether the pass has been solved as a whole, or its job tied to an open-hole log."""
        with explaining(self.path):
            found = self._connection.execute(
                "SELECT 1 FROM results WHERE job = ? AND (k_method = 'tie' OR "
                "pass_number = ? AND (k_method = 'survey' OR potential_ratio IS NOT NULL))",
                place,
            )
            return found.fetchone() is not None

    def unchecked(self) -> dict[Place, int]:
        """The last station of each pass that has grown since passes were last checked."""
        checked = int(self.notes().get(CHECKED, 0))
        with explaining(self.path):
            query = (
                "SELECT job, pass_number, max(id) FROM results WHERE id > ? AND job GROUP BY 1, 2"
            )
            found = self._connection.execute(query, [checked])
            return {Place(job, number): last for job, number, last in found}

    def unsettled(self) -> list[Correction]:
        """The corrections after which results have yet to be worked out again, oldest first."""
        settled = int(self.notes().get(_SETTLED, 0))
        return [c for c in self.corrections() if c.number > settled and c.kind in UNSETTLING]

    def newest_result(self) -> StationResult | None:
        """The last that is whole, at its corrected depth."""
        with explaining(self.path):
            for (number,) in self._connection.execute("SELECT id FROM results ORDER BY id DESC"):
                with suppress(InputError):
                    return self.result(number)
        return None

    def outside_version(self) -> int:
        """A number that changes whenever another connection has written."""
        with explaining(self.path):
            return int(self._connection.execute("PRAGMA data_version").fetchone()[0])

    def clock_settings(self) -> list[clocks.Setting]:
        """Each time that the clock was set, oldest first."""
        with explaining(self.path):
            return clocks.settings(self._connection)

    def requests(self, most: int) -> list[Request]:
        """The newest commanded stations, oldest first."""
        with explaining(self.path):
            found = list(rows.whole_rows(self._connection, "requests"))[-most:]
        return [
            Request(r["id"], json.loads(r["request_id"]), r["depth_m"], r["station"], r["error"])
            for r in found
        ]

    def arming(self) -> bool | None:
        """Whether memory mode was armed or disarmed by command; ``None`` if it was neither."""
        return {"armed": True, "disarmed": False}.get(self.notes().get(_ARMING, ""))

    def notes(self) -> dict[str, str]:
        """Every whole note, by name."""
        with explaining(self.path):
            return {row["name"]: row["text"] for row in rows.whole_rows(self._connection, "notes")}

    def changes(self) -> int:
        """A number that changes whenever this connection has written."""
        return self._connection.total_changes

    def note_checked(self, station: int) -> None:
        """Every pass up to the one that ends with this station has been checked."""
        self.keep_notes({CHECKED: str(station)})

    def note_settled(self, correction: int) -> None:
        """The results follow from every correction up to this one."""
        self.keep_notes({_SETTLED: str(correction)})

    def begin_acquisition(self, place: Place, settings: Settings, configured: Settings) -> int:
        """Begin a run in that pass, and note the blocks in which the config file differs."""
        differing = {key: value for key, value in configured.items() if value != settings[key]}
        row = {"kind": "acquire", "configured": json.dumps(differing)} | place._asdict()
        with self.together():
            return self._begin_run(row, settings)

    def add_measured(
        self,
        entry: Entry,
        recording: Recording,
        fit: Fit,
        solved: tuple[StationResult, int],
        requests: Iterable[Request],
    ) -> None:
        """Store a station with its fit, its result and that result's run, and who asked for it."""
        result, run = solved
        with self.together():
            self._add_set_down(recording, [(entry, result)], run)
            self.replace_fits({entry.id: fit})
            self.keep_requests(requests)

    def set_clock(self, setting: clocks.Setting) -> None:
        """Note the surface clock. It also serves the job's earlier stations that had none."""
        with self.together():
            self._append("clocks", asdict(setting))
            results = self.results(setting.job).values()
            self.replace_results(pair for pair in results if pair[0].clock_offset_s is None)

    def clear_schedule(self) -> None:
        """Forget how far memory mode had come, and that it was armed. Disarming still holds."""
        with self.together():
            self._connection.execute("DELETE FROM schedule")
            self.forget_arming()

    def forget_arming(self) -> None:
        """Leave it to the config whether memory mode runs, unless it has been disarmed."""
        if self.arming():
            self.keep_notes({_ARMING: ""})

    def arm(self, mark: ScheduleMark) -> None:
        """Start memory mode's delay."""
        with self.together():
            self.mark_schedule(mark)
            self.keep_notes({_ARMING: "armed"})

    def disarm(self) -> None:
        """Until it is next armed."""
        if self.arming() is not False:
            self.keep_notes({_ARMING: "disarmed"})

    def keep_requests(self, requests: Iterable[Request]) -> None:
        """Store these, each in place of any with its ticket."""
        with self.together():
            for request in requests:
                row = asdict(request) | {"request_id": json.dumps(request.request_id)}
                row["error"] = request.error and request.error.encode(errors="replace").decode()
                rows.replace(self._connection, "requests", {"id": row.pop("ticket")} | row)

    def keep_notes(self, notes: Mapping[str, str]) -> None:
        """Store these, each in place of any with its name."""
        with self.together():
            for name, text in notes.items():
                query = "SELECT max(id) FROM notes WHERE name = ?"
                (number,) = self._connection.execute(query, [name]).fetchone()
                row = {"id": number or self._free_id("notes"), "name": name, "text": text}
                rows.replace(self._connection, "notes", row)

    def _free_id(self, table: str) -> int:
        return int(self._connection.execute(f"SELECT max(id) FROM {table}").fetchone()[0] or 0) + 1
