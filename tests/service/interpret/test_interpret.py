import re

import lascheck
import lasio
import numpy as np
import pytest

from service.export import export_survey
from service.formats.las import Curve, write_las
from tests.dsp.petro.wells import layers, reservoir, survey_of

pytestmark = pytest.mark.slow

NOW = survey_of(reservoir(2025, 2.0), seed=1, error_m=1.0, well="A-1")


@pytest.fixture
def now(tmp_path):
    export_survey(NOW, tmp_path / "now.las")
    return tmp_path / "now.las"


@pytest.fixture
def open_hole(tmp_path):
    depth_m = np.arange(1990, 2060, 0.1524)
    shale = (depth_m < 2010) | (depth_m > 2038)
    curves = [
        Curve("ILD", "OHMM", "", reservoir()(depth_m)),
        Curve("PHIE", "%", "", np.where(shale, 8.0, 25.0)),
        Curve("VSH", "V/V", "", np.where(shale, 0.8, 0.1)),
        Curve("GR", "GAPI", "", np.where(shale, 120.0, 30.0)),
    ]
    write_las(tmp_path / "hole.las", depth_m, curves, feet=True)
    return tmp_path / "hole.las"


def test_the_whole_answer_against_an_open_hole_log(cli, tmp_path, now, open_hole):
    outputs = [part for end in ("pdf", "las", "csv") for part in ("--out", tmp_path / f"o.{end}")]
    (answer,) = cli(
        "interpret", now, "--open-hole", open_hole, "--rw", 0.05, "--json", *outputs
    ).rows
    assert answer["depth_shift_m"] == pytest.approx(1, abs=0.15)
    assert (answer["contact_then_m"], answer["contact_now_m"]) == pytest.approx(
        (2030, 2025), abs=0.3
    )
    (swept,) = answer["swept"]
    expected = (0.1, 0.4**0.5, (2 / 80) ** 0.5)
    assert (swept["sw_then"], swept["sw_now"], swept["depletion"]) == pytest.approx(
        expected, rel=0.03
    )
    assert (answer["changed"], answer["simulated"]) == (True, True)
    assert len(re.findall(rb"/Type /Page\b", (tmp_path / "o.pdf").read_bytes())) == 1
    las = lasio.read(tmp_path / "o.las")
    assert np.isnan(las["SW"][las.index < 2009]).all()  # shale
    assert np.nanmax(las["SW_MAX"]) < 0.2
    assert set(las["ZONE"][(las.index > 2025.5) & (las.index < 2029)]) == {1}


def test_a_store_and_its_exports_give_one_answer(cli, tmp_path, stored):
    stores = stored(NOW, "now"), stored(survey_of(reservoir(), seed=2), "then")
    answers = []
    for end in (".sqlite", ".las", ".csv"):
        for store in stores if end != ".sqlite" else ():
            assert cli("export", store, "--out", store.with_suffix(end), "--feet").code == 0
        now, then = (store.with_suffix(end) for store in stores)
        ran = cli(
            "interpret", now, "--earlier", then, "--porosity", "25%", "--out", tmp_path / "o.las"
        )
        answers.append(ran.out)
    assert float(re.search(r"has risen (\S+)", answers[0])[1]) == pytest.approx(5, abs=0.25)
    assert answers[0] == answers[1] == answers[2]
    assert lascheck.read(str(tmp_path / "o.las")).check_conformity()


def test_an_unchanged_well_says_so(cli, tmp_path, open_hole):
    export_survey(survey_of(reservoir()), tmp_path / "same.csv")
    options = ("--open-hole", open_hole, "--shale", "GR", "--shale-cutoff", 75)
    ran = cli("interpret", tmp_path / "same.csv", *options)
    assert "No change beyond the noise" in ran.out
    assert "resistivity from ILD" in ran.err


def test_a_resistive_bed_that_is_not_listed_as_pay_is_named(cli, tmp_path):
    beds = layers((0, 2), (2006, 40), (2015, 1), (2028, 8), (2030.5, 1))
    export_survey(survey_of(beds), tmp_path / "now.las")
    ran = cli("interpret", tmp_path / "now.las")
    assert re.search(r"may be pay: 202[78]\.\d to 2030\.\d m", ran.err)


def test_noisy_surveys_that_give_no_sigma_show_no_change(cli, tmp_path):
    depth_m = np.arange(2000, 2042, 0.5)
    for seed, name in enumerate(("then.las", "now.las")):
        noise = np.exp(0.2 * np.random.default_rng(seed).standard_normal(len(depth_m)))
        write_las(
            tmp_path / name, depth_m, [Curve("RCH", "OHMM", "", reservoir()(depth_m) * noise)]
        )
    ran = cli("interpret", tmp_path / "now.las", "--earlier", tmp_path / "then.las")
    assert "No change beyond the noise" in ran.out
    assert "estimated from its scatter" in ran.err


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        (("--porosity", "25"), "0.25 or 25%"),
        (("--porosity", "GR"), "not a unit of porosity"),
        (("--porosity", "PHIX"), "no curve PHIX"),
        (("--shale", "GR"), "--shale-cutoff"),
        (("--shale-cutoff", "40"), "does not suit"),
        (("--rw", "-1"), "water resistivity"),
        (("--rw", "nan"), "water resistivity"),
        (("--top", "3000"), "no station lies"),
        (("--shift", "500"), "but the survey runs"),
        (("--out", "answer.doc"), "must end in"),
    ],
)
def test_a_bad_choice_gets_its_reason(cli, now, open_hole, options, reason):
    ran = cli("interpret", now, "--open-hole", open_hole, *options)
    assert ran.code == 2
    assert reason in ran.err


def test_archie_on_volve_is_close_to_the_published_saturation(cli, tmp_path, shared_data):
    raw, published = (shared_data / "las" / f"volve_15_9-19_SR{end}.las" for end in ("", "_CPI"))
    options = ("--rock", published, "--porosity", "PHIF", "--top", 4300, "--bottom", 4400)
    assert cli("interpret", raw, *options, "--out", tmp_path / "o.las").code == 0
    ours, theirs = lasio.read(tmp_path / "o.las"), lasio.read(published)
    difference = ours["SW"] - np.interp(ours.index, theirs.index, theirs["SW"])
    assert np.count_nonzero(~np.isnan(difference)) > 200
    assert np.nanmean(np.abs(difference)) < 0.07
