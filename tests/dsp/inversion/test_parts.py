"""The linear algebra against dense sums, and beds from a log."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from dsp.inversion import blocked_log
from dsp.inversion.blocking import shift_to
from dsp.inversion.equations import Equations, Layers, interleaved
from dsp.inversion.search import Edges, Limits
from dsp.inversion.solution import solve

DEPTH_M = 0.5 * np.arange(300)
LAYERS = Layers(np.arange(3.1, 148, 7.0), np.resize([0.5, 0.05, 1.0], 22), 1.0)


def equations(values=None):
    drift = interleaved(0 * DEPTH_M, np.full(len(DEPTH_M) - 1, 8e-4))
    return Equations(DEPTH_M, 0.5, np.full(len(DEPTH_M), 6e-3), drift, values)


def test_columns_match_the_prediction_and_their_own_slopes():
    own, edges_m = equations(), LAYERS.edges_m
    summed = own.beds(edges_m) @ LAYERS.apparent_s_per_m + own.drift
    assert summed == pytest.approx(own.predicted(LAYERS), abs=1e-12)
    slopes = (own.steps(edges_m + 1e-4) - own.steps(edges_m - 1e-4))[:, 1:] / 2e-4
    assert own.shifts(edges_m) == pytest.approx(slopes, abs=1e-9)


def test_the_banded_solution_matches_the_dense_one():
    count, rng = len(DEPTH_M), np.random.default_rng(0)
    leak, through, walk = 5e-5**2, 3e-5**2, 1e-5**2
    ones = np.ones(count)
    band = np.array(
        [
            interleaved(leak * ones, (2 * through + walk) * ones[1:]),
            np.zeros(2 * count - 1),
            interleaved(0 * ones, -through * ones[1:]),
        ]
    )
    root = np.linalg.cholesky(
        np.diag(band[0]) + np.diag(band[2, :-2], -2) + np.diag(band[2, :-2], 2)
    )
    own = equations(equations().predicted(LAYERS) + root @ rng.normal(size=len(root)))
    found = solve(own, band, Edges.given(LAYERS.edges_m), Limits(0.25, 32, 1e3), 1.0, 0 * band[0])

    white = np.linalg.solve(root, np.c_[own.beds(LAYERS.edges_m), own.drift, own.values])
    covariance = np.linalg.inv(white[:, :-1].T @ white[:, :-1])
    *apparent, ratio = covariance @ white[:, :-1].T @ white[:, -1]
    slopes = np.c_[ratio * np.eye(len(apparent)), apparent]
    sigma = np.sqrt(np.diag(slopes @ covariance @ slopes.T))
    assert found.sigma_s_per_m == pytest.approx(sigma, rel=0.01)
    assert (np.abs(found.layers.apparent_s_per_m - apparent) < 0.05 * sigma).all()


@pytest.mark.parametrize(("blur_m", "noise"), [(0.0, 0.0), (0.0, 0.03), (0.3, 0.0)])
def test_a_log_has_one_boundary_for_each_change(blur_m, noise):
    depth_m, tops_m = np.arange(1000, 1040, 0.1), [1010.05, 1020.05, 1022.05, 1030.05]
    logs = np.log([2, 20, 1, 8, 8.5])[np.searchsorted(tops_m, depth_m)]
    logs = gaussian_filter1d(logs, blur_m / 0.1 + 1e-6)
    logs += noise * np.random.default_rng(0).normal(size=len(logs))
    logs[50:53] = np.nan
    beds, boundaries = blocked_log(depth_m, np.exp(logs))
    assert [b.depth_m for b in boundaries] == pytest.approx(tops_m[:3], abs=0.01)
    assert [b.sigma_m for b in boundaries] == pytest.approx([blur_m] * 3, abs=0.05)
    assert beds[1].resistivity_ohmm == pytest.approx(2, rel=0.05)
    assert all(bed.vertical_resistivity_ohmm is None for bed in beds)


def test_a_shift_needs_most_boundaries_to_agree():
    given_m, sigma_m = np.array([10.0, 14.0, 21.0, 22.5]), np.full(4, 0.02)
    assert shift_to(given_m + 0.8, sigma_m, given_m) == pytest.approx(0.8)
    assert shift_to(given_m + np.r_[0, 2.0, 0, 0], sigma_m, given_m) == 0
    assert shift_to(given_m + np.r_[0.01, -0.02, 0.03, 0], sigma_m, given_m) == 0
