"""Finishing a pass, what the status says meanwhile, and requests based on an old view."""

import time

import pytest

from service.control.commands import BusyError, Problem, StaleError
from service.errors import InputError
from service.reprocess import recompute, reprocess
from service.store import Correction, Reader, read_survey
from tests.paths import PROJECT
from tests.service.daemon.process import until
from tests.service.daemon.replay import recording

pytestmark = pytest.mark.slow

FIVE_M = [2000, 2000.5, 2001, 2001.5, 2002]  # the fewest that can be checked


def finals(instrument):
    return [(s.pass_number, s.final) for s in read_survey(instrument.store).stations]


def test_finish_makes_a_pass_final_and_the_next_station_begins_another(instrument):
    instrument.start()
    assert not any(instrument.measure(depth_m).final for depth_m in FIVE_M)
    instrument.logbook.finish()
    status = instrument.at_rest()
    assert (status.final, status.closed, status.last.k_method) == (True, True, "survey")
    assert instrument.logbook.jobs()[-1].passes[-1].final
    instrument.measure(2001)
    assert finals(instrument) == [(1, True)] * 5 + [(2, False)]
    assert not instrument.commands.status().final


def test_finish_ends_a_held_plan_for_good_but_never_a_running_one(instrument):
    plan = {"depths_m": FIVE_M, "pause_s": 100}
    instrument.start(plan=plan, until_s=150).until(lambda status: status.stations == 1)
    with pytest.raises(BusyError, match="4 planned"):
        instrument.logbook.finish()
    instrument.commands.stop()
    instrument.logbook.finish()
    assert not instrument.at_rest().restart_drives
    instrument.start(plan=plan).measure(1990)
    assert (instrument.at_rest().stations, finals(instrument)) == (2, [(1, True), (2, False)])
    instrument.logbook.start_pass()
    assert instrument.finished().stations == 7


def test_the_next_start_completes_a_finish_that_a_power_cut_ended(instrument, monkeypatch):
    def cut_short(path, place, advance):
        instrument.pull_the_plug()
        instrument.commands.shut_down()
        while True:
            advance()
            time.sleep(0.002)

    instrument.start().measure(2000)
    with monkeypatch.context() as patch:
        patch.setattr(recompute, "check", cut_short)
        instrument.logbook.finish(shutdown=True)
        instrument.until(lambda _: instrument.commands.closing)
        instrument.power_cut()
    assert finals(instrument) == [(1, False)]
    assert instrument.start().at_rest().final


def test_a_check_that_fails_ends_the_finish_with_its_reason(instrument, monkeypatch):
    instrument.start().measure(2000)
    with monkeypatch.context() as patch:
        patch.setattr(recompute, "check", lambda *_: 1 / 0)
        instrument.logbook.finish()
        status = instrument.at_rest()
    assert (status.final, "division by zero" in status.problems[Problem.STORE]) == (False, True)
    instrument.logbook.finish()
    status = instrument.at_rest()
    assert (status.final, status.problems) == (True, {})


def test_finish_needs_no_daemon(instrument, cli):
    instrument.start().measure(2000)
    instrument.end()
    assert cli("finish", instrument.store, "--json").rows[0]["final"] is True
    assert "every result is final" in cli("finish", "--config", instrument.config).err
    assert finals(instrument) == [(1, True)]
    assert cli("finish").code == cli("finish", instrument.config).code == 2


@pytest.mark.parametrize(("unit", "depth"), [("ft", 1584.96), ("m", "5200ft")])
def test_depths_stay_in_feet(instrument, cli, unit, depth):
    instrument.start(well={"depth_unit": unit}).measure(304.8, "first")
    with pytest.raises(InputError, match="1000.00 ft" if unit == "ft" else "304.800 m"):
        instrument.commands.measure(5, "first")
    instrument.end()
    ran = cli("correct", instrument.store, "--station", 1, "--depth", depth)
    assert ("1000.00 ft" in ran.err, "5200.00 ft" in ran.err) == (unit == "ft", True)
    assert ("top_ft" in cli("jobs", instrument.store).out) == (unit == "ft")


