"""A log checked against itself, and K when the operator describes the well."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks.survey import (
    DEPTHS_M,
    PAY,
    PIPE,
    TOOL,
    logged,
    noisy,
    solve,
    unflagged_errors,
    with_potential,
)
from dsp.earth import Bed, Casing, Cement, Collar, OuterString, Well
from dsp.flags import Flag, Use, barring
from service.config.site import SiteSettings
from service.kfactor import KFactorSettings, Solver, log_ratio, verdict

pytestmark = pytest.mark.slow

SOUND = Well(PIPE, PAY, shoe_depth_m=3000)
OUTER = Casing(0.1222, 0.012, 4.5e6)
NEAR = {"return_distance_m": 100, "reference_distance_m": 50}
AQUIFER = (Bed(0, 100), Bed(2010.05, 30), Bed(2020.05, 100), Bed(2033, 0.3), Bed(2048, 100))


@cache
def stations(well=SOUND):
    return logged(well)


def flags(results):
    return {result.flags for result in results}


def worst(well, results, least=30):
    errors = unflagged_errors(well, stations(well), results)
    assert errors.size >= least
    return np.abs(errors).max()


def solver(site=None, **settings):
    known = SiteSettings(shoe_depth_m=3000, **site or {})
    return Solver(KFactorSettings(**settings), TOOL, PIPE, site=known)


@pytest.mark.parametrize(
    ("changes", "option"),
    [
        (NEAR, "--reference-distance"),
        ({"return_distance_m": 0, "beds": (Bed(0, 30), *PAY[1:])}, "--return-distance"),
        ({"outer": OuterString(2200, OUTER)}, "--outer-shoe-depth"),
        ({"outer": OuterString(2002.3, OUTER)}, "--outer-shoe-depth"),
        ({"beds": AQUIFER}, "beyond the log"),
    ],
)
def test_what_nobody_mentioned_flags_the_log_and_is_named(changes, option):
    results = solve(stations(replace(SOUND, **changes)), 3000)
    assert all(result.flags[0] == Flag.POTENTIAL_MISMATCH for result in results)
    assert option in verdict(results)


def test_a_return_and_a_reference_that_cancel_in_the_ratio_show_in_the_slope():
    well = Well(PIPE, (Bed(0, 6), Bed(410.25, 2), Bed(416.25, 6)), return_distance_m=0)
    pairs = logged(well, DEPTHS_M - 1600)
    ratio, _ = log_ratio(solve(pairs, None))
    offset_v = pairs[30][1].potential_v * (1 / ratio - 1)  # as a reference's potential does
    results = solve(with_potential(pairs, 1.0, offset_v), None)
    assert log_ratio(results)[0] == pytest.approx(1, abs=0.05)
    assert all(Flag.POTENTIAL_MISMATCH in result.flags for result in results)
    assert "does not follow them with depth" in verdict(results)


def test_a_short_log_that_starts_at_the_foot_of_thick_pay_is_not_flagged():
    well = replace(SOUND, beds=(Bed(0, 1), Bed(1950, 100), Bed(2003.25, 0.7)))
    pairs = logged(well, DEPTHS_M[:21])
    results = solve(pairs, 3000)
    ratio, sigma = log_ratio(results)
    assert 0.03 < 1 - ratio < 2 * sigma  # with no noise, that sigma is the model's own
    assert flags(results) == {()}
    assert np.abs(unflagged_errors(well, pairs, results)).max() < 0.04


def test_a_wrong_gain_is_corrected_but_an_offset_is_flagged():
    results = solve(with_potential(stations(), 1.25), 3000)
    assert (flags(results), worst(SOUND, results)) == ({()}, pytest.approx(0, abs=0.01))
    assert log_ratio(results)[0] == pytest.approx(1.25, abs=0.015)
    assert "corrected" in verdict(results)
    raised = with_potential(stations(), 1.0, 0.25 * stations()[0][1].potential_v)
    assert flags(solve(raised, 3000)) == {(Flag.POTENTIAL_MISMATCH,)}


def test_a_small_excess_goes_into_k():
    results = solve(with_potential(stations(), 1.0, 0.045 * stations()[0][1].potential_v), 3000)
    assert worst(SOUND, results) < 0.01


@pytest.mark.parametrize(
    ("told", "beds"),
    [
        ({"return_distance_m": 0, "reference_distance_m": 100}, PAY),
        ({"reference_distance_m": 0}, PAY),
        (NEAR, (Bed(-1, 6), Bed(400, 3), *PAY[1:])),
    ],
    ids=["return on the wellhead", "reference on the wellhead", "both near, on other ground"],
)
def test_described_electrodes_are_allowed_for(told, beds):
    well = replace(SOUND, beds=beds, **told)
    assert worst(well, solve(stations(well), 3000, **told)) < 0.02


def test_one_station_is_enough_for_described_electrodes_but_live_k_is_in_doubt():
    well = replace(SOUND, beds=PAY[:1], **NEAR)
    (pair,) = logged(well, DEPTHS_M[:1])
    (result,) = solver(NEAR, method="survey").solve_all([pair])
    assert (result.resistivity_ohmm, result.flags) == (pytest.approx(3, rel=0.005), ())
    assert solver(NEAR).solve(*pair).flags == (Flag.K_UNCERTAIN,)
    far = {"return_distance_m": 3000, "reference_distance_m": 3000}
    assert solver(far).solve(*stations()[0]).flags == ()


def test_described_cement_is_taken_out_without_knowing_the_beds():
    well = replace(SOUND, cement=Cement(0.03, 20, 1500))
    told = {"cement_resistivity_ohmm": 20, "hole_diameter_m": 0.2378}
    assert worst(well, solve(stations(well), 3000, **told)) < 0.02
    blind, live = (solver(site).solve(*stations(well)[32]) for site in (None, told))  # in 1 ohm-m
    assert 1 < live.resistivity_ohmm < 1.3 < 1.8 < blind.resistivity_ohmm
    assert live.flags == (Flag.K_UNCERTAIN,)


def test_stations_in_a_second_string_are_null_and_those_below_it_right():
    well = replace(SOUND, outer=OuterString(2009.3, OUTER, annulus_ohmm=15))
    results = solve(stations(well), 3000, outer_shoe_depth_m=2009.3)
    inside = {(r.resistivity_ohmm, r.conductivity_s_per_m, r.flags) for r in results[:20]}
    assert inside == {(None, None, (Flag.OUTER_STRING,))}
    assert worst(well, results, least=20) < 0.03
    assert solver({"outer_shoe_depth_m": 2009.3}).solve(*stations(well)[0]) == results[0]


def test_near_shoe_is_kept_for_the_last_metres_and_for_live_k():
    well = replace(SOUND, shoe_depth_m=2033.2)
    results = solve(stations(well), 2033.2)
    assert [z for z, r in zip(DEPTHS_M, results, strict=True) if r.flags] == [*DEPTHS_M[-4:]]
    assert results[-1].flags == (Flag.NEAR_SHOE,)
    assert worst(well, results) < 0.01
    live = Solver(KFactorSettings(), TOOL, PIPE, 2033.2).solve(*stations(well)[0])
    assert Flag.NEAR_SHOE in live.flags


def test_resistive_threads_are_collars_and_leave_the_rest_right():
    ratio = 0.05 / PIPE.conductance_s_m / 1e-3
    threads = tuple(Collar(z, 0.05, ratio) for z in np.arange(11.3, 2990, 12).tolist())
    well = replace(SOUND, collars=threads)
    results = solve(stations(well), 3000)
    assert flags(results) == {(), (Flag.COLLAR,)}
    assert [r.resistivity_ohmm for r in results if r.flags] == [None] * 6
    assert worst(well, results) < 0.02


def test_a_station_whose_potential_alone_is_wrong_is_flagged_alone():
    pairs = list(stations())
    pairs[20:21] = with_potential(pairs[20:21], 1.2)
    results = solve(pairs, 3000)
    assert [i for i, result in enumerate(results) if result.flags] == [20]
    assert log_ratio(results)[0] == pytest.approx(1, abs=0.01)


def test_each_pass_is_checked_by_itself_and_a_short_one_with_the_rest():
    moved = with_potential(stations()[:20], 1.0, 0.2 * stations()[0][1].potential_v)
    passes = [1] * 61 + [2] * 20 + [3] * 2
    results = solver(method="survey").solve_all([*stations(), *moved, *stations()[40:42]], passes)
    assert flags(results[:61] + results[81:]) == {()}
    assert flags(results[61:81]) == {(Flag.POTENTIAL_MISMATCH,)}
    assert results[81].resistivity_ohmm == pytest.approx(results[40].resistivity_ohmm, rel=0.002)


def test_the_operators_own_k_is_kept_and_still_checked():
    well = replace(SOUND, beds=AQUIFER)
    fixed = solver(method="fixed", value=1.2).solve_all(stations(well))
    assert {(r.k_factor, r.flags) for r in fixed} == {(1.2, (Flag.POTENTIAL_MISMATCH,))}
    beds = [{"top_m": bed.top_m, "resistivity_ohmm": bed.resistivity_ohmm} for bed in AQUIFER]
    described = {"beds": beds, "casing": {"size": 7, "weight": 26}}
    results = solver(method="well", well=described).solve_all(stations(well))
    assert worst(well, results) < 0.005
    assert log_ratio(results)[0] == pytest.approx(1, abs=0.005)


def test_no_finished_log_keeps_a_misled_live_k_unflagged():
    well = replace(SOUND, beds=(Bed(0, 100), Bed(2005.25, 1), Bed(2025.25, 100)))
    pairs, live = stations(well), solver()
    assert worst(well, [live.solve(*pair) for pair in pairs]) > 0.08
    assert worst(well, solver(method="survey").solve_all(pairs)) < 0.01
    assert flags(live.solve_all(pairs)) == {(Flag.K_UNCERTAIN,)}
    assert flags(solver(method="survey").solve_all(pairs[::30])) == {(Flag.K_UNCERTAIN,)}


def test_the_verdict_says_when_nothing_was_checked():
    assert "K is live" in verdict([solver().solve(*pair) for pair in stations()[:6]])
    assert log_ratio(solve(stations()[:4], 3000)) is None
    assert "too unsure" in verdict(
        solve(noisy(stations()[:6], np.random.default_rng(0), 2e-8), 3000)
    )


@pytest.mark.parametrize(("stated", "mismatch"), [(True, 0), (False, 0), (True, 1e-3)])
def test_noise_raises_no_alarm_and_stays_within_the_ratios_sigma(stated, mismatch):
    rng = np.random.default_rng(0)
    logs = [solve(noisy(stations(), rng, mismatch=mismatch, stated=stated), 3000) for _ in range(4)]
    assert not {Flag.POTENTIAL_MISMATCH} & {f for log in logs for r in log for f in r.flags}
    ratio, sigma = np.array([*map(log_ratio, logs)]).T
    assert 0.1 < np.sqrt(np.mean(((ratio - 1) / sigma) ** 2)) < 2.4
    assert np.median(sigma) < (0.04 if mismatch else 0.03)


def test_a_log_mostly_below_the_noise_gives_its_conductivity_without_bias():
    well = replace(SOUND, beds=(Bed(0, 60),))
    rng = np.random.default_rng(3)
    results = solve(noisy(stations(well) * 3, rng, 3e-9), 3000)
    assert sum(Flag.BELOW_NOISE in result.flags for result in results) > 100
    assert {result.k_method for result in results} == {"survey"}
    true_k = solve(stations(well), 3000)[0].k_factor
    assert np.mean([result.k_factor for result in results]) == pytest.approx(true_k, rel=0.03)
    scores = [(r.conductivity_s_per_m - 1 / 60) / r.conductivity_sigma_s_per_m for r in results]
    assert (np.mean(scores), np.std(scores)) == pytest.approx((0, 1), abs=0.3)


def test_a_tie_in_rock_below_the_noise_is_not_led_by_the_lucky_stations(tmp_path):
    (tmp_path / "a.csv").write_text("depth_m,RDEP (ohm-m)\n1900,30\n2100,30\n")
    tie = {"file": tmp_path / "a.csv", "top_m": 1990, "bottom_m": 2040}
    clean = stations(replace(SOUND, beds=(Bed(0, 30),)))
    pairs = noisy(clean * 5, np.random.default_rng(0))
    results = solver(method="tie", tie=tie).solve_all(pairs)
    assert np.median([r.resistivity_ohmm for r in results if r.resistivity_ohmm]) < 22
    assert np.mean([r.conductivity_s_per_m for r in results]) == pytest.approx(1 / 30, rel=0.03)


@pytest.mark.parametrize("rows", [(0, 33), (20, 21), (12, 60)])
def test_two_stations_ten_sigmas_out_cost_only_themselves(rows):
    pairs = noisy(stations(), np.random.default_rng(1), 1e-9)
    for row in rows:
        depth_m, v = pairs[row]
        pairs[row] = depth_m, replace(v, upper_v=v.upper_v + 8e-9, lower_v=v.lower_v - 8e-9)
    results = solve(pairs, 3000)
    barred = {row for row, result in enumerate(results) if barring(result.flags, Use.INTERPRET)}
    assert barred <= set(rows)
    assert log_ratio(results)[0] == pytest.approx(1, abs=0.03)


def test_collars_get_a_value_with_an_honest_sigma():
    well = replace(SOUND, beds=PAY[:1], collars=tuple(map(Collar, 2001.03 + 3.047 * np.arange(10))))
    results = solve(noisy(stations(well), np.random.default_rng(0), 1e-10), 3000)
    scores = [(r.resistivity_ohmm - 3) / r.sigma_ohmm for r in results if Flag.COLLAR in r.flags]
    assert len(scores) > 20 and {r.flags for r in results} == {(), (Flag.COLLAR,)}
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.4
    assert max(r.sigma_ohmm for r in results) < 0.07 * 3.4
