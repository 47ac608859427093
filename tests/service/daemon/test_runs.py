"""Plans, schedules and restarts, through the real daemon."""

import os
import random
import resource
import select
import socket
import time

import numpy as np
import pytest

from service.store import read_survey, verify
from tests.service.daemon.process import until

pytestmark = pytest.mark.slow


def test_kills_at_random_moments_lose_no_reported_station(daemon):
    plan = daemon(plan={"top_m": 2000, "bottom_m": 2009.5, "step_m": 0.5})
    rng, reported = random.Random(5), []
    for _ in range(2):  # `benchmarks.kills` makes hundreds
        reported.append(plan.start().next_result())
        time.sleep(rng.uniform(0, 0.15))
        plan.kill()
        reported += plan.finish()
        report = verify(plan.store)
        assert report.stations >= len(reported)
        assert not report.problems
        live = {s.station: s.resistivity_ohmm for s in read_survey(plan.store).stations}
        assert all(live[row["station"]] == row["resistivity_ohmm"] for row in reported)
    reported += plan.start().finish()
    assert plan.process.returncode == 0
    stored = {station.station: station for station in read_survey(plan.store).stations}
    assert [station.depth_m for station in stored.values()] == list(np.arange(2000, 2010, 0.5))
    # The finished log has the survey's K in place of the live one.
    assert all(stored[row["station"]].difference_v == row["difference_v"] for row in reported)


def test_a_memory_job_killed_halfway_completes_its_schedule(daemon):
    job = daemon(memory={"start_delay_s": 3600, "interval_s": 60, "stations": 10})
    job.start()
    for _ in range(3):
        job.next_result()
    job.kill()
    job.start().finish()
    stations = read_survey(job.store).stations
    assert [(s.station, s.depth_m) for s in stations] == [(n, None) for n in range(1, 11)]
    gaps_s = np.diff([station.started_unix_s for station in stations])
    assert np.count_nonzero(np.abs(gaps_s - 60) > 0.01) <= 1  # at the restart
    assert gaps_s.max() < 130  # the start delay was not served again


def test_the_trigger_line_starts_one_station_for_each_pulse(daemon):
    job = daemon(memory={"trigger": True, "stations": 3}, simulator={"trigger_interval_s": 45})
    starts_s = [row["started_unix_s"] for row in job.start().finish()]
    assert np.diff(starts_s) == pytest.approx([45, 45], abs=0.05)


def test_commands_a_second_daemon_and_the_notify_protocol(daemon, cli):
    idle = daemon()
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0casedhole-test-{os.getpid()}")
        systemd.settimeout(60)
        idle.start({"NOTIFY_SOCKET": f"@casedhole-test-{os.getpid()}", "WATCHDOG_USEC": "500000"})
        until(lambda: b"READY=1" in systemd.recv(4096), "readiness")
        until(lambda: b"WATCHDOG=1" in systemd.recv(4096), "the watchdog")

        result = cli("measure", "--config", idle.config, "--depth", 1234.5, "--wait", "--json")
        assert result.rows[-1] == idle.next_result()
        assert result.rows[-1]["depth_m"] == 1234.5
        assert verify(idle.store).stations == 1  # read while the daemon holds it

        first = idle.process
        idle.start().finish()
        assert idle.process.returncode == 1
        assert "another casedhole is already using" in idle.log
        idle.process = first

        while select.select([systemd], [], [], 0)[0]:  # a full queue drops what comes next
            systemd.recv(4096)
        first.terminate()
        until(lambda: b"STOPPING=1" in systemd.recv(4096), "the farewell")
        assert first.wait(30) == 0


def test_a_full_disk_holds_the_station_until_there_is_room(daemon, cli):
    full = daemon(plan={"top_m": 2000, "bottom_m": 2005, "step_m": 0.5}).start()
    full.next_result()
    unlimited = resource.prlimit(full.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(full.process.pid, resource.RLIMIT_FSIZE, (8000, unlimited[1]))

    def status():
        return cli("status", "--config", full.config, "--json").rows[0]

    until(lambda: "store" in status()["problems"], "the fault")
    assert status()["state"] == "fault"
    assert full.stays_off()
    resource.prlimit(full.process.pid, resource.RLIMIT_FSIZE, unlimited)
    assert len(full.finish()) == 10
    assert (full.process.returncode, verify(full.store).stations) == (0, 11)


def test_a_damaged_store_is_set_aside_salvaged_and_its_lost_stations_redone(instrument):
    plan, store = {"top_m": 2000, "bottom_m": 2005.5, "step_m": 0.5}, instrument.store
    instrument.start(plan=plan).finished()
    instrument.end()
    data = store.read_bytes()
    store.write_bytes(damaged := bytes(100) + data[100 : len(data) * 3 // 4])
    assert instrument.start(plan=plan).finished().final
    again = len(instrument.replay.asked)
    assert 0 < again < 12
    assert store.with_name("log.sqlite.damaged-1").read_bytes() == damaged
    assert {depth_m for _, depth_m in instrument.log()} == set(np.arange(2000, 2006, 0.5))
    report = verify(store)
    assert (report.stations, len(report.lost), report.problems) == (12, again, ())


def test_a_plan_keeps_to_the_duty_limit_and_skips_and_reports_depths_with_no_pipe(daemon):
    plan = daemon(
        plan={"depths_m": [3000, 1000, 1000, 3000]},
        safety={"max_duty": 0.1},
        simulator={"well": {"shoe_depth_m": 2000}},
    )
    first, second = plan.start().finish()
    assert (first["depth_m"], second["depth_m"]) == (1000, 1000)
    gap_s = second["started_unix_s"] - first["started_unix_s"]
    assert gap_s == pytest.approx(10 * first["drive_s"], abs=0.01)
    assert plan.process.returncode == 1
    assert ("Traceback" in plan.log, read_survey(plan.store).final) == (False, True)
