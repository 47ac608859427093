import logging
import signal
import socket
import stat
import threading

import pytest

from service.config.control import ControlSettings
from service.control import Client, NoDaemonError, serving
from service.control.commands import BusyError
from service.control.local import socket_path
from service.control.web import server
from service.errors import InputError, ServiceError
from tests.service.control import wire
from tests.service.control.fake import FakeCommands

SOCKET_ONLY = ControlSettings.model_validate({"http": {"enabled": False}})

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_errors_logged")]


def test_each_store_reaches_its_own_daemon_when_the_default_port_is_taken(
    tmp_path, stack, monkeypatch, caplog
):
    caplog.set_level(logging.INFO)
    squatter = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
    monkeypatch.setattr(server, "DEFAULT_HTTP_PORT", squatter.getsockname()[1])
    daemons = {tmp_path / name: FakeCommands() for name in ("log.sqlite", "log.db")}
    for path, commands in daemons.items():
        stack.enter_context(serving(ControlSettings(), commands, path))
    Client(tmp_path / "log.db").measure(100.0)
    assert [commands.depths_m for commands in daemons.values()] == [[], [100.0]]
    pages = {Client(path).status()["links"]["http"] for path in daemons}
    assert len(pages) == 2
    assert all(page in caplog.text for page in pages)


def test_a_chosen_port_is_waited_for(serve, store, monkeypatch):
    monkeypatch.setattr("service.control.links.RETRY_S", 0.02)
    with socket.create_server(("127.0.0.1", 0)) as squatter:
        port = squatter.getsockname()[1]
        assert serve(http={"port": port}) == {"http": None}
    page = wire.eventually(lambda: Client(store).status()["links"]["http"])
    assert page == f"http://127.0.0.1:{port}/"


def test_a_long_path_is_reached_by_any_of_its_names(tmp_path, commands):
    folder = tmp_path.joinpath(*["pozo número " * 10] * 5)
    folder.mkdir(parents=True)
    (tmp_path / "short").symlink_to(folder)
    name = "ñ" * 100 + ".sqlite"
    with serving(SOCKET_ONLY, commands, folder / name):
        assert Client(tmp_path / "short" / name).status()["well"] == "Bench 1"


def test_a_killed_daemons_socket_is_no_daemon_and_is_replaced(store, commands, monkeypatch):
    monkeypatch.chdir(store.parent)
    with socket.socket(socket.AF_UNIX) as dead:
        dead.bind(socket_path(store).name)
    with pytest.raises(NoDaemonError, match="no daemon is running"):
        Client(store).status()
    with serving(SOCKET_ONLY, commands, store):
        assert Client(store).status()["state"] == "idle"
        assert stat.S_IMODE(socket_path(store).stat().st_mode) == 0o660
    assert not socket_path(store).exists()


def test_a_living_daemons_socket_is_left_to_it(serve, store):
    serve()
    with (
        pytest.raises(ServiceError, match="another daemon"),
        serving(SOCKET_ONLY, FakeCommands(), store),
    ):
        pass
    assert Client(store).status()["state"] == "idle"


def test_a_users_file_in_the_sockets_place_is_kept(store, commands, caplog):
    socket_path(store).write_text("notes")
    with serving(SOCKET_ONLY, commands, store):
        assert "something else has that name" in caplog.text
    assert socket_path(store).read_text() == "notes"


def test_links_close_on_stalled_clients_and_never_touch_signals(
    serve, stack, tmp_path, monkeypatch
):
    monkeypatch.setattr("service.control.links.CLOSE_S", wire.PATIENCE_S)
    threads, handler = set(threading.enumerate()), signal.getsignal(signal.SIGTERM)
    stack.enter_context(wire.SerialLine(tmp_path / "tty"))
    links = serve(modbus_tcp={"enabled": True, "port": 0}, modbus_rtu={"device": tmp_path / "tty"})
    assert signal.getsignal(signal.SIGTERM) is handler
    with wire.dial(links["http"]) as browser, wire.dial(links["modbus_tcp"]) as controller:
        browser.sendall(
            b"POST /api/v1/measure HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\n{"
        )
        wire.ask(controller, wire.read(0, 1))
        controller.sendall(b"\0")
        stack.close()
        assert wire.is_dropped(browser)
        assert wire.is_dropped(controller)
    assert set(threading.enumerate()) <= threads


def test_the_client_raises_what_the_daemon_raised(serve, store, commands):
    serve()
    client = Client(store)
    with pytest.raises(InputError, match="impossible"):
        client.measure(-1.0)
    ticket = client.measure(10.0)
    with pytest.raises(BusyError, match="in hand"):
        client.measure(11.0)
    with pytest.raises(ServiceError, match="no result: the board is gone"):
        client.wait(ticket, lambda status: commands.fail("the board is gone"))


def test_waiting_ends_when_the_daemon_does(serve, store, stack):
    serve()
    client = Client(store)
    with pytest.raises(NoDaemonError, match="ended before"):
        client.wait(client.measure(10.0), lambda status: stack.close())


def test_stop_fails_aloud_if_the_current_stays_on(serve, store, commands):
    serve()
    Client(store).stop()  # so that the short wait below is for the current alone
    commands.change(current_on=True)
    with pytest.raises(ServiceError, match="casedhole safe"):
        Client(store, timeout_s=0.8).stop()
