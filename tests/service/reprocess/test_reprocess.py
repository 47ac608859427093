"""Finishing and reprocessing a store from its fits."""

from dataclasses import replace

import pytest

from benchmarks.survey import DEPTHS_M, PIPE, logged, store_job
from dsp.earth import Bed, Well
from dsp.flags import Flag
from service.reprocess import finish, job_stations
from service.store import Correction, Reader, Writer, read_survey

pytestmark = pytest.mark.slow

SALT = Well(PIPE, (Bed(0, 100), Bed(2002.25, 0.3), Bed(2009.25, 100)))
DEPTHS = DEPTHS_M[:24]


def log_job(path, rock, depths_m=DEPTHS, **keys):
    voltages = [v for _, v in logged(rock, DEPTHS)]
    store_job(path, list(zip(depths_m.tolist(), voltages, strict=True)), **keys)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "log.sqlite"


def salt(path, job=None):
    return read_survey(path, job).stations[11]


def test_finishing_replaces_live_k_and_checks_the_log(path):
    log_job(path, SALT)
    assert (salt(path).resistivity_ohmm > 0.33, salt(path).potential_ratio) == (True, None)
    assert len(finish(path).changed) == 24
    found = salt(path)
    assert (found.k_method, found.flags) == ("survey", (Flag.IMPRECISE,))
    assert (found.resistivity_ohmm, found.potential_ratio) == pytest.approx((0.3, 1), rel=0.01)
    assert finish(path).changed == set()


def test_an_abandoned_finish_changes_nothing(path):
    log_job(path, SALT)
    before, calls = read_survey(path), iter(range(30))
    with pytest.raises(StopIteration):
        finish(path, advance=lambda: next(calls))
    assert read_survey(path) == before


def test_a_tie_that_cannot_be_made_still_leaves_the_log_checked(path, tmp_path, caplog):
    tie = {"file": tmp_path / "gone.las", "top_m": 1000, "bottom_m": 1010}
    log_job(path, SALT, k_factor={"method": "tie", "tie": tie})
    finish(path)
    assert (salt(path).k_method, "no tie was made" in caplog.text) == ("survey", True)


def test_options_go_to_the_latest_job_and_are_remembered_until_forgotten(path, cli):
    log_job(path, SALT, well={"name": "A"})
    log_job(path, replace(SALT, reference_distance_m=50, return_distance_m=100), well={"name": "B"})
    first = read_survey(path, 1)
    assert "--reference-distance" in cli("reprocess", path, "--k-method", "survey").err
    assert Flag.POTENTIAL_MISMATCH in salt(path).flags
    cli("reprocess", path, "--return-distance", 100)
    assert "job 2: " in cli("reprocess", path, "--reference-distance", 50).err
    assert finish(path).changed == set()
    found = salt(path)
    assert (found.resistivity_ohmm, found.flags) == (pytest.approx(0.3, 0.01), (Flag.IMPRECISE,))
    cli("reprocess", path, "--forget-well")
    assert Flag.POTENTIAL_MISMATCH in salt(path).flags
    assert read_survey(path, 1) == first
    cli("reprocess", path, "--job", 1, "--k-factor", 2)
    finish(path, 1)
    assert (salt(path, 1).k_factor, salt(path, 2).k_method) == (2, "survey")
    assert cli("reprocess", path, "--job", 3).code == 2


def test_self_k_stays_only_when_it_is_asked_for(path, cli):
    log_job(path, SALT)
    cli("reprocess", path, "--k-method", "self")
    finish(path)
    assert (salt(path).k_method, Flag.K_UNCERTAIN in salt(path).flags) == ("self", True)


def test_corrected_depths_count_and_discarded_stations_do_not(path):
    typed_m = DEPTHS.copy()
    typed_m[[11, 20]] = 205.5, 2005.6  # the second is a resistive station amid the salt
    log_job(path, SALT, typed_m)
    with Writer(path) as store:
        store.correct(Correction(kind="depth", station=12, depth_m=2005.5))
        store.correct(Correction(kind="discard", station=21))
    results = finish(path).results
    assert (results[11].depth_m, results[11].k_method) == (2005.5, "survey")
    assert results[11].resistivity_ohmm == pytest.approx(0.3, rel=0.01)
    assert (results[20].k_method, results[20].potential_ratio) == ("self", None)
    with Reader(path) as store:
        depths_m = [result.depth_m for result, _ in job_stations(store)[1]]
    assert depths_m == [z for z in DEPTHS if z != 2010]
