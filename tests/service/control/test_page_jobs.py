"""The page as a logging engineer works it through a job."""

import re

import pytest
from playwright.sync_api import expect

from service.control.commands import SelfTestReport, State, Verdict
from tests.service.control import wire
from tests.service.control.bench import press

pytestmark = pytest.mark.slow

MARKUP = "<img src=x id=injected> & 'Peña'"


def log(commands, *depths_m, **fields):
    for depth_m in depths_m:
        commands.measure(depth_m)
        commands.finish(**fields)


def test_times_and_depths_are_read_and_written_as_an_engineer_would(page, serve):
    page.goto(serve()["http"])

    def each(call, values):
        return page.evaluate(
            f"v => import('./page/format.js').then(f => v.map(x => f.{call}))", values
        )

    spans = {99.4: "99 s", 119.5: "2 min", 150: "2 min 30 s", 3599.7: "1 h", 7260: "2 h 1 min"}
    assert each("span(x)", list(spans)) == list(spans.values())
    depths = {"100": 30.48, "100m": 100, " 100 FT": 30.48, "100'": 30.48, "1,5 km": 1500}
    depths |= dict.fromkeys(["1,500 ft", "100 f", "-5", "ft", "1e3", "1 500", ""])
    assert each("parseDepth(x, 'ft')", list(depths)) == list(depths.values())
    assert each("parseSpan(x)", ["45", "45 min", "1.5h"]) == [None, 2700, 5400]


def test_the_next_depth_is_offered_and_a_far_one_is_questioned(page, serve, commands):
    commands.ends_at_once = True
    commands.change(precision=0.03)
    commands.measure(2010.0)
    commands.measure(2009.5)
    page.goto(serve()["http"])
    expect(page.locator("#depth")).to_have_value("2009")
    page.get_by_label("Precision").fill("1.5")
    press(page, "Measure")
    expect(page.locator("#depth")).to_have_value("2008.5")
    assert commands.now.precision == 0.015

    page.locator("#depth").fill("208.5")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alertdialog")).to_contain_text("1800.50 m above the last station")
    page.keyboard.press("Enter")  # a second, hasty one must not say yes
    expect(page.get_by_role("alertdialog")).to_be_hidden()
    press(page, "Measure")
    press(page, "Stop")  # it is in reach, and it withdraws the question
    expect(page.get_by_role("alertdialog")).to_be_hidden()
    page.locator("#depth").fill("1000 ft")
    expect(page.locator("#hint")).to_have_text("= 304.80 m")
    press(page, "Measure")
    press(page, "Yes, at 304.80 m")
    expect(page.locator("#rows tr")).to_have_count(4)
    assert commands.depths_m == [2010.0, 2009.5, 2009.0, 304.8]

    commands.ends_at_once = False
    log(commands, 305.3, flags=("stopped",))
    expect(page.locator("#hint")).to_contain_text("again")
    expect(page.locator("#depth")).to_have_value("305.3")


def test_error_bars_are_lopsided_and_the_log_zooms_and_pans(page, serve, commands):
    log(commands, *range(1000, 1040))
    weak = {"resistivity_ohmm": 20.0, "sigma_ohmm": 10.0, "flags": ("weak_leak",)}
    log(commands, 1040, **weak, conductivity_s_per_m=0.05, conductivity_sigma_s_per_m=0.025)
    page.goto(serve()["http"])
    expect(page.locator("#sigma")).to_contain_text("+20.0 \N{MINUS SIGN}6.7")

    def numbers(selector):
        return [float(n) for n in re.findall(r"[\d.]+", page.locator(selector).get_attribute("d"))]

    expect(page.locator("#rows tr")).to_have_count(41)
    (left, _, right), middle = numbers(".bar.flagged"), numbers("#log [data-kind=flagged]")[0]
    assert (right - middle) / (middle - left) == pytest.approx(0.6931 / 0.4055, rel=0.02)

    def depths_in_view():
        tips = page.locator("#log title").all_text_contents()
        return [float(re.search(r"([\d.]+) m", tip)[1]) for tip in tips]

    page.locator("#log").hover()
    for _ in range(3):
        page.mouse.wheel(0, -200)
    zoomed = wire.eventually(lambda: len(depths_in_view()) < 13 and depths_in_view())
    box = page.locator("#log").bounding_box()
    page.mouse.down()
    page.mouse.move(box["x"] + 100, box["y"] + 10, steps=3)
    page.mouse.up()
    assert depths_in_view()[0] > zoomed[0] + 3
    expect(page.get_by_role("dialog")).to_be_hidden()
    page.get_by_label("only in view").check()
    with page.expect_download() as download:
        press(page, "CSV")
    assert len(download.value.path().read_text().splitlines()) == 1 + len(depths_in_view())
    press(page, "Fit")
    assert len(depths_in_view()) == 41


