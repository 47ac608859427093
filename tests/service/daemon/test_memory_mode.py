"""Arming, and the surface clock."""

import time
from dataclasses import replace

import pytest

from service.control.commands import BusyError
from service.errors import InputError
from service.store import clocks, read_survey

MEMORY = {"start_delay_s": 1000, "interval_s": 100, "stations": 2}
ON_ARM = MEMORY | {"wait_for_arm": True}


def starts_s(instrument):
    return [now_s for now_s, _ in instrument.replay.asked]


def test_a_test_in_the_yard_uses_up_none_of_the_delay(instrument):
    status = instrument.start(memory=ON_ARM).until(lambda status: status.state == "idle")
    assert (status.armed, status.next_station_in_s) == (False, None)
    instrument.measure(0)
    instrument.commands.resume()
    instrument.start(memory=ON_ARM, until_s=5000).replay.virtual_s = 5000
    instrument.logbook.arm()
    status = instrument.commands.status()
    assert (status.armed, status.next_station_in_s, status.pass_number) == (True, 1000, 2)
    with pytest.raises(BusyError):
        instrument.commands.measure(0)
    instrument.replay.until_s = 9000
    instrument.finished()
    assert starts_s(instrument) == pytest.approx([6000, 6100])
    assert instrument.log() == [(1, 0), (2, None), (2, None)]


def test_an_older_config_starts_armed_and_arming_gives_it_its_whole_delay_again(instrument):
    instrument.start(memory=MEMORY, until_s=1050)
    status = instrument.until(lambda status: status.next_station_in_s == pytest.approx(50))
    assert (status.armed, status.stations) == (True, 1)
    instrument.logbook.arm(start_delay_s=300)
    instrument.replay.until_s = 9000
    instrument.finished()
    assert starts_s(instrument) == pytest.approx([1000, 1350, 1450])


def test_a_delay_that_ran_unasked_does_not_count_as_arming_nor_does_an_earlier_pass(instrument):
    instrument.start(memory=MEMORY, until_s=600).until(lambda status: status.next_station_in_s)
    assert instrument.start(memory=ON_ARM).commands.status().armed is False
    instrument.logbook.arm()
    instrument.finished()
    instrument.logbook.start_pass()
    assert instrument.commands.status().armed is False


def test_armed_and_disarmed_both_outlast_a_restart(instrument, cli):
    instrument.start(memory=ON_ARM, until_s=600).logbook.arm()
    instrument.until(lambda status: status.next_station_in_s == pytest.approx(400))
    instrument.start(memory=ON_ARM, until_s=0)
    assert instrument.until(lambda status: status.next_station_in_s).next_station_in_s <= 430
    instrument.logbook.disarm()
    status = instrument.start(memory=MEMORY).until(lambda status: status.state == "idle")
    assert (status.armed, status.stations) == (False, 0)
    instrument.replay.until_s = 0
    instrument.logbook.arm()
    instrument.end()
    assert "will start disarmed" in cli("disarm", "--config", instrument.config).err
    assert instrument.start(memory=MEMORY).commands.status().armed is False


def test_a_stop_that_comes_while_arming_still_holds(instrument, monkeypatch):
    instrument.start(memory=ON_ARM)
    monkeypatch.setattr(instrument._writer, "start_pass", instrument.commands.stop)
    instrument.logbook.arm()
    assert instrument.commands.status().held


def test_what_cannot_be_armed_says_so(instrument):
    with pytest.raises(InputError, match="no `memory` block"):
        instrument.start().logbook.arm()
    with pytest.raises(InputError, match="start delay"):
        instrument.start(memory=ON_ARM).logbook.arm(float("nan"))


def test_the_supervisor_sleeps_through_a_real_wait_and_keeps_its_time(instrument):
    instrument.start(memory=ON_ARM | {"stations": 1}, simulator={"clock": "real"})
    instrument.until(lambda status: status.state == "idle")
    dozes, armed_s = instrument.replay.dozes, time.monotonic()
    instrument.replay.on_measure = lambda: setattr(instrument, "dozes", instrument.replay.dozes)
    instrument.logbook.arm(1.5)
    instrument.finished()
    assert starts_s(instrument)[0] >= armed_s + 1.5 - 1e-3
    assert instrument.dozes - dozes <= 6


def test_the_surface_time_gives_an_offset_to_the_stations_before_and_after(instrument):
    instrument.start().measure(10)
    for ahead_s in (3600, 3600.2, -7200):  # the second is only a repeat
        instrument.logbook.set_time(instrument.commands.status().clock_unix_s + ahead_s)
        instrument.measure(20)
    instrument.start().measure(30)
    offsets_s = [station.clock_offset_s for station in read_survey(instrument.store).stations]
    assert offsets_s == pytest.approx([3600, 3600, 3600, -7200, -7200], abs=0.01)
    assert instrument.commands.status().clock_offset_s == pytest.approx(-7200, abs=0.01)
    with pytest.raises(InputError, match="since 1970"):
        instrument.logbook.set_time(1.8e12)


def test_an_offset_follows_a_step_of_the_clock_but_not_a_boot_without_a_battery():
    then = clocks.Moment(job=1, next_station=1, tool_unix_s=1000, monotonic_s=50, boot_id="a")
    setting = clocks.Setting(**vars(then), surface_unix_s=1600, lasting=False)
    stepped = replace(then, next_station=2, tool_unix_s=1500, monotonic_s=150)
    assert clocks.offset_s([setting], stepped) == 200
    rebooted = replace(stepped, boot_id="b")
    assert clocks.offset_s([setting], rebooted) is None
    assert clocks.offset_s([replace(setting, lasting=True)], rebooted) == 600
    assert clocks.offset_s([replace(setting, lasting=True)], replace(rebooted, job=2)) is None
