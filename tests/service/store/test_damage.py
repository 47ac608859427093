"""Damage that SQLite does not notice, and other users' files."""

import os
import shutil
from contextlib import contextmanager
from dataclasses import replace

import pytest

from service.daemon.store_recovery import open_store
from service.errors import InputError
from service.reprocess import finish
from service.store import Reader, Writer, assign_depths, read_survey, salvage, verify
from service.store.connection import open_raw
from tests.service.store.test_store import sql

pytestmark = pytest.mark.slow

SERVICE, MEMBER, GROUP = 64001, 64002, 64000


def add_one(writer, number):
    entry, recording = writer.station(1)
    result = replace(writer.result(1), station=number)
    writer.add_station(replace(entry, id=number), recording, result)


@pytest.mark.parametrize("count", [6 ^ 4, 6 ^ 2**20, "'six'"])
def test_a_flipped_row_counter_is_reported_and_costs_no_words(store, count):
    before = sql(store, "SELECT * FROM stations")
    sql(store, f"UPDATE sqlite_sequence SET seq = {count} WHERE name = 'stations'")
    assert "count of stations is wrong" in " ".join(verify(store).problems)
    with Writer(store) as writer:
        add_one(writer, writer.next_station())
    assert sql(store, "SELECT * FROM stations WHERE id <> 7") == before
    assert (verify(store).stations, sql(store, "SELECT count(DISTINCT words) FROM stations")) == (
        7,
        [(6,)],
    )


def test_a_station_is_never_replaced(store):
    with Writer(store) as writer, pytest.raises(InputError):
        add_one(writer, 2)
    assert read_survey(store).stations[1].depth_m == 2001


def test_a_writer_whose_file_has_gone_says_so(store):
    with Writer(store) as writer, pytest.raises(InputError, match="deleted, moved or replaced"):
        store.unlink()
        add_one(writer, 7)


@pytest.mark.parametrize("name", [b"lower_bound_ohmm REAL", b"sqlite_sequence(name"])
def test_a_garbled_column_name_is_damage_that_a_salvage_mends(store, tmp_path, cli, name):
    before = read_survey(store)
    store.write_bytes(store.read_bytes().replace(name, name.replace(b"m", b"n")))
    assert "columns of" in " ".join(verify(store).problems)
    ran = cli("export", store, "--out", tmp_path / "log.csv")
    assert (ran.code, "--salvage" in ran.err) == (2, True)
    assert salvage(store, new := tmp_path / "new.sqlite") == 6
    assert read_survey(new) == before


def test_a_damaged_depth_is_null_and_flagged_in_the_salvage_too(store, tmp_path):
    assign_depths(store, {2: (1500.0, True)})
    sql(store, "UPDATE depths SET moved = 0")
    salvage(store, new := tmp_path / "new.sqlite")
    for path in (store, new):
        survey = read_survey(path)
        assert (survey.stations[1].depth_m, "moved" in survey.stations[1].flags) == (None, True)
        assert "depths of 1 stations are damaged" in survey.remarks[-1]
    assert (verify(new).stations, verify(new).lost) == (5, (2,))
    assign_depths(new, {2: (1500.0, False)})
    assert (verify(new).stations, read_survey(new).remarks) == (6, ())


def test_damaged_settings_are_named_in_the_log_and_give_no_spacing(store, tmp_path):
    sql(store, "UPDATE runs SET software = ''")
    salvage(store, new := tmp_path / "new.sqlite")
    assert verify(new).stations == 0
    for path in (store, new):
        assert not read_survey(path).spacing_m > 0
        assert "settings of 6 stations are damaged" in read_survey(path).remarks[-1]


@pytest.mark.parametrize("change", ["tap = 5", "zero_test = NULL", "temperature_c = 90"])
def test_a_garbled_station_does_not_pass_into_its_result(store, change):
    before = read_survey(store).stations[1]
    sql(store, f"UPDATE stations SET {change} WHERE id = 2")
    assert finish(store).damaged.keys() == {2}
    assert read_survey(store).stations[1] == before


@contextmanager
def acting_as(user):
    groups = os.getgroups()
    os.setgroups([GROUP])
    os.setegid(GROUP if user == SERVICE else user)
    os.seteuid(user)
    try:
        yield
    finally:
        os.seteuid(0)
        os.setegid(0)
        os.setgroups(groups)


@pytest.fixture
def of_the_service(master_store, short_path):
    """With the owner and the modes that the unit gives it."""
    if os.geteuid():
        pytest.skip("only root can act as two users")
    path = shutil.copy(master_store, short_path / "log.sqlite")
    read_survey(path), verify(path)  # so that nothing is left to import
    for each, mode in ((short_path, 0o770), (path, 0o640)):
        os.chown(each, SERVICE, GROUP)
        each.chmod(mode)
    return path


def test_a_member_of_the_group_leaves_nothing_beside_the_store(of_the_service):
    with acting_as(MEMBER):
        assert len(read_survey(of_the_service).stations) == verify(of_the_service).stations == 6
        with pytest.raises(InputError, match="readonly"):
            assign_depths(of_the_service, {1: (5.0, False)})
    assert list(of_the_service.parent.iterdir()) == [of_the_service]


def test_the_daemon_takes_over_what_another_program_left_there(of_the_service):
    with acting_as(MEMBER):
        (connection := open_raw(of_the_service)).execute("SELECT * FROM runs").fetchall()
        connection.close()
    assert len(list(of_the_service.parent.iterdir())) == 3
    with acting_as(SERVICE), open_store(of_the_service) as store:
        store.set_depths({1: (5.0, False)})
    with Reader(of_the_service) as store:
        assert store.result(1).depth_m == 5
