"""K from a whole survey, from a description and from a tie."""

from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from benchmarks.earth import Mesh, clear_of_edges, own_responses, simpeg_responses
from dsp.earth import Bed, Casing, Cement, Thinning, Tool, Well
from dsp.errors import DataError
from dsp.flags import Flag
from dsp.resistivity import StageVoltages
from service.kfactor import KFactorSettings, Solver

pytestmark = pytest.mark.slow

TOOL, CASING = Tool(), Casing()
DEPTHS_M = np.arange(2000.0, 2020.0, 0.5)
BEDS = (Bed(0, 100), Bed(2005.25, 1), Bed(2015.25, 100))


def stations(well, algorithm="compensated"):
    voltages = (StageVoltages.from_response(r, 2, algorithm) for r in own_responses(well, DEPTHS_M))
    return list(zip(DEPTHS_M.tolist(), voltages, strict=True))


def solve(pairs, shoe_m=None, surface=True, **settings):
    return Solver(KFactorSettings(**settings), TOOL, CASING, shoe_m, surface=surface).solve_all(
        pairs
    )


def worst(results, well):
    clear = clear_of_edges(well, DEPTHS_M)
    return max(
        abs(results[i].resistivity_ohmm / well.resistivity_at(DEPTHS_M[i]) - 1) for i in clear
    )


def test_a_survey_corrects_a_conductive_bed_that_misleads_each_station():
    well = Well(Casing(0.0889, 0.0115, 5e6), BEDS, surface=False)
    responses = simpeg_responses(well, TOOL, DEPTHS_M, Mesh(3, 1.15, 1.15, 2e5))
    pairs = list(zip(DEPTHS_M, map(StageVoltages.from_response, responses), strict=True))
    radius_only = Casing(outer_radius_m=0.0889)
    own, survey = (
        Solver(KFactorSettings(method=method), TOOL, radius_only, casing_known=False, surface=False)
        for method in ("self", "survey")
    )
    assert worst(own.solve_all(pairs), well) > 0.08
    assert worst(survey.solve_all(pairs), well) < 0.02


@pytest.mark.parametrize("algorithm", ["compensated", "sum_of_fields"])
def test_a_survey_works_near_a_stated_shoe_in_any_order(algorithm):
    well = Well(beds=(Bed(0, 3), Bed(2008.25, 20), Bed(2013.25, 3)), shoe_depth_m=2040)
    results = solve(stations(well, algorithm)[::-1], 2040, method="survey")[::-1]
    assert worst(results, well) < 0.02
    assert {(r.k_method, r.flags) for r in results} == {("survey", ())}


def test_a_survey_doubts_k_above_a_shoe_that_nobody_stated():
    results = solve(stations(Well(shoe_depth_m=2040)), method="survey")
    assert all(Flag.K_UNCERTAIN in result.flags for result in results)


def test_a_survey_survives_noise_and_bad_stations():
    rng, well = np.random.default_rng(1), Well(beds=BEDS)
    sigmas = {"upper_sigma_v": 4e-9, "lower_sigma_v": 4e-9}
    pairs = [
        (z, replace(v, upper_v=rng.normal(v.upper_v, 5.7e-9), **sigmas)) for z, v in stations(well)
    ]
    pairs[3] = (pairs[3][0], replace(pairs[3][1], comp_upper_v=0.0))
    results = solve([*pairs, (None, pairs[20][1])], method="survey")
    assert results[3].flags == (Flag.POOR_CONTACT,)
    assert (results[20].k_method, results[-1].k_method) == ("survey", "self")
    assert np.mean([r.resistivity_ohmm for r in results[13:28]]) == pytest.approx(1, rel=0.01)


def test_rows_that_no_one_well_explains_keep_their_own_k():
    pairs = [
        (2000.0 + n, stations(Well(beds=(Bed(0, 10 * 1.1**n),), surface=False))[0][1])
        for n in range(6)
    ]
    results = solve(pairs, surface=False, method="survey")
    assert [r.k_method for r in results] == ["self"] * 6
    assert results[5].resistivity_ohmm == pytest.approx(10 * 1.1**5, rel=0.003)


def solve_blind(pairs, surface=True):
    settings = KFactorSettings(method="survey")
    return Solver(settings, TOOL, CASING, casing_known=False, surface=surface).solve_all(pairs)


