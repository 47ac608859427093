"""The daemon's own writer: besides the log, it keeps what a restart must know."""

import json
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from dsp.flags import Flag, ordered
from service.errors import InputError
from service.station.entry import Entry
from service.station.jobs import Correction
from service.station.recording import Recording
from service.station.results import StationResult
from service.store import clocks, corrections, notes, rows, runs
from service.store.connection import explaining
from service.store.fits import Fit
from service.store.migration import SETTLED
from service.store.reader import PLACED
from service.store.runs import Place, Run, Settings
from service.store.writer import ScheduleMark, Writer


@dataclass(frozen=True)
class Request:
    """A commanded set-down. With neither its first station nor an error, it had not ended."""

    ticket: int
    request_id: str | None
    depth_m: float
    station: int | None = None
    error: str | None = None


@dataclass(frozen=True)
class Solved:
    """A result that is to be stored."""

    result: StationResult
    entry: Entry
    run: int
    """That computed it."""
    leans: bool = False
    """Whether earlier passes had a say in it."""


class Ledger(Writer):
    """A store that a daemon is running on. Without ``upgrade`` it is only to be read."""

    def __init__(self, path: Path | str, upgrade: bool = True) -> None:
        self._UPGRADES = upgrade
        super().__init__(path)

    # Runs and stations.

    def acquisitions(self) -> list[Run]:
        """Every whole run of the daemon, oldest first."""
        with explaining(self.path):
            return runs.acquisitions(self._connection)

    def in_hand(self) -> Place | None:
        """The pass of the last whole run."""
        with explaining(self.path):
            query = "SELECT id FROM runs WHERE kind = 'acquire' ORDER BY id DESC"
            for (number,) in self._connection.execute(query).fetchall():
                with suppress(rows.DamagedError):
                    return Run(rows.get(self._connection, "runs", number)).place
        return None

    def next_job(self) -> int:
        """The number that a new job takes."""
        with explaining(self.path):
            return runs.last_job(self._connection, self.entries()) + 1

    def begin_acquisition(self, place: Place, settings: Settings, configured: Settings) -> int:
        """Begin a run in that pass, and note the blocks in which the config file differs."""
        differing = {key: value for key, value in configured.items() if value != settings[key]}
        row = {"kind": "acquire", "configured": json.dumps(differing)} | place._asdict()
        with self.together():
            return self._begin_run(row, settings)

    def add_set_down(
        self,
        recording: Recording,
        stations: Sequence[tuple[Entry, StationResult]],
        fits: Sequence[Fit],
        run: int,
        requests: Iterable[Request],
    ) -> None:
        """Store the words once, each station with its result and fit, and who asked for them.

        ``run`` is the one that computed the results.
        """
        with self.together():
            self._add_set_down(recording, stations, run)
            self.replace_fits({e.id: fit for (e, _), fit in zip(stations, fits, strict=True)})
            self.keep_requests(requests)

    def set_down_of(self, station: int) -> tuple[StationResult, ...]:
        """The whole results of that station's set-down, from the top, where the log has them."""
        with self._reading():
            first = self.result(station).set_down or station
            query = "SELECT id FROM results WHERE id BETWEEN ?1 AND ?1 + ?2 AND set_down = ?1"
            found = []
            for (number,) in self._connection.execute(query, [first, rows.MAX_GAP]).fetchall():
                with suppress(InputError):
                    found.append(self.result(number))
        return tuple(found)

    def newest_results(self) -> tuple[StationResult, ...]:
        """Those of the last set-down that has any."""
        with self._reading():
            for (number,) in self._connection.execute("SELECT id FROM results ORDER BY id DESC"):
                with suppress(InputError):
                    return self.set_down_of(number)
        return ()

    def outside_version(self) -> int:
        """A number that changes whenever another connection has written."""
        with explaining(self.path):
            return int(self._connection.execute("PRAGMA data_version").fetchone()[0])

    def clock_settings(self) -> list[clocks.Setting]:
        """Each time that the clock was set, oldest first."""
        with explaining(self.path):
            return clocks.settings(self._connection)

    def set_clock(self, setting: clocks.Setting) -> None:
        """Note the surface clock. It also serves the job's earlier stations that had none."""
        with self.together():
            self._append("clocks", asdict(setting))
            offsets_s = {entry.id: entry.clock_offset_s for entry in self.entries(setting.job)}
            for row in list(rows.whole_rows(self._connection, "results", job=setting.job)):
                if row["clock_offset_s"] is None:
                    row["clock_offset_s"] = offsets_s.get(row["id"])
                    rows.replace(self._connection, "results", row)

    # Which results are final.

    def last_stations(self, job: int | None = None, *, unsettled: bool = False) -> dict[Place, int]:
        """The last station of each pass, or of each in which some result is not final."""
        with explaining(self.path):
            found = self._connection.execute(
                f"SELECT job, pass_number, max(id) FROM results WHERE {PLACED} "
                "AND job = coalesce(?, job) GROUP BY 1, 2 HAVING NOT ? OR NOT min(final IS 1)",
                [job, unsettled],
            )
            return {Place(job, number): last for job, number, last in found}

    def ended(self, last_stations: Mapping[Place, int]) -> dict[Place, int]:
        """Those of these passes that are over, if that is their last station."""
        with self._reading():
            in_hand, mark = self.in_hand(), notes.number(self._connection, notes.ENDED) or 0
        return {at: last for at, last in last_stations.items() if at != in_hand or last <= mark}

    def owed(self) -> dict[Place, int]:
        """The last station of each pass that has ended, and is not final."""
        return self.ended(self.last_stations(unsettled=True))

    def end_pass(self, station: int) -> None:
        """The pass in hand ends with this station, unless more come."""
        with self.together():
            if station > (notes.number(self._connection, notes.ENDED) or 0):
                notes.keep(self._connection, {notes.ENDED: str(station)})
                self._revise()

    def stamp(self) -> tuple[object, ...]:
        """This changes with anything, short of a new station, that results follow from."""
        kinds = ", ".join(map(repr, corrections.UNSETTLING))
        with explaining(self.path):
            found = self._connection.execute(
                f"SELECT (SELECT max(id) FROM corrections WHERE kind IN ({kinds})), "
                "(SELECT max(revision) FROM depths), "
                "(SELECT max(id) FROM runs WHERE kind = 'reprocess')"
            )
            return tuple(found.fetchone())

    def keep_solved(self, solved: Iterable[Solved]) -> None:
        """Put recomputed results in place of the old ones."""
        with self.together():
            depths, known = self.depths(), self.clock_settings()
            by_id = {run.id: run for run in self.acquisitions()}
            for each in solved:  # the time may have been set since the entry was read
                entry = self._entry(vars(each.entry), by_id.get(each.entry.run), known)
                self._put_result(each.result, each.run, entry, depths, each.leans)

    def leave_as_they_are(self, place: Place) -> None:
        """Make final the results of a pass that cannot be recomputed, doubting the K they keep."""
        with self.together():
            found = rows.whole_rows(self._connection, "results", final=False, **place._asdict())
            for row in list(found):
                flags = " ".join(ordered([*row["flags"].split(), Flag.K_UNCERTAIN]))
                rows.replace(self._connection, "results", row | {"final": True, "flags": flags})
                self._revise()

    def computing_runs(self, job: int) -> list[int]:
        """The runs that computed a job's results."""
        with explaining(self.path):
            query = "SELECT DISTINCT run FROM results WHERE job = ?"
            return [run for (run,) in self._connection.execute(query, [job])]

    def checked(self, place: Place) -> tuple[int, int]:
        """How many stations of a pass were there when it was last solved whole, and came since.

        A job that is tied to an open-hole log counts as solved whole from each pass's start.
        """
        with explaining(self.path):
            found = self._connection.execute(
                "SELECT coalesce(max(id), 0) FROM results WHERE job = ? AND (k_method = 'tie' OR "
                "pass_number = ? AND (k_method = 'survey' OR potential_ratio IS NOT NULL))",
                place,
            )
            (last,) = found.fetchone()
            found = self._connection.execute(
                "SELECT total(id <= ?3), total(id > ?3) FROM results "
                "WHERE job = ?1 AND pass_number = ?2",
                [*place, last],
            )
            before, since = map(int, found.fetchone())
        return max(before, 1) if last else 0, since

    def unsettled(self) -> list[Correction]:
        """The corrections that the pass in hand has yet to be brought into line with."""
        settled = int(self.notes().get(SETTLED, 0))
        made = self.corrections()
        return [c for c in made if c.number > settled and c.kind in corrections.UNSETTLING]

    def note_settled(self, correction: int) -> None:
        """The results of the pass in hand follow from every correction up to this one."""
        self.keep_notes({SETTLED: str(correction)})

    # What a request was based on.

    def moved_on_since(self, revision: int, limits_too: bool = False) -> str | None:
        """How the job or the pass in hand has changed since that revision, if it has."""
        if revision > self.revision():
            return f"the store has had no revision {revision}"
        every_run = self.acquisitions()
        then, now = [run for run in every_run if run.revision <= revision][-1:], every_run[-1]
        if (
            not then
            or then[0].place != now.place
            or runs.another_job(then[0].settings, now.settings)
        ):
            return f"the tool is now in job {now.place.job}, pass {now.place.pass_number}"
        if limits_too and then[0].settings["station"] != now.settings["station"]:
            return "the limits have been changed"
        return None

    def corrected_since(self, revision: int, asked: Correction) -> str | None:
        """How what this correction concerns has changed since that revision, if it has."""
        if asked.station is None and asked.job is None and (moved := self.moved_on_since(revision)):
            return moved
        results = self.set_down_of(asked.station) if asked.station else ()
        job = results[0].job if results else asked.job or self._job_in_hand()
        stations = {r.station for r in results if asked.kind == "depth"} or {asked.station or 0}
        with explaining(self.path):
            later = "SELECT id FROM {} WHERE revision > ?"
            made, merged = (
                {number for (number,) in self._connection.execute(later.format(table), [revision])}
                for table in ("corrections", "depths")
            )
        for each in reversed(self.corrections(job)):
            if each.number in made and corrections.conflict(each, asked, stations):
                return f"another user has made a correction ({each.described()})"
        if asked.kind in corrections.OF_A_STATION and asked.station in merged:
            return f"station {asked.station} has been given another depth"
        return None

    # What else a restart must know.

    def notes(self) -> dict[str, str]:
        """Every whole note, by name."""
        with explaining(self.path):
            return notes.read(self._connection)

    def keep_notes(self, named: Mapping[str, str]) -> None:
        """Store these, each in place of any with its name."""
        with self.together():
            notes.keep(self._connection, named)

    def hold_if_in_doubt(self) -> None:
        """Hold the tool unless the store can vouch for all that a plan or a schedule goes by."""
        with self.together():
            tables = (rows.all_rows(self._connection, table) for table in ("notes", "schedule"))
            whole = all(rows.is_whole(row) for table in tables for row in table)
            last_run = max((run.id for run in self.acquisitions()), default=0)
            later = self._connection.execute("SELECT * FROM runs WHERE id > ?", [last_run])
            whole &= all(rows.is_whole(dict(row)) for row in later)
            query = "SELECT run FROM stations ORDER BY id DESC LIMIT 1"
            whole &= all(run <= last_run for (run,) in self._connection.execute(query))
            if not (whole and set(notes.SAFETY) <= self.notes().keys()):
                notes.complete(self._connection, doubted=True)
                if self.schedule_mark() is None:
                    self._connection.execute("DELETE FROM schedule")

    def is_whole(self, stations: Iterable[int]) -> bool:
        """Whether the rows of these stations all are. This reads their words."""
        try:
            return all(rows.get(self._connection, "stations", number) for number in stations)
        except rows.DamagedError:
            return False

    def arming(self) -> bool | None:
        """Whether memory mode was armed by command; ``None`` if that is left to the config."""
        return {"armed": True, "": None}.get(self.notes().get(notes.ARMING, "lost"), False)

    def arm(self, mark: ScheduleMark) -> None:
        """Start memory mode's delay."""
        with self.together():
            self.mark_schedule(mark)
            self.keep_notes({notes.ARMING: "armed"})
            self._revise()

    def disarm(self) -> None:
        """Until it is next armed."""
        with self.together():
            if self.notes().get(notes.ARMING) != "disarmed":
                self.keep_notes({notes.ARMING: "disarmed"})
                self._revise()

    def forget_arming(self) -> None:
        """Leave it to the config whether memory mode runs, unless it has been disarmed."""
        if self.arming():
            self.keep_notes({notes.ARMING: ""})

    def start_over(self) -> None:
        """Forget how far memory mode had come, that it was armed, and that a pass was closed."""
        with self.together():
            self._connection.execute("DELETE FROM schedule")
            self.forget_arming()
            self.keep_notes({notes.CLOSED: ""})

    def closed_after(self) -> int | None:
        """If the pass in hand has been closed, the store's last station at that time."""
        text = self.notes().get(notes.CLOSED, "0")
        return int(text) if text else None

    def close_pass(self) -> None:
        """End the pass in hand, and with it any plan or schedule."""
        with self.together():
            last = self.next_station() - 1
            self.end_pass(last)
            self.forget_arming()
            if self.closed_after() != last:
                self.keep_notes({notes.CLOSED: str(last)})
                self._revise()

    def requests(self, most: int) -> list[Request]:
        """The newest commanded set-downs, oldest first."""
        with explaining(self.path):
            found = list(rows.whole_rows(self._connection, "requests"))[-most:]
        return [
            Request(r["id"], json.loads(r["request_id"]), r["depth_m"], r["station"], r["error"])
            for r in found
        ]

    def keep_requests(self, requests: Iterable[Request]) -> None:
        """Store these, each in place of any with its ticket."""
        with self.together():
            for request in requests:
                row = asdict(request) | {"request_id": json.dumps(request.request_id)}
                row["error"] = request.error and request.error.encode(errors="replace").decode()
                rows.replace(self._connection, "requests", {"id": row.pop("ticket")} | row)
