"""The wall's fit, on edges made by brute force from steel that it does not assume."""

import numpy as np
import pytest
from scipy.signal import fftconvolve

from dsp.detection.wall import Pattern, Timeline, fit_wall

FINE, HALF, PLATEAUS = 200, 20, 40
AMPLITUDES_V = {Pattern.MEASUREMENT: 70e-6, Pattern.COMPENSATION: 140e-6}


def reversal(taus, sign):
    """The words' departure from a reversal, for a segment made of equal lengths of each tau."""
    time, modes = (np.arange(HALF * FINE) + 0.5) / FINE, np.arange(1, 40)[:, None]
    left = np.mean([2 * (sign**modes * np.exp(-(modes**2) * time / t)).sum(0) for t in taus], 0)
    left = np.concatenate([np.full(3 * FINE, -1.0), left])
    for _ in range(3):
        left = fftconvolve(left, np.ones(FINE) / FINE, "valid")
    return 2 * left[round(0.88 * FINE) + 1 :: FINE][:HALF]


def record(upper, lower, seed=0, noise_v=40e-9):
    """A burst of each stage, with drift, a step and spikes. Also the words that the wall adds."""
    rng, signs = np.random.default_rng(seed), np.resize([1.0, -1.0], PLATEAUS)
    patterns, tails_v, settled_v = [], [], []
    for pattern, amplitude_v in AMPLITUDES_V.items():
        sign = 1 if pattern is Pattern.COMPENSATION else -1
        shapes = np.column_stack([reversal(taus, sign) for taus in (upper, lower)])
        swings = np.diff(signs, prepend=0) / 2
        tails_v.append(amplitude_v * np.kron(swings[:, None], shapes))
        patterns.append(np.outer(np.repeat(signs, HALF), np.arange(3) == pattern))
        settled_v.append(amplitude_v * np.repeat(signs, HALF))
    edges = np.concatenate([start + HALF * np.arange(PLATEAUS + 1.0) for start in (0, 1000)])
    times = np.concatenate([start + 0.88 + np.arange(HALF * PLATEAUS) for start in (0, 1000)])
    tails_v = np.vstack(tails_v)
    volts = tails_v + (np.concatenate(settled_v) + 50e-9 * times + 5e-6 * (times > 333))[:, None]
    volts += rng.normal(0, noise_v, volts.shape) + 20e-6 * (rng.random(volts.shape) < 0.005)
    volts[(np.abs(volts) > 400e-6) | (rng.random(volts.shape) < 0.01)] = np.nan
    return Timeline.of(times, np.vstack(patterns), edges, 1.0), volts, tails_v


def fitted(timeline, volts):
    return fit_wall(timeline, volts, np.zeros(len(timeline.levels), bool), 400e-6)


@pytest.mark.parametrize("spread", [0.0, 0.1], ids=["even steel", "uneven steel"])
@pytest.mark.parametrize("tau", [0.12, 0.3, 0.55, 1.0])
def test_each_segments_time_constant_is_found_and_its_tail_taken_off(tau, spread):
    taus = [(mean * (1 - spread), mean * (1 + spread)) for mean in (tau, 0.8 * tau)]
    timeline, volts, tails_v = record(*taus)
    wall = fitted(timeline, volts)
    assert wall.settling_s(1.0) == pytest.approx((tau, 0.8 * tau), rel=0.03)
    assert wall.slow is None
    kept = timeline.age > wall.unsettled_words
    sign = timeline.levels[timeline.edge].sum(axis=1)
    left_v = (tails_v - wall.tails_v(timeline)) @ [1, -1] * sign
    for stage in np.split(np.arange(sign.size), 2):
        assert abs(left_v[stage][kept[stage]].mean()) < 1.2e-9
    assert wall.unsettled_words <= 4 + 7 * tau  # waiting for the tail to go would take 3 + 13 tau


def test_words_without_edges_show_no_wall():
    timeline, volts, _ = record([0.3], [0.3])
    assert fitted(timeline, np.full_like(volts, np.nan)) is None
    assert fitted(timeline, np.random.default_rng(0).normal(0, 40e-9, volts.shape)) is None
