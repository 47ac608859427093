"""Finishing and reprocessing a store from its fits."""

from dataclasses import replace
from functools import partial

import pytest

from benchmarks.survey import DEPTHS_M, PIPE, logged, store_job
from dsp.earth import Bed, Well
from dsp.flags import Flag
from service.config.kfactor import KFactorSettings
from service.kfactor import Solver
from service.reprocess import finish, job_stations, reprocess
from service.reprocess.recompute import check
from service.store import Correction, Reader, Writer, read_survey
from service.store.clocks import Setting
from service.store.ledger import Ledger
from service.store.runs import Place

pytestmark = pytest.mark.slow

SALT = Well(PIPE, (Bed(0, 100), Bed(2002.25, 0.3), Bed(2009.25, 100)))
DEPTHS = DEPTHS_M[:24]
SURVEY = KFactorSettings(method="survey")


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


def once(action):
    """An ``advance`` that does something the first time that it is called."""
    pending = [action]
    return lambda: pending and pending.pop()()


def test_setting_the_time_during_a_check_does_not_discard_it(path):
    def set_time():
        moment = {"job": 1, "next_station": 25, "tool_unix_s": 0.0, "monotonic_s": None}
        with Ledger(path) as store:
            store.set_clock(Setting(**moment, boot_id="", surface_unix_s=9.0, lasting=True))

    log_job(path, SALT)
    finish(path, advance=once(set_time))
    assert (salt(path).k_method, salt(path).clock_offset_s, salt(path).final) == ("survey", 9, True)


@pytest.mark.parametrize("work", [finish, partial(reprocess, k_factor=SURVEY)])
def test_a_correction_made_during_a_recomputing_is_taken_into_account(path, work):
    def correct():
        with Writer(path) as store:
            store.correct(Correction(kind="depth", station=12, depth_m=2005.5))

    typed_m = DEPTHS.copy()
    typed_m[11] = 205.5
    log_job(path, SALT, typed_m)
    work(path, advance=once(correct))
    assert salt(path).resistivity_ohmm == pytest.approx(0.3, rel=0.01)
    assert finish(path).changed == set()


def test_a_correction_takes_final_from_its_own_pass_and_closing_one_solves_no_other(
    path, monkeypatch
):
    log_job(path, SALT)
    for number in (2, 3):
        with Ledger(path) as store:
            settings = store.settings(1)
            store.begin_acquisition(Place(1, number), settings, settings)
        log_job(path, SALT)
    finish(path)
    with Ledger(path) as store:
        store.correct(Correction(kind="discard", station=30))
        assert [each.final for each in store.jobs()[0].passes] == [True, False, True]
        assert list(store.owed()) == [Place(1, 2)]
    solved, solve = [], Solver.solve_set_downs
    monkeypatch.setattr(Solver, "solve_set_downs", lambda *a: solved.append(len(a[1])) or solve(*a))
    check(path, Place(1, 2))
    assert (solved, read_survey(path).final) == ([23], True)
    assert finish(path).changed == set()


def test_a_match_moves_every_reader_until_it_is_undone(path):
    def depths_m():
        with Reader(path) as store:
            assert store.jobs()[0].passes[0].top_m == store.result(1).depth_m
            assert job_stations(store)[1][0][0].depth_m == store.result(1).depth_m
            return [store.result(number).depth_m for number in (1, 21, 24)]

    def make(**fields):
        with Writer(path) as store:
            store.correct(Correction(**fields))
        assert not read_survey(path).final
        finish(path)

    log_job(path, SALT)
    make(kind="match", shift_m=1.5, stretch=0.01, depth_m=2000.0)
    make(kind="match", shift_m=-0.5, pass_number=1)
    make(kind="depth", station=24, depth_m=2021.2)
    assert (depths_m(), read_survey(path).on_depth) == ([2001, 2011.1, 2021.2], True)
    make(kind="unmatch")
    make(kind="unmatch")
    assert (depths_m(), read_survey(path).on_depth) == ([2000, 2010, pytest.approx(2020)], False)