def test_corrections_and_jobs_are_made_and_their_words_stay_words(page, serve, commands):
    log(commands, 1000, 1001)
    page.goto(serve()["http"])
    for key, count in (("Discard", "1 stored, 0 flagged, 1 discarded"), ("Restore", "2 stored")):
        press(page, "Correct station 2")
        press(page, key)
        expect(page.locator("#count")).to_contain_text(count)
    press(page, "Remarks")
    page.get_by_label("New remark").fill(MARKUP)
    press(page, "Add")
    page.get_by_label("Name of the well").fill(MARKUP)
    press(page, "Rename")
    expect(page.locator("#history li")).to_have_count(4)
    expect(page.locator("#history .remark")).to_contain_text(MARKUP)
    expect(page.locator("#well")).to_have_text(MARKUP)
    page.keyboard.press("Escape")

    press(page, "New job")
    page.get_by_label("Well", exact=True).fill("B-2")
    page.get_by_label("Shoe at").fill("1000 ft")
    press(page, "Start the job")
    expect(page.locator("#count")).to_have_text("0 stored, 0 flagged")
    assert commands.logbook.calls[-1] == ("start_job", {"name": "B-2", "shoe_depth_m": 304.8}, None)
    page.get_by_label("Job shown").select_option(label=f"Job 1: {MARKUP}")
    expect(page.locator("#count")).to_have_text("2 stored, 0 flagged")
    assert page.locator("#injected").count() == 0


def test_memory_mode_is_tested_timed_armed_and_seen_to_finish(page, serve, commands):
    commands.change(armed=False, stations_left=40, clock_unix_s=86_400.0)
    page.goto(serve()["http"])
    expect(page.locator("#work")).to_contain_text(
        re.compile("1970-01-02 00:00:00 UTC.*Disarmed", re.S)
    )
    press(page, "Self-test")
    press(page, "Run the test")
    expect(page.locator("#test-summary")).to_contain_text("Running")
    failed = Verdict(check="noise_floor", passed=False, measured=4e-8, unit="V", most=2.6e-8)
    report = SelfTestReport(number=1, done=True, verdicts=(failed,))
    commands.change(state=State.IDLE, self_test=report)
    expect(page.locator("#verdicts td")).to_have_text(["noise floor", "40 nV", "≤ 26", "FAIL"])
    press(page, "Close")

    press(page, "Set time")
    press(page, "Use this clock")
    expect(page.locator("#offset")).to_contain_text("behind the surface")
    press(page, "Arm")
    page.get_by_label("Start delay").fill("1.5 h")
    press(page, "Arm now")
    expect(page.locator("#schedule-note")).to_have_text(
        "Next station in 1 h 30 min · 40 stations to go"
    )
    press(page, "Disarm")
    expect(page.locator("#schedule")).to_have_text("Disarmed")
    commands.change(armed=None, stations_left=0, finished=True)
    expect(page.locator("#schedule")).to_have_text("Plan finished")
