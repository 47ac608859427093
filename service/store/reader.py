"""A store's jobs and their logs, as corrected. The daemon may be writing to it meanwhile."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from dsp.flags import Flag, ordered
from service.config.header import DETAILS
from service.errors import InputError
from service.station.jobs import Correction, Job, Pass
from service.station.results import StationResult, Survey
from service.store import corrections, rows, runs
from service.store.connection import explaining
from service.store.records import RecordReader
from service.store.runs import Run

log = logging.getLogger(__name__)

_PLACED = "typeof(job) = 'integer' AND typeof(pass_number) = 'integer'"  # damage may leave any type


class Reader(RecordReader):
    """A store. Except in ``survey``, a ``job`` or a ``pass_number`` of ``None`` means every one."""

    def jobs(self) -> list[Job]:
        """Every job that has stations, and last the job in hand, whether or not it has."""
        with self._reading():
            made, merged = self.corrections(), self.merged_depths()
            latest = {run.place.job: run for run in runs.acquisitions(self._connection)}
            places: dict[int, dict[int, list[StationResult]]] = defaultdict(dict)
            for result, _ in self.results().values():
                if result.job and result.pass_number:
                    held = places[result.job].setdefault(result.pass_number, [])
                    held.append(with_depth(result, merged))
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
            query = f"SELECT DISTINCT job, pass_number FROM results WHERE {_PLACED}"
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
        """Each merged or corrected depth, and whether the tool moved, by station."""
        return self._depths(None)

    def corrections(self, job: int | None = None) -> list[Correction]:
        """Every whole correction, oldest first."""
        with explaining(self.path):
            return corrections.listed(self._connection, job)

    def discarded(self) -> set[int]:
        """The stations that are left out of their log."""
        return corrections.discarded(self.corrections())

    def result(self, number: int) -> StationResult:
        """One result, at its merged or corrected depth. Raises ``InputError`` if there is none."""
        with self._reading():
            last = rows.last_id(self._connection, "stations")
            if not 1 <= number <= last:
                held = f"its stations are 1 to {last}" if last else "it has none"
                raise InputError(f"{self.path} has no station {number}: {held}")
            try:
                result = rows.row_to_result(rows.get(self._connection, "results", number))
            except rows.DamagedError as error:
                raise InputError(f"station {number} of {self.path} is damaged: {error}") from None
            return with_depth(result, self._depths(number))

    def survey(self, job: int | None = None, pass_number: int | None = None) -> Survey:
        """One job's whole results, corrected, under its own header.

        Unless told, it is the latest job that has stations, with all its passes.
        """
        with self._reading():
            every_run = runs.acquisitions(self._connection)
            if job is None:
                job = self._latest_job(every_run)
            own_runs = [run for run in every_run if run.place.job == job]
            merged, made = self.merged_depths(), self.corrections(job)
            found = self.results(job, pass_number) if _fit_sqlite(job, pass_number) else {}
            if not found and job is not None:
                self.require(job, pass_number)
            self._warn_of_damage(job, pass_number, len(found))
            newest = self._measured_by(max(found, default=0), own_runs)
        discarded = corrections.discarded(made) & found.keys()
        results = (with_depth(result, merged) for result, _ in found.values())
        header = _header(own_runs[-1] if own_runs else None, made)
        if newest:  # a later start with another current measured none of these
            header |= {"software": newest.row["software"]}
            header |= {"current_a": newest.settings["drive"]["current_a"]}
        return Survey(
            stations=tuple(result for result in results if result.station not in discarded),
            job=job,
            remarks=corrections.remarks(made),
            discarded=tuple(sorted(discarded)),
            **header,
        )

    def _depths(self, station: int | None) -> dict[int, tuple[float | None, bool]]:
        with self._reading():
            # A correction is in `depths` too. Its own row stands in if that one is damaged.
            made = corrections.listed(self._connection, station=station)
            depths = {
                c.station: (c.depth_m, False) for c in made if c.station and c.kind == "depth"
            }
            merged = rows.whole_rows(self._connection, "depths", id=station)
            return depths | {row["id"]: (row["depth_m"], bool(row["moved"])) for row in merged}

    def _well_of(self, job: int) -> str:
        own_runs = [run for run in runs.acquisitions(self._connection) if run.place.job == job]
        return str(_header(own_runs[-1] if own_runs else None, self.corrections(job))["well"])

    def _latest_job(self, every_run: Sequence[Run]) -> int | None:
        query = "SELECT id FROM results WHERE job IS NOT NULL ORDER BY id DESC"
        for (number,) in self._connection.execute(query):
            with suppress(rows.DamagedError):
                return int(rows.get(self._connection, "results", number)["job"])
        return every_run[-1].place.job if every_run else None

    def _warn_of_damage(self, job: int | None, pass_number: int | None, whole: int) -> None:
        (count,) = self._connection.execute(
            "SELECT count(*) FROM results "
            "WHERE job IS NULL OR (job = :job AND pass_number = coalesce(:pass, pass_number))",
            {"job": job, "pass": pass_number},
        ).fetchone()
        if count > whole:
            message = "%d damaged results of %s are left out: `casedhole reprocess` recomputes them"
            log.warning(message, count - whole, self.path)
        if (lost := rows.last_id(self._connection, "corrections") - len(self.corrections())) > 0:
            message = "%d corrections in %s are damaged, and not applied: check depths and discards"
            log.warning(message, lost, self.path)

    def _measured_by(self, station: int, own_runs: Sequence[Run]) -> Run | None:
        found = None
        with suppress(rows.DamagedError):
            number = rows.get(self._connection, "stations", station)["run"]
            found = next((run for run in own_runs if run.id == number), None)
        return found or (own_runs[-1] if own_runs else None)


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
    )


def with_depth(
    result: StationResult, merged: dict[int, tuple[float | None, bool]]
) -> StationResult:
    """A result at its merged depth, if it has one."""
    if result.station not in merged:
        return result
    depth_m, moved = merged[result.station]
    return replace(result, depth_m=depth_m, flags=ordered(result.flags + (Flag.MOVED,) * moved))


def read_survey(path: Path | str, job: int | None = None, pass_number: int | None = None) -> Survey:
    """The results of one job: the latest that has stations, with all its passes, unless told."""
    with Reader(path) as reader:
        return reader.survey(job, pass_number)
