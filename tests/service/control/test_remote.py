import threading

import pytest

from service.cli import remote
from service.control.commands import Problem

pytestmark = pytest.mark.slow


@pytest.fixture
def run(cli, tmp_path):
    (tmp_path / "config.yaml").write_text("backend: sim\n")
    return lambda *words: cli(*words, "--config", tmp_path / "config.yaml")


@pytest.mark.parametrize("words", ["status", "stop", "resume", "measure --depth 10", "arm"])
def test_with_no_daemon_every_command_says_so(run, words, monkeypatch):
    monkeypatch.setattr(remote, "STARTUP_S", 0.2)
    ran = run(*words.split(), "--json")
    assert (ran.code, ran.out) == (1, "")
    assert "no daemon is running" in ran.err


def test_measure_waits_for_a_daemon_that_is_starting(run, serve, commands, monkeypatch):
    monkeypatch.setattr(remote, "STARTUP_S", 120)
    starter = threading.Timer(0.5, serve)
    starter.start()
    ran = run("measure", "--depth", "6585ft")
    starter.join()
    assert (ran.code, commands.depths_m) == (0, [2007.108])


def test_measure_returns_at_once_unless_asked_to_wait(run, serve, commands):
    serve()
    assert run("measure", "--depth", "100ft", "--json").rows == [{"ticket": 1, "depth_m": 30.48}]
    assert "measuring at 30.480 m, 25% done" in run("status").out
    busy = run("measure", "--depth", "5")
    assert (busy.code, busy.err) == (1, "error: a station is in hand\n")
    assert "the current is off" in run("stop").err
    commands.ends_at_once = True
    waited = run("measure", "--depth", "5", "--wait")
    assert waited.out == "station 1: 12.50 +/- 0.25 ohm-m at 5.000 m (simulated)\n"
    assert (run("resume").code, commands.resumes) == (0, 1)


@pytest.mark.parametrize("depth", ["-1", "16km", "deep", "nan", "1,500"])
def test_an_impossible_depth_is_bad_input(run, serve, commands, depth):
    serve()
    assert run("measure", f"--depth={depth}").code == 2
    assert commands.depths_m == []


def test_status_shows_problems_bounds_and_no_control_characters(run, serve, commands):
    page = serve()["http"]
    commands.measure(5.0)
    commands.finish(resistivity_ohmm=None, lower_bound_ohmm=140.0, flags=("below_noise",))
    commands.change(well="A\x1b[2J", problems={Problem.STORE: "disk full"})
    shown = run("status").out
    for text in ("above 140 ohm-m at 5.000 m [below_noise]", "store: disk full", page):
        assert text in shown
    assert "\x1b" not in shown


def test_status_shows_the_clock_and_what_comes_next(run, serve, commands):
    serve()
    commands.change(armed=True, stations_left=3, next_station_in_s=3599.7, job=2)
    commands.change(clock_unix_s=1_772_352_000.0, clock_offset_s=-119.5)
    shown = run("status").out
    for text in (
        "2, pass 1",
        "ARMED",
        "a station in 1 h",
        "08:00:00 UTC, 2 min ahead of the surface",
    ):
        assert text in shown
    commands.change(armed=None, held=True)
    assert "the plan is held until `casedhole resume`" in run("status").out


@pytest.mark.parametrize("text", ["2026-03-01 08:00:00", "2026-03-01T09:00+01:00", "1772352000"])
def test_the_time_is_a_date_or_a_count_of_seconds(run, serve, commands, text):
    serve()
    assert run("set-time", "--time", text).code == 0
    ((_, unix_s),) = commands.logbook.calls
    assert 0 <= unix_s - 1_772_352_000 < 60


@pytest.mark.parametrize(
    "words",
    [
        ["set-time", "--time", "14:05"],
        ["set-time", "--time", "01/02/2026 10:00"],
        ["set-time", "--time="],
        ["set-limits"],
        ["set-limits", "--precision", "3"],
        ["new-job", "--set", "county"],
        ["new-job", "--casing-size", "7"],
    ],
    ids=" ".join,
)
def test_a_bad_value_changes_nothing(run, serve, commands, words):
    serve()
    ran = run(*words)
    assert (ran.code, ran.err.count("\n"), commands.logbook.calls) == (2, 1, [])


def test_a_new_job_takes_its_casing_by_size_and_none_of_the_old_well(
    run, serve, commands, tmp_path
):
    serve()
    (tmp_path / "config.yaml").write_text("backend: sim\nwell: {name: A, shoe_depth_m: 900}\n")
    ran = run("new-job", "--name", "B", "--casing-size", "7", "--casing-weight", "26lb/ft")
    assert ran.err == "now in job 2 (B), pass 1\n"
    ((_, well, casing),) = commands.logbook.calls
    assert (well, casing["outer_radius_m"]) == ({"name": "B"}, 0.0889)
