"""The page in Chromium, as a logging engineer works it, with a fake instrument behind it."""

import csv
import re
from dataclasses import replace

import pytest
from playwright.sync_api import expect

from dsp.flags import Flag
from service.config.control import ControlSettings
from service.control import serving
from service.control.commands import (
    DepthEstimate,
    Estimate,
    Live,
    Problem,
    SelfTestReport,
    State,
    Verdict,
)
from service.station.jobs import Correction
from tests.service.control import wire
from tests.service.control.bench import press
from tests.service.control.fake import FakeCommands

pytestmark = pytest.mark.slow

MARKUP = "<img src=x id=injected> & 'Peña'"


def log(commands, *depths_m, **fields):
    for depth_m in depths_m:
        commands.measure(depth_m)
        commands.finish(**fields)


def key(page, name):
    return page.get_by_role("button", name=name, exact=True)


def download(page, name):
    with page.expect_download() as made:
        press(page, name)
    return made.value


def csv_rows(page):
    return list(csv.DictReader(download(page, "CSV").path().read_text("utf-8-sig").splitlines()))


def test_flags_bounds_and_faults_are_shown_and_text_stays_text(page, serve, commands):
    commands.change(well=MARKUP)
    for fields in [
        {},
        {"flags": ("collar",)},
        {"resistivity_ohmm": None, "sigma_ohmm": None, "flags": tuple(Flag)},
        {"resistivity_ohmm": None, "lower_bound_ohmm": 140.0, "flags": ("below_noise",)},
    ]:
        commands.measure(1500.0 + len(commands.stored))
        commands.finish(**fields)
    page.goto(serve()["http"])
    expect(page.locator("#value")).to_have_text("> 140")
    expect(page.locator("#flags")).to_contain_text("lost in the noise")
    for kind in ("good", "flagged", "void", "bound"):
        expect(page.locator(f"#log [data-kind={kind}]")).to_have_attribute(
            "d", re.compile("^M[^M]+$")
        )
    explained = page.evaluate("import('./page/format.js').then(({FLAGS}) => Object.keys(FLAGS))")
    assert explained == list(Flag)

    commands.measure(1.0)
    commands.fail(MARKUP)
    commands.change(state=State.FAULT, problems={Problem.ACQUISITION: MARKUP})
    for where in ("#well", "#problems", "#sigma"):
        expect(page.locator(where)).to_contain_text(MARKUP)
    expect(page.locator("#value")).to_have_text("\N{EN DASH}")
    expect(page.locator("#health li")).to_have_text([part.replace("_", "-") for part in Problem])
    expect(page.locator("#health li").last).to_have_attribute("data-lit", "")  # it has no sensor
    assert page.locator("#injected").count() == 0


def test_on_a_phone_a_token_unlocks_it_and_stop_stays_in_reach(page, serve, commands, tmp_path):
    page.set_viewport_size({"width": 340, "height": 640})
    commands.change(well="W" * 200)
    page.goto(serve(http={"token_file": tmp_path / "token"})["http"])
    page.get_by_label("Token").fill("not the token")
    page.get_by_role("button", name="Unlock").click()
    expect(page.get_by_text("That token was refused")).to_be_visible()
    page.get_by_label("Token").fill((tmp_path / "token").read_text())
    page.get_by_role("button", name="Unlock").click()

    page.get_by_label("Unit of depth").select_option("ft")
    page.locator("#depth").fill("5,200")
    page.get_by_role("button", name="Measure").click()
    expect(page.locator("#message")).to_contain_text("plain number")
    page.locator("#depth").fill("5200,5")
    page.get_by_role("button", name="Measure").click()
    press(page, "Yes, at 5200.50 ft")
    expect(page.locator("#current")).to_have_text("CURRENT ON")
    assert commands.depths_m == [pytest.approx(5200.5 * 0.3048)]

    page.locator("#health").scroll_into_view_if_needed()
    expect(page.get_by_role("button", name="Stop")).to_be_in_viewport(ratio=1)
    assert page.evaluate("document.documentElement.scrollWidth") == 340
    page.get_by_role("button", name="Stop").click()
    expect(page.locator("#current")).to_have_text("Current off")


