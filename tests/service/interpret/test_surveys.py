"""Which stations an interpretation rests on: flags, jobs and passes, and inverted beds."""

from dataclasses import replace

import numpy as np
import pytest

from dsp.flags import Flag
from service.config import load_config
from service.daemon.store_writer import StoreWriter
from service.export import export_survey
from service.formats.las import Curve, write_las
from service.interpret import Job, run_job
from tests.dsp.petro.wells import layers, reservoir, survey_of
from tests.service.conftest import add_result

pytestmark = pytest.mark.slow

THEN, NOW = survey_of(reservoir(), seed=2), survey_of(reservoir(2025, 2.0), seed=1)


def flagged(survey, flag, top_m, bottom_m):
    stations = (
        replace(s, flags=(*s.flags, flag)) if top_m <= s.depth_m <= bottom_m else s
        for s in survey.stations
    )
    return replace(survey, stations=tuple(stations))


@pytest.fixture
def against_then(cli, tmp_path):
    def run(survey, *options, then=THEN):
        export_survey(then, tmp_path / "then.las")
        export_survey(survey, tmp_path / "now.las")
        return cli("interpret", tmp_path / "now.las", "--earlier", tmp_path / "then.las", *options)

    return run


@pytest.mark.parametrize(
    "flag", [Flag.OUTER_STRING, Flag.POTENTIAL_MISMATCH, Flag.COLLAR, Flag.K_UNCERTAIN]
)
def test_a_flood_that_only_flagged_stations_show_is_not_reported(against_then, flag):
    ran = against_then(flagged(NOW, flag, 2024.5, 2030), "--json")
    (answer,) = ran.rows
    assert (answer["changed"], answer["swept"], answer["contact_rise_m"]) == (False, [], None)
    assert f"flagged stations left out: {flag} 12" in ran.err


@pytest.mark.parametrize("flag", [Flag.IMPRECISE, Flag.WEAK_LEAK, Flag.NEAR_SHOE])
def test_a_survey_with_a_mild_flag_on_every_station_is_used(against_then, flag):
    (answer,) = against_then(flagged(NOW, flag, 0, 9999), "--json").rows
    assert answer["contact_rise_m"] == pytest.approx(5, abs=0.4)


def test_a_survey_that_is_mostly_barred_gives_unknown_and_the_reason(against_then):
    survey = flagged(survey_of(reservoir(), seed=3), Flag.POTENTIAL_MISMATCH, 2000, 2024)
    (answer,) = against_then(survey, "--json").rows
    assert (answer["contact_change"], answer["changed"]) == ("unknown", None)
    assert (answer["confident"], answer["doubts"]) == (False, ["unread_rock"])
    ran = against_then(survey)
    assert "Unknown: most of the survey's stations are barred" in ran.out
    assert "potential_mismatch 49" in ran.err


def test_a_survey_with_no_sound_station_is_refused(against_then):
    ran = against_then(flagged(NOW, Flag.POTENTIAL_MISMATCH, 0, 9999))
    assert ran.code == 2
    assert "all its stations are flagged (potential_mismatch 85)" in ran.err


def test_a_story_that_fails_has_no_confident_headline(against_then, tmp_path):
    ran = against_then(NOW, "--original-contact", "2020", "--out", tmp_path / "report.png")
    assert "No confident answer" in ran.out
    assert "pay lies under the contact" in ran.out
    (answer,) = against_then(NOW, "--original-contact", "6665ft", "--json").rows
    assert (answer["confident"], answer["contact_then_m"]) == (True, pytest.approx(2031.492))
    assert [column["main"] for column in answer["columns"]] == [True]


