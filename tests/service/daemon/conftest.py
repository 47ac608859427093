import pytest

from tests.service.daemon.process import Daemon
from tests.service.daemon.replay import Instrument, fitting_once


@pytest.fixture
def daemon(tmp_path):
    made = []

    def make(**changes):
        made.append(Daemon(tmp_path, **changes))
        return made[-1]

    yield make
    for each in made:
        each.kill()


@pytest.fixture
def instrument(tmp_path):
    made = Instrument(tmp_path)
    with fitting_once():
        yield made
        made.end()
