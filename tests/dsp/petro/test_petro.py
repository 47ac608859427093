from dataclasses import replace

import numpy as np
import pytest

from dsp.errors import DataError
from dsp.petro import (
    Archie,
    Profile,
    Rock,
    depletion_indicator,
    find_column,
    interpret,
    match_depths,
    match_resolution,
    water_saturation,
)
from dsp.petro.resolution import with_scatter
from service.export.sheet import Sheet
from service.formats.logs import read_resistivity
from tests.dsp.petro.wells import capillary, layers, reservoir, survey_of

NAN = np.nan
SEEDS = range(2)


def logged(truth, seed, **options):
    return Sheet(survey_of(truth, seed, **options)).profile


def profile(ohmm, sigma, bound):
    return Profile(np.arange(len(ohmm), dtype=float), *map(np.array, (ohmm, sigma, bound)))


def compared(then_truth, now_truth, seed, **options):
    then = logged(then_truth, 1000 + seed, depths=options.get("depths"))
    now = logged(now_truth, seed, **options)
    match = match_depths(now, then)
    return interpret(now.shifted(match.shift_m if match else 0), then)


def test_archie_by_hand_with_a_bound():
    now = profile([20.0, NAN, 0.5], [0.0, NAN, 0.0], [NAN, 80.0, NAN])
    sw = water_saturation(now, np.full(3, 0.25), Archie(water_ohmm=0.05))
    assert sw.value == pytest.approx([0.2, NAN, 1], nan_ok=True)
    assert sw.most == pytest.approx([NAN, 0.1, NAN], nan_ok=True)


def test_the_saturation_sigma_matches_random_trials():
    archie = Archie(water_ohmm=0.05, a=0.8, m=1.8, n=2.3)
    rw, porosity, rt = (
        np.random.default_rng(0).normal([0.05, 0.25, 20], [0.005, 0.015, 2], (20000, 3)).T
    )
    trials = (0.8 * rw / porosity**1.8 / rt) ** (1 / 2.3)
    sw = water_saturation(profile([20.0], [2.0], [NAN]), np.array([0.25]), archie)
    assert (sw.value[0], sw.sigma[0]) == pytest.approx((trials.mean(), trials.std()), rel=0.04)


def test_the_depletion_indicator_keeps_bounds_as_bounds():
    now = profile([4.0, 4.0, NAN, NAN], [0.12, 0.1, NAN, NAN], [NAN, NAN, 36.0, 50.0])
    then = profile([16.0, NAN, 9.0, NAN], [0.64, NAN, 1.0, NAN], [NAN, 64.0, NAN, 60.0])
    di = depletion_indicator(now, then)
    assert di.value == pytest.approx([0.5, NAN, NAN, NAN], nan_ok=True)
    assert di.sigma[0] == pytest.approx(0.5 * 0.05 / 2)
    assert di.most == pytest.approx([NAN, 0.25, NAN, NAN], nan_ok=True)
    assert di.least == pytest.approx([NAN, NAN, 2, NAN], nan_ok=True)


def test_resolution_matching_is_a_triangle_in_conductivity():
    depth_m = np.arange(0.005, 10, 0.01)
    seen = match_resolution(
        depth_m, np.where(depth_m < 5, 100, 1.0), np.array([4, 5, 5.25, 11]), 0.5
    )
    assert 1 / seen == pytest.approx([0.01, 0.505, 0.01 / 8 + 7 / 8, NAN], abs=0.002, nan_ok=True)


@pytest.mark.parametrize(("flooded_ohmm", "error_m"), [(0.8, 0), (5.0, -0.8), (2.0, 2.3)])
def test_a_rise_is_found_despite_residual_oil_and_a_depth_error(flooded_ohmm, error_m):
    for seed in SEEDS:
        answer = compared(reservoir(), reservoir(2025, flooded_ohmm), seed, error_m=error_m)
        assert answer.movement.rise_m == pytest.approx(5, abs=0.4)
        (swept,), (oil,) = answer.zones.swept, answer.zones.remaining
        assert (swept.top_m, swept.bottom_m, oil.top_m) == pytest.approx((2025, 2030, 2010), abs=1)
        assert answer.zones.bypassed == []


@pytest.mark.parametrize(("oil_ohmm", "error_m"), [(80, 0), (500, 1.3), (30, 0.2), (4, 0)])
def test_an_unchanged_well_shows_no_change(oil_ohmm, error_m):
    for seed in SEEDS:
        well = reservoir(oil_ohmm=oil_ohmm)
        answer = compared(well, well, seed, error_m=error_m)
        assert (answer.movement.change, answer.movement.rise_m) == ("none", 0)
        assert answer.zones.swept == answer.zones.depleted == []