def test_a_rise_that_is_only_poorly_fixed_says_why(against_then, tmp_path):
    def well(lower_ohmm):
        return layers((0, 2.5), (2004, 40), (2020, 2.5), (2027, lower_ohmm), (2037, 0.8))

    depth_m, rock = np.arange(2000, 2042, 0.25), tmp_path / "rock.las"
    write_las(rock, depth_m, [Curve("GR", "GAPI", "", 30.0 + 90 * (well(40)(depth_m) == 2.5))])
    ran = against_then(survey_of(well(1.5), 1), "--rock", rock, then=survey_of(well(40)))
    said = " ".join(ran.out.split())
    assert "which is poorly fixed" in said
    assert "is over 1.25 m, because the front is indistinct" in said
    assert "Not confident" not in against_then(NOW).out


@pytest.mark.parametrize("on_depth", [False, True])
def test_a_survey_with_a_stored_match_is_not_shifted_again(against_then, on_depth):
    deep = survey_of(reservoir(2025, 2.0), seed=1, error_m=1.0, on_depth=on_depth)
    (answer,) = against_then(deep, "--json", then=replace(THEN, on_depth=True)).rows
    shift_m = 0 if on_depth else 1
    assert answer["depth_shift_m"] == pytest.approx(shift_m, abs=0.1)
    assert answer["top_m"] == pytest.approx(2000 + shift_m, abs=0.1)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """Job 1 is before the flood. Job 2 has a pass before it too, and one after."""
    config = tmp_path_factory.mktemp("jobs") / "config.yaml"
    config.write_text("backend: sim\nstore: log.sqlite\n")
    writer = StoreWriter(load_config(config))

    def add(survey):
        with writer.store.together():
            for result in survey.stations[40:]:
                add_result(writer, writer.store.next_station(), result)

    with writer.store:
        add(THEN)
        writer.start_job(None, None)
        add(survey_of(reservoir(), seed=3))
        writer.start_pass()
        add(NOW)
    return config.with_name("log.sqlite")


@pytest.mark.parametrize(
    ("options", "job", "rise_m"),
    [
        (("--earlier-job", 1, "--pass", 2), 2, 5),
        (("--earlier-job", 1, "--pass", 1), 2, 0),
        (("--earlier-job", 1, "--repeat-pass", 2), 2, 0),
        (("--earlier-pass", 1), 2, 5),
        (("--job", 1, "--earlier-job", 2, "--earlier-pass", 2), 1, -5),
    ],
)
def test_jobs_and_passes_of_one_store(cli, store, options, job, rise_m):
    (answer,) = cli("interpret", store, *options, "--json").rows
    assert (answer["job"], answer["contact_rise_m"]) == (job, pytest.approx(rise_m, abs=0.4))


def test_a_repeat_pass_is_kept_to_be_drawn(store):
    repeat = run_job(Job(survey=store, repeat_pass=2)).repeat
    assert repeat.resistivity_ohmm[repeat.depth_m == 2027] == pytest.approx(2, rel=0.05)


def test_a_job_is_not_compared_with_itself(cli, store):
    for options in (("--earlier", store), ("--earlier-job", 2), ("--pass", 1, "--earlier-pass", 1)):
        ran = cli("interpret", store, *options)
        assert (ran.code, "compared with itself" in ran.err) == (2, True)


@pytest.mark.parametrize("error", [0.01, 0.03])
def test_inverted_beds_show_the_rise(cli, tmp_path, error):
    depth_m = np.arange(2000.05, 2042, 0.1)
    leak = 1 / reservoir(2025, 2.0)(depth_m)
    curves = [
        Curve("RINV", "OHMM", "", 1 / leak),
        Curve("CINV", "S/M", "", leak),
        Curve("CINV_SD", "S/M", "", 0.002 + error * leak),
        Curve("BED", "", "", 1.0 + np.cumsum(np.diff(leak, prepend=leak[0]) != 0)),
    ]
    write_las(tmp_path / "beds.las", depth_m, curves)
    export_survey(THEN, tmp_path / "then.las")
    ran = cli("interpret", tmp_path / "beds.las", "--earlier", tmp_path / "then.las", "--json")
    assert ran.rows[0]["contact_rise_m"] == pytest.approx(5, abs=0.3)
    assert "inverted beds" in ran.err
