import math
import stat
import threading

import httpx
import numpy as np
import pytest

from service.control.commands import Live, Problem
from service.control.web import access, transport
from service.errors import InputError
from tests.service.control import wire

pytestmark = pytest.mark.slow

JSON = {"Content-Type": "application/json"}


@pytest.fixture(autouse=True)
def quick_refusals(monkeypatch):
    monkeypatch.setattr(access, "REFUSAL_DELAY_S", 0.0)


def test_a_station_runs_from_order_to_log(web, commands, no_errors_logged):
    order = {"depth_m": 1500, "request_id": "a"}
    started = web.post("api/v1/measure", json=order)
    assert (started.status_code, started.json()) == (202, {"ticket": 1})
    assert web.post("api/v1/measure", json=order).json() == {"ticket": 1}
    assert web.post("api/v1/measure", json={"depth_m": 1501}).status_code == 409
    assert web.get("api/v1/tickets/1").json() == {
        "done": False,
        "result": None,
        "error": None,
        "results": [],
    }
    result = commands.finish(flags=("collar",))
    assert web.get("api/v1/tickets/1").json()["result"] == result.as_row() | {"flags": ["collar"]}
    assert web.get("api/v1/tickets/2").status_code == 404
    assert commands.depths_m == [1500.0]
    assert [row["depth_m"] for row in web.get("api/v1/log").json()["stations"]] == [1500.0]
    assert web.get("api/v1/log?skip=1").json()["stations"] == []
    assert commands.surveys == 1


def test_status_and_live_are_strict_json(web, commands):
    commands.change(problems={Problem.STORE: "disk full"}, stations=np.int64(3))
    commands.trace = Live(upper_v=(math.nan, np.float32(0.5), math.inf))
    status = web.get("api/v1/status").json()
    assert (status["problems"], status["stations"]) == ({"store": "disk full"}, 3)
    assert web.get("api/v1/live").json()["upper_v"] == [None, 0.5, None]


def test_bad_orders_are_explained_and_start_nothing(web, commands, no_errors_logged):
    for body, cause in [
        (b"", "JSON object"),
        (b"{", "JSON object"),
        (b"[" * 1000, "body"),
        (b"\xff\xfe\xfd", "body"),
        (b"{}", "depth_m"),
        (b'{"depth_m": NaN}', "depth_m"),
        (b'{"depth_m": 1e999}', "depth_m"),
        (b'{"depth_m": true}', "depth_m"),
        (b'{"depth_m": -1}', "impossible"),
        (b'{"depth_m": 1, "depth_ft": 3}', "depth_ft"),
        (b'{"depth_m": 1, "\\ud800": 3}', ""),
        (b'{"depth_m": 1, "request_id": "\\n"}', "request_id"),
    ]:
        reply = web.post("api/v1/measure", content=body, headers=JSON)
        assert reply.status_code in (400, 422), body
        assert cause in reply.json()["error"]
    assert web.post("api/v1/measure", content=b" " * 1025, headers=JSON).status_code == 413
    assert web.post("api/v1/measure", content=iter([b"{}"]), headers=JSON).status_code == 411
    assert web.get("api/v1/status", headers={"Cookie": "x" * 17_000}).status_code in (400, 431)
    assert web.get("api/v1/measure").status_code == web.get("api/v1/stop").status_code == 405
    assert commands.depths_m == []


