"""A well with a past: several surveys, fresher water, formations and perforations."""

import re

import numpy as np
import pytest

from service.export import export_survey
from service.formats.las import Curve, write_las
from service.interpret import Job, run_job, summary, write_findings
from tests.dsp.petro.wells import layers, survey_of

pytestmark = pytest.mark.slow

DEPTHS = np.arange(2000, 2050, 0.5)


def well(front_m=2040.0, streak_ohmm=30, flooded_ohmm=2.0):
    """Oil from 2006 to 2040 m, with a streak at 2018 to 2021 m and better pay down to 2026 m."""
    beds = [(2006, 30), (2018, streak_ohmm), (2021, 60), (2026, 20), (front_m, flooded_ohmm)]
    return layers((0, 2.5), *beds, (2040, 0.8))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, depth_m = tmp_path_factory.mktemp("history"), np.arange(1980, 2070, 0.1524)
    curves = [
        Curve("ILD", "OHMM", "", well()(depth_m)),
        Curve("GR", "GAPI", "", np.where(depth_m < 2006, 120.0, 30.0)),
        Curve("PHIE", "V/V", "", np.where(depth_m < 2006, 0.07, 0.25)),
    ]
    write_las(folder / "hole.las", depth_m, curves)
    surveys = {
        "first": well(2037, 2),
        "again": well(2037, 2),
        "now": well(2033, 2),
        "fresh": well(2034, flooded_ohmm=6.4),
        "virgin": well(),
    }
    for seed, (name, truth) in enumerate(surveys.items()):
        survey = survey_of(truth, seed, DEPTHS, error_m=0.9 * (seed % 3 - 1), noise=0.003)
        export_survey(survey, folder / f"{name}.las")
    (folder / "tops.csv").write_text(
        "Formation,Top (ft)\nLower $x$,6647\nUpper,6581.4\nDeep,9000\n"
    )
    (folder / "shots.csv").write_text(
        "top_m,base_m,status\n2026,2028,open\n2021,2026,Squeezed\n2008,2012,\n"
    )
    return folder


@pytest.fixture
def run(cli, folder):
    def interpret(name, *options):
        hole = ("--open-hole", folder / "hole.las", "--porosity", "PHIE")
        files = (folder / x if x.endswith((".las", ".csv")) else x for x in options)
        return cli("interpret", folder / f"{name}.las", *hole, *files)

    return interpret


def spans(parts):
    return [depth_m for part in parts for depth_m in (part["top_m"], part["bottom_m"])]


def test_every_survey_counts_and_the_pay_is_booked(run):
    earlier = ("--earlier", "first.las", "--earlier", "again.las")
    tables = ("--tops", "tops.csv", "--perforations", "shots.csv")
    (answer,) = run("now", *earlier, *tables, "--json").rows
    assert [x["contact_rise_m"] for x in answer["periods"]] == pytest.approx([3, 0, 4], abs=0.4)
    assert [len(x["entered"]) for x in answer["periods"]] == [2, 0, 1]
    assert (answer["contact_then_m"], answer["confident"]) == (pytest.approx(2037, abs=0.3), True)
    assert spans(answer["swept"]) == pytest.approx([2018, 2021, 2033, 2040], abs=0.5)
    assert spans(answer["bypassed"]) == pytest.approx([2021, 2033], abs=0.5)
    assert spans(answer["unperforated"]) == pytest.approx([2021, 2026, 2028, 2033], abs=0.5)
    upper, lower = answer["formations"]
    assert (upper["name"], answer["unperforated"][0]["formation"]) == ("Upper", "Upper")
    # Thickness times porosity times (1 - Sw), bed by bed.
    then_m = 0.25 * (
        12 * (1 - (0.8 / 30) ** 0.5) + 3 * (1 - (0.8 / 30) ** 0.5) + 5 * (1 - (0.8 / 60) ** 0.5)
    )
    now_m = then_m - 0.25 * 3 * (0.4**0.5 - (0.8 / 30) ** 0.5)
    figures = [
        upper[key] for key in ("net_m", "porosity", "hydrocarbon_then_m", "hydrocarbon_now_m")
    ]
    assert figures == pytest.approx([20, 0.25, then_m, now_m], rel=0.03)
    assert 0.02 < upper["hydrocarbon_now_sigma_m"] / now_m < 0.12
    assert lower["swept_m"] == pytest.approx(7, abs=0.5)


def test_a_streak_from_before_both_surveys_is_swept_though_nothing_has_changed(run):
    (answer,) = run("again", "--earlier", "first.las", "--json").rows
    assert (answer["changed"], answer["contact_change"]) == (False, "none")
    assert (len(answer["swept"]), len(answer["bypassed"])) == (2, 1)


def test_the_old_contact_is_the_open_holes_own(run):
    picks = {run(name, "--json").rows[0]["contact_then_m"] for name in ("virgin", "now", "fresh")}
    assert np.ptp([*picks]) < 0.05


def test_the_injected_water_sets_the_saturation_of_what_it_swept(run):
    (answer,) = run("fresh", "--injected-rw", "0.2", "--json").rows
    (swept,) = answer["swept"]
    assert (answer["contact_rise_m"], swept["sw_now"]) == pytest.approx((6, 0.5**0.5), rel=0.06)


def test_water_that_would_read_like_the_oil_is_not_denied(run):
    (answer,) = run("virgin", "--injected-rw", "0.6", "--json").rows
    assert (answer["changed"], answer["confident"]) == (None, False)
    assert answer["doubts"] == ["fresher_water"]


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("top_m,bottom_m\n2010,2008\n", "line 2: the bottom must be deeper"),
        ("top_m\n2010\n", "needs a top and a bottom"),
        ("well,top,base\nA,1,2\nB,3,4\n", "lists 2 wells"),
        ("well\nA\n", "no column top"),
    ],
)
def test_a_bad_table_gets_its_reason(run, folder, text, reason):
    (folder / "bad.csv").write_text(text)
    ran = run("now", "--perforations", "bad.csv")
    assert (ran.code, reason in ran.err) == (2, True)


def test_one_table_serves_for_both_and_the_report_cuts_no_note(folder):
    both = folder / "both.csv"
    both.write_text("kind,name,top_m,bottom_m\ntop,Brent,2006,\nperforation,,2022,2030\n")
    job = Job(
        survey=folder / "now.las", open_hole=folder / "hole.las", tops=both, perforations=both
    )
    findings = run_job(job)
    assert spans(summary(findings)["unperforated"]) == pytest.approx(
        [2030, 2033, 2021.25, 2022], abs=0.6
    )
    notes = tuple(f"{'word ' * 40}end{number}" for number in range(12))
    write_findings(type(findings)(**vars(findings) | {"notes": notes}), folder / "report.svg")
    text = (folder / "report.svg").read_text()
    assert len(set(re.findall(r"end\d+", text))) == len(notes)
    assert "Brent" in text
