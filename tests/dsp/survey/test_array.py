"""Several depths at each set-down: their voltages, their shared errors, and the fit over them."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks.earth import Mesh, simpeg_arrays
from benchmarks.inversion import ARRAY, KNOWN, PAY_M, PIPE, TOP_M, Logging, bed_at, layered
from dsp.earth import Bed, Casing, NumericalModel, Tool, Well, cylinder_array_response
from dsp.errors import DataError
from dsp.flags import Flag
from dsp.inversion import invert
from dsp.resistivity import ArrayVoltages
from service.kfactor import KFactorSettings, Solver, log_ratio

pytestmark = pytest.mark.slow

CENTRES_M = TOP_M - 1 + 2.0 * np.arange(10)
QUIET = Logging(noise_v=0.3e-9, depth_m=0.002, algorithm="sum_of_fields")
LIVE = Solver(KFactorSettings(), ARRAY, PIPE)
SURVEY = Solver(KFactorSettings(method="survey"), ARRAY, PIPE, 3500)


@cache
def model(pay_ohmm=20):
    return NumericalModel(layered(PAY_M, (2, pay_ohmm, 2)), ARRAY)


def conductivities(set_downs):
    return np.array([[r.conductivity_s_per_m for r in own] for own in set_downs], dtype=float)


@pytest.mark.parametrize("algorithm", ["compensated", "sum_of_fields"])
@pytest.mark.parametrize("taps", [4, 8])
def test_every_tap_reads_uniform_rock_though_the_bypass_and_the_null_vary(taps, algorithm):
    tool = Tool(0.5, 1.25 + taps / 4, taps)
    response = cylinder_array_response(1.0, Casing(), tool)
    assert np.ptp(response.compensation.segments_ohm) > 1e-5 * response.compensation.segments_ohm[0]
    voltages = ArrayVoltages.from_response(response, 2.0, algorithm)
    results = Solver(KFactorSettings(), tool, Casing()).solve_set_down(None, voltages)
    assert [r.resistivity_ohmm for r in results] == pytest.approx([1] * (taps - 2), rel=0.003)


def test_simpegs_array_has_the_models_voltages_and_solves_to_its_rock():
    well = Well(PIPE, (Bed(0, 2), Bed(2005.0, 30), Bed(2011.0, 1)), surface=False)
    centres_m = (2000 + 2.0 * np.arange(9)).tolist()
    theirs = [
        *map(
            ArrayVoltages.from_response, simpeg_arrays(well, ARRAY, centres_m, Mesh(1, 1.13, 1.12))
        )
    ]
    own = NumericalModel(well, ARRAY)
    for centre_m, other in zip(centres_m, theirs, strict=True):
        voltages = ArrayVoltages.from_response(own.array_response(centre_m))
        assert voltages.segments_v == pytest.approx(other.segments_v, rel=0.01)
        assert voltages.potential_v == pytest.approx(other.potential_v, rel=0.02)
    solver = Solver(KFactorSettings(method="survey"), ARRAY, PIPE, surface=False)
    found = conductivities(solver.solve_set_downs(zip(centres_m, theirs, strict=True)))
    assert 1 / found[[0, 1, 4, 7, 8]] == pytest.approx(
        np.outer([2, 2, 30, 1, 1], [1] * 4), rel=0.02
    )


def test_sigmas_and_correlations_are_the_scatter_and_the_zero_test_is_only_in_the_total():
    draws = QUIET.log_array(model(), np.full(300, TOP_M + 9), 0)
    found = conductivities(LIVE.solve_set_down(*one) for one in draws)
    stated = LIVE.solve_set_down(*draws[0])
    sigmas = [result.conductivity_sigma_s_per_m for result in stated]
    assert found.std(axis=0) == pytest.approx(sigmas, rel=0.2)
    assert [r.next_correlation for r in stated] == [pytest.approx(-0.5, abs=0.01)] * 3 + [None]
    assert np.diag(np.corrcoef(found.T), 1) == pytest.approx([-0.5] * 3, abs=0.2)
    (tested,) = QUIET.log_array(model(), np.r_[TOP_M + 9], 0, zero_v=0.9e-9)
    result = LIVE.solve_set_down(*tested)[1]
    assert result.conductivity_sigma_s_per_m == pytest.approx(sigmas[1], rel=0.01)
    assert result.total_conductivity_sigma_s_per_m > 3 * sigmas[1]


def test_a_lost_or_spoilt_segment_costs_only_the_depths_that_touch_it():
    set_downs = QUIET.log_array(model(), CENTRES_M, 0)
    sound = conductivities(SURVEY.solve_set_downs(set_downs))
    for row, change in ((1, [0, 0, np.nan, 0, 0]), (5, [1e-8, 0, 0, 0, 0])):
        centre_m, v = set_downs[row]
        set_downs[row] = centre_m, replace(v, segments_v=v.segments_v + change)
    results = SURVEY.solve_set_downs(set_downs)
    found = conductivities(results)
    assert np.argwhere(np.isnan(found)).tolist() == [[1, 1], [1, 2]]
    aside = np.array([[Flag.SET_ASIDE in r.flags for r in own] for own in results])
    assert np.argwhere(aside).tolist() == [[5, 0]]
    kept = ~aside & ~np.isnan(found)
    assert found[kept] == pytest.approx(sound[kept], rel=0.01)
    assert log_ratio(results[0])[0] == pytest.approx(1, abs=0.01)


def test_a_barred_set_down_has_no_say_but_takes_the_logs_k():
    set_downs = QUIET.log_array(model(), CENTRES_M, 0)
    centre_m, v = set_downs[4]
    set_downs[4] = centre_m, replace(v, segments_v=v.segments_v + 1e-7 * np.arange(5) ** 2)
    flags = [[(Flag.MOVED,) * (row == 4)] * 4 for row in range(10)]
    results = [r for own in SURVEY.solve_set_downs(set_downs, flags=flags) for r in own]
    assert {r.k_method for r in results} == {"survey"}
    assert not any(r.flags for r in results[:16] + results[20:])


def test_thick_pay_gains_from_the_shared_segments_until_the_zero_test_limits_it():
    sigmas = []
    for zero_v in (0.0, 1e-9):
        set_downs = QUIET.log_array(model(300), CENTRES_M, 1, zero_v)
        bed = bed_at(invert(set_downs, ARRAY, KNOWN), np.mean(PAY_M))
        assert abs(bed.conductivity_s_per_m - 1 / 300) < 4 * bed.conductivity_sigma_s_per_m
        sigmas.append(bed.conductivity_sigma_s_per_m)
    one = LIVE.solve_set_down(*set_downs[5])[1].conductivity_sigma_s_per_m
    assert sigmas[0] < 0.7 * one / np.sqrt(16) < sigmas[1]


def test_voltages_survive_json_and_must_fit_the_tool():
    ((_, v),) = QUIET.log_array(model(), CENTRES_M[:1], 0, 1e-10)
    lost = replace(v, segments_v=v.segments_v + np.r_[np.nan, 0, 0, 0, 0])
    assert ArrayVoltages.from_dict(json.loads(json.dumps(lost.to_dict(), allow_nan=False))) == lost
    assert lost != v and lost.station(1) is None
    with pytest.raises(DataError, match="6 taps"):
        Solver(KFactorSettings(), Tool(), PIPE).solve_set_down(2000.0, v)
