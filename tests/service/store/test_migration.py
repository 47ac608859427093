"""Stores written by each release. Never regenerate them: they stand for what users have.

version-1-wells.sqlite holds, in order: three stations of well A-1; a start under a misspelt name
that measured nothing; a fourth of A-1, and `reprocess --k-factor 2`; one of B-2; one of B-2 in
memory mode with a longer tool, whose depth was merged; and a start in well C-3 that measured
nothing. The .jsonl file is what that release read from it. Only the folder in the stored settings
has been taken out of these files, with their own release's code.
"""

import json
import os
import shutil
import signal
import sqlite3
from contextlib import closing, contextmanager
from itertools import count
from pathlib import Path

import pytest

from service.errors import InputError
from service.store import Correction, Reader, Writer, read_survey, salvage, schema, verify
from service.store.connection import open_raw
from service.store.ledger import Ledger
from tests.service.store.test_store import sql

HERE = Path(__file__).parent
RELEASED = [json.loads(line) for line in (HERE / "version-1-wells.jsonl").read_text().splitlines()]
JOBS = [(1, "A-1", 4), (2, "B-2", 1), (3, "B-2", 1), (4, "C-3", 0)]


@pytest.fixture
def old(short_path):
    return Path(shutil.copyfile(HERE / "version-1-wells.sqlite", short_path / "log.sqlite"))


def jobs_of(path):
    with Reader(path) as reader:
        return [(job.number, job.well, job.stations) for job in reader.jobs()]


def stations_of(path):
    return [s for job, _, _ in jobs_of(path) for s in read_survey(path, job).stations]


def as_released(path):
    rows = (s.as_row() | {"flags": list(s.flags)} for s in stations_of(path))
    return [{key: row[key] for key in RELEASED[0]} for row in rows]


@pytest.mark.parametrize("upgraded", [False, True])
def test_an_old_store_opens_whole_with_the_same_results_sorted_into_jobs(old, upgraded):
    before, raw = old.read_bytes(), sql(old, "SELECT * FROM stations")
    if upgraded:
        Writer(old).close()
    assert (verify(old).stations, verify(old).problems) == (6, ())
    assert (jobs_of(old), as_released(old)) == (JOBS, RELEASED)
    assert [read_survey(old, job).spacing_m for job in (2, 3)] == [0.5, 1.0]
    assert (read_survey(old).job, read_survey(old).well) == (3, "B-2")
    assert [row[: len(raw[0])] for row in sql(old, "SELECT * FROM stations")] == raw
    assert sql(old, "PRAGMA user_version") == [(3 if upgraded else 1,)]
    assert upgraded or old.read_bytes() == before


def test_a_start_delay_served_in_one_well_is_not_taken_into_the_next(old):
    assert sql(old, "SELECT count(*) FROM schedule") == [(1,)]
    with Writer(old) as writer:
        assert writer.schedule_mark() is None


def test_old_results_get_the_conductivity_that_their_figures_imply(old):
    firm, *bounded = read_survey(old, 1).stations[:3]
    assert firm.conductivity_s_per_m * firm.resistivity_ohmm == pytest.approx(1)
    relative = firm.sigma_ohmm / firm.resistivity_ohmm
    assert firm.conductivity_sigma_s_per_m == pytest.approx(relative * firm.conductivity_s_per_m)
    for station in bounded:
        value, sigma = station.conductivity_s_per_m, station.conductivity_sigma_s_per_m
        assert value / sigma == pytest.approx(station.difference_v / station.difference_sigma_v)
        assert 1 / (max(value, 0) + 2 * sigma) == pytest.approx(station.lower_bound_ohmm)


@pytest.mark.parametrize(
    ("statement", "damaged", "jobs"),
    [
        ("UPDATE results SET resistivity_ohmm = 99 WHERE id = 1", (1,), [3, 1, 1, 0]),
        ("UPDATE stations SET run = 5 WHERE id = 2", (2,), [4, 1, 1, 0]),
        ("UPDATE stations SET run = 5 WHERE id = 4", (4,), [3, 1, 1, 0]),  # of either well
        ("UPDATE runs SET settings = replace(settings, 'B-2', 'A-1')", (5, 6), [4, 1, 1, 0]),
    ],
)
def test_migration_blesses_no_damaged_row_and_guesses_no_well(old, statement, damaged, jobs):
    sql(old, statement)
    Writer(old).close()
    assert verify(old).damaged == damaged
    assert [stations for _, _, stations in jobs_of(old)] == jobs
    assert 99 not in [station.resistivity_ohmm for station in stations_of(old)]


def killed_at(path, statement):
    """Upgrade in a child that is killed before that statement. Returns whether it was."""
    if not (child := os.fork()):
        try:
            connection, numbers = open_raw(path), count(1)
            connection.execute("PRAGMA cache_size = 1")  # so that unfinished pages reach the disk
            connection.set_trace_callback(
                lambda _: next(numbers) == statement and os.kill(os.getpid(), signal.SIGKILL)
            )
            schema.upgrade(connection)
        finally:
            os._exit(0)
    return os.waitpid(child, 0)[1] == signal.SIGKILL


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_kill_at_any_statement_of_the_migration_loses_nothing(old):
    for statement in count(1, 3):
        if not killed_at(old, statement):
            break
        assert as_released(old) == RELEASED
    assert statement > 40
    assert (jobs_of(old), verify(old).stations, verify(old).problems) == (JOBS, 6, ())
    assert sql(old, "PRAGMA user_version") == [(3,)]