def test_a_lost_connection_is_plain_and_the_next_daemon_is_shown_afresh(
    page, serve, commands, stack, store
):
    commands.measure(1500.0)
    commands.finish()
    address = serve()["http"]
    page.goto(address)
    expect(page.locator("#rows")).to_contain_text("1500.00 m")
    stack.close()
    expect(page.locator("#lost")).to_contain_text("Connection lost")
    expect(page.locator("#current")).to_have_text("Current unknown")
    expect(page.get_by_role("button", name="Measure")).to_be_disabled()
    page.get_by_role("button", name="Stop").click()
    expect(page.locator("#message")).to_contain_text("Stop got no answer")

    successor = FakeCommands()
    successor.measure(1.0)
    successor.finish(depth_m=None)
    successor.change(simulated=False)
    same_port = ControlSettings.model_validate({"http": {"port": wire.split(address)[1]}})
    with serving(same_port, successor, store):
        expect(page.locator("#count")).to_have_text("1 stored, 0 flagged, 1 without depth")
        expect(page.locator("#lost")).to_be_hidden()
        expect(page.locator("#simulated")).to_be_hidden()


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
    typed = {"45 min": 2700, "1.5h": 5400, "1h 30min": 5400, "1h30m": 5400, "2 min, 5 s": 125}
    typed |= dict.fromkeys(["45", "1 h 30", "min", "1 h -5 min", ""])
    assert each("parseSpan(x)", list(typed)) == list(typed.values())
    said = {
        "station.precision: should be less than or equal to 0.5": (
            "the precision should be less than or equal to 50 %"
        ),
        "station.max_drive_s: should be greater than 0": (
            "the longest drive should be greater than 0 s"
        ),
        "safety.max_on_s: station.max_drive_s must be at least 5 % under safety.max_on_s (9 s)": (
            "the longest drive must be at least 5 % under the safety limit on the current (9 s)"
        ),
        "plan.bottom_m: the plan reaches 3048 m, below the casing's shoe at 304.8 m": (
            "the plan reaches 10000 ft, below the casing's shoe at 1000 ft"
        ),
        "it belongs to 'Pad 12 m', at 38.7 kg/m": "it belongs to 'Pad 12 m', at 38.7 kg/m",
    }
    assert each("inPageWords(x, 'ft')", list(said)) == list(said.values())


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
    press(page, "Yes, at 1000.00 ft")  # a log that is typed in feet stays in feet
    expect(page.locator("#rows tr")).to_have_count(4)
    assert commands.depths_m == [2010.0, 2009.5, 2009.0, 304.8]

    commands.ends_at_once = False
    log(commands, 305.3, flags=("stopped",))
    expect(page.locator("#hint")).to_contain_text("again")
    expect(page.locator("#depth")).to_have_value("1001.64")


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
    assert len(csv_rows(page)) == len(depths_in_view())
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


def test_stop_holds_lastingly_and_a_held_plan_offers_no_depth(page, serve, commands):
    log(commands, 1000, 1000.5)
    plan = {"stations_left": 38, "stations_planned": 40, "next_depth_m": 1001.0}
    commands.change(**plan, restart_drives=True)
    page.goto(serve()["http"])
    expect(page.locator("#count")).to_contain_text("2 stored")
    press(page, "Stop")
    expect(page.locator("#work")).to_contain_text("until Resume, even after a restart")
    assert commands.holds == 1
    expect(page.locator("#depth")).to_have_value("")
    page.locator("#depth").fill("1001")
    press(page, "Measure")
    expect(page.get_by_role("alertdialog")).to_contain_text("The plan has this depth next")
    press(page, "Cancel")
    commands.change(lasting_hold=False, restart_drives=True)  # as after `casedhole stop`
    expect(page.locator("#work")).to_contain_text("A restart would switch the current on")


def test_a_running_plan_shows_its_total_and_lights_no_key_that_would_be_refused(
    page, serve, commands
):
    page.goto(serve()["http"])
    page.locator("#depth").fill("1001")
    expect(key(page, "Measure")).to_be_enabled()
    commands.change(stations_left=38, stations_planned=40, time_left_s=4810, refusal="38 to come")
    for name in ("Measure", "New pass", "New job"):
        expect(key(page, name)).to_be_disabled()
    expect(page.locator("#asking")).to_contain_text("38 to come")
    expect(page.locator("#schedule-note")).to_have_text("2 of 40 done · about 1 h 20 min left")


