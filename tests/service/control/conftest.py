import logging
from contextlib import ExitStack

import httpx
import pytest

from service.config.control import ControlSettings
from service.control import serving
from tests.service.control.bench import addresses
from tests.service.control.fake import FakeCommands
from tests.service.control.wire import PATIENCE_S

QUICK_POLLS = """{
  const wait = window.setTimeout;
  window.setTimeout = (act, ms) => wait(act, ms === 250 || ms === 600 ? 80 : ms);
}"""


@pytest.fixture
def commands():
    return FakeCommands()


@pytest.fixture
def store(tmp_path):
    return tmp_path / "log.sqlite"


@pytest.fixture
def stack():
    with ExitStack() as entered:
        yield entered


@pytest.fixture
def serve(commands, store, stack):
    """Serve the fake on free ports until the test ends, and return where each link listens."""

    def start(**blocks):
        blocks["http"] = {"port": 0} | blocks.get("http", {})
        stack.enter_context(serving(ControlSettings.model_validate(blocks), commands, store))
        return addresses()

    return start


@pytest.fixture
def web(serve, stack):
    return stack.enter_context(
        httpx.Client(base_url=serve()["http"], trust_env=False, verify=False, timeout=60)
    )


@pytest.fixture
def no_errors_logged(caplog):
    yield
    records = caplog.get_records("call") + caplog.records
    assert [record.getMessage() for record in records if record.levelno >= logging.ERROR] == []


@pytest.fixture(scope="module")
def browser(system_tool):
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=1000 * PATIENCE_S)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=system_tool("chromium")).new_context()


@pytest.fixture
def page(browser):
    """A tab in which a script error, or anything the page's own policy blocks, fails the test."""
    tab, errors = browser.new_page(), []
    tab.add_init_script(QUICK_POLLS)
    tab.set_default_timeout(1000 * PATIENCE_S)
    tab.on("pageerror", errors.append)
    tab.on("console", lambda line: line.type == "error" and errors.append(line.text))
    yield tab
    tab.evaluate("location.host && localStorage.clear()")
    tab.close()
    assert [error for error in errors if "Failed to load resource" not in str(error)] == []
