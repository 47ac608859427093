"""Jobs, passes, K and requests, through the supervisor and across its restarts."""

import logging
import threading
import time

import pytest

from service.config.kfactor import KFactorSettings
from service.control.commands import BusyError, Problem
from service.daemon.agenda import stations_left
from service.daemon.background import AbandonedError, run_in_background
from service.errors import InputError
from service.reprocess import recompute, reprocess
from service.store import Correction, Reader, read_survey
from service.store.ledger import Ledger
from service.systemd import Notifier
from tests.service.daemon.process import until

pytestmark = pytest.mark.slow

PLAN = {"depths_m": [2000, 2000.5]}
FIVE_M = (2000, 2000.5, 2001, 2001.5, 2002)  # the fewest that can be checked
A = {"plan": PLAN, "well": {"name": "A-1", "uwi": "1"}}


def jobs_of(instrument):
    return [(job.number, job.well, job.stations) for job in instrument.logbook.jobs()]


@pytest.mark.parametrize(
    "change",
    [
        {"well": {"name": "B-2"}},
        {"well": {"name": "A-1", "uwi": "2"}},
        {"tool": {"spacing_m": 0.6}},
        {"casing": {"wall_m": 0.009}},
    ],
)
def test_another_well_or_tool_starts_a_job_and_relabels_nothing(instrument, caplog, change):
    instrument.start(**A).finished()
    first = read_survey(instrument.store)
    assert stations_left(instrument.configure(**A)) == 0
    assert stations_left(instrument.configure(**A | change)) == 2
    assert instrument.start(**A | change).finished().job == 2
    assert f"starting job 2, because {next(iter(change))}." in caplog.text
    assert read_survey(instrument.store, 1) == first
    assert [station.station for station in read_survey(instrument.store).stations] == [3, 4]


def test_a_changed_header_or_a_slip_put_right_goes_on_with_the_job(instrument, caplog):
    caplog.set_level(logging.INFO)
    instrument.start(**A).finished()
    first = read_survey(instrument.store)
    instrument.start(well={"name": "A-11"}).end()
    assert read_survey(instrument.store) == first
    caplog.clear()
    edited = {"well": {"name": "a-1 ", "company": "Acme"}, "drive": {"current_a": 3}}
    assert instrument.start(**A | edited).finished().stations == 2
    survey = read_survey(instrument.store)
    assert (survey.job, survey.company, survey.current_a) == (1, "Acme", 2)
    assert "the plan is finished" in caplog.text


def test_a_renamed_well_is_the_same_job_under_either_name(instrument):
    instrument.start(**A).finished()
    instrument.logbook.correct(Correction(kind="rename", text="A-2"))
    assert instrument.commands.status().well == "A-2"
    for name in ("A-1", "A-2"):
        instrument.start(plan=PLAN, well={"name": name}).finished()
        assert jobs_of(instrument) == [(1, "A-2", 2)]


def test_a_new_pass_runs_the_plan_again_and_each_pass_is_checked(instrument):
    upward = {"top_m": 2000, "bottom_m": 2002.2, "direction": "up"}
    instrument.start(plan=upward).finished()
    instrument.logbook.start_pass()
    instrument.finished()
    assert instrument.log() == [
        (n, m) for n in (1, 2) for m in (2002.2, 2001.7, 2001.2, 2000.7, 2000.2)
    ]
    assert len(read_survey(instrument.store, 1, 2).stations) == 5
    assert {s.k_method for s in read_survey(instrument.store).stations} == {"survey"}
    with pytest.raises(InputError, match="no pass 3: it has 1, 2"):
        read_survey(instrument.store, 1, 3)


def test_a_job_started_by_command_outlives_restarts_until_the_config_names_another(instrument):
    well = {"name": "A-1"}
    instrument.start(well=well).measure(10)
    instrument.logbook.start_job({"name": "B-2"}, {"outer_radius_m": "3.5in"})
    instrument.measure(20)
    instrument.start(well=well).measure(30)
    assert instrument.replay.asked[0][1].casing.outer_radius_m == pytest.approx(0.0889)
    instrument.start(well=well | {"company": "Acme"}).measure(40)
    instrument.start(well={"name": "C-3"}).measure(50)
    assert jobs_of(instrument) == [(1, "A-1", 1), (2, "B-2", 3), (3, "C-3", 1)]
    with pytest.raises(InputError, match=r"well\.nmae: unknown key"):
        instrument.logbook.start_job({"nmae": "D-4"})


