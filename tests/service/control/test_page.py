"""The page in Chromium, in the states that a healthy simulator never reaches."""

import re

import pytest
from playwright.sync_api import expect

from dsp.flags import Flag
from service.config.control import ControlSettings
from service.control import serving
from service.control.commands import Problem, State
from tests.service.control import wire
from tests.service.control.fake import FakeCommands

pytestmark = pytest.mark.slow

MARKUP = "<b id=injected>Peña & 'Co'</b>"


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
