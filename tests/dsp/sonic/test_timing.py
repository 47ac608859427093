"""Accuracy with default settings, on waveforms of many kinds."""

import numpy as np
import pytest

from dsp.errors import DataError
from dsp.sonic import Record, measure_slowness
from tests.dsp.sonic.models import (
    berlage,
    damped,
    gabor,
    lobes,
    ricker,
    ringing,
    stepped,
    waveforms,
)

pytestmark = pytest.mark.slow

TRUTH = stepped()


def measure(near, far, step=4.0, spacing=0.3):
    return measure_slowness(Record(near, step * 1e-6), Record(far, step * 1e-6), spacing)


def within(slowness_s_per_m, truth=TRUTH):
    return np.mean(np.abs(slowness_s_per_m * 1e6 / truth - 1) < 0.03)


@pytest.mark.parametrize("wavelet", [lobes, berlage, ringing, damped, gabor, ricker])
def test_a_fading_far_receiver_and_a_sharp_bed(wavelet):
    truth = stepped(600)
    log = measure(*waveforms(truth, wavelet=wavelet, noise=0.03))
    ours, plain = within(log.slowness_s_per_m, truth), within(log.threshold_slowness_s_per_m, truth)
    print(f"{wavelet.__name__}: {ours:.1%} within 3 %; plain threshold timing {plain:.1%}")
    assert ours >= 0.95
    assert plain < ours
    assert within(log.slowness_s_per_m[298:303], truth[298:303]) == 1


@pytest.mark.parametrize(
    "tool",
    [
        {"khz": 5, "offset": 2.5, "noise": 0.005},
        {"khz": 12},
        {"khz": 50},
        {"khz": 100, "step": 1},
        {"step": 10, "khz": 15},
        {"spacing": 0.61},
        {"spacing": 0.15, "step": 2, "noise": 0.01},
        {"offset": 0.45},
        {"noise": 0},
        {"coloured": True},
        {"far_gain": 3},
        {"far_gain": 0.2, "noise": 0.005},
        {"later": 0},
        {"later": 50},
        {"crosstalk": 100},
        {"fired": 100},
    ],
    ids=str,
)
def test_other_tools(tool):
    records = waveforms(TRUTH, wavelet=berlage, **tool)
    log = measure(*records, tool.get("step", 4), tool.get("spacing", 0.3))
    assert within(log.slowness_s_per_m) >= 0.95
    assert 1e-3 / log.channels[0].period_s == pytest.approx(tool.get("khz", 20), rel=0.15)


def hum(traces, rng):
    phases = 0.01 * np.arange(traces.shape[1]) + rng.uniform(0, 7, (len(traces), 1))
    return traces + 0.5 * np.sin(phases)


def spikes(traces, rng):
    traces[rng.choice(len(traces), 20), rng.integers(15, 55, 20)] += rng.uniform(-2, 2, 20)
    return traces


def firing_pulse(traces, rng):
    return traces + 100.0 * (np.arange(traces.shape[1]) < 6)


@pytest.mark.parametrize(
    "spoil",
    [
        hum,
        spikes,
        firing_pulse,
        pytest.param(lambda x, _: np.round(15 * x) + 2048, id="coarse counts"),
        pytest.param(lambda x, _: 1e-9 * np.clip(x, -0.5, 0.5), id="tiny and clipped"),
        pytest.param(lambda x, _: x * (np.arange(x.shape[1]) > 22), id="blanked"),
        pytest.param(lambda x, _: x * np.geomspace(1, 0.03, len(x))[:, None], id="falling gain"),
    ],
)
def test_spoilt_records(spoil):
    rng = np.random.default_rng(0)
    log = measure(*(spoil(traces, rng) for traces in waveforms(TRUTH)))
    assert within(log.slowness_s_per_m) >= 0.95


def test_ripple_that_repeats_on_every_firing_is_not_an_arrival():
    times = 4.0 * np.arange(450)
    ripple = 0.03 * (np.sin(times / 7) + np.sin(times / 9.5)) + 0.1 * damped(times / 40)
    near = np.tile(ripple + lobes((times - 300) / 50) + 8 * lobes((times - 700) / 70), (200, 1))
    far = [np.interp(times - 0.3 * s, times, near[0], left=0) for s in TRUTH]
    log = measure(near, 0.7 * np.array(far))
    assert (within(log.slowness_s_per_m), log.swapped) == (1, False)


@pytest.mark.parametrize(
    "truth",
    [
        np.where(np.abs(np.arange(200) - 90) < 6, 160.0, 450.0),
        np.where(np.arange(200) % 20 == 7, 320.0, 220.0),
        np.linspace(140, 650, 200),
        stepped(1),
        stepped(6),
    ],
    ids=["a fast streak", "beds of one firing", "dolomite to mud", "one firing", "six firings"],
)
def test_other_formations(truth):
    assert within(measure(*waveforms(truth, wavelet=ringing)).slowness_s_per_m, truth) >= 0.98


def test_polarity_wiring_and_order_are_found():
    near, far = waveforms(TRUTH)
    usual = measure(near, far)
    cases = {(1, 0, 0): (-near, -far), (-1, 1, 0): (near, -far), (-1, 0, 1): (far, near)}
    for found, records in cases.items():
        log = measure(*records)
        assert (log.polarity, log.far_inverted, log.swapped) == found
        np.testing.assert_allclose(log.slowness_s_per_m, usual.slowness_s_per_m, rtol=0.01)


def test_crossings_fall_between_samples():
    truth = np.linspace(200, 215, 60)  # just over one sample of transit time
    log = measure(*waveforms(truth, wavelet=berlage, noise=0, crosstalk=0, later=0))
    np.testing.assert_allclose(log.slowness_s_per_m * 1e6, truth, rtol=0.002)


@pytest.mark.parametrize("coloured", [False, True])
def test_sigma_matches_the_scatter(coloured):
    truth = stepped(600)
    log = measure(*waveforms(truth, wavelet=berlage, coloured=coloured))
    assert np.std((log.slowness_s_per_m - truth / 1e6) / log.sigma_s_per_m) == pytest.approx(
        1, abs=0.2
    )


def test_a_shear_wave_timed_for_want_of_the_first_arrival_is_flagged():
    tool = {"offset": 1.8, "far_gain": 0.15, "noise": 0.04, "coloured": True}
    log = measure(*waveforms(TRUTH, wavelet=damped, **tool))
    wrong = log.slowness_s_per_m * 1e6 > 1.5 * TRUTH
    assert wrong.sum() > 50
    for row in np.flatnonzero(wrong):
        assert {"late", "invalid", "unconfirmed"} & set(log.flags[row])


def test_records_that_cannot_be_timed_say_why():
    near, far = waveforms(TRUTH)
    hiss = np.random.default_rng(0).standard_normal((2, *near.shape))
    for records, spacing, message in (
        (hiss, 0.3, "no arrival"),
        ((near, near), 0.3, "different receivers"),
        ((near, 0 * far), 0.3, "flat"),
        ((near, far), 0.03, "check the spacing"),
        ((near, far), 3.0, "check the spacing"),
        ((near, far[1:]), 0.3, "same firings"),
    ):
        with pytest.raises(DataError, match=message):
            measure(*records, spacing=spacing)