def test_the_real_daemon_finishes_and_shuts_down_for_good(daemon, cli, short_path):
    under_systemd = {"INVOCATION_ID": "1", "NOTIFY_SOCKET": str(short_path / "nobody")}
    running = daemon().start(under_systemd)
    config = ("--config", running.config)
    until(lambda: "ready" in running.log, "the daemon")
    result = cli("measure", *config, "--depth", 100, "--temperature", 71.5, "--wait", "--json")
    assert (result.rows[0]["temperature_c"], result.rows[0]["final"]) == (71.5, False)
    assert cli("hold", *config, "--json").rows[0]["lasting_hold"]
    ran = cli("discard", running.store, "--station", 1, "--station", 9)
    assert (ran.code, read_survey(running.store).discarded) == (2, ())
    assert "the power may be cut" in cli("finish", *config, "--shutdown").err
    assert not running.store.with_name("log.sqlite-wal").exists()
    unit = (PROJECT / "systemd/casedhole.service").read_text()
    assert f"RestartPreventExitStatus={running.process.wait(30)}\n" in unit
    assert read_survey(running.store).final


def test_a_checked_pass_that_grows_is_checked_again_in_proportion(instrument, monkeypatch):
    monkeypatch.setattr("service.daemon.store_writer.RECHECK_SHARE", 2)
    instrument.start()
    for depth_m in FIVE_M:
        instrument.measure(depth_m)
    reprocess(instrument.store)
    later = [instrument.measure(depth_m) for depth_m in (2002.5, 2003, 2003.5)]
    assert [result.k_method for result in later] == ["self", "self", "survey"]
    assert "k_uncertain" in later[0].flags


def test_the_status_counts_a_plan_and_says_why_measure_is_refused(instrument):
    instrument.start(plan={"depths_m": FIVE_M, "pause_s": 100}, until_s=150)
    status = instrument.until(lambda status: status.stations and status.next_station_in_s)
    assert (status.stations_planned, status.stations_left) == (5, 4)
    assert "4 planned" in status.refusal
    started_s = instrument.replay.virtual_s
    instrument.replay.until_s = 10_000
    assert instrument.finished().final
    assert status.time_left_s == pytest.approx(
        instrument.replay.virtual_s - started_s, abs=40 + recording().duration_s
    )


def test_a_self_test_and_the_revision_outlive_a_restart(instrument):
    assert instrument.start().commands.status().self_test is None
    (sound,) = instrument.replay.findings
    instrument.replay.findings = (type(sound)("contacts", measured=1.0, most=0.5),)
    instrument.commands.self_test()
    before = instrument.until(lambda status: status.self_test.done)
    after = instrument.start().commands.status()
    assert (after.self_test.verdicts, after.self_test.earlier_run) == (
        before.self_test.verdicts,
        True,
    )
    assert (after.problems, after.revision > before.revision) == (before.problems, True)
    with Reader(instrument.store) as store:
        assert [test.passed for test in store.self_tests(1)] == [False]


def test_a_request_is_refused_only_if_what_it_concerns_has_changed(instrument):
    book = instrument.start().logbook
    instrument.measure(10)
    instrument.measure(20)
    seen = instrument.commands.status().revision
    book.correct(Correction(kind="depth", station=1, depth_m=11.0), seen)
    book.correct(Correction(kind="rename", text="B"), seen)
    instrument.measure(30)
    book.correct(Correction(kind="depth", station=2, depth_m=21.0), seen)
    book.set_limits(0.1, None, seen)
    book.start_pass(seen)
    for stale, told in [
        (lambda: book.correct(Correction(kind="depth", station=1, depth_m=10.0), seen), "11.000"),
        (lambda: book.correct(Correction(kind="discard", station=1), seen), "11.000"),
        (lambda: book.correct(Correction(kind="rename", text="A", job=1), seen), "'B'"),
        (lambda: book.start_pass(seen), "pass 2"),
        (lambda: book.start_job(None, None, seen), "pass 2"),
        (lambda: book.finish(False, seen), "pass 2"),
        (lambda: book.finish(False, 10**6), "no revision"),
    ]:
        with pytest.raises(StaleError, match=told):
            stale()
    assert instrument.log() == [(1, 11), (1, 21), (1, 30)]
