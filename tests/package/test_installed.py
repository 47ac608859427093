"""The product as a user gets it: built, installed elsewhere, and run away from the checkout."""

import json
import shutil
import subprocess
import sys
import sysconfig
import venv

import lasio
import numpy as np
import pytest

from tests.paths import PROJECT

pytestmark = pytest.mark.slow

SOURCES = ("dsp", "hal", "service", "config", "systemd", "pyproject.toml", "README.md")


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


def measured(row):
    solved = ("resistivity", "sigma", "lower_bound", "conductivity", "k_", "potential", "casing")
    return {key: value for key, value in row.items() if not key.startswith((*solved, "flags"))}


def install(requirement, folder):
    """Into an environment that borrows this one's libraries, but not its copy of the product."""
    venv.create(folder / "env")
    (site,) = folder.glob("env/lib/python*/site-packages")
    (site / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    python = folder / "env/bin/python"
    options = ("--no-deps", "--no-build-isolation", "--no-index", "--ignore-installed")
    run(python, "-m", "pip", "install", *options, requirement, cwd=folder)
    assert run(python, "-c", "import hal; print(hal.__file__)", cwd=folder).startswith(str(site))
    return folder / "env/bin/casedhole"


@pytest.fixture
def source(tmp_path):
    (copy := tmp_path / "source").mkdir()
    for name in SOURCES:
        if (PROJECT / name).is_dir():
            shutil.copytree(PROJECT / name, copy / name, ignore=shutil.ignore_patterns("__pyc*"))
        else:
            shutil.copy(PROJECT / name, copy)
    return copy


def test_the_demo_from_a_wheel(source, tmp_path):
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, cwd=source)
    shutil.rmtree(source)
    casedhole = install(next(tmp_path.glob("*.whl")), tmp_path)
    lines = run(casedhole, "demo", "--out", "d", "--seed", "7", "--json", cwd=tmp_path).splitlines()
    stations = [json.loads(line) for line in lines]

    log = lasio.read(tmp_path / "d/log.las")
    assert len(stations) == len(log["DEPT"]) >= 40
    assert {"RCH", "RCH_SD", "RCAS", "QC"} < set(log.keys())
    assert (log["RTRUE"].min(), log["RTRUE"].max()) == (1, 40)
    assert np.median(np.nan_to_num(np.abs(log["RCH"] / log["RTRUE"] - 1), nan=np.inf)) < 0.08
    assert log.params.PRAT.value == pytest.approx(1, abs=0.03)
    for picture in ("log.png", "beds.png"):
        assert (tmp_path / "d" / picture).read_bytes().startswith(b"\x89PNG")

    again = run(casedhole, "reprocess", "d/log.sqlite", "--json", cwd=tmp_path).splitlines()
    again = [json.loads(line) for line in again]
    # Each station was printed with its live K, which the end of the job replaced.
    assert [measured(s) for s in again] == [measured(s) | {"changed": False} for s in stations]
    finished = np.array([s["resistivity_ohmm"] for s in again], dtype=float)
    assert finished == pytest.approx(log["RCH"], rel=1e-7, nan_ok=True)


def test_the_templates_come_with_an_install_from_a_git_url(source, tmp_path, system_tool):
    git = (system_tool("git"), "-c", "user.name=test", "-c", "user.email=test@example.invalid")
    for step in (("init", "-q"), ("add", "."), ("commit", "-qm", "Test")):
        run(*git, *step, cwd=source)
    casedhole = install(f"git+{source.as_uri()}", tmp_path)
    shutil.rmtree(source)
    run(casedhole, "init", "site", "--profile", "field", cwd=tmp_path)
    assert f"ExecStart={casedhole} run" in (tmp_path / "site/casedhole.service").read_text()
    assert "backend: board" in (tmp_path / "site/config.yaml").read_text()
