"""Whole stations through the real daemon, asked for by programs that are not ours."""

import csv
import re
import zipfile

import lasio
import pytest
from playwright.sync_api import expect

from service.errors import InputError
from service.station.jobs import Correction
from tests.service.control import wire
from tests.service.control.bench import mbpoll_on, null_modem, press, running_bench

pytestmark = pytest.mark.slow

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
    return mbpoll_on(system_tool("mbpoll"), target, *options)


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
        mbpoll("-t 3 -r 151")
    with pytest.raises(RuntimeError, match="Illegal data value"):
        mbpoll("-t 4:int -r 0", 15_000_001)


def test_the_command_line_measures_in_feet(cli, bench):
    result = cli("measure", "--config", bench.config, "--depth", "4925ft", "--wait", "--json").rows[
        -1
    ]
    assert result["depth_m"] == pytest.approx(1501.14)
    assert result["resistivity_ohmm"] == pytest.approx(SHALE_OHMM, rel=0.15)
    assert cli("stop", "--config", bench.config, "--json").rows[0]["last"] == result


def test_a_request_id_is_for_one_depth(bench):
    ticket = bench.client.measure(1500.0, "once")
    bench.client.wait(ticket)
    assert bench.client.measure(1500.0, "once") == ticket
    with pytest.raises(InputError, match="1500"):
        bench.client.measure(1501.0, "once")


def test_the_page_starts_a_station_and_shows_its_result(page, bench):
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    number = bench.client.status()["stations"] + 1
    page.goto(bench.links["http"])
    expect(page.locator("#simulated")).to_be_visible()
    expect(page.locator("#count")).to_contain_text(f"{number - 1} stored")
    page.get_by_label("Depth of the middle tap").fill("2007")
    page.get_by_role("button", name="Measure").click()
    press(page, "Yes, at 2007.00 m")  # it is the first, or the other tests measure 500 m higher

    expect(page.locator("#caption")).to_have_text(f"Station {number} · 2007.00 m")
    result = bench.client.status()["last"]
    shown = float(page.locator("#value").inner_text())
    assert shown == pytest.approx(result["resistivity_ohmm"], abs=result["sigma_ohmm"] / 10)
    assert shown == pytest.approx(OIL_OHMM, rel=0.5)
    expect(page.locator("#rows tr")).to_have_count(number)
    expect(page.locator(".lane .trace")).to_have_count(3)
    for trace in page.locator(".lane .trace").all():
        expect(trace).to_have_attribute("d", re.compile(r"(L[\d.,-]+){3}"))
    with page.expect_download() as download:
        page.get_by_role("button", name="CSV").click()
    assert download.value.suggested_filename.startswith("Bench")
    rows = list(csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines()))
    assert 2007.0 in [float(row["depth_m"]) for row in rows]
    assert all(url.removeprefix("blob:").startswith(bench.links["http"]) for url in asked)


def test_a_mistyped_depth_is_corrected_and_both_passes_come_down_in_feet(page, bench):
    page.goto(bench.links["http"])
    page.get_by_label("Unit of depth").select_option("ft")
    press(page, "New job")
    page.get_by_label("Well", exact=True).fill("A-2")
    press(page, "Start the job")
    expect(page.locator("#count")).to_have_text("0 stored, 0 flagged")
    first = bench.client.status()["stations"] + 1

    def measure(typed, stored, answer=None):
        if typed:
            page.locator("#depth").fill(typed)
        press(page, "Measure")
        if answer:
            press(page, answer)
        expect(page.locator("#rows tr")).to_have_count(stored)

    def download(ending):
        with page.expect_download() as made:
            press(page, ending)
        return made.value.path().read_text("utf-8-sig")

    measure("4920", 1, answer="Yes, at 4920.00 ft")
    measure("4292", 2, answer="Yes, at 4292.00 ft")
    press(page, f"Correct station {first + 1}")
    page.get_by_label("Right depth").fill("4922")
    press(page, "Correct the depth")
    expect(page.locator("#depth")).to_have_value("4924")
    measure(None, 3)
    press(page, "New pass")
    press(page, "Start the pass")
    expect(page.locator("#job-title")).to_contain_text("pass 2")
    measure("4922", 4)
    measure("4920 ft", 5)
    expect(page.locator("#log [data-pass]")).to_have_count(2)

    both = lasio.read(download("LAS"))
    assert (both.well.WELL.value, both.curves.DEPT.unit[0]) == ("A-2", "F")
    assert list(both.index) == pytest.approx([4920, 4922, 4924])
    for number, feet, curve in ((1, [4920, 4922, 4924], "RCH"), (2, [4920, 4922], "RCH_RPT")):
        page.get_by_label("Main pass").select_option(str(number))
        rows = list(csv.DictReader(download("CSV").splitlines()))
        assert [float(row["depth_ft"]) for row in rows] == pytest.approx(feet)
        ohmm = [float(row["resistivity_ohmm"]) for row in rows]
        assert ohmm == pytest.approx([SHALE_OHMM] * len(feet), rel=0.2)
        assert list(both[curve][: len(feet)]) == pytest.approx(ohmm, rel=1e-4)

    page.get_by_label("Main pass").select_option("")
    press(page, "Package")
    expect(page.get_by_role("alertdialog")).to_contain_text("not final")
    press(page, "Cancel")
    press(page, "Finish")
    press(page, "Finish now")
    expect(page.locator("#finality")).to_have_text("passes 1 and 2 final")
    with page.expect_download() as made:
        press(page, "Package")
    with zipfile.ZipFile(made.value.path()) as package:
        endings = {name.rpartition(".")[2] for name in package.namelist()}
    assert endings >= {"pdf", "las", "dlis", "csv"}


