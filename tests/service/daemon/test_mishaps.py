"""What goes wrong during a job, and what the log and the current must be afterwards."""

import shutil
import threading
from contextlib import ExitStack

import pytest

from service.cli import remote
from service.config.control import ControlSettings
from service.control import serving
from service.daemon import watch
from service.daemon.pass_checks import PassChecker
from service.daemon.store_writer import StoreWriter, locked
from service.errors import InputError, ServiceError
from service.reprocess import recompute, reprocess
from service.store import Correction, Reader, read_survey, rows, verify
from service.store.connection import StoreError
from service.store.ledger import Ledger

pytestmark = pytest.mark.slow

FIVE_M = [2000, 2000.5, 2001, 2001.5, 2002]  # the fewest that can be checked
ON_ARM = {"start_delay_s": 1000, "interval_s": 100, "stations": 1, "wait_for_arm": True}


def k_methods(instrument):
    return {station.k_method for station in read_survey(instrument.store).stations}


def full_disk(*_):
    raise StoreError("the disk is full")


def test_a_station_stored_late_does_not_answer_the_next_request(instrument, monkeypatch):
    monkeypatch.setattr(watch, "STORE_RETRY_S", 0.01)
    keep, tickets = StoreWriter.keep, []

    def fails_once(*_):
        monkeypatch.setattr(StoreWriter, "keep", keep)
        full_disk()

    def next_request(_):
        if not tickets:
            tickets.append(instrument.commands.measure(20))

    monkeypatch.setattr(StoreWriter, "keep", fails_once)
    monkeypatch.setattr(PassChecker, "after_station", next_request)
    assert instrument.start().measure(10) is None
    instrument.until(lambda _: tickets and instrument.commands.outcome(tickets[0]))
    assert instrument.commands.outcome(tickets[0]).result.depth_m == 20
    assert instrument.log() == [(1, 10), (1, 20)]


def test_a_station_measured_again_after_the_plan_has_finished_is_checked_too(instrument):
    instrument.start(plan={"depths_m": FIVE_M}).finished()
    assert instrument.measure(2001).k_method == "survey"


def test_a_correction_is_followed_up_even_if_the_daemon_ends_first(instrument, monkeypatch):
    well = {"shoe_depth_m": 9000}
    instrument.start(well=well).measure(2000)
    with monkeypatch.context() as patch:
        patch.setattr(PassChecker, "catch_up", lambda _: None)
        instrument.start(well=well).logbook.correct(
            Correction(kind="depth", station=1, depth_m=8999.0)
        )
        instrument.end()
    instrument.start(well=well).until(lambda status: "near_shoe" in status.last.flags)


@pytest.mark.parametrize("running", [True, False])
def test_a_correction_reaches_a_short_repeat_that_was_checked_against_it(instrument, cli, running):
    instrument.start()
    for depths_m in ([*FIVE_M, 2020], [2001, 2002]):
        for depth_m in depths_m:
            instrument.measure(depth_m)
        instrument.logbook.start_pass()
    instrument.until(lambda status: status.last.k_method == "survey")
    if running:
        instrument.logbook.correct(Correction(kind="depth", station=6, depth_m=2002.5))
        with Ledger(instrument.store, upgrade=False) as store:
            instrument.until(lambda _: not store.owed())
    else:
        instrument.end()
        assert cli("correct", instrument.store, "--station", 6, "--depth", 2002.5).code == 0
    assert not reprocess(instrument.store, write=False).changed


def test_a_correction_in_an_open_pass_costs_later_stations_no_check(instrument, monkeypatch):
    instrument.start()
    for depth_m in FIVE_M:
        instrument.measure(depth_m)
    checks = []
    monkeypatch.setattr(recompute, "check", lambda *asked, **_: checks.append(asked))
    instrument.logbook.correct(Correction(kind="depth", station=5, depth_m=2002.1))
    instrument.logbook.correct(Correction(kind="discard", station=1))
    instrument.measure(2002.5)
    assert (checks, k_methods(instrument)) == ([], {"self"})


