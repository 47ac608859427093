import threading

import pytest

from service.cli import remote
from service.control.commands import Problem


@pytest.fixture
def run(cli, tmp_path):
    (tmp_path / "config.yaml").write_text("backend: sim\n")
    return lambda *words: cli(*words, "--config", tmp_path / "config.yaml")


@pytest.mark.parametrize("words", ["status", "stop", "resume", "measure --depth 10"])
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