@pytest.mark.parametrize("height_m", [1.5, 3.0])
def test_residual_oil_does_not_add_to_the_rise_of_a_transition_zone(height_m):
    then, now = (capillary(contact_m, 2030, height_m=height_m) for contact_m in (2030, 2025))
    for seed in SEEDS:
        assert compared(then, now, seed).movement.rise_m == pytest.approx(5, abs=0.6)


def test_depletion_high_in_the_column_is_no_rise():
    then = capillary(2030, 2030, least_sw=0.1, height_m=3)

    def now(depth_m):
        return then(depth_m) / np.where(np.abs(depth_m - 2019) < 3, 3, 1)

    answer = compared(then, now, 0, noise=0.001)
    assert answer.movement.change == "none"
    entered = answer.zones.swept + answer.zones.depleted
    assert sum(part.thickness_m for part in entered) == pytest.approx(6, abs=1)


def test_missing_sigmas_come_from_the_scatter():
    now = logged(layers((0, 5), (2020, 10)), 0, depths=np.arange(2000, 2040, 0.25))
    guessed = with_scatter(replace(now, sigma_ohmm=NAN * now.sigma_ohmm))
    assert np.median(guessed.sigma_ohmm / now.sigma_ohmm) == pytest.approx(1.1, abs=0.25)
    assert np.array_equal(with_scatter(now).sigma_ohmm, now.sigma_ohmm)


def test_a_small_rise_is_not_mistaken_for_a_depth_error():
    then, now = (logged(layers((0, 30), (contact, 1)), 0) for contact in (2030, 2028))
    assert match_depths(now, then) is None
    assert interpret(now, then).movement.rise_m == pytest.approx(2, abs=0.3)


def test_a_flooded_streak_bypasses_the_oil_under_it():
    now = layers(
        (0, 2), (2003, 7), (2005, 2), (2010, 80), (2014, 1.5), (2018, 80), (2030, 0.8), (2038, 2.5)
    )
    answer = compared(reservoir(), now, 0)
    (swept,), (bypassed,) = answer.zones.swept, answer.zones.bypassed
    assert answer.movement.change == "none"
    assert (swept.top_m, bypassed.top_m, bypassed.bottom_m) == pytest.approx(
        (2014, 2018, 2030), abs=0.5
    )


def test_a_fall_and_a_lost_column_are_named():
    assert compared(reservoir(2025), reservoir(), 0).movement.rise_m == pytest.approx(-5, abs=0.3)
    assert compared(reservoir(), reservoir(2010.01, 3), 0).movement.change == "watered_out"


def test_uniform_rock_has_no_contact():
    assert all(find_column(logged(layers((0, ohmm)), 0)) is None for ohmm in (1, 40, 1000))


def test_a_tight_streak_is_not_oil_and_rw_comes_from_the_water_leg():
    now = logged(layers((0, 20), (2020, 0.8), (2030, 30), (2033, 0.8)), 0)
    tight = np.abs(now.depth_m - 2031.5) <= 1.5
    answer = interpret(now, None, Rock(np.where(tight, 0.02, 0.25), np.zeros_like(tight), tight))
    assert answer.archie.water_ohmm == pytest.approx(0.05, rel=0.02)
    assert [part.bottom_m for part in answer.zones.remaining] == pytest.approx([2020], abs=0.5)


def test_logs_that_do_not_overlap_are_refused():
    now = logged(reservoir(), 0)
    with pytest.raises(DataError, match="no depth at which both"):
        interpret(now, now.shifted(100))


@pytest.mark.parametrize("whole_zone", [False, True])
def test_the_grane_contact_and_its_rise(shared_data, whole_zone):
    log = read_resistivity(shared_data / "las" / "grane_25_11-15.las")

    def then(depth_m):
        return np.interp(depth_m, log.depth_m, log.resistivity_ohmm)

    def now(depth_m):
        if whole_zone:  # the transition zone moves up with the contact
            return np.where(depth_m < 1790, then(depth_m + 5), then(depth_m))
        return np.where(np.abs(depth_m - 1783.5) < 2.5, 0.6, then(depth_m))

    for seed in SEEDS:
        moved = compared(then, now, seed, depths=np.arange(1770, 1800.1, 0.5)).movement
        assert moved.then.depth_m == pytest.approx(1786, abs=0.5)
        assert moved.rise_m == pytest.approx(5, abs=0.6)
