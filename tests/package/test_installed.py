"""The product as a user gets it: built, installed elsewhere, and run away from the checkout."""

import os
import re
import shutil
import signal
import subprocess
import sys
import sysconfig
import venv
from contextlib import suppress

import lasio
import numpy as np
import pytest

from service.config import load_config
from tests.paths import PROJECT

pytestmark = pytest.mark.slow

SOURCES = ("dsp", "hal", "service", "config", "systemd", "pyproject.toml", "README.md")
UNOBTRUSIVE = "board: {priority: 0}\ncontrol: {http: {port: 0}}"
NUMBER = re.compile(r"-?\d+(?:\.\d+)?")
WINCH_ERROR_M = 1.0


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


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


def lend_kernels(folder):
    """numba trusts its cache while a source has the same size and time, so nothing is compiled."""
    (site,) = folder.glob("env/lib/python*/site-packages")
    for package in ("dsp", "hal"):
        for cached in (PROJECT / package).rglob("*.nb[ic]"):
            own = cached.parent.parent / f"{cached.name.split('.')[0]}.py"
            if own.exists():
                installed = site / own.relative_to(PROJECT)
                (installed.parent / "__pycache__").mkdir(exist_ok=True)
                shutil.copystat(own, installed)
                shutil.copy(cached, installed.parent / "__pycache__")


def follow(blocks, casedhole, folder):
    """Type the page's commands into one shell, and return all that it printed."""
    first, *others = (text for kind, text in blocks if kind == "sh")
    script = "".join([first, f"echo '{UNOBTRUSIVE}' >> config.yaml\n", *others, "wait $!\n"])
    path = os.pathsep.join([str(casedhole.parent), os.environ["PATH"]])
    with (folder / "printed").open("w") as printed:
        shell = subprocess.Popen(
            ["bash", "-ec", script],
            cwd=folder,
            env=os.environ | {"PATH": path},
            stdout=printed,
            stderr=printed,
            start_new_session=True,
        )
        try:
            shell.wait(900)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
    text = (folder / "printed").read_text()
    assert shell.returncode == 0, text
    return text


def reads_like(shown, printed):
    """The same words, depths within a station's step, and other figures within a quarter."""
    if NUMBER.sub("#", shown).split() != NUMBER.sub("#", printed).split():
        return False
    for stated, found in zip(NUMBER.findall(shown), NUMBER.findall(printed), strict=True):
        size, decimals = abs(float(stated)), len(stated.partition(".")[2])
        margin = (
            0.5 if size > 1000 else max(size / 4, 1.5 * 10**-decimals) if decimals else size / 4
        )
        if abs(float(found) - float(stated)) > margin:
            return False
    return True


def test_the_tutorial_from_a_wheel(source, tmp_path, short_path):
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, cwd=source)
    shutil.rmtree(source)
    casedhole = install(next(tmp_path.glob("*.whl")), tmp_path)
    lend_kernels(tmp_path)
    blocks = re.findall(r"(?ms)^```(\w+)\n(.*?)^```", (PROJECT / "docs/tutorial.md").read_text())
    printed = follow(blocks, casedhole, short_path).splitlines()
    shown = [line for kind, text in blocks if kind == "text" for line in text.splitlines()]
    assert len(shown) > 20
    assert [line for line in shown if not any(reads_like(line, p) for p in printed)] == []

    well = short_path / "ridge"
    run("sha256sum", "-c", "SHA256SUMS", cwd=well / "package")
    for picture in ("plan.png", "match.png", "log.png"):
        assert (well / picture).read_bytes().startswith(b"\x89PNG")
    log = lasio.read(well / "package/Ridge-7_job1_pass1.las")
    logged = np.isfinite(log["CCH"])
    assert logged.sum() == 44
    assert log["DEPT"][logged][0] == pytest.approx(2000.25 - WINCH_ERROR_M, abs=0.15)
    assert log.params.PRAT.value == pytest.approx(1, abs=0.03)
    rock = load_config(well / "config.yaml").simulated_well().to_well()
    true_ohmm = [rock.resistivity_at(z + WINCH_ERROR_M) for z in log["DEPT"][logged]]
    errors = np.nan_to_num(np.abs(log["RCH"][logged] / true_ohmm - 1), nan=np.inf)
    assert np.median(errors) < 0.05

    (site,) = tmp_path.glob("env/lib/python*/site-packages")  # what `demo` needs is there too
    shipped = {path.name for path in (site / "service/_shipped/config").iterdir()}
    assert shipped == {path.name for path in (PROJECT / "config").iterdir()}


def test_the_templates_come_with_an_install_from_a_git_url(source, tmp_path, system_tool):
    git = (system_tool("git"), "-c", "user.name=test", "-c", "user.email=test@example.invalid")
    for step in (("init", "-q"), ("add", "."), ("commit", "-qm", "Test")):
        run(*git, *step, cwd=source)
    casedhole = install(f"git+{source.as_uri()}", tmp_path)
    shutil.rmtree(source)
    run(casedhole, "init", "site", "--profile", "field", cwd=tmp_path)
    assert f"ExecStart={casedhole} run" in (tmp_path / "site/casedhole.service").read_text()
    assert "backend: board" in (tmp_path / "site/config.yaml").read_text()
