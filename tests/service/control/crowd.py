"""Badly behaved users of every link at once."""

import random
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from http.client import HTTPConnection

from tests.service.control import wire

LINKS = ("socket", "http", "modbus_tcp", "modbus_rtu")
ENDLESS = {  # stations that only a stop ends, with no rest between them
    "station": {"min_drive_s": 500, "max_drive_s": 500, "listen_s": 1},
    "safety": {"max_duty": 1},
}
CLIENTS = 50
GARBAGE_BYTES_PER_S = 11_520  # a line at 115200 baud


def _browser(links, number, done, served):
    route = ("status", "live", "log")[number % 3]
    with closing(HTTPConnection(*wire.split(links["http"]), wire.PATIENCE_S)) as connection:
        while not done.is_set():
            connection.request("GET", f"/api/v1/{route}")
            response = connection.getresponse()
            response.read()
            assert response.status in (200, 429)
            served[number] += response.status == 200


def _controller(links, number, done, served):
    with wire.dial(links["modbus_tcp"]) as connection:
        while not done.is_set():
            assert len(wire.words(wire.ask(connection, wire.read(0, 44)))) == 44
            served[number] += 1


def _garbage(line, done):
    noise = random.Random(0)
    while not done.wait(0.01):
        line.send(noise.randbytes(GARBAGE_BYTES_PER_S // 100))


@contextmanager
def crowd(links, line):
    """Garbage on the serial line, stalled clients, and 50 that ask as fast as they are answered.

    Yields how many answers each of the 50 has had.
    """
    done, served = threading.Event(), Counter(dict.fromkeys(range(CLIENTS), 0))
    with ExitStack() as stack:
        for link, sent in [
            ("http", b"GET /api/v1/sta"),
            ("http", b"GET /api/v1/live HTTP/1.1\r\nHost: localhost\r\n\r\n" * 500),  # never read
            ("modbus_tcp", wire.mbap(wire.STOP)[:-1]),
        ]:
            stack.enter_context(wire.dial(links[link])).sendall(sent)
        pool = stack.enter_context(ThreadPoolExecutor(CLIENTS + 1))
        stack.callback(done.set)
        users = [pool.submit(_garbage, line, done)] + [
            pool.submit((_browser, _controller)[number % 2], links, number, done, served)
            for number in range(CLIENTS)
        ]
        yield served
    for user in users:
        user.result()


def stop_over(link, bench, line):
    """Send one stop, on a new connection, and return once it is acknowledged."""
    if link == "socket":
        bench.client.stop()
    elif link == "modbus_rtu":
        assert line.ask(wire.STOP) == wire.STOP
    elif link == "modbus_tcp":
        with wire.dial(bench.links[link]) as connection:
            assert wire.ask(connection, wire.STOP) == wire.STOP
    else:
        with closing(HTTPConnection(*wire.split(bench.links[link]), wire.PATIENCE_S)) as connection:
            connection.request("POST", "/api/v1/stop")
            assert connection.getresponse().status == 200