def test_dialogs_follow_the_tool_and_a_lost_connection(page, serve, commands, stack):
    log(commands, 1000, 1001)
    correct = commands.logbook.correct
    page.goto(serve()["http"])
    press(page, "Correct station 2")
    expect(page.get_by_label("Right depth")).to_have_value("1001 m")
    correct(Correction(kind="depth", station=2, depth_m=1000.5))
    correct(Correction(kind="discard", station=2))
    expect(page.get_by_label("Right depth")).to_have_value("1000.5 m")
    expect(key(page, "Restore")).to_be_visible()
    expect(page.locator("#station-message")).to_contain_text("elsewhere")

    press(page, "Close")
    press(page, "Remarks")
    correct(Correction(kind="rename", text="B-1"))
    expect(page.get_by_label("Name of the well")).to_have_value("B-1")

    press(page, "Close")
    press(page, "New pass")
    commands.logbook.start_pass()
    expect(page.get_by_role("alertdialog")).to_be_hidden()
    expect(page.locator("#job-message")).to_contain_text("pass 2 was started elsewhere")

    press(page, "New job")
    commands.logbook.start_job({"name": "C-1"})
    expect(page.locator("#next-job-text")).to_contain_text("Job 2 (C-1) is closed")
    stack.close()
    expect(page.get_by_role("dialog").get_by_text("No connection")).to_be_visible()
    expect(key(page, "Start the job")).to_be_disabled()


def test_values_recomputed_along_with_a_new_station_reach_the_table(page, serve, commands):
    log(commands, 1000, 1001, 1002)
    page.goto(serve()["http"])
    expect(page.locator("#rows tr")).to_have_count(3)
    commands.measure(1003)
    commands.stored[0] = replace(commands.stored[0], resistivity_ohmm=77.0)
    commands.finish()
    expect(page.locator("#rows tr").last).to_contain_text("77.00")


def test_the_self_test_lamp_is_green_only_for_a_pass_since_the_start(page, serve, commands):
    page.goto(serve()["http"])
    lamp = page.locator("#health li", has_text="self-test")
    expect(lamp).to_have_attribute("data-lit", "")
    for fields, lit in [
        ({"passed": True}, "good"),
        ({"passed": True, "earlier_run": True}, ""),
        ({"passed": False, "earlier_run": True}, "bad"),
    ]:
        commands.change(self_test=SelfTestReport(number=1, done=True, **fields))
        expect(lamp).to_have_attribute("data-lit", lit)


def test_enter_in_the_reason_records_it(page, serve, commands):
    log(commands, 1000.1234)
    page.goto(serve()["http"])
    page.get_by_label("Unit of depth").select_option("ft")
    press(page, "Correct station 1")
    page.locator("#reason").click()
    page.locator("#reason").press("Enter")
    expect(page.locator("#station-message")).to_contain_text("Nothing has been changed")
    page.locator("#reason").fill("cable slipped")
    page.locator("#reason").press("Enter")
    expect(page.get_by_role("dialog")).to_be_hidden()
    made = [(each.kind, each.station, each.text) for each in commands.logbook.made]
    assert made == [("remark", 1, "cable slipped")]


def test_the_lamp_and_stop_are_in_sight_on_any_screen(page, serve, commands):
    log(commands, *range(1000, 1030))
    page.goto(serve()["http"])
    expect(page.locator("#rows tr")).to_have_count(30)
    for width, height in [(390, 660), (844, 340), (667, 320), (820, 1100), (1280, 600)]:
        page.set_viewport_size({"width": width, "height": height})
        press(page, "Correct station 30")
        for scrolled in (0, 10_000):
            page.evaluate("y => scrollTo(0, y)", scrolled)
            for name in ("#current", "#stop"):
                expect(page.locator(name)).to_be_in_viewport(ratio=0.99)
            under = "key => { const { x, y } = key.getBoundingClientRect(); "
            under += "return document.elementFromPoint(x + 9, y + 9) === key; }"
            assert page.locator("#stop").evaluate(under), (width, height)
        assert page.evaluate("document.documentElement.scrollWidth") == width
        page.keyboard.press("Escape")


