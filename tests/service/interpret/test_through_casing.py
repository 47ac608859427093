"""The contact story from end to end: simulated casing, the real service, then ``interpret``."""

import subprocess
import sys

import numpy as np
import pytest
import yaml

from service.demo import CONFIG, STORE, Choices, config_text
from service.formats.las import Curve, write_las
from service.formats.logs import read_resistivity
from tests.paths import PROJECT

pytestmark = pytest.mark.slow

EXAMPLES = PROJECT / "docs" / "examples"


def casedhole(*arguments):
    command = [sys.executable, "-m", "service", *map(str, arguments)]
    ran = subprocess.run(command, capture_output=True, text=True, timeout=600, check=False)
    assert ran.returncode == 0, ran.stderr


def test_the_documented_well_shows_its_rise(cli, tmp_path):
    for when in ("then", "now"):
        config = yaml.safe_load((EXAMPLES / f"contact-{when}.yaml").read_text())
        config["plan"] = {"top_m": 2014.5, "bottom_m": 2026.5, "step_m": 1}
        config["station"]["max_drive_s"] = 20
        (tmp_path / f"{when}.yaml").write_text(yaml.safe_dump(config))
        casedhole("run", "--config", tmp_path / f"{when}.yaml")
    stores = (tmp_path / "now.sqlite", "--earlier", tmp_path / "then.sqlite")
    (answer,) = cli("interpret", *stores, "--json").rows
    assert answer["contact_then_m"] == pytest.approx(2023, abs=0.5)
    assert answer["contact_rise_m"] == pytest.approx(5, abs=0.5)


def test_grane_through_casing_shows_its_contact_and_a_rise(cli, tmp_path, shared_data):
    grane, raised = shared_data / "las" / "grane_25_11-15.las", tmp_path / "raised.las"
    log = read_resistivity(grane)
    depth_m, ohmm = log.depth_m, log.resistivity_ohmm
    higher = np.where(np.abs(depth_m - 1765) < 25, np.interp(depth_m + 5, depth_m, ohmm), ohmm)
    write_las(raised, depth_m, [Curve("RDEP", "OHMM", "", higher)])
    answers = []
    for earth, top_m in ((grane, 1780), (raised, 1777)):
        out = tmp_path / earth.stem  # the demo's job, without the time that its pictures take
        out.mkdir()
        choices = Choices(earth=earth, curve="RDEP", top_m=top_m, bottom_m=1790, step_m=1)
        (out / CONFIG).write_text(config_text(choices)[0])
        casedhole("run", "--config", out / CONFIG)
        answers += cli("interpret", out / STORE, "--open-hole", grane, "--json").rows
    same, risen = answers
    assert (same["contact_then_m"], same["contact_now_m"]) == pytest.approx((1786, 1786), abs=0.6)
    assert (same["changed"], same["contact_rise_m"]) == (False, 0)
    assert risen["contact_rise_m"] == pytest.approx(5, abs=0.6)