@contextmanager
def read_only(folder):
    for path in folder.iterdir():
        path.chmod(0o444)
    folder.chmod(0o555)
    root = os.geteuid() == 0
    if root:
        os.seteuid(65534)
    try:
        yield
    finally:
        if root:
            os.seteuid(0)
        folder.chmod(0o755)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("sides", [(), ("-wal",), ("-wal", "-shm")])
def test_a_store_on_read_only_media_is_read_with_its_log(old, version, sides):
    if version == 2:
        Writer(old).close()
    medium = old.parent / "medium"
    medium.mkdir()
    old.parent.chmod(0o755)
    with closing(sqlite3.connect(old, isolation_level=None)) as crashed:
        crashed.execute("DELETE FROM depths")  # only the log knows
        for ending in ("", *sides):
            shutil.copyfile(f"{old}{ending}", medium / f"log.sqlite{ending}")
    files = {path: path.read_bytes() for path in medium.iterdir()}
    path = medium / "log.sqlite"
    with read_only(medium):
        assert (verify(path).stations, verify(path).problems, jobs_of(path)) == (6, (), JOBS)
        assert read_survey(path).stations[0].depth_m == (None if sides else 1999.5)
        with pytest.raises(InputError, match="readonly"), Writer(path) as writer:
            writer.correct(Correction(kind="remark", text="no"))
    assert {path: path.read_bytes() for path in medium.iterdir()} == files


@pytest.mark.parametrize("upgraded", [False, True])
def test_a_store_that_has_lost_its_first_page_is_salvaged_with_its_jobs(old, upgraded):
    if upgraded:  # its new tables lie behind the stations, unlike a new store's
        with Writer(old) as writer:
            writer.correct(Correction(kind="discard", station=2))
            writer.correct(Correction(kind="rename", text="B-3", job=2))
    expected = jobs_of(old), stations_of(old)
    old.write_bytes(bytes(4096) + old.read_bytes()[4096:])
    assert salvage(old, new := old.with_name("new.sqlite")) == 6
    assert (jobs_of(new), stations_of(new)) == expected
    assert verify(new).problems == ()


def test_a_store_of_the_second_release_opens_whole(tmp_path, cli):
    path = shutil.copyfile(HERE / "version-2.sqlite", tmp_path / "log.sqlite")
    assert (verify(path).stations, verify(path).problems) == (3, ())
    assert jobs_of(path) == [(1, "Second release", 1), (2, "B-2", 1)]
    first = read_survey(path, 1)
    assert (first.discarded, first.remarks, first.details) == ((1,), ("Pump on",), {"uwi": "1"})
    (corrected,), (timed,) = first.stations, read_survey(path).stations
    assert (corrected.depth_m, corrected.resistivity_ohmm) == (2000.5, 1.0039240527755875)
    assert timed.clock_offset_s == 600
    with Ledger(path, upgrade=False) as store:
        assert [request.request_id for request in store.requests(9)] == ["first", "second"]
        assert (store.arming(), len(store.fits())) == (False, 3)
    again = {
        row["station"]: row["resistivity_ohmm"] for row in cli("reprocess", path, "--json").rows
    }
    assert again[3] == pytest.approx(timed.resistivity_ohmm, rel=0.03)


@pytest.mark.parametrize("first_page_lost", [False, True])
def test_a_store_of_the_third_release_opens_whole(tmp_path, cli, first_page_lost):
    path = shutil.copyfile(HERE / "version-3.sqlite", tmp_path / "log.sqlite")
    if first_page_lost:
        path.write_bytes(bytes(4096) + path.read_bytes()[4096:])
        salvage(path, path := tmp_path / "new.sqlite")
    assert (verify(path).stations, verify(path).problems) == (2, ())
    survey = read_survey(path)
    assert (survey.taps, survey.final, survey.on_depth) == (4, True, True)
    assert [(s.depth_m, s.set_down, s.temperature_c, s.calibration) for s in survey.stations] == [
        (2001.5, 1, 71.5, 1),
        (2002.0, 1, 71.5, 1),
    ]
    with Ledger(path, upgrade=False) as store:
        assert (store.notes()["hold"], store.closed_after()) == ("it was held by command", 2)
        assert (store.self_tests()[0].passed, store.calibrations()[0].serial) == (True, "T-1")
    again = [row["resistivity_ohmm"] for row in cli("reprocess", path, "--json").rows]
    assert again == pytest.approx([s.resistivity_ohmm for s in survey.stations], rel=0.03)


def test_a_damaged_note_of_the_second_release_holds_the_tool(tmp_path):
    path = shutil.copyfile(HERE / "version-2.sqlite", tmp_path / "log.sqlite")
    with Ledger(path, upgrade=False) as store:
        assert store.notes()["hold"] == ""
        # The first job has corrections that were never followed up.
        assert [job.passes[0].final for job in store.jobs()] == [False, True]
    sql(path, "UPDATE notes SET text = '' WHERE name = 'arming'")
    with Ledger(path) as store:
        assert (store.arming(), "damage" in store.notes()["hold"]) == (False, True)
