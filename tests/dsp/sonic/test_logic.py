"""Each of the patents' decisions, on firings built to call for it."""

import numpy as np
import pytest

from dsp.errors import DataError
from dsp.sonic import Record, Rules, measure_slowness
from tests.dsp.sonic.models import lobes

TIMES = 4.0 * np.arange(250)
ODD = 20
PERIOD = 40.0


def wave(onset, first=1.0):
    """``first`` scales the first half-cycle alone."""
    cycles = (TIMES - onset) / PERIOD
    return lobes(cycles) * np.where(cycles < 0.5, first, 1.0)


def firings():
    """Forty alike: 75 us across 0.3 m."""
    return np.tile(wave(300), (40, 1)), np.tile(wave(375), (40, 1))


def measure(near, far, **rules):
    noise = 0.004 * np.random.default_rng(0).standard_normal((2, *near.shape))
    rules = Rules(**{"low_threshold": 0.1, "high_threshold": 0.3, **rules})
    return measure_slowness(Record(near + noise[0], 4e-6), Record(far + noise[1], 4e-6), 0.3, rules)


def verdict(log, row=ODD):
    slowness = pytest.approx(log.slowness_s_per_m[row] * 1e6, rel=0.015, nan_ok=True)
    return slowness, log.arrivals[row], set(log.flags[row])


@pytest.mark.parametrize(
    ("rules", "periods"),
    [({}, 0.5), ({"peaks": True}, 0.25), ({"half_cycle": 2}, 1), ({"half_cycle": 4}, 2)],
)
def test_the_point_that_is_timed(rules, periods):
    log = measure(*firings(), **rules)
    assert verdict(log) == (250, "first", set())
    # The filters advance both receivers alike, by up to a tenth of a period.
    assert log.times_s[0, ODD] * 1e6 == pytest.approx(300 + periods * PERIOD, abs=0.1 * PERIOD)


@pytest.mark.parametrize("test", ["window", "skip", "each"])
@pytest.mark.parametrize(("receiver", "onset", "error"), [(0, 300, -PERIOD), (1, 375, PERIOD)])
def test_a_skip_falls_back_to_the_second_arrival(test, receiver, onset, error):
    records = firings()
    records[receiver][ODD] = wave(onset, first=0.2)
    log = measure(*records, test=test, correlate=False)
    assert verdict(log) == (250, "second", {"skip"})
    assert log.threshold_slowness_s_per_m[ODD] * 0.3e6 == pytest.approx(75 + error, abs=5)


def test_a_skip_on_both_receivers_passes():
    near, far = firings()
    near[ODD], far[ODD] = wave(300, first=0.2), wave(375, first=0.2)
    assert verdict(measure(near, far, correlate=False)) == (250, "first", set())


def test_amplitude_stretch_moves_the_threshold_but_not_the_crossing():
    near, far = firings()
    far[ODD] *= 0.5
    log = measure(near, far, low_threshold=0.08)
    assert verdict(log) == (250, "first", set())
    assert 2 < log.threshold_slowness_s_per_m[ODD] * 0.3e6 - 75 < 6


def early_noise():
    near, far = firings()
    far[ODD] -= 0.25 * np.exp(-(((TIMES - 325) / 8) ** 2))
    return near, far


def test_noise_that_arms_the_first_detector_fails_the_window():
    log = measure(*early_noise(), correlate=False)
    assert verdict(log) == (250, "second", {"out_of_window"})


def test_the_skip_test_alone_lets_that_noise_through():
    log = measure(*early_noise(), correlate=False, test="skip")
    assert log.arrivals[ODD] == "first"
    assert log.slowness_s_per_m[ODD] < 150e-6


def bed(step_us):
    near, far = firings()
    far[ODD:] = wave(375 + step_us)
    return near, far


@pytest.mark.parametrize(("window", "arrival"), [(0.65, "held"), (0.75, "first")])
def test_the_window_is_a_share_of_the_period(window, arrival):
    log = measure(*bed(0.7 * PERIOD), correlate=False, window_periods=window, period_s=PERIOD / 1e6)
    assert log.arrivals[ODD] == arrival


def test_without_correlation_the_old_bed_locks_in_until_the_hold_runs_out():
    log = measure(*bed(45), correlate=False, most_held=3)
    assert verdict(log, ODD + 2) == (250, "held", {"invalid", "out_of_window"})
    assert verdict(log, ODD + 3) == (np.nan, None, {"invalid", "out_of_window"})


def test_an_untested_second_arrival_follows_the_bed():
    log = measure(*bed(45), correlate=False, test_second=False)
    assert verdict(log) == (400, "second", {"out_of_window"})


def test_correlation_follows_the_bed():
    log = measure(*bed(45))
    assert verdict(log) == (400, "first", {"boundary"})
    assert verdict(log, ODD + 1) == (400, "first", set())


def test_correlation_overrules_a_wrong_reference():
    assert verdict(measure(*firings(), reference_s_per_m=400e-6)) == (250, "first", {"boundary"})
    alone = measure(*firings(), reference_s_per_m=400e-6, correlate=False)
    assert set(alone.arrivals) == {None}


def test_a_first_firing_that_is_a_cycle_out_does_not_lock_in():
    near, far = firings()
    far[0] *= 0.24  # both thresholds are first passed in a later cycle, or never
    log = measure(near, far, low_threshold=0.1, high_threshold=0.26)
    np.testing.assert_allclose(log.slowness_s_per_m, 250e-6, rtol=0.015)
    assert log.arrivals[:2] == ["correlation", "first"]


def test_each_time_against_its_last_value_sees_a_shift_that_the_difference_hides():
    near, far = firings()
    near[ODD], far[ODD] = wave(325), wave(400)
    assert measure(near, far, correlate=False).arrivals[ODD] == "first"
    assert measure(near, far, correlate=False, test="each").arrivals[ODD] == "held"


@pytest.mark.parametrize("fill", [0.0, np.nan])
def test_a_dead_firing_is_held_and_marked(fill):
    near, far = firings()
    far[[0, ODD]] = fill
    log = measure(near, far)
    assert verdict(log, 0) == (np.nan, None, {"invalid", "no_signal"})
    assert verdict(log) == (250, "held", {"invalid", "no_signal"})
    assert log.sigma_s_per_m[ODD] > log.sigma_s_per_m[ODD - 1]


@pytest.mark.parametrize(
    "rules", [{"window_periods": 70}, {"low_threshold": 0}, {"period_s": 1.0}, {"gate_s": 1.0}]
)
def test_impossible_rules_are_refused(rules):
    with pytest.raises(DataError):
        measure(*firings(), **rules)