def test_work_on_the_job_in_hand_reads_no_result_of_another(instrument, monkeypatch):
    instrument.start().measure(10)
    instrument.logbook.start_job({"name": "B-2"})
    instrument.measure(20)
    read, is_whole = [], rows.is_whole
    monkeypatch.setattr(rows, "is_whole", lambda row: read.append(row) or is_whole(row))
    instrument.measure(30)
    for kind in ("remark", "rename"):
        assert instrument.logbook.correct(Correction(kind=kind, text="C-3")).job == 2
    assert len(instrument.logbook.corrections()) == len(instrument.logbook.survey().stations) == 2
    with pytest.raises(InputError, match="no job 3: it has 1, 2"):
        instrument.logbook.corrections(3)
    assert {row["job"] for row in read if "k_method" in row} == {2}


def test_a_store_that_cannot_be_read_is_not_taken_for_a_missing_station(instrument, monkeypatch):
    instrument.start().measure(10)
    instrument.end()
    monkeypatch.setattr(Reader, "discarded", full_disk)
    with pytest.raises(ServiceError, match="disk") as failure:
        instrument.logbook.result(1)
    assert not isinstance(failure.value, InputError)


def test_arming_is_spent_once_the_schedule_is_finished(instrument):
    instrument.start(memory=ON_ARM).logbook.arm()
    assert instrument.finished().armed is False
    status = instrument.start(memory=ON_ARM | {"stations": 5}).commands.status()
    assert (status.armed, status.stations_left) == (False, 4)


@pytest.mark.parametrize("between", [None, ON_ARM | {"start_delay_s": 0}])
def test_arming_does_not_carry_over_to_another_schedule(instrument, caplog, between):
    instrument.start(memory=ON_ARM, until_s=0).logbook.arm()
    assert not instrument.start(memory=between).commands.status().armed
    assert instrument.start(memory=ON_ARM).commands.status().armed is False
    assert "no longer armed" in caplog.text


def test_a_new_job_may_not_take_the_plan_below_its_shoe(instrument):
    instrument.start(plan={"depths_m": [2000]}).finished()
    with pytest.raises(InputError, match="below the casing's shoe"):
        instrument.logbook.start_job({"name": "B-2", "shoe_depth_m": 1500})


def test_disarming_waits_for_a_daemon_that_has_the_store_but_takes_no_commands(
    instrument, cli, monkeypatch
):
    instrument.configure(memory=ON_ARM | {"wait_for_arm": False})
    with ExitStack() as daemon:
        daemon.enter_context(locked(instrument.store))
        with monkeypatch.context() as patch:
            patch.setattr(remote, "LOCKED_S", 0)
            assert "already using" in cli("disarm", "--config", instrument.config).err
        monkeypatch.setattr(remote, "say", lambda _: threading.Thread(target=daemon.close).start())
        assert "will start disarmed" in cli("disarm", "--config", instrument.config).err


def test_a_bad_number_or_text_is_named_as_such(instrument, cli):
    instrument.start().measure(10)
    for number in (0, -1, 2):
        with pytest.raises(InputError, match=f"no station {number}: its stations are 1 to 1"):
            instrument.logbook.result(number)
    assert "name is empty" in cli("new-job", "--config", instrument.config, "--name", " ").err
    with serving(ControlSettings(http={"enabled": False}), instrument.commands, instrument.store):
        ran = cli("remark", instrument.store, "--text", "x" * 40_000)
    assert (ran.code, "may have 2000" in ran.err) == (2, True)


@pytest.mark.parametrize("fate", ["deleted", "moved", "replaced", "folder"])
def test_a_store_that_is_taken_away_is_written_out_again_whole(instrument, fate):
    store, folder = instrument.store, instrument.store.parent
    instrument.start().measure(10)

    def take_away():
        if fate == "folder":
            shutil.rmtree(folder)
        elif fate == "deleted":
            store.unlink()
        else:
            store.rename(folder / "elsewhere.sqlite")
        if fate == "replaced":
            store.write_text("somebody's")

    instrument.replay.on_measure = take_away
    assert instrument.measure(20).station == 2
    assert (instrument.log(), verify(store).problems) == ([(1, 10), (1, 20)], ())
    assert "taken away" in instrument.commands.status().problems["store"]
    assert fate != "moved" or verify(folder / "elsewhere.sqlite").stations == 1
    assert fate != "replaced" or (folder / "log.sqlite.found-1").read_text() == "somebody's"
