import pytest

from tests.service.daemon.process import Daemon


@pytest.fixture
def daemon(tmp_path):
    made = []

    def make(**changes):
        made.append(Daemon(tmp_path, **changes))
        return made[-1]

    yield make
    for each in made:
        each.kill()
