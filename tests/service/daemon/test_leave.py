"""The current never goes on without leave, nor before it has had its rest."""

import pytest

from service.acquisition.messages import Measure, ZeroTest
from service.store import Reader, salvage
from tests.service.daemon.replay import recording
from tests.service.store.test_store import sql

pytestmark = pytest.mark.slow

PLAN = {"depths_m": [2000, 2000.5], "pause_s": 100}
MEMORY = {"start_delay_s": 0, "interval_s": 100, "stations": 1}
LOW_DUTY = {"safety": {"max_duty": 0.04}}


def drives_s(instrument, kind=object):
    return [now_s for now_s, request in instrument.replay.asked if isinstance(request, kind)]


def owed_s():
    return recording().drive_s / 0.04 - recording().duration_s


def test_the_rest_that_is_owed_outlives_a_restart(instrument):
    instrument.start(**LOW_DUTY).measure(10)
    instrument.start(**LOW_DUTY).measure(10)
    assert drives_s(instrument) == [pytest.approx(owed_s())]
    assert owed_s() > 100


def test_a_drive_that_a_crash_cut_short_is_charged_as_the_longest(instrument):
    instrument.start(on_measure=instrument.pull_the_plug, **LOW_DUTY).measure(10)
    instrument.power_cut()
    instrument.start(**LOW_DUTY).measure(10)
    assert drives_s(instrument)[0] >= 8 * (1 / 0.04 - 1)


def test_a_zero_test_waits_for_the_rest_too(instrument):
    instrument.start(**LOW_DUTY).measure(10)
    instrument.start(station={"zero_test_s": 10}, **LOW_DUTY).until(lambda _: drives_s(instrument))
    assert drives_s(instrument, ZeroTest) == [pytest.approx(owed_s())]


def test_a_self_test_with_no_daemon_rests_is_charged_and_is_kept(instrument, cli):
    instrument.start(**LOW_DUTY).measure(10)
    instrument.end()
    assert f"resting for {owed_s():.0f} s" in cli("selftest", "--config", instrument.config).err
    assert instrument.start(**LOW_DUTY).commands.status().self_test.passed
    instrument.measure(10)
    assert drives_s(instrument)[0] > 5 * (1 / 0.04 - 1)


@pytest.mark.parametrize(
    "damage",
    [
        "UPDATE notes SET text = 'disarmee' WHERE name = 'arming'",
        "UPDATE notes SET name = 'arminf' WHERE name = 'arming'",
        "DELETE FROM notes WHERE name = 'arming'",
    ],
)
@pytest.mark.parametrize("salvaged", [False, True])
def test_a_damaged_note_fails_towards_off_and_says_so(instrument, caplog, damage, salvaged):
    instrument.start(memory=MEMORY | {"wait_for_arm": True}).logbook.disarm()
    instrument.end()
    sql(instrument.store, damage)
    if salvaged:
        salvage(old := instrument.store.rename(instrument.store.with_name("old")), instrument.store)
        old.unlink()
    for _ in range(2):
        status = instrument.start(memory=MEMORY).until(lambda status: status.state == "idle")
        assert (drives_s(instrument), status.armed) == ([], False)
        assert "damage" in status.problems["store"] and "damage" in caplog.text
    instrument.logbook.arm()
    assert (instrument.finished().stations, instrument.commands.status().problems) == (1, {})


@pytest.mark.parametrize(
    "damage", ["UPDATE runs SET software = ''", "UPDATE stations SET depth_m = 2001 WHERE id = 1"]
)
def test_damage_does_not_set_a_finished_plan_going_again(instrument, damage):
    instrument.start(plan=PLAN).finished()
    instrument.end()
    sql(instrument.store, damage)
    status = instrument.start(plan=PLAN).until(lambda status: status.state == "idle")
    assert (drives_s(instrument), status.held, "store" in status.problems) == ([], True, True)


def test_a_hold_lasts_until_resume_and_a_stop_says_that_it_does_not(instrument, cli):
    instrument.start(plan=PLAN, until_s=0).commands.stop()
    status = instrument.commands.status()
    assert (status.held, status.lasting_hold, status.restart_drives) == (True, False, True)
    instrument.commands.hold()
    assert not instrument.until(lambda status: status.lasting_hold).restart_drives
    instrument.pull_the_plug()
    instrument.power_cut()
    status = instrument.start(plan=PLAN, station={"zero_test_s": 10}).at_rest()
    assert (drives_s(instrument), status.held, status.refusal) == ([], True, None)
    instrument.commands.resume()
    assert instrument.finished().stations == 2
    instrument.end()
    assert "will start held" in cli("hold", "--config", instrument.config).err
    assert instrument.start(plan=PLAN).at_rest().lasting_hold


def test_resume_gives_the_winch_its_whole_pause_again(instrument):
    instrument.start(plan=PLAN, until_s=99).until(lambda _: instrument.replay.virtual_s == 99)
    instrument.commands.stop()
    instrument.commands.resume()
    instrument.replay.until_s = 10_000
    instrument.finished()
    assert drives_s(instrument)[0] == pytest.approx(199)


def test_a_station_commanded_at_a_held_plans_next_depth_is_not_measured_again(instrument):
    instrument.start(plan=PLAN, until_s=0).commands.stop()
    instrument.replay.until_s = 10_000
    instrument.measure(2000.001)
    assert instrument.commands.status().next_depth_m == 2000.5
    instrument.start(plan=PLAN).finished()
    assert instrument.log() == [(1, 2000), (1, 2000.5)]


def test_an_offline_new_pass_ends_the_arming_of_an_empty_pass(instrument, cli):
    memory = MEMORY | {"start_delay_s": 500, "wait_for_arm": True}
    instrument.start(memory=memory, until_s=0).logbook.arm()
    instrument.end()
    assert cli("new-pass", "--config", instrument.config).code == 0
    assert instrument.start(memory=memory, until_s=0).commands.status().armed is False


@pytest.mark.parametrize(
    "change",
    [
        {"amplifier": {"gain": 5000}},
        {"converter": {"gain": 2}},
        {"drive": {"return_current_a": 1.5}},
    ],
)
def test_a_zero_test_is_not_reused_with_other_electronics(instrument, change):
    station = {"zero_test_s": 10}
    for changes, tests in (({}, 1), ({"well": {"name": "B"}}, 0), (change, 1), ({}, 0)):
        instrument.start(station=station, **changes).until(lambda status: status.state == "idle")
        assert len(drives_s(instrument, ZeroTest)) == tests


@pytest.mark.parametrize(("max_duty", "repeats"), [(0.8, 2), (0.1, 0)])
def test_the_zero_test_is_repeated_in_the_moves_if_that_delays_nothing(
    instrument, max_duty, repeats
):
    plan = {"depths_m": [2000, 2000.5, 2001], "pause_s": 60, "zero_test_s": 10}
    instrument.start(plan=plan, safety={"max_duty": max_duty}).finished()
    zero_tests = [each for _, each in instrument.replay.asked if isinstance(each, ZeroTest)]
    assert [(each.moving, each.duration_s) for each in zero_tests] == [(True, 10)] * repeats
    first_s, second_s, _ = drives_s(instrument, Measure)
    cycle_s = max(60 + recording().duration_s, recording().drive_s / max_duty)
    assert second_s - first_s == pytest.approx(cycle_s)
    with Reader(instrument.store) as store:
        assert store.entries()[-1].zero_test == (repeats or None)