def test_no_pass_starts_under_a_station_and_an_empty_one_is_not_closed(instrument):
    instrument.start().logbook.start_pass()
    refusals = []

    def try_it():
        with pytest.raises(BusyError) as refusal:
            instrument.logbook.start_pass()
        refusals.append(refusal)

    instrument.replay.on_measure = try_it
    assert (instrument.measure(10).pass_number, len(refusals)) == (1, 1)


def test_a_check_that_a_shutdown_cut_short_is_made_after_the_restart(instrument, monkeypatch):
    def endless(path, place, advance):
        while True:
            advance()
            time.sleep(0.002)

    instrument.start()
    for depth_m in FIVE_M:
        instrument.measure(depth_m)
    feeds = []
    with monkeypatch.context() as patch:
        patch.setattr(recompute, "check", endless)
        patch.setattr(Notifier, "feed", lambda _: feeds.append(instrument.commands.state))
        instrument.logbook.start_pass()
        until(lambda: feeds.count("storing") > 1, "the watchdog to be fed during the check")
        instrument.end()
    assert read_survey(instrument.store).stations[0].k_method == "self"
    instrument.start().until(lambda status: status.last.k_method == "survey")


def test_a_check_that_fails_or_keeps_killing_the_daemon_stops_no_measuring(
    instrument, monkeypatch, caplog
):
    monkeypatch.setattr(recompute, "check", lambda *_, **__: 1 / 0)
    instrument.start(plan=PLAN).finished()
    instrument.end()
    assert caplog.text.count("could not be checked") == 1
    with Ledger(instrument.store) as store:
        store.keep_notes({"tries": "3"})
    assert instrument.start(plan=PLAN).finished().stations == 2
    assert (caplog.text.count("could not be checked"), "never ended" in caplog.text) == (1, True)


def test_work_that_is_given_up_ends():
    ended = threading.Event()

    def work(advance):
        with pytest.raises(AbandonedError):
            while True:
                advance()
        ended.set()

    with pytest.raises(ZeroDivisionError):
        run_in_background(work, lambda: 1 / 0, lambda: None)
    assert ended.wait(30)


def k_factors(instrument):
    return [(s.k_method, s.k_factor) for s in read_survey(instrument.store).stations]


def test_a_job_keeps_the_k_of_its_last_reprocess_or_change_of_config(instrument):
    instrument.start().measure(2000)
    reprocess(instrument.store, KFactorSettings(method="fixed", value=2))
    assert instrument.logbook.survey().stations[0].k_factor == 2
    assert instrument.measure(2000.5).k_factor == 2
    instrument.start().measure(2001)
    assert k_factors(instrument) == [("fixed", 2)] * 3
    assert not reprocess(instrument.store).changed
    instrument.start(k_factor={"method": "fixed", "value": 3}).measure(2001.5)
    assert k_factors(instrument) == [("fixed", 3)] * 4
    instrument.start(well={"name": "B-2"}).measure(2000)
    assert k_factors(instrument)[0][0] == "self"


def test_a_station_added_to_a_checked_pass_gets_the_same_kind_of_k(instrument):
    instrument.start()
    for depth_m in FIVE_M:
        instrument.measure(depth_m)
    reprocess(instrument.store)
    assert instrument.measure(2002.5).k_method == "survey"
    assert not reprocess(instrument.store).changed


def test_a_correction_reaches_the_status_and_the_result_is_worked_out_again(instrument):
    instrument.start(well={"shoe_depth_m": 9000})
    assert "near_shoe" not in instrument.measure(2000).flags
    before = instrument.logbook.survey(), instrument.commands.status().revision
    assert instrument.logbook.survey() is before[0]
    instrument.logbook.correct(Correction(kind="depth", station=1, depth_m=8999.0))
    status = instrument.commands.status()
    assert (status.last.depth_m, status.revision > before[1]) == (8999, True)
    instrument.until(lambda status: "near_shoe" in status.last.flags)
    instrument.logbook.correct(Correction(kind="discard", station=1))
    assert (instrument.logbook.survey().stations, instrument.logbook.result(1)[1]) == ((), True)