def test_a_laptop_shows_a_tall_table(page, serve, commands):
    log(commands, *range(1000, 1030))
    log(commands, 1030, flags=tuple(Flag)[:6], resistivity_ohmm=None)
    page.set_viewport_size({"width": 1366, "height": 680})
    page.goto(serve()["http"])
    expect(page.locator("#rows tr").nth(12)).to_be_in_viewport(ratio=0.99)
    expect(key(page, "Package")).to_be_in_viewport(ratio=0.99)


def test_a_first_depth_and_a_far_correction_are_questioned(page, serve, commands):
    commands.ends_at_once = True
    question = page.get_by_role("alertdialog")
    page.goto(serve()["http"])
    page.locator("#depth").fill("150")
    page.get_by_label("Temp.").fill("85,5 °C")
    press(page, "Measure")
    expect(question).to_contain_text("492.13 ft. The job has no other depth")
    press(page, "Yes, at 150.00 m")
    expect(page.locator("#rows tr")).to_have_count(1)
    expect(page.locator("#temperature")).to_have_text("85.5 °C")
    commands.measure(1500.5)
    commands.measure(1501)
    expect(page.locator("#rows tr")).to_have_count(3)

    def correct(station, typed):
        press(page, f"Correct station {station}")
        page.get_by_label("Right depth").fill(typed)
        press(page, "Correct the depth")

    correct(1, "1500")  # back among its neighbours
    expect(page.locator("#rows tr").last).to_contain_text("1500.00 m")
    correct(2, "150.1")
    expect(question).to_contain_text("1349.90 m above station 1")
    press(page, "Cancel")
    expect(page.get_by_label("Right depth")).to_have_value("150.1")
    press(page, "Correct the depth")
    press(page, "Yes, at 150.10 m")
    expect(page.locator("#rows")).to_contain_text("150.10 m")
    commands.change(shoe_depth_m=1502.0, clock_unix_s=0.0)
    expect(page.locator("#clock")).to_contain_text("1970")
    page.locator("#depth").fill("1503")
    press(page, "Measure")
    expect(question).to_contain_text("below the casing's shoe, at 1502.00 m")


def test_a_limit_takes_minutes_and_a_refusal_goes_when_it_is_no_longer_true(page, serve, commands):
    page.goto(serve()["http"])
    page.get_by_label("Longest drive").fill("2 min")
    page.keyboard.press("Enter")
    expect(page.get_by_label("Longest drive")).to_have_value("120")
    press(page, "New pass")
    start_pass = commands.logbook.start_pass
    commands.logbook.start_pass = lambda **basis: (commands.measure(1.0), start_pass(**basis))
    press(page, "Start the pass")
    expect(page.locator("#current")).to_have_text("CURRENT ON")
    expect(page.locator("#job-message")).to_contain_text("a station is in hand")
    commands.finish()
    expect(page.locator("#job-message")).to_be_hidden()


def test_a_double_click_does_not_fall_through(page, serve, commands):
    log(commands, *range(1000, 1030))
    commands.change(armed=True, stations_left=3)
    page.goto(serve()["http"])

    def slow_double_click(name, once_done):
        key(page, name).hover()
        for count in (1, 2):
            page.mouse.down(click_count=count)
            page.mouse.up(click_count=count)
            once_done()
        page.wait_for_timeout(150)
        expect(page.locator("dialog[open]")).to_have_count(0)

    slow_double_click("Disarm", lambda: expect(key(page, "Arm")).to_be_visible())
    press(page, "Correct station 5")
    slow_double_click("Correct the depth", lambda: page.keyboard.press("Escape"))


def test_where_passes_overlap_a_click_opens_the_mark_under_it(page, serve, commands):
    log(commands, 1000, resistivity_ohmm=2.0)
    commands.logbook.start_pass()
    log(commands, 1000, resistivity_ohmm=20.0)
    page.goto(serve()["http"])
    for number in (1, 2):
        box = page.locator(f"#log [data-pass='{number}'] [data-kind=good]").bounding_box()
        page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
        expect(page.locator("#station-title")).to_have_text(f"Station {number} · pass {number}")
        press(page, f"Also here: {3 - number}, pass {3 - number}")
        expect(page.locator("#station-title")).to_contain_text(f"Station {3 - number}")
        press(page, "Close")