@pytest.mark.parametrize("lighter_m", [(0, 2005.25), (2014.25, 9000)])
def test_a_survey_follows_a_change_of_casing_weight(lighter_m):
    well = Well(beds=(Bed(0, 0.5), Bed(2009.25, 5)), thinned=(Thinning(*lighter_m, 0.4),))
    assert worst(solve_blind(stations(well)), well) < 0.01


def test_a_survey_serves_stations_too_far_apart_to_see_every_bed():
    well = Well(beds=(Bed(0, 250), Bed(2007.25, 0.5), Bed(2011.75, 250)))
    results = solve_blind(stations(well)[::6])
    assert [results[i].resistivity_ohmm for i in (0, 3, 6)] == pytest.approx([250, 0.5, 250], 0.03)


def test_rows_from_other_pipes_do_not_vouch_for_each_other():
    # Resistivity and conductance in proportion give nearly the same potential.
    wells = [Well(Casing(0.1, 0.01, 1e6 * n), (Bed(0, 3 * n),), surface=False) for n in (1, 3, 9)]
    pairs = [(2000.0 + 3 * n, stations(well)[0][1]) for n, well in enumerate(wells)]
    found = [result.resistivity_ohmm for result in solve_blind(pairs, surface=False)]
    assert found == pytest.approx([3, 9, 27], rel=0.005)


CEMENTED = {
    "beds": [
        {"resistivity_ohmm": 2},
        {"top_m": 2005.25, "resistivity_ohmm": 30},
        {"top_m": 2010.25, "resistivity_ohmm": 2},
    ],
    "cement": {"thickness_m": 0.03, "resistivity_ohmm": 40},
}


def cemented(sand_ohmm):
    beds = (Bed(0, 2), Bed(2005.25, sand_ohmm), Bed(2010.25, 2))
    return Well(beds=beds, cement=Cement(0.03, 40))


def test_a_description_takes_out_resistive_cement():
    today = cemented(27)
    pairs = stations(today)
    results = solve(pairs, method="well", well=CEMENTED)
    assert worst(solve(pairs), today) > 0.5
    assert worst(results, today) < 0.02
    assert {(r.k_method, r.flags) for r in results} == {("well", ())}


def test_a_bed_that_has_changed_behind_resistive_cement_is_flagged():
    results = solve(stations(cemented(4)), method="well", well=CEMENTED)
    assert (results[15].flags, results[35].flags) == ((Flag.K_UNCERTAIN,), ())


def test_a_description_still_serves_bare_pipe_after_a_sand_is_flooded():
    today = replace(cemented(4), cement=None)
    results = solve(stations(today), method="well", well={"beds": CEMENTED["beds"]})
    assert worst(results, today) < 0.03


@pytest.mark.parametrize("wrong", [{"beds": [{"resistivity_ohmm": 100}]}, {"shoe_depth_m": 1500}])
def test_a_description_that_the_readings_contradict_is_flagged(wrong):
    result = solve(stations(Well())[:1], method="well", well=wrong)[0]
    assert Flag.K_UNCERTAIN in result.flags


@pytest.fixture
def tie(tmp_path):
    rows = [f"{z},{100 if z < 2005.25 else 50}" for z in np.arange(1990, 2010, 0.125)]
    (tmp_path / "open.csv").write_text("\n".join(["depth_m,RDEP (ohm-m)", *rows]))
    return {"file": tmp_path / "open.csv", "top_m": 1995, "bottom_m": 2004}


def test_a_tie_in_unchanged_rock_calibrates_the_rest(tie):
    well = Well(beds=BEDS)
    pairs = stations(well)
    solver = Solver(KFactorSettings(method="tie", tie=tie), TOOL, CASING)
    results = solver.solve_all(pairs)
    assert {result.k_method for result in results} == {"tie"}
    assert results[4].resistivity_ohmm == pytest.approx(100, rel=0.005)
    assert worst(results, well) < 0.05 < 0.1 < worst(solve(pairs), well)
    assert solver.solve(*pairs[0]).k_method == "self"


def test_a_tie_where_the_log_has_no_values_is_refused(tie):
    with pytest.raises(DataError, match="holds 0"):
        solve(stations(Well()), method="tie", tie=tie | {"top_m": 2012, "bottom_m": 2018})


@pytest.mark.parametrize("settings", [{"method": "fixed"}, {"method": "tie"}, {"value": 1.2}])
def test_a_method_needs_its_own_key_and_no_other(settings):
    with pytest.raises(ValidationError, match="method"):
        KFactorSettings(**settings)
