import json
import os
import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from service.cli import main
from tests.paths import PROJECT

settings.register_profile("quick", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("quick")


@dataclass
class Ran:
    code: int
    out: str
    err: str

    @property
    def rows(self):
        assert self.code == 0, self.err
        return [json.loads(line) for line in self.out.splitlines()]


@pytest.fixture
def cli(capsys):
    """Run the command in this process."""

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Ran(stop.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def shared_data():
    """Public data that the project may not redistribute. In CI, a folder without it fails."""
    folder = PROJECT.parent / "shared" / "data"
    if not folder.is_dir():
        expected = os.environ.get("CI") and folder.parent.exists()
        (pytest.fail if expected else pytest.skip)(f"the reference data are not in {folder}")
    return folder


@pytest.fixture(scope="session")
def system_tool():
    """Find a program from a system package. Its absence skips the test, but fails it in CI."""

    def find(name):
        path = shutil.which(name)
        if path is None:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
        return path

    return find


@pytest.fixture
def short_path():
    """A temporary folder with room for a socket's name, which ``tmp_path`` may not leave."""
    with tempfile.TemporaryDirectory(prefix="casedhole-") as folder:
        yield Path(folder)