def test_the_downloads_hold_what_the_log_shows(page, serve, commands):
    well = "Cantarell " * 12 + "3001"
    commands.change(well=well)
    for ohmm, depths_m in ((10.0, (1000, 1001)), (10.4, (1000, 1001)), (20.0, (1001, 1060))):
        log(commands, *depths_m, resistivity_ohmm=ohmm, sigma_ohmm=ohmm**2 / 400)
        if ohmm == 10.4:
            commands.logbook.make_final()
        commands.logbook.start_pass()
    commands.logbook.start_job({"name": "next"})
    page.goto(serve()["http"])
    page.get_by_label("Job shown").select_option("1")
    expect(page.locator("#log-title")).to_have_text(f"Job 1: {well}")
    assert page.locator("#log-title").evaluate("title => title.scrollWidth <= title.clientWidth")
    expect(page.locator("#finality span")).to_have_text(
        ["passes 1 and 2 final", "pass 3 provisional"]
    )
    expect(page.locator("#contents")).to_contain_text(
        "passes 1 and 2, averaged where they share a depth · pass 3 as the repeat"
    )
    expect(page.locator("#log .combined")).to_have_attribute("d", re.compile("^M[^L]+L[^L]+$"))
    mean = page.evaluate("fetch('api/v1/curve?job=1&repeat_pass=3').then(r => r.json())")
    assert mean["points"][0]["resistivity_ohmm"] == pytest.approx(2 / (1 / 10 + 1 / 10.4))

    def values():
        return [round(float(row["resistivity_ohmm"]), 1) for row in csv_rows(page)]

    names = {download(page, "CSV").suggested_filename}
    assert values() == [10.2, 10.2, 20, 20]
    page.get_by_label("Main pass").select_option("2")
    page.get_by_label("Repeat pass").select_option("1")
    expect(page.locator("#combined")).to_be_hidden()
    assert values() == [10.4, 10.4, 10, 10]
    names.add(download(page, "CSV").suggested_filename)

    page.get_by_label("Repeat pass").select_option("3")
    box = page.locator("#log").bounding_box()
    page.mouse.move(box["x"] + 100, box["y"] + box["height"] - 15)
    page.mouse.wheel(0, -200)
    page.get_by_label("only in view").check()
    assert values() == [20], "the view holds only the repeat"
    assert len(names | {download(page, "CSV").suggested_filename}) == 3


def test_an_array_shows_every_segment_and_depth_on_a_phone(page, serve, commands):
    page.set_viewport_size({"width": 360, "height": 700})
    for centre_m in (1000, 1003):
        commands.measure(centre_m)
        commands.finish_set_down(*[{}] * 5, {"resistivity_ohmm": None, "flags": ("lost_tap",)})
    page.goto(serve()["http"])
    expect(page.locator("#depths output")).to_have_text(["12.50 ± 0.25"] * 5 + ["\N{EN DASH}"])
    expect(page.locator("#depths li").last).to_contain_text("lost tap")
    expect(page.get_by_label("Depth of the centre")).to_have_value("1006")

    def estimates(ohmm):
        noise = {"difference_v": 1e-8, "difference_sigma_v": 1e-9, "sigma_ohmm": 0.5}
        return tuple(Estimate(drive_s=s, resistivity_ohmm=ohmm, **noise) for s in (1, 2, 3))

    commands.trace = Live(
        ticket=commands.measure(1006),
        time_s=(-1.0, -0.5, 0.0),
        polarity=(1, -1, 1),
        segments_v=((1e-4, -1e-4, 1e-4),) * 7,
        depths=tuple(
            DepthEstimate(tap=tap, depth_m=1004.25 + tap / 2, estimates=estimates(10.0 * tap))
            for tap in range(1, 7)
        ),
    )
    expect(page.locator("#depths output")).to_have_text([f"{n}0.00 ± 0.50" for n in range(1, 7)])
    expect(page.locator("#segments .trace")).to_have_count(7)
    expect(page.locator("#estimate .trace")).to_have_count(6)
    assert page.evaluate("document.querySelector('#segments .trace').getBBox().height") > 15
    assert not re.search("upper|lower", page.locator("main").inner_text(), re.I)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