def test_requests_and_notes_are_on_the_disk_before_the_current_and_outlive_a_crash(instrument):
    first = instrument.start().measure(10, "a\udc80")
    instrument.replay.on_measure = instrument.pull_the_plug
    instrument.commands.note("modbus", "7")
    instrument.measure(20, "b")
    instrument.power_cut()
    commands = instrument.start().commands
    assert commands.noted("modbus") == "7"
    assert commands.outcome(commands.measure(10, "a\udc80")).result == first
    assert "ended before" in commands.outcome(commands.measure(20, "b")).error
    with pytest.raises(InputError, match=r"used for 20\.000 m"):
        commands.measure(30, "b")
    assert (instrument.replay.asked, commands.measure(30, "c")) == ([], 3)


def test_limits_hold_from_the_next_station_until_the_config_changes_them(instrument):
    instrument.start().logbook.set_limits(precision=0.1, max_drive_s=5.5)
    for bad in ({"precision": 0.9}, {"precision": float("nan")}, {"max_drive_s": 0.5}):
        with pytest.raises(InputError, match=next(iter(bad))):
            instrument.logbook.set_limits(**bad)
    with pytest.raises(InputError, match="max_on_s"):
        instrument.logbook.set_limits(max_drive_s=599)
    instrument.start().measure(10)
    asked = instrument.replay.asked[0][1]
    assert (asked.precision, asked.max_drive_s) == (0.1, 5.5)
    with Reader(instrument.store) as reader:
        assert reader.settings(reader.entries()[0].run)["station"]["precision"] == 0.1
    status = instrument.start(station={"precision": 0.02}).commands.status()
    assert (status.precision, status.max_drive_s) == (0.02, 8)


def test_the_same_limits_again_write_nothing(instrument):
    for _ in range(3):
        instrument.start().logbook.set_limits(max_drive_s=7)
    with Ledger(instrument.store, upgrade=False) as store:
        assert len(store.acquisitions()) == 4


def test_a_failed_self_test_and_a_link_that_is_down_count_against_health(instrument):
    commands, (sound,) = instrument.start().commands, instrument.replay.findings
    for measured, problems in ((1.0, {Problem.SELF_TEST}), (0.0, set())):
        instrument.replay.findings = (sound, type(sound)("contacts", measured=measured, most=0.5))
        number = commands.self_test()
        status = instrument.until(lambda status: status.self_test.done)
        assert (status.self_test.number, status.self_test.passed) == (number, not problems)
        assert (set(status.problems), status.self_test.verdicts[1].least) == (problems, None)
    commands.link_state("http", "the port is taken")
    assert commands.status().problems == {Problem.LINK: "http is down: the port is taken"}
    commands.link_state("http", None)
    assert commands.status().problems == {}


def test_a_new_pass_and_a_new_job_need_no_daemon(instrument, cli):
    instrument.start(**A).finished()
    instrument.end()
    config = ("--config", instrument.config)
    assert cli("new-pass", *config, "--json").rows == [{"job": 1, "pass_number": 2}]
    assert instrument.start(**A).finished().stations == 4
    instrument.end()
    assert "in job 2" in cli("new-job", *config, "--name", "B-2", "--set", "county=Kern").err
    assert cli("new-job", *config, "--shoe-depth=-5").code == 2
    instrument.start(**A).finished()
    survey = read_survey(instrument.store)
    assert (survey.job, survey.well, survey.details) == (2, "B-2", {"county": "Kern"})


def test_a_store_that_cannot_be_read_leaves_the_count_unknown(instrument):
    config = instrument.configure(plan=PLAN)
    assert stations_left(config) == 2
    instrument.store.write_text("rubbish")
    assert stations_left(config) is None


def test_a_plan_below_the_shoe_is_named(instrument):
    config = instrument.configure(plan=PLAN, well={"shoe_depth_m": 2000.2})
    assert "reaches 2000.5 m, below the casing's shoe" in config.plan_below_shoe()
    assert instrument.configure(plan=PLAN, well={"shoe_depth_m": 2001}).plan_below_shoe() is None