def test_other_sites_can_neither_command_nor_read(web, commands):
    port = web.base_url.port
    for headers in [
        {"Host": f"other.example:{port}"},
        {"Host": f"other.example:{port}", "Origin": f"http://other.example:{port}"},
        {"Host": "localhost.other.example"},
        {"Host": "127.0.0.1.other.example"},
        {"Host": "other.example@localhost"},
        {"Origin": "http://other.example"},
        {"Origin": f"http://127.0.0.1:{port + 1}"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site", "Sec-Fetch-Dest": "document"},
    ]:
        order = web.post("api/v1/measure", json={"depth_m": 1}, headers=headers)
        assert order.status_code == web.get("api/v1/log", headers=headers).status_code == 403
    assert commands.depths_m == []
    link = web.get("/", headers={"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"})
    assert link.status_code == 200
    assert "frame-ancestors 'none'" in link.headers["Content-Security-Policy"]
    tunnel = {"Host": "localhost:9000", "Origin": "http://localhost:9000"}
    assert web.post("api/v1/stop", headers=tunnel).status_code == 200


def test_on_a_network_addresses_and_listed_names_are_known():
    policy = access.Policy(loopback=False, names=("tool.local",))
    assert all(map(policy.knows, ["192.0.2.7:8714", "[2001:db8::1]:8714", "tool.local."]))
    assert not any(map(policy.knows, ["", "tool.local.example", "192.0.2.7.example"]))
    assert not access.Policy().knows("192.0.2.7")


def test_a_token_is_made_kept_private_and_required(serve, tmp_path, commands, caplog):
    caplog.set_level("INFO")
    path = tmp_path / "token.txt"
    page = serve(http={"token_file": path})["http"]
    token = path.read_text().strip()
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    assert token not in caplog.text
    with httpx.Client(base_url=page, trust_env=False, verify=False) as web:
        for shown in [b"", b"Bearer", b"Bearer \xf1", token, f"Bearer {token[:-1]}"]:
            headers = {"Authorization": shown}
            assert web.post("api/v1/stop", headers=headers).status_code == 401
            assert web.get("api/v1/log.csv", headers=headers).status_code == 401
        assert web.get("%61pi/v1/status").status_code == 401
        assert web.post("api/v1/stop", headers={"Authorization": f"Bearer {token}"}).is_success
    assert commands.stops == 1


@pytest.mark.parametrize("text", ["", "short", "two words that are long enough"])
def test_a_weak_token_is_refused(serve, tmp_path, text):
    (tmp_path / "token.txt").write_text(text)
    with pytest.raises(InputError, match=r"token\.txt"):
        serve(http={"token_file": tmp_path / "token.txt"})


def test_stop_is_outside_the_rate_limit(monkeypatch, request, commands):
    monkeypatch.setattr(access, "REQUESTS_PER_S", 1)
    web = request.getfixturevalue("web")
    wire.eventually(lambda: web.get("api/v1/status").status_code == 429)
    assert all(web.post("api/v1/stop").is_success for _ in range(5))
    assert all(web.post("api/v1/hold").is_success for _ in range(5))
    assert (commands.stops, commands.holds) == (10, 5)


@pytest.mark.parametrize(
    "sent",
    [
        b"",
        b"GET / HT",
        b"POST /api/v1/measure HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\n{",
    ],
)
def test_a_stalled_request_is_dropped(serve, monkeypatch, sent, no_errors_logged):
    page = serve()["http"]
    monkeypatch.setattr(transport, "REQUEST_S", 0.1)
    with wire.dial(page) as stalled:
        stalled.sendall(sent)
        assert wire.is_dropped(stalled)


def test_a_full_house_makes_room_for_stop(web, stack, commands, monkeypatch):
    monkeypatch.setattr(transport, "REQUEST_S", 1000.0)
    idle = [
        stack.enter_context(wire.dial(str(web.base_url))) for _ in range(transport.MAX_CONNECTIONS)
    ]
    assert web.post("api/v1/stop").is_success
    assert wire.is_dropped(idle[0])


def test_a_stuck_disk_holds_up_neither_stop_nor_closing(web, commands, stack, no_errors_logged):
    reading, freed, survey = threading.Event(), threading.Event(), commands.survey
    readers = []

    def stuck():
        readers.append(threading.current_thread())
        reading.set()
        freed.wait(wire.PATIENCE_S)
        return survey()

    commands.survey = stuck
    with wire.dial(str(web.base_url)) as waiting:
        waiting.sendall(b"GET /api/v1/log HTTP/1.1\r\nHost: localhost\r\n\r\n")
        assert reading.wait(wire.PATIENCE_S)
        assert web.post("api/v1/stop").is_success
        stack.close()
        assert wire.is_dropped(waiting)
    assert readers[0].is_alive()
    assert readers[0].daemon, "it would keep the process from ending"
    freed.set()


def test_downloads_follow_the_store(web, commands):
    assert web.get("api/v1/log.las").json() == {"error": "no station is stored yet"}
    assert web.get("api/v1/log.exe").status_code == 422
    commands.ends_at_once = True
    for depth_m in (1500.25, 1501.75):
        commands.measure(depth_m)
        assert str(depth_m) in web.get("api/v1/log.csv").text
    assert "RCH" in web.get("api/v1/log.las").text
    assert web.get("api/v1/log.png").content.startswith(b"\x89PNG")


def test_openapi_describes_every_route_and_field(web):
    described = web.get("openapi.json").json()
    routes = {"status", "live", "measure", "stop", "resume", "log", "log.{ending}"}
    routes |= {"jobs", "passes", "arm", "disarm", "time", "limits", "self-test", "corrections"}
    routes |= {"stations/{station}", "hold", "finish", "corrections/batch", "curve", "package.zip"}
    routes |= {"listen", "listen/{number}", "listen/{number}/words", "spectrum"}
    assert set(described["paths"]) == {f"/api/v1/{name}" for name in routes | {"tickets/{ticket}"}}
    fields = described["components"]["schemas"]["DaemonStatus"]["properties"]
    assert set(fields) == set(web.get("api/v1/status").json())


def test_only_the_pages_own_files_are_served(web):
    assert web.get("page/panel.js").headers["Content-Type"].startswith("text/javascript")
    assert {web.get(path).status_code for path in ("page/..%2fapi.py", "page/x", "docs")} == {404}
