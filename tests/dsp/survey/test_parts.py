"""The banded least squares against dense sums, and beds from a log."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from dsp.inversion import blocked_log
from dsp.survey.banded import Solution, Term
from dsp.survey.blocking import shift_to


def test_the_banded_solution_matches_the_dense_one():
    rng, size, groups = np.random.default_rng(0), 50, 70
    unknowns = rng.permutation(np.arange(groups) % (size - 3))[:, None] + np.arange(4)
    weights, roots, sides = (rng.normal(size=(groups, 2, n)) for n in (4, 3, 3))
    covariance, prior = roots @ roots.swapaxes(1, 2), np.array([0.5, 2.0])
    found = Solution([term := Term(unknowns, weights, covariance, sides)], size, prior)

    dense = np.zeros((groups, 2, size + 2))
    np.put_along_axis(dense, unknowns[:, None].repeat(2, 1), weights, 2)
    dense[..., size:] = sides[..., :2]
    weighted = dense.swapaxes(1, 2) @ np.linalg.inv(covariance)
    inverse = np.linalg.inv((weighted @ dense).sum(0) + np.diag([0] * size + [*prior**-2]))
    best = inverse @ (weighted @ sides[..., 2:]).sum(0)[:, 0]
    assert np.r_[found.local, found.shared] == pytest.approx(best)
    residuals, fitted = found.residuals(term)
    assert residuals == pytest.approx(sides[..., 2] - dense @ best)
    assert fitted == pytest.approx(dense @ inverse @ dense.swapaxes(1, 2))
    sums, variance = found.sums(np.arange(size), np.ones(size), np.arange(size) // 5)
    assert sums == pytest.approx(best[:size].reshape(-1, 5).sum(1))
    assert variance == pytest.approx(
        [inverse[i : i + 5, i : i + 5].sum() for i in range(0, size, 5)]
    )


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
