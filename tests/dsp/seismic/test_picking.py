import numpy as np
import pytest

from dsp.errors import DataError
from dsp.seismic import Gather, balance, pick_velocities, scan_velocities, trial_velocities
from dsp.seismic.scan import sum_moveouts
from tests.dsp.seismic.models import EVENTS, OFFSETS, hyperbolas, land, ray_traced

TIMES = 0.004 * np.arange(550)


def picks_of(traces, offsets=OFFSETS, band=28.0):
    gather = balance(Gather(traces, offsets, 0.004), band)
    return pick_velocities(scan_velocities(gather, trial_velocities(1000, 8000)))


def noise(seed, rows=None):
    return np.random.default_rng(seed).standard_normal((rows or len(OFFSETS), len(TIMES)))


def assert_matches(picks, events, share=0.03):
    assert [p.time_s for p in picks] == pytest.approx([t for t, _ in events], abs=0.015)
    assert [p.velocity_m_per_s for p in picks] == pytest.approx([v for _, v in events], rel=share)


@pytest.mark.parametrize("start", [0.0, 0.3, -0.1])
def test_the_kernel_sums_what_a_plain_loop_sums(start):
    traces, offsets, times = noise(0, 5), np.array([0, -130, 400, 1000, 9000.0]), TIMES + start
    velocities = np.array([900.0, 2500.0])
    sums = sum_moveouts(Gather(traces, offsets, 0.004, start), velocities, 0.37)
    for trial, velocity in enumerate(velocities):
        arrivals = np.hypot(times, offsets[:, None] / velocity)
        live = (arrivals <= 1.37 * times + 1e-12) & (arrivals <= times[-1] + 1e-12)
        values = live * [
            np.interp(at, times, row) for at, row in zip(arrivals, traces, strict=True)
        ]
        expected = [values.sum(0), (values**2).sum(0), live.sum(0)]
        np.testing.assert_allclose(sums[:, trial, :-1], np.array(expected)[:, :-1], atol=3e-3)


@pytest.mark.parametrize("seed", range(4))
def test_picks_on_ray_traced_layers_are_within_three_percent_of_the_rms_velocity(seed):
    traces, truth = ray_traced(OFFSETS, TIMES, [400, 450, 500, 700], [1600, 2200, 2900, 3600])
    assert_matches(picks_of(traces + 0.5 * noise(seed)), truth)


def test_clean_data_give_one_exact_pick_for_each_event():
    assert_matches(picks_of(hyperbolas(OFFSETS, TIMES)), EVENTS, 0.001)


def test_sigma_matches_the_scatter_when_noise_is_as_strong_as_the_signal():
    errors = []
    for seed in range(12):
        picks = picks_of(hyperbolas(OFFSETS, TIMES) + noise(seed))
        assert_matches(picks, EVENTS)
        pairs = zip(picks, EVENTS, strict=True)
        errors += [(p.velocity_m_per_s - v) / p.sigma_m_per_s for p, (_, v) in pairs]
    assert 0.6 < np.sqrt(np.mean(np.square(errors))) < 1.4


@pytest.mark.parametrize("seed", range(4))
def test_ground_roll_first_breaks_and_bad_traces_are_not_picked(seed):
    rng = np.random.default_rng(seed)
    offsets = rng.uniform(-2000, 2000, 30)
    assert_matches(picks_of(land(rng, offsets, TIMES), offsets, 50.0), EVENTS)


def test_noise_gives_no_picks():
    assert [picks_of(noise(seed)) for seed in range(10)] == [[]] * 10


def test_multiples_are_left_out_but_a_constant_velocity_is_kept():
    ringing = (*EVENTS, (1.0, 1800.0), (1.5, 1800.0))
    assert_matches(picks_of(hyperbolas(OFFSETS, TIMES, ringing) + 0.3 * noise(1)), EVENTS)
    steady = ((0.5, 2000.0), (1.0, 2000.0), (1.5, 2000.0))
    assert_matches(picks_of(hyperbolas(OFFSETS, TIMES, steady) + 0.3 * noise(1)), steady)


def test_a_slow_layer_is_flagged_and_an_impossible_one_dropped():
    possible = ((0.6, 2600.0), (1.1, 2250.0), (1.7, 2700.0))
    picks = picks_of(hyperbolas(OFFSETS, TIMES, (*possible, (1.4, 1300.0))) + 0.3 * noise(2))
    assert_matches(picks, possible)
    assert [pick.flags for pick in picks] == [(), ("inversion",), ()]


def test_a_short_spread_makes_a_deep_pick_imprecise():
    offsets = OFFSETS / 4
    traces = hyperbolas(offsets, TIMES, [(1.6, 3500.0)]) + 0.6 * noise(3)
    (pick,) = picks_of(traces, offsets)
    assert pick.flags == ("imprecise",)
    assert abs(pick.velocity_m_per_s - 3500) < 3 * pick.sigma_m_per_s


def test_a_dead_gather_is_refused():
    with pytest.raises(DataError, match="no live traces"):
        picks_of(0 * noise(0))
