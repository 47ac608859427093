"""Every link misused at once."""

import pytest

from service.control import Client
from tests.service.control import wire
from tests.service.control.bench import Bench, running_bench
from tests.service.control.crowd import ENDLESS, LINKS, crowd, stop_over
from tests.service.control.witness import witness

pytestmark = pytest.mark.slow


def test_every_link_stops_in_a_crowd(serve, commands, store, tmp_path):
    with wire.SerialLine(tmp_path / "tty") as line:
        links = serve(
            modbus_tcp={"enabled": True, "port": 0}, modbus_rtu={"device": tmp_path / "tty"}
        )
        with crowd(links, line) as served:
            wire.eventually(lambda: min(served.values()) >= 1)
            for link in LINKS:
                ticket = commands.measure(1500.0)
                stop_over(link, Bench(None, Client(store), links), line)
                assert commands.outcome(ticket).error == "stopped", link


def test_a_crowd_loses_no_word(tmp_path):
    """``benchmarks/control.py`` is the long form of this."""
    lost = []
    with (
        wire.SerialLine(tmp_path / "tty") as line,
        running_bench(tmp_path, {"clock": "real"}, **ENDLESS) as bench,
        witness() as missed,
    ):
        client = bench.client
        for link in reversed(LINKS):
            ticket = client.measure(1500.0)
            wire.eventually(lambda: client.status()["current_on"])
            with crowd(bench.links, line) as served:
                wire.eventually(lambda: min(served.values()) >= 1 and served.total() > 2500)
                assert client.status()["current_on"]
                stop_over(link, bench, line)
                result = client.wait(ticket)  # with the crowd still there
            assert "stopped" in result["flags"]
            assert 0 < result["drive_s"] < ENDLESS["station"]["min_drive_s"]
            lost.append(result["lost_words"])
            if not lost[-1]:
                break
    # A busy host can pause any process. Words lost to the links would be lost every time, and
    # by the daemon alone.
    assert min(lost) == 0 or sum(lost) <= sum(missed)
