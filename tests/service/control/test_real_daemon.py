"""Whole stations through the real daemon, asked for by programs that are not ours."""

import csv
import re
import subprocess

import pytest
from playwright.sync_api import expect

from tests.service.control import wire
from tests.service.control.bench import null_modem, running_bench

SHALE_OHMM, OIL_OHMM = 2.0, 20.0  # in the bench profile's well


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    with running_bench(tmp_path_factory.mktemp("bench")) as running:
        yield running


@pytest.fixture(params=["tcp", "rtu"])
def mbpoll(request, bench, system_tool, stack, tmp_path):
    if request.param == "tcp":
        target, port = wire.split(bench.links["modbus_tcp"])
        options = ["-p", str(port)]
    else:
        system_tool("socat")
        target, options = tmp_path / "controller", ["-m", "rtu", "-P", "none"]
        stack.enter_context(null_modem(bench.config.parent / "tty", target))
        wire.eventually(lambda: bench.client.status()["links"]["modbus_rtu"])

    def run(what, *values):
        command = [system_tool("mbpoll"), *options, "-0", "-1", "-B", "-o", "10", *what.split()]
        ran = subprocess.run([*command, target, *map(str, values)], capture_output=True, text=True)
        if ran.returncode:
            raise RuntimeError(ran.stderr)
        return [float(value) for value in re.findall(r"^\[\d+\]:\s+(\S+)", ran.stdout, re.M)]

    return run


def test_mbpoll_runs_a_whole_station(mbpoll, bench):
    before = bench.client.status()["stations"]
    number = int(mbpoll("-t 4 -r 2")[0]) + 1
    mbpoll("-t 4:int -r 0", 1_502_500)
    mbpoll("-t 4 -r 2", number)
    wire.eventually(lambda: mbpoll("-t 3 -r 7") != [1])
    mbpoll("-t 4 -r 2", number)

    assert mbpoll("-t 3 -r 6 -c 2") == [number, 2]
    assert mbpoll("-t 3 -r 18") == [number]
    assert mbpoll("-t 3:int -r 20 -c 2") == [1_502_500, 0]
    resistivity, sigma = mbpoll("-t 3:float -r 24 -c 2")
    status = bench.client.status()
    assert (status["stations"], status["depth_m"]) == (before + 1, None)
    assert resistivity == pytest.approx(status["last"]["resistivity_ohmm"], rel=1e-4)
    assert sigma == pytest.approx(status["last"]["sigma_ohmm"], rel=1e-4)
    assert resistivity == pytest.approx(SHALE_OHMM, rel=0.15)
    with pytest.raises(RuntimeError, match="Illegal data address"):
        mbpoll("-t 3 -r 44")
    with pytest.raises(RuntimeError, match="Illegal data value"):
        mbpoll("-t 4:int -r 0", 15_000_001)


def test_the_command_line_measures_in_feet(cli, bench):
    result = cli("measure", "--config", bench.config, "--depth", "4925ft", "--wait", "--json").rows[
        -1
    ]
    assert result["depth_m"] == pytest.approx(1501.14)
    assert result["resistivity_ohmm"] == pytest.approx(SHALE_OHMM, rel=0.15)
    assert cli("stop", "--config", bench.config, "--json").rows[0]["last"] == result


def test_the_page_starts_a_station_and_shows_its_result(page, bench):
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    number = bench.client.status()["stations"] + 1
    page.goto(bench.links["http"])
    expect(page.locator("#simulated")).to_be_visible()
    page.get_by_label("Depth of the middle tap").fill("2007")
    page.get_by_role("button", name="Measure").click()

    expect(page.locator("#caption")).to_have_text(f"Station {number} · 2007.00 m")
    result = bench.client.status()["last"]
    shown = float(page.locator("#value").inner_text())
    assert shown == pytest.approx(result["resistivity_ohmm"], abs=result["sigma_ohmm"] / 10)
    assert shown == pytest.approx(OIL_OHMM, rel=0.5)
    expect(page.locator("#rows tr")).to_have_count(number)
    for plot in ("upper", "lower", "estimate"):
        expect(page.locator(f"#{plot} .trace")).to_have_attribute(
            "d", re.compile(r"(L[\d.,-]+){3}")
        )
    with page.expect_download() as download:
        page.get_by_role("button", name="CSV").click()
    assert download.value.suggested_filename == "Bench.csv"
    rows = list(csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines()))
    assert 2007.0 in [float(row["depth_m"]) for row in rows]
    assert all(url.removeprefix("blob:").startswith(bench.links["http"]) for url in asked)
