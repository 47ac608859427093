"""Pooling zero tests, and what their error does to a set-down."""

import json
from dataclasses import replace

import numpy as np
import pytest

from dsp.resistivity import ArrayVoltages
from dsp.resistivity.crosstalk import Crosstalk, ZeroTests, pool_crosstalk
from dsp.resistivity.stage_fit import StageFit

NV, HOUR_S = 1e-9, 3600.0
TRUE_V = np.array([5.0, 2.0, -3.0]) * NV


def found(volts, sigma_v=0.4 * NV):
    return Crosstalk(StageFit(np.array(volts), sigma_v**2 * np.eye(3)))


def repeats(rng, true_v, count=60):
    """One at each move, for two hours."""
    times_s = 1.7e9 + np.linspace(0, 2 * HOUR_S, count)
    return [(at_s, found(true_v(at_s - 1.7e9) + rng.normal(0, 0.4 * NV, 3))) for at_s in times_s]


def test_one_test_is_itself_and_is_trusted_less_as_it_ages():
    tests = [(0.0, found(TRUE_V, 0.1 * NV))]
    now, later = (pool_crosstalk(tests, at_s).measurement for at_s in (0.0, 24 * HOUR_S))
    assert now.volts == pytest.approx(TRUE_V) and later.volts == pytest.approx(TRUE_V)
    assert now.covariance_v2 == pytest.approx((0.1 * NV) ** 2 * np.eye(3), abs=1e-24)
    assert later.covariance_v2[0, 0] > 3 * now.covariance_v2[0, 0]
    assert pool_crosstalk([], 0.0) is None


@pytest.mark.parametrize(
    ("change", "most_nv"),
    [
        (lambda s: 1.0, 0.07),
        (lambda s: 1 + 0.2 * s / HOUR_S, 0.12),
        (lambda s: 1.5 - 0.5 * np.exp(-s / HOUR_S), 0.14),
    ],
    ids=["steady", "growing", "warming up"],
)
def test_repeats_accumulate_and_follow_a_drift_with_an_honest_error(change, most_nv):
    rng, errors_v, sigmas_v = np.random.default_rng(0), [], []
    for _ in range(30):
        pooled = ZeroTests(repeats(rng, lambda s: TRUE_V * change(s)))
        for since_s in (0.1 * HOUR_S, HOUR_S, 1.9 * HOUR_S):
            fit = pooled.at(1.7e9 + since_s).measurement
            errors_v += list(fit.volts - TRUE_V * change(since_s))
            sigmas_v += list(np.sqrt(fit.covariance_v2.diagonal()))
    assert np.sqrt(np.mean(np.square(errors_v))) < most_nv * NV
    assert 0.7 < np.sqrt(np.mean(np.square(np.divide(errors_v, sigmas_v)))) < 1.35


def set_down(through):
    comp_v = np.full(3, 1e-4)
    return ArrayVoltages(
        comp_current_a=6,
        comp_segments_v=comp_v + TRUE_V,
        comp_covariance_v2=np.zeros((3, 3)),
        current_a=6,
        segments_v=through * comp_v + TRUE_V,
        covariance_v2=np.zeros((3, 3)),
        potential_v=0.05,
    )


@pytest.mark.parametrize("through", [0.0, 0.5])
def test_the_common_term_is_what_an_error_of_one_sigma_does(through):
    exact, off = (
        found(TRUE_V + np.array([by_v, 0, 0])).removed_from(set_down(through))
        for by_v in (0, 0.4 * NV)
    )
    assert exact.segments_v / exact.comp_segments_v == pytest.approx(through, abs=1e-12)
    moved_v = (through - off.segments_v / off.comp_segments_v) * 1e-4
    assert moved_v / NV == pytest.approx(exact.zero_error_v[:, 0] / NV, abs=1e-4)
    assert not exact.covariance_v2.any()


def test_a_segment_that_no_test_read_puts_its_depths_in_doubt_until_one_does():
    partial = found([*TRUE_V[:2], np.nan])
    partial = Crosstalk.from_dict(json.loads(json.dumps(partial.to_dict(), allow_nan=False)))
    tests = [(0.0, partial), (60.0, found(TRUE_V))]
    alone, both = (pool_crosstalk(some, 0.0) for some in (tests[:1], tests))
    assert [alone.in_doubt(set_down(0.5), tap) for tap in (1, 2)] == [False, True]
    assert both.measurement.volts / NV == pytest.approx(TRUE_V / NV)
    assert both.label != alone.label


def test_what_follows_the_potential_is_kept_while_the_dummy_load_drifts():
    shorted = StageFit(TRUE_V + 10 * NV, (0.01 * NV) ** 2 * np.eye(3))
    first = replace(found(TRUE_V, 0.01 * NV), shorted=shorted, shorted_potential_v=0.05)
    later = pool_crosstalk([(0.0, first), (HOUR_S, found(2 * TRUE_V, 0.01 * NV))], HOUR_S)
    assert (later.shorted.volts - later.measurement.volts) / NV == pytest.approx(10, abs=0.01)
    assert later.measurement.volts / NV == pytest.approx(2 * TRUE_V / NV, abs=0.01)
