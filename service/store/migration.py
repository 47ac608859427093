"""What each version of the schema makes of older rows. A row that is not whole is left as it is."""

import sqlite3
from bisect import bisect
from contextlib import suppress

from service.store import corrections, notes, rows
from service.store.runs import Run, Settings, acquisitions, another_job

# The notes by which version 2 knew the last station and the last correction that were followed up.
CHECKED, SETTLED = "checked", "settled"
_BOUND_SIGMAS = 2.0  # as version 1 set its lower bounds


def fill_version_2(connection: sqlite3.Connection) -> None:
    """Sort runs and results into jobs, and give each result its signed conductivity."""
    runs = {run.id: run for run in acquisitions(connection)}
    results = list(rows.whole_rows(connection, "results"))
    measured_in = _measuring_runs(connection, results, runs)
    job_of_run = _sort_runs(runs, set(measured_in.values()))
    job_of = {station: job_of_run[run] for station, run in measured_in.items()}
    for run in runs.values():
        rows.replace(connection, "runs", run.row | {"job": job_of_run[run.id], "pass_number": 1})
    known = sorted(job_of)
    for row in results:
        # A station whose own row is damaged is placed only if its neighbours leave no doubt.
        at = bisect(known, row["id"])
        around = {job_of[station] for station in known[max(at - 1, 0) : at + 1]}
        job = job_of.get(row["id"]) or (around.pop() if len(around) == 1 else None)
        place = {"job": job, "pass_number": job and 1}
        rows.replace(connection, "results", row | place | _conductivity(row))
    if known and runs and job_of[known[-1]] != job_of_run[max(runs)]:
        connection.execute("DELETE FROM schedule")  # the start delay was served in another well
    if results:  # a delivered log must not change merely because the daemon has started
        rows.replace(
            connection, "notes", {"id": 1, "name": CHECKED, "text": str(results[-1]["id"])}
        )


def fill_version_3(connection: sqlite3.Connection) -> None:
    """Make each station a set-down of its own, and say which results are final."""
    old = notes.read(connection)
    checked, settled = (int(old.get(name, 0)) for name in (CHECKED, SETTLED))
    unsettling = (c for c in corrections.listed(connection) if c.kind in corrections.OF_A_STATION)
    unsettled = {each.job for each in unsettling if each.number > settled}
    results = list(rows.whole_rows(connection, "results"))
    grown = {(row["job"], row["pass_number"]) for row in results if row["id"] > checked}
    for row in results:
        final = row["job"] not in unsettled and (row["job"], row["pass_number"]) not in grown
        # Any pass but a job's first may have been solved with those before it.
        more = {"final": final, "set_down": row["id"], "tap": 1, "leans": row["pass_number"] != 1}
        rows.replace(connection, "results", row | more)
    doubted = len(old) < rows.last_id(connection, "notes")
    notes.keep(connection, {notes.ENDED: str(checked), notes.REVISION: "0"})
    notes.complete(connection, doubted)


def _measuring_runs(
    connection: sqlite3.Connection, results: list[rows.Row], runs: dict[int, Run]
) -> dict[int, int]:
    """The run that measured each station. A reprocessed result no longer names it."""
    found = {row["id"]: row["run"] for row in results if row["run"] in runs}
    listed = [number for (number,) in connection.execute("SELECT id FROM stations")]
    for number in set(listed) - found.keys():
        with suppress(rows.DamagedError):
            found[number] = rows.get(connection, "stations", number)["run"]
    return found


def _sort_runs(runs: dict[int, Run], measured: set[int]) -> dict[int, int]:
    """Each run's job. One that measured nothing ends no job, and a lost one shares none."""
    job_of_run, job = {}, 0
    settings: Settings | None = None
    for number in sorted(runs.keys() | measured):
        own = runs[number].settings if number in runs else None
        same = own is not None and settings is not None and not another_job(settings, own)
        job_of_run[number] = job if same else job + 1
        if number in measured:
            job, settings = job_of_run[number], own
    return job_of_run


def _conductivity(row: rows.Row) -> rows.Row:
    difference_v, sigma_v = row["difference_v"], row["difference_sigma_v"]
    if ohmm := row["resistivity_ohmm"]:
        value, sigma = 1 / ohmm, row["sigma_ohmm"] and row["sigma_ohmm"] / ohmm**2
    elif row["lower_bound_ohmm"] and sigma_v:
        # The bound is the resistivity that the largest likely difference would have meant.
        per_volt = 1 / (row["lower_bound_ohmm"] * (max(difference_v, 0) + _BOUND_SIGMAS * sigma_v))
        value, sigma = difference_v * per_volt, sigma_v * per_volt
    else:
        return {}
    return {"conductivity_s_per_m": value, "conductivity_sigma_s_per_m": sigma}
