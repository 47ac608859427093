"""The chain and the likelihood, against sums and matrices that are written out in full."""

import itertools

import numpy as np
import pytest

from dsp.petro import Archie, Method, Profile, Rock, interpret, model
from dsp.petro.intervals import Interval
from dsp.petro.readings import Readings

STEP = np.array([-0.5, -0.5, -0.5, 0.0])  # six taps: four depths that share segments


def array_log(leak, sigma, rng=None, linked=True):
    """With noise drawn for each segment, if there is an ``rng``."""
    count = len(leak)
    if rng:
        leak = leak + sigma / 2**0.5 * np.diff(rng.standard_normal((count // 4, 5))).ravel()
    blank, sigmas = np.full(count, np.nan), np.full(count, sigma)
    correlation = np.tile(STEP, count // 4) * linked
    return Profile(
        2000 + 0.5 * np.arange(count), blank, blank, blank, leak, sigmas, None, correlation
    )


@pytest.mark.parametrize("fresh_share", [None, 0.05])
def test_every_state_leads_somewhere_with_certainty(fresh_share):
    assert model._transitions(model.Prior(), fresh_share).sum(axis=1) == pytest.approx(1, abs=1e-5)


def test_forward_and_backward_give_the_sum_over_every_path():
    rng = np.random.default_rng(0)
    evidence, moves = rng.random((5, 1, 3, 1, 1)), rng.dirichlet(np.ones(3), 3)
    exact = np.zeros((5, 3))
    for path in itertools.product(range(3), repeat=5):  # from the top down
        chance = (1.0, 0.02, 0.02)[path[-1]] * evidence[range(5), 0, path].prod()
        exact[range(5), path] += chance * moves[path[1:], path[:-1]].prod()
    _, states = model._smooth(evidence.astype("f"), moves.astype("f"), model.Prior())
    assert states.reshape(5, 3) == pytest.approx(exact / exact[0].sum(), rel=1e-4)


def test_a_set_downs_misfit_is_that_of_its_whole_covariance():
    log = array_log(np.zeros(8), 0.01, np.random.default_rng(0))
    beside = np.diag(log.next_covariance[:-1], 1)
    covariance = 0.01**2 * np.eye(8) + beside + beside.T
    excess = log.conductivity - 0.002
    sigmas, _ = Readings.of(log, np.zeros(8)).misfit(np.full(8, 0.002), 0.0)
    assert sigmas @ sigmas == pytest.approx(excess @ np.linalg.solve(covariance, excess), rel=0.05)


def test_a_correlation_does_not_pass_to_another_neighbour():
    kept = array_log(np.ones(4), 0.01).select(np.array([True, False, True, True]))
    assert kept.next_covariance == pytest.approx([0, -0.5e-4, 0])


def test_an_arrays_mean_improves_as_the_number_of_depths_and_says_so():
    leak, rng = np.where(np.arange(40) < 32, 0.02, 1.25), np.random.default_rng(0)
    rock, pay = Rock(np.full(40, 0.25), *np.zeros((2, 40), dtype=bool)), Interval(1999, 2014.2)
    exact = Method(archie=Archie(water_ohmm=0.05, water_sigma=0, porosity_sigma=0))
    linked, apart = (interpret(array_log(leak, 0.01, None, x), None, rock, exact) for x in (1, 0))
    assert linked.book(pay).sw_now[1] == pytest.approx(apart.book(pay).sw_now[1] / 2, rel=0.1)
    drawn = [
        type(linked)(**vars(linked) | {"now": array_log(leak, 0.01, rng)}).book(pay).sw_now[0]
        for _ in range(300)
    ]
    assert (np.mean(drawn), np.std(drawn)) == pytest.approx(linked.book(pay).sw_now, rel=0.2)


def test_an_error_that_all_stations_share_is_not_averaged_away():
    log = array_log(np.where(np.arange(40) < 32, 0.02, 1.25), 1e-4)
    log = Profile(**vars(log) | {"shared_sigma_s_per_m": 0.1 * log.conductivity})
    exact = Method(archie=Archie(water_ohmm=0.05, water_sigma=0, porosity_sigma=0))
    answer = interpret(log, None, Rock(np.full(40, 0.25), *np.zeros((2, 40), dtype=bool)), exact)
    saturation, sigma = answer.book(Interval(1999, 2014)).sw_now
    assert sigma / saturation == pytest.approx(0.05, rel=0.02)


def test_a_bed_that_is_three_sigmas_out_is_one_sample_not_forty():
    depth_m = 2000 + 0.5 * np.arange(60)
    pay = depth_m < 2020
    then, ohmm = Profile.exact(depth_m, np.where(pay, 30, 1.0)), np.where(pay, 15.0, 1)
    rows = {"conductivity_sigma_s_per_m": np.full(60, 0.011)}
    each = Profile(**vars(Profile.exact(depth_m, ohmm)) | rows)
    assert interpret(each, then).entered[0]
    assert not interpret(Profile(**vars(each) | {"bed": 1.0 * pay}), then).entered[0]
