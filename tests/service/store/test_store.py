import random
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from service import StationResult, Survey
from service.config.model import Config
from service.daemon.store_writer import StoreWriter
from service.errors import InputError
from service.reprocess import finish
from service.store import Reader, Writer, assign_depths, read_survey, salvage, schema, verify
from service.store.connection import DamagedStoreError, connect

pytestmark = pytest.mark.slow


def sql(path, statement):
    with closing(sqlite3.connect(path)) as connection, connection:
        return connection.execute(statement).fetchall()


def test_it_holds_words_results_settings_and_version(store):
    survey = read_survey(store)
    assert (survey.well, survey.simulated) == ("Ærø 7: 'north'", True)
    assert survey.software.startswith("casedhole 1.")
    assert np.mean([s.resistivity_ohmm for s in survey.stations]) == pytest.approx(2, rel=0.1)
    with Reader(store) as reader:
        entry, recording = reader.station(3)
        assert reader.settings(entry.run)["station"]["max_drive_s"] == 12
    assert len(recording.time_s) == len(recording.codes) == len(recording.polarity) > 800
    assert sql(store, "PRAGMA user_version") == [(3,)]


def test_reprocess_reproduces_every_result(store, cli):
    before = store.read_bytes()
    ran = cli("reprocess", store, "--json")
    stored = read_survey(store).stations
    assert [row["resistivity_ohmm"] for row in ran.rows] == [s.resistivity_ohmm for s in stored]
    assert "6 results reproduced, 0 changed" in ran.err
    assert store.read_bytes() == before


def test_reprocess_works_from_the_words_and_so_mends_a_result(store, cli):
    before = read_survey(store)
    sql(store, "UPDATE results SET resistivity_ohmm = 99 WHERE id = 2")
    assert verify(store).damaged == (2,)
    assert 2 not in [station.station for station in read_survey(store).stations]
    assert [row["changed"] for row in cli("reprocess", store, "--json").rows].count(True) == 1
    assert read_survey(store) == before


def test_another_k_factor_is_stored_remembered_and_can_be_undone(store, cli):
    cli("reprocess", store, "--k-method", "self")
    before = read_survey(store).stations
    cli("reprocess", store, "--k-factor", 1, "--dry-run")
    assert read_survey(store).stations == before
    cli("reprocess", store, "--k-factor", 1)
    for old, new in zip(before, read_survey(store).stations, strict=True):
        assert (new.k_method, new.k_factor) == ("fixed", 1)
        assert new.resistivity_ohmm == pytest.approx(old.resistivity_ohmm * old.k_factor)
    assert "0 changed" in cli("reprocess", store).err
    cli("reprocess", store, "--k-method", "self")
    assert read_survey(store).stations == before


def test_merged_depths_survive_reprocessing(store, cli):
    assign_depths(store, {1: (1500.0, False), 2: (None, True)})
    finish(store)  # as merge-depth does
    assert "0 changed" in cli("reprocess", store).err
    cli("reprocess", store, "--k-factor", 1)
    first, second, third, *_ = read_survey(store).stations
    assert (first.depth_m, second.depth_m, third.depth_m) == (1500, None, 2001.5)
    assert "moved" in second.flags


