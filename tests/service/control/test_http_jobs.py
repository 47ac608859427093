"""Jobs, passes, corrections and the clock over HTTP."""

import csv
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from service.config.control import ControlSettings
from service.control import Client, serving
from service.control.commands import NOT_FINAL, Problem, State
from tests.service.control import wire

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_errors_logged")]


def depths(web, query=""):
    return [row["depth_m"] for row in web.get(f"api/v1/log{query}").json()["stations"]]


def test_each_command_reaches_the_instrument_and_answers_with_its_effect(web, commands):
    for route, body, key, value in [
        ("passes", None, "pass_number", 2),
        ("jobs", None, "job", 2),
        ("jobs", {"well": {"name": "B-2"}, "casing": {"size": "7in"}}, "well", "B-2"),
        ("arm", None, "armed", True),
        ("arm", {"start_delay_s": 60}, "next_station_in_s", 60),
        ("disarm", None, "armed", False),
        ("time", {"unix_s": 1.8e9}, "clock_offset_s", 1.8e9),
        ("limits", {"precision": 0.01}, "precision", 0.01),
        ("limits", {"max_drive_s": 30}, "precision", 0.01),
        ("self-test", None, "state", "testing"),
    ]:
        assert web.post(f"api/v1/{route}", json=body).json()[key] == value, route
    assert ("start_job", {"name": "B-2"}, {"size": "7in"}) in commands.logbook.calls
    assert web.post("api/v1/passes").status_code == 409


def test_bad_values_are_explained_and_do_nothing(web, commands):
    for route, body, cause in [
        ("time", None, "JSON object"),
        ("time", {"unix_s": "noon"}, "unix_s"),
        ("limits", {"precision": 3}, "50 %"),
        ("arm", {"delay_s": 5}, "delay_s"),
        ("jobs", {"well": "B-2"}, "well"),
        ("corrections", {"kind": "erase"}, "kind"),
        ("corrections", {"kind": "discard", "station": 9}, "no station 9"),
        ("corrections", {"kind": "discard", "station": 2**70}, "station"),
    ]:
        reply = web.post(f"api/v1/{route}", json=body)
        assert (reply.status_code, cause in reply.json()["error"]) == (422, True), body
    for query in ("log?job=2", "log?job=0", f"log?pass_number={2**70}", "log.csv?top_m=nan"):
        assert web.get(f"api/v1/{query}").status_code == 422, query
    assert web.get("api/v1/stations/1").status_code == 404
    long = {"kind": "remark", "text": "x" * 40_000}
    assert web.post("api/v1/corrections", json=long).status_code == 413
    assert commands.logbook.calls == []


def test_the_log_and_its_downloads_follow_corrections_passes_and_jobs(web, commands):
    commands.ends_at_once = True
    for depth_m in (30.48, 3.048, 91.44):
        commands.measure(depth_m)
    assert "3.048" in web.get("api/v1/log.csv").text
    for correction in [
        {"kind": "depth", "station": 2, "depth_m": 60.96},
        {"kind": "discard", "station": 3, "text": "moved"},
        {"kind": "remark", "text": "\N{CJK UNIFIED IDEOGRAPH-4E95}" * 2000},
    ]:
        made = web.post("api/v1/corrections", json=correction).json()
        assert made.items() >= correction.items()
    assert "3.048" not in web.get("api/v1/log.csv").text
    assert web.get("api/v1/stations/3").json()["discarded"] is True
    web.post("api/v1/passes")
    commands.measure(30.48)
    assert (depths(web), depths(web, "?pass_number=2")) == ([30.48, 60.96, 30.48], [30.48])

    web.post("api/v1/jobs")
    assert (depths(web), len(depths(web, "?job=1"))) == ([], 3)
    assert [len(job["passes"]) for job in web.get("api/v1/jobs").json()["jobs"]] == [2, 1]
    assert len(web.get("api/v1/corrections?job=1").json()["corrections"]) == 3
    for query, feet in [
        ("", [100, 200]),
        ("&singly=true", [100, 100, 200]),
        ("&pass_number=2", [100]),
        ("&top_m=50", [200]),
    ]:
        text = web.get(f"api/v1/log.csv?job=1&feet=true{query}").content.decode("utf-8-sig")
        assert [float(row["depth_ft"]) for row in csv.DictReader(text.splitlines())] == feet


def test_finish_answers_once_every_result_is_final(web, commands):
    commands.measure(1.0)
    assert web.post("api/v1/finish").status_code == 409
    commands.finish()
    with ThreadPoolExecutor(1) as pool:
        waiting = pool.submit(web.post, "api/v1/finish")
        wire.eventually(lambda: commands.now.finishing)
        assert web.post("api/v1/finish", json={"wait": False}).status_code == 202
        assert not waiting.done()
        commands.logbook.make_final()
        assert waiting.result().json()["last"]["final"] is True

        waiting = pool.submit(web.post, "api/v1/finish", json={"shutdown": True})
        wire.eventually(lambda: commands.now.finishing)
        commands.change(
            finishing=False, final=False, problems={Problem.STORE: f"{NOT_FINAL}: disk full"}
        )
        assert waiting.result().status_code == 503
        assert "disk full" in waiting.result().json()["error"]


def test_stations_are_skipped_only_while_the_clients_own_still_hold(web, commands):
    commands.ends_at_once = True
    commands.measure(1.0)
    commands.measure(2.0)
    held = f"?skip=2&digest={web.get('api/v1/log').json()['digest']}"
    commands.measure(3.0)
    assert depths(web, held) == [3.0]
    commands.stored[0] = replace(commands.stored[0], resistivity_ohmm=9.0)
    commands.measure(4.0)
    assert depths(web, held) == [1.0, 2.0, 3.0, 4.0]


@pytest.mark.parametrize(
    ("state", "watched", "lingers"),
    [(State.SHUT_DOWN, True, True), (State.SHUT_DOWN, False, False), (State.IDLE, True, False)],
)
def test_the_links_outlast_a_shutdown_only_for_someone_who_is_watching(
    serve, commands, stack, monkeypatch, state, watched, lingers
):
    address, seen = serve(modbus_tcp={"enabled": True, "port": 0})["modbus_tcp"], []

    def look(_=None):
        with wire.dial(address) as line:
            seen.extend(wire.words(wire.ask(line, wire.read(1, 1))))

    if watched:
        look()
    commands.change(state=state)
    clock = type("Clock", (), {"sleep": look, "monotonic": time.monotonic})
    monkeypatch.setattr("service.control.links.time", clock)
    stack.close()
    assert (9 in seen) == lingers


def test_a_command_layer_of_the_first_release_is_still_served(commands, store):
    released = ("measure", "stop", "resume", "status", "live", "outcome", "survey")
    old = type("Old", (), {name: getattr(commands, name) for name in released})()
    settings = {"http": {"port": 0}, "modbus_tcp": {"enabled": True, "port": 0}}
    with (
        serving(ControlSettings.model_validate(settings), old, store),
        wire.dial(Client(store).status()["links"]["modbus_tcp"]) as line,
    ):
        assert [wire.ask(line, wire.start(1000, 1))[0] for _ in range(2)] == [16, 16]
        assert wire.ask(line, wire.write(9, 1, 1)) == b"\x90\x04"
        assert wire.ask(line, wire.write_one(16, 1))[0] == 6, "a hold at least stops it"
    assert (commands.depths_m, commands.stops) == ([1.0], 1)
