"""The fit's compiled parts against their plain definitions."""

from itertools import product

import numpy as np
from scipy.linalg import cholesky, solve_triangular, toeplitz

from dsp.detection.design import tone_columns
from dsp.detection.noise import whiten
from dsp.detection.screen import _median_of_seven


def test_the_selection_network_gives_the_median():
    out = np.empty(1)
    for bits in product((0.0, 1.0), repeat=7):  # a network that sorts these sorts anything
        _median_of_seven(np.array(bits), out)
        assert out[0] == np.median(bits)


def test_a_tone_keeps_its_phase_across_gaps():
    time_s = 5000 + np.concatenate([np.arange(2000), 2500.37 + np.arange(900)]) / 60
    angle = 2 * np.pi * 50.02 * (time_s - (time_s[0] + time_s[-1]) / 2)
    expected = np.column_stack([np.cos(angle), np.sin(angle)])
    np.testing.assert_allclose(tone_columns(time_s, 50.02)[:, :2], expected, atol=1e-8)


def test_whitening_with_lost_words_is_the_dense_factor():
    rng = np.random.default_rng(0)
    spectrum = 1 / np.abs(np.fft.rfft([1, -1.1, 0.5, -0.2], 1024)) ** 2
    columns, good = rng.standard_normal((300, 5)), rng.random(300) > 0.15
    covariance = toeplitz(np.fft.irfft(spectrum)[:300])[np.ix_(good, good)]
    dense = solve_triangular(cholesky(covariance, lower=True), columns[good], lower=True)
    white = whiten(columns, good, np.arange(300) == 0, spectrum, 22)
    np.testing.assert_allclose(white[good], dense, atol=1e-9)
    assert not white[~good].any()
