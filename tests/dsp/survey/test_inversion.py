"""The fit on modelled wells. The long statistical runs are in benchmarks/inversion.py."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from benchmarks.inversion import (
    KNOWN,
    PAY,
    PAY_M,
    THIN,
    THIN_M,
    TOOL,
    TOP_M,
    Logging,
    bed_at,
    layered,
    true_conductivity,
)
from dsp.earth import Casing, Cement, Collar, NumericalModel, OuterString, Thinning
from dsp.errors import DataError
from dsp.flags import Flag
from dsp.inversion import Boundary, Hints, invert

pytestmark = pytest.mark.slow

DEPTHS_M = TOP_M + 0.5 * np.arange(61)
EXACT = Logging(noise_v=0, depth_m=0, mismatch=0)
QUIET = Logging(noise_v=1e-9, depth_m=0.003, mismatch=1e-5)
EDGES_M = [bed.top_m for bed in PAY.beds[1:]]


@cache
def model_of(well):
    return NumericalModel(well, TOOL)


def logged(well=PAY, how=QUIET, depths_m=DEPTHS_M, seed=0):
    return how.log(model_of(well), depths_m, seed)


def changed(stations, where, **factors):
    return [
        (z, replace(v, **{k: getattr(v, k) * x for k, x in factors.items()}) if where(z) else v)
        for z, v in stations
    ]


def flags_of(inversion):
    return {flag for bed in inversion.beds for flag in bed.flags}


def assert_true_beds(inversion, well=PAY, depth_m=0.1):
    tops_m = [bed.top_m for bed in inversion.beds[1:]]
    assert tops_m == pytest.approx([bed.top_m for bed in well.beds[1:]], abs=depth_m)
    for bed, true in zip(inversion.beds, well.beds, strict=True):
        assert abs(bed.resistivity_ohmm - true.resistivity_ohmm) < 4 * bed.sigma_ohmm
        assert bed.sigma_ohmm < 0.2 * true.resistivity_ohmm


def test_finds_the_beds_across_a_seam_of_the_model_and_reports_progress():
    well, shares = layered([2010.05, 2020.05], [2, 20, 1]), []
    stations = logged(well, depths_m=2004 + 0.5 * np.arange(25))[:-1]
    stations += logged(well, depths_m=2016 + 0.5 * np.arange(20))
    inversion = invert(stations, TOOL, KNOWN, advance=shares.append)
    assert_true_beds(inversion, well)
    assert not flags_of(inversion)
    assert shares == sorted(shares) and len(shares) > 3 and shares[-1] == 1


def test_pay_that_no_station_resolves_is_twice_as_precise_as_their_mean():
    stations = logged(how=Logging(current_a=2.0))
    bed = bed_at(invert(stations, TOOL, KNOWN, Hints(depth_sigma_m=0.01)), np.mean(PAY_M))
    v = dict(stations)[TOP_M + 9]
    exact = dict(logged(how=replace(EXACT, current_a=2.0)))[TOP_M + 9]
    difference_v = exact.upper_v - exact.lower_v * exact.comp_upper_v / exact.comp_lower_v
    each = v.upper_sigma_v * np.sqrt(2 + 2 * (v.upper_v / v.comp_upper_v) ** 2) / difference_v
    assert each > 1
    assert 0.4 < 30 * bed.conductivity_sigma_s_per_m / (each / np.sqrt(14)) < 0.6
    assert abs(bed.conductivity_s_per_m - 1 / 30) < 3.5 * bed.conductivity_sigma_s_per_m


def test_undeclared_depth_errors_and_mismatch_widen_the_sigma():
    inversion = invert(logged(how=Logging(depth_m=0.1, mismatch=1e-3)), TOOL, KNOWN)
    bed = bed_at(inversion, np.mean(PAY_M))
    assert 600e-6 < inversion.intervals[0].errors.mismatch < 1500e-6
    assert 0.1 < 30 * bed.conductivity_sigma_s_per_m < 0.25
    assert abs(bed.conductivity_s_per_m - 1 / 30) < 3.5 * bed.conductivity_sigma_s_per_m


def test_a_shared_offset_is_carried_though_it_looks_like_a_wrong_potential():
    stations = [(z, replace(v, upper_v=v.upper_v + 2e-9)) for z, v in logged()]
    blind, told = (
        bed_at(invert(stations, TOOL, KNOWN, Hints(offset_sigma_v=sigma_v)), np.mean(PAY_M))
        for sigma_v in (0.0, 2e-9)
    )
    assert blind.conductivity_s_per_m - 1 / 30 > 3 * blind.conductivity_sigma_s_per_m
    assert abs(told.conductivity_s_per_m - 1 / 30) < 2 * told.conductivity_sigma_s_per_m


def test_a_thin_bed_with_known_boundaries():
    stations = logged(THIN, depths_m=TOP_M + 0.25 * np.arange(61))
    inversion = invert(stations, TOOL, KNOWN, Hints(boundaries=tuple(map(Boundary, THIN_M))))
    assert [bed.top_m for bed in inversion.beds[1:]] == list(THIN_M)
    assert inversion.beds[1].resistivity_ohmm == pytest.approx(20, rel=0.3)


def test_given_boundaries_are_shifted_onto_the_survey_and_a_new_contact_is_added():
    given = tuple(Boundary(depth_m - 1.3) for depth_m in EDGES_M if depth_m != PAY_M[1])
    inversion = invert(logged(), TOOL, KNOWN, Hints(boundaries=given))
    assert_true_beds(inversion)
    assert inversion.intervals[0].boundary_shift_m == pytest.approx(1.3, abs=0.03)
    assert inversion.intervals[0].boundaries_changed == 1


def test_a_wrong_gain_is_corrected_and_any_other_wrong_potential_flagged():
    inversion = invert(changed(logged(), lambda z: True, potential_v=0.7), TOOL, KNOWN)
    assert inversion.intervals[0].potential_ratio == pytest.approx(0.7, abs=0.01)
    assert inversion.beds[2].resistivity_ohmm == pytest.approx(1, rel=0.02)
    assert not flags_of(inversion)
    lowered = [(z, replace(v, potential_v=v.potential_v - 0.01)) for z, v in logged()]
    assert all(Flag.POTENTIAL_MISMATCH in bed.flags for bed in invert(lowered, TOOL, KNOWN).beds)


def test_upward_repeated_stations_of_both_algorithms_without_sigmas():
    summed = logged(how=replace(QUIET, algorithm="sum_of_fields"), seed=1)
    names = [f"{stage}{side}_sigma_v" for stage in ("", "comp_") for side in ("upper", "lower")]
    stations = changed(logged()[::-1] + summed[20:], lambda z: True, **dict.fromkeys(names, 0))
    inversion = invert(stations, TOOL, KNOWN)
    assert_true_beds(inversion)
    assert inversion.intervals[0].errors.noise_v == pytest.approx(1e-9, rel=0.3)
    assert not flags_of(inversion)


def test_collars_a_resistive_thread_and_wear_are_not_beds():
    collars = (Collar(TOP_M + 8.2), Collar(TOP_M + 20.4), Collar(TOP_M + 26.1, 0.05, 0.005))
    well = replace(PAY, collars=collars, thinned=(Thinning(TOP_M + 14, TOP_M + 16.3, 0.2),))
    inversion = invert(logged(well), TOOL, KNOWN)
    assert_true_beds(inversion)
    assert not flags_of(inversion)


def test_no_bed_is_claimed_in_a_gap_and_far_intervals_are_fitted_apart():
    kept = [(z, v) for z, v in logged() if not TOP_M + 12 < z < TOP_M + 19.5]
    stations = kept + logged(depths_m=2300 + 0.5 * np.arange(8)) + logged(depths_m=np.r_[2600.0])
    inversion = invert(stations, TOOL, KNOWN)
    assert [len(fit.stations) for fit in inversion.intervals] == [len(kept), 8]
    assert list(inversion.bed_at(np.r_[TOP_M + 15, 2200.0, 2600.0])) == [-1, -1, -1]
    assert len(inversion.beds) == 5
    for bed in inversion.beds:
        true_ohmm = PAY.resistivity_at((bed.top_m + bed.bottom_m) / 2)
        assert abs(bed.resistivity_ohmm - true_ohmm) < 4 * bed.sigma_ohmm


def test_stations_two_metres_apart():
    inversion = invert(logged(depths_m=DEPTHS_M[::4]), TOOL, KNOWN)
    assert_true_beds(inversion, depth_m=0.3)


def test_one_spoilt_station_is_set_aside_and_a_flagged_one_left_out():
    stations = changed(logged(), lambda z: z == TOP_M + 9, upper_v=1.002)
    stations = changed(stations, lambda z: z == TOP_M + 25, upper_v=1.1)
    flags = [(Flag.MOVED,) * (z == TOP_M + 25) for z, _ in stations]
    inversion = invert(stations, TOOL, KNOWN, flags=flags)
    (fit,) = inversion.intervals
    assert_true_beds(inversion)
    assert len(fit.stations) == 60 and list(fit.depth_m[fit.set_aside]) == [TOP_M + 9]


def test_noise_far_above_the_stated_sigmas_is_a_poor_fit():
    names = [f"{stage}{side}_sigma_v" for stage in ("", "comp_") for side in ("upper", "lower")]
    stations = changed(logged(how=Logging()), lambda z: True, **dict.fromkeys(names, 0.2))
    inversion = invert(stations, TOOL, KNOWN)
    assert all(Flag.POOR_FIT in bed.flags for bed in inversion.beds)
    assert inversion.intervals[0].misfit > 2


def test_rock_beyond_the_range_is_null_with_a_bound():
    well = layered(PAY_M, (3, 5000, 3))
    bed = bed_at(invert(logged(well, Logging()), TOOL, KNOWN), np.mean(PAY_M))
    assert bed.flags == (Flag.BELOW_NOISE,) and bed.resistivity_ohmm is None
    assert 30 < bed.lower_bound_ohmm < 5000
    assert abs(bed.conductivity_s_per_m) < 4 * bed.conductivity_sigma_s_per_m


def test_a_return_on_the_wellhead():
    hard = layered(EDGES_M, (20, 60, 2, 15, 20))
    stations = logged(replace(hard, return_distance_m=0.0), EXACT)
    assert Flag.POTENTIAL_MISMATCH in flags_of(invert(stations, TOOL, KNOWN))
    told = invert(stations, TOOL, replace(KNOWN, return_distance_m=0.0))
    assert_true_beds(told, hard)
    assert not flags_of(told)


def test_resistive_cement():
    salty, cement = layered(EDGES_M, (2, 50, 0.5, 15, 2)), Cement(0.066, 5.0)
    stations = logged(replace(salty, cement=cement), EXACT)
    assert all(Flag.K_UNCERTAIN in bed.flags for bed in invert(stations, TOOL, KNOWN).beds)
    assert_true_beds(invert(stations, TOOL, replace(KNOWN, cement=cement)), salty)


def test_an_outer_string():
    outer = OuterString(TOP_M + 11.05, Casing(0.1222, 0.012, 4.5e6))
    stations = logged(replace(PAY, outer=outer))
    blind = bed_at(invert(stations, TOOL, KNOWN), TOP_M + 8)
    assert {Flag.POOR_FIT, Flag.POTENTIAL_MISMATCH} & {*blind.flags}
    hidden, *beds = invert(stations, TOOL, replace(KNOWN, outer=outer)).beds
    assert hidden.flags == (Flag.OUTER_STRING,) and hidden.conductivity_s_per_m is None
    assert [bed.resistivity_ohmm for bed in beds[1:]] == pytest.approx([1, 15, 3], rel=0.08)


def test_a_log_of_several_windows_has_each_boundary_once():
    tops_m = TOP_M + 0.05 + np.arange(4.0, 100.0, 4.0)
    well = layered(tops_m, np.resize([2.0, 12.0, 1.0, 6.0], len(tops_m) + 1))
    inversion = invert(logged(well, Logging(), TOP_M + 0.5 * np.arange(200)), TOOL, KNOWN)
    assert_true_beds(inversion, well, 0.15)


@pytest.mark.parametrize("depths_m", [DEPTHS_M[:4], DEPTHS_M[[0] * 9]])
def test_too_few_depths_are_refused(depths_m):
    with pytest.raises(DataError, match="5 or more depths"):
        invert(logged(depths_m=depths_m), TOOL, KNOWN)


@pytest.mark.parametrize("noise_v", [2e-9, 0.3e-9])
def test_gradual_rock_keeps_its_peaks_and_has_honest_beds(noise_v):
    tops_m = TOP_M - 3 + 0.15 * np.arange(240)
    logs = gaussian_filter1d(np.random.default_rng(4).normal(size=240), 4, mode="wrap")
    well = layered(tops_m, [4, *4 * np.exp(0.8 * logs[:-1] / logs.std()), 4])
    inversion = invert(logged(well, replace(QUIET, noise_v=noise_v)), TOOL, KNOWN)
    assert flags_of(inversion) <= {Flag.WEAK_LEAK, Flag.BELOW_NOISE}
    found, sigma = (inversion.column(f"conductivity{x}_s_per_m") for x in ("", "_sigma"))
    true = true_conductivity(well)
    means = true.means(np.c_[inversion.column("top_m"), inversion.column("bottom_m")])[:, 0]
    assert np.abs((found - means) / sigma).max() < 4 and np.median(sigma / means) < 0.08
    assert found.max() > 0.85 * true.at(DEPTHS_M).max()
    assert found.min() < 1.5 * true.at(DEPTHS_M).min()