def test_verify_finds_one_flipped_bit_in_the_words(store, cli):
    assert cli("verify", store, "--json").rows[0]["stations"] == 6
    ((words,),) = sql(store, "SELECT words FROM stations WHERE id = 4")
    data = bytearray(store.read_bytes())
    data[data.index(words[len(words) // 2 :][:40])] ^= 1
    store.write_bytes(data)
    ran = cli("verify", store, "--json")
    assert ran.code == 1
    assert '"stations": 5, "damaged": [4]' in ran.out
    again = cli("reprocess", store)
    assert again.code == 1
    assert "station 4 cannot be recomputed" in again.err


@pytest.mark.parametrize(
    ("statement", "damaged"),
    [
        ("DELETE FROM stations WHERE id = 6", (6,)),
        ("UPDATE stations SET depth_m = 1 WHERE id = 1", (1,)),
        ("UPDATE stations SET words = 7 WHERE id = 2", (2,)),
        ("UPDATE runs SET settings = '{}'", (1, 2, 3, 4, 5, 6)),
        ("DELETE FROM zero_tests", (1, 2, 3, 4, 5, 6)),
    ],
)
def test_verify_finds_edits(store, statement, damaged):
    sql(store, statement)
    assert verify(store).damaged == damaged


def test_random_damage_never_gives_a_wrong_value_or_a_traceback(store, tmp_path, cli):
    whole, data, rng = set(read_survey(store).stations), store.read_bytes(), random.Random(1)
    saved = []
    for trial in range(20):  # `benchmarks.damage` makes hundreds
        broken, at = bytearray(data), rng.randrange(len(data)) if trial % 2 else 1800 * trial + 80
        length = rng.choice([1, 16, 4096])
        broken[at : at + length] = rng.randbytes(length)
        path = tmp_path / f"{trial}.sqlite"
        path.write_bytes(broken[: len(data)])
        assert cli("verify", path).code in (0, 1)
        assert cli("export", path, "--out", tmp_path / "log.csv").code in (0, 2)
        saved.append(salvage(path, new := tmp_path / f"{trial}.new"))
        assert set(read_survey(new).stations) <= whole
        assert path.read_bytes() == broken[: len(data)]
    assert np.median(saved) >= 5


def test_a_failed_write_leaves_nothing_of_the_station(store):
    with Writer(store) as writer:
        entry, recording = writer.station(1)
        result = replace(writer.results()[1][0], station=7, drive_s=None)
        with pytest.raises(InputError):
            writer.add_station(replace(entry, id=7), recording, result)
        assert writer.next_station() == 7
    assert verify(store).stations == 6


def test_a_store_that_turns_read_only_is_named_and_not_taken_for_damaged(store):
    with Writer(store) as writer:
        entry, recording = writer.station(1)
        station = (replace(entry, id=7), recording, replace(writer.results()[1][0], station=7))
        writer._connection.execute("PRAGMA query_only = ON")  # the error of a read-only disk
        with pytest.raises(InputError, match="readonly") as refusal:
            writer.add_station(*station)
        assert not isinstance(refusal.value, DamagedStoreError)
        writer._connection.execute("PRAGMA query_only = OFF")
        writer.add_station(*station)
    assert verify(store).stations == 7


def test_a_newer_schema_is_refused_by_name(store, cli):
    sql(store, "PRAGMA user_version = 99")
    ran = cli("verify", store)
    assert ran.code == 2
    assert "schema version 99" in ran.err


def test_a_later_schema_step_keeps_every_checksum(store, monkeypatch):
    monkeypatch.setattr(schema, "STEPS", (*schema.STEPS, "ALTER TABLE stations ADD note TEXT;"))
    monkeypatch.setattr(schema, "VERSION", 4)
    connect(store).close()
    assert sql(store, "PRAGMA user_version") == [(4,)]
    assert verify(store).stations == 6


def test_a_store_of_the_first_release_opens_whole(tmp_path, cli):
    """Never regenerate this file: it stands for what users have on their disks."""
    path = tmp_path / "log.sqlite"
    path.write_bytes((Path(__file__).parent / "version-1.sqlite").read_bytes())
    assert verify(path).stations == 2
    survey = read_survey(path)
    assert (survey.well, [s.depth_m for s in survey.stations]) == ("First release", [2000, 2000.5])
    stored = [station.resistivity_ohmm for station in survey.stations]
    again = [row["resistivity_ohmm"] for row in cli("reprocess", path, "--json").rows]
    assert again == pytest.approx(stored, rel=0.03)


@pytest.mark.parametrize("command", ["verify", "reprocess"])
def test_other_files_get_one_message(tmp_path, cli, command):
    sql(tmp_path / "other.db", "CREATE TABLE t (x)")
    (tmp_path / "text").write_text("not a database\n" * 500)
    (tmp_path / "empty").touch()
    for name in ("other.db", "text", "empty", "missing", "."):
        ran = cli(command, tmp_path / name)
        assert (ran.code, ran.err.count("\n")) == (2, 1), ran.err
    assert not (tmp_path / "missing").exists()


def test_measured_stations_never_join_simulated_ones(store):
    with pytest.raises(InputError, match="holds simulated stations"):
        StoreWriter(Config(backend="board", store=store))


def test_numpys_numbers_are_stored_as_plain_ones(stored):
    values = {"depth_m": np.float64(1000.1), "sigma_ohmm": np.float32(0.5), "tap": np.int64(1)}
    path = stored(Survey(stations=(StationResult(**values, k_factor=np.float64("nan")),)))
    (found,) = read_survey(path).stations
    assert (found.depth_m, found.sigma_ohmm, found.tap, found.k_factor) == (1000.1, 0.5, 1, None)
