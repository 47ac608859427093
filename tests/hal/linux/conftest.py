import subprocess
from importlib.util import find_spec

import pytest

from tests.hal.linux.machine import HERE, Machine


@pytest.fixture(scope="session")
def shim(system_tool, tmp_path_factory):
    missing = [name for name in ("spidev", "gpiod", "RPi") if find_spec(name) is None]
    assert not missing, "these tests need the real board packages: pip install '.[board]'"
    library = tmp_path_factory.mktemp("shim") / "shim.so"
    flags = ["-shared", "-fPIC", "-U_FORTIFY_SOURCE", "-Wall"]
    subprocess.run([system_tool("cc"), *flags, "-o", library, HERE / "shim.c", "-ldl"], check=True)
    return library


@pytest.fixture
def pi(shim, short_path):
    machine = Machine(short_path, shim)
    yield machine
    machine.close()


@pytest.fixture(params=["rpi_gpio", "gpiod"])
def gpio(request):
    return request.param