def test_a_tab_that_has_fallen_behind_undoes_nothing(page, bench):
    client = bench.client

    def measure():
        return client.wait(client.measure(1500.0))["station"]

    def refused(opener, meanwhile, fields, key, message):
        """The tab hears nothing from the time that its dialog is open."""
        press(page, opener)
        expect(page.locator("dialog[open]")).to_be_visible()
        stale = client.status()
        page.route("**/status", lambda route: route.fulfill(json=stale))
        page.wait_for_timeout(200)  # for answers that are under way
        meanwhile()
        revision = client.status()["revision"]
        for label, text in fields.items():
            page.get_by_label(label, exact=True).fill(text)
        press(page, key)
        expect(page.locator(message)).to_contain_text("refused")
        assert client.status()["revision"] == revision
        page.unroute("**/status")
        page.reload()
        expect(page.locator("#log-title")).to_contain_text("Job")

    client.start_job()
    number = measure()
    page.goto(bench.links["http"])
    moved = Correction(kind="depth", station=number, depth_m=1501.0)
    for case in [
        (f"Correct station {number}", lambda: client.correct(moved), {"Right depth": "1500.5"},
         "Correct the depth", "#station-message"),
        ("Remarks", lambda: client.correct(Correction(kind="rename", text="B")), {},
         "Rename", "#notes-message"),
        ("New pass", lambda: (client.start_pass(), measure()), {},
         "Start the pass", "#job-message"),
        ("New job", lambda: (client.start_job(), measure()), {"Well": "C"},
         "Start the job", "#next-job-message"),
    ]:  # fmt: skip
        refused(*case)


def test_the_page_and_the_scope_show_the_noise_through_the_daemon(page, bench, cli):
    station = bench.client.wait(bench.client.measure(1500.0))["station"]
    page.goto(bench.links["http"])
    press(page, "Noise")
    expect(page.locator("#noise-title")).to_contain_text(f"Station {station}:")
    expect(page.locator("#spectrum .trace")).to_have_count(2)
    expect(page.locator("#noise-facts")).to_contain_text("Current on, 1 to 8 Hz")

    before = bench.client.status()
    press(page, "Listen")
    expect(page.locator("#noise-title")).to_contain_text("Listening:")
    page.get_by_label("Channel").select_option("lower")
    expect(page.locator("#spectrum .trace")).to_have_count(1)
    spectra = page.request.get(f"{bench.links['http']}api/v1/spectrum?listening=1").json()
    lower_nv = 1e9 * spectra["channels"][1]["noise_v_per_rthz"]
    shown = page.locator("#noise-facts dd").first.inner_text()
    assert float(shown.split()[0]) == pytest.approx(lower_nv, rel=0.04)

    rows = cli("scope", "--config", bench.config, "--duration", 4, "--json").rows
    assert {(row["current"], row["verdict"]) for row in rows} == {("off", "ok")}
    assert rows[0]["time_s"][-1] - rows[0]["time_s"][0] == pytest.approx(4, abs=0.1)
    after = bench.client.status()
    assert [after[key] for key in ("revision", "ticket")] == [before["revision"], before["ticket"]]


def test_a_finished_schedule_is_no_crash_and_shows_its_last_set_down(page, tmp_path):
    schedule = {"stations": 2, "interval_s": 600, "wait_for_arm": True}  # it waits for the page
    array = {"tool": {"taps": 5}, "amplifier": {"part": "ad8428"}}
    with running_bench(tmp_path, memory=schedule, **array) as bench:
        page.goto(bench.links["http"])
        press(page, "Arm")
        press(page, "Arm now")
        expect(page.locator("#link")).to_have_text("Shut down")
        expect(page.locator("#ended")).to_contain_text("The power may be cut")
        expect(page.locator("#lost")).to_be_hidden()
        expect(page.locator("#current")).to_have_text("Current off")
        expect(page.locator("#rows tr")).to_have_count(6)
        expect(page.locator("#depths span")).to_have_text(["Tap 1", "Tap 2", "Tap 3"])
        expect(page.locator("#segments .trace")).to_have_count(4)
        expect(page.locator("#estimate .trace")).to_have_count(3)
        expect(page.locator("#finality")).to_have_text("pass 1 final")
        bench.daemon.wait(wire.PATIENCE_S)
