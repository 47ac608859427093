"""The real daemon in real time, with every link misused at once."""

import pytest

from tests.service.control import wire
from tests.service.control.bench import running_bench
from tests.service.control.crowd import ENDLESS, LINKS, crowd, stop_over
from tests.service.control.witness import witness

pytestmark = pytest.mark.slow


def stopped_in_a_crowd(bench, line, link):
    client = bench.client
    ticket = client.measure(1500.0)
    wire.eventually(lambda: client.status()["current_on"])
    with crowd(bench.links, line) as served:
        wire.eventually(lambda: min(served.values()) >= 1 and served.total() > 2500)
        assert client.status()["current_on"]
        stop_over(link, bench, line)
        return client.wait(ticket)  # with the crowd still there


def test_a_crowd_loses_no_word_and_every_link_still_stops(tmp_path):
    with (
        wire.SerialLine(tmp_path / "tty") as line,
        running_bench(tmp_path, {"clock": "real"}, **ENDLESS) as bench,
        witness() as missed,
    ):
        results = [stopped_in_a_crowd(bench, line, link) for link in LINKS]
    for result in results:
        assert "stopped" in result["flags"]
        assert 0 < result["drive_s"] < ENDLESS["station"]["min_drive_s"]
    # A busy host can pause any process. Words lost to the links would be lost every time, and
    # by the daemon alone.
    lost = [result["lost_words"] for result in results]
    assert min(lost) == 0 or sum(lost) <= sum(missed)
