"""The final fit, on captures that share no code with it."""

import math

import numpy as np
import pytest
from scipy.signal import resample_poly

from dsp.detection import REFERENCES, expected_sigma_v, find_tones, fit_amplitude
from dsp.errors import DataError
from dsp.flags import Flag
from tests.dsp.detection.captures import NV, UV, capture

pytestmark = pytest.mark.slow


def errors(captures, truth_nv=40, **options):
    """Each fit's error in nanovolts, and the same in its own sigmas."""
    results = [fit_amplitude(*words, **options) for words in captures]
    error = np.array([result.amplitude_v for result in results]) / NV - truth_nv
    return error, error * NV / [result.sigma_v for result in results]


def rms(values):
    return math.sqrt(np.mean(np.square(values)))


def assert_right(result, truth_v=40 * NV, most_sigma_v=4.5 * NV):
    assert result.flags == ()
    assert result.sigma_v < most_sigma_v
    assert abs(result.amplitude_v - truth_v) < 3.5 * result.sigma_v


@pytest.mark.parametrize(("field", "most_nv"), [(False, 3.4), (True, 3.6)])
def test_40_nv_over_200_captures(field, most_nv):
    error, z = errors(capture(seed, field=field) for seed in range(200))
    assert rms(error) <= most_nv
    assert abs(error.mean()) < 0.7
    assert 0.90 <= np.mean(np.abs(z) < 1.96) <= 0.99


def test_the_captures_defeat_sign_and_average_as_the_real_noise_does():
    bench, field = (
        np.array([np.nanmean(w.polarity * w.voltage_v) / NV for w in captures])
        for captures in ([capture(seed, field=way) for seed in range(60)] for way in (False, True))
    )
    assert bench.mean() == pytest.approx(0.88 * 40, abs=1.5)
    assert bench.std() == pytest.approx(3.2, rel=0.25)
    assert rms(field - 40) > 200


def test_the_bound_is_the_published_one():
    assert expected_sigma_v(1.0, 32) == pytest.approx(2.99 * NV, rel=0.02)
    assert expected_sigma_v(2.0, 32) == pytest.approx(2.45 * NV, rel=0.02)


@pytest.mark.parametrize("every", [1, 16])
def test_sigma_is_honest_in_real_electrode_noise(shared_data, every):
    noise = np.load(shared_data / "noise" / "mt_Ex_1024Hz_300s_volts.npy").astype(float)
    noise = resample_poly(noise - noise.mean(), 1, every) * 1e-3
    rate_hz, z = 1024 / every, []
    for drive_hz in (0.8, 1.0, 1.28, 1.6, 2.0):
        for part in np.array_split(noise, 10):
            time_s = np.arange(part.size) / rate_hz
            polarity = 1 - 2 * (np.floor(2 * drive_hz * time_s + 1e-9) % 2)
            result = fit_amplitude(time_s, polarity, part + 40 * NV * polarity)
            z.append((result.amplitude_v - 40 * NV) / result.sigma_v)
    assert 0.7 < rms(z) < 1.3
    assert np.abs(z).max() < 4


@pytest.mark.parametrize("amplitude_v", [110 * UV, -3 * UV, 0.1])
@pytest.mark.parametrize("lag_s", [None, 0.002, 0.007, 0.03])
def test_a_noise_free_record_gives_its_plateau(amplitude_v, lag_s):
    result = fit_amplitude(*capture(0, amplitude_v, level=0, lag_s=lag_s))
    assert result.amplitude_v == pytest.approx(amplitude_v, rel=1e-4)
    assert result.flags == ()


@pytest.mark.parametrize("reference", REFERENCES)
def test_every_reference_returns_the_true_amplitude(reference):
    result = fit_amplitude(*capture(3, 10 * UV, field=True), reference=reference)
    assert_right(result, 10 * UV, 6 * NV)


@pytest.mark.parametrize(
    ("rate_hz", "drive_hz"), [(10, 0.25), (25, 0.7), (50, 1.37), (60, 3.75), (400, 2), (2000, 9.3)]
)
def test_the_rate_and_the_drive_come_from_the_columns(rate_hz, drive_hz):
    words = capture(1, 400 * NV, rate_hz=rate_hz, drive_hz=drive_hz, lag_s=0.002, fine=6)
    result = fit_amplitude(*words)
    assert result.word_rate_hz == pytest.approx(rate_hz, rel=1e-3)
    assert result.frequency_hz == pytest.approx(drive_hz, rel=0.01)
    assert_right(result, 400 * NV, 12 * NV)


def test_a_slow_edge_is_left_out_for_longer():
    quick, slow = (fit_amplitude(*capture(0, 5 * UV, lag_s=lag_s)) for lag_s in (0.002, 0.03))
    assert quick.settle_s < 0.09 < slow.settle_s
    assert_right(slow, 5 * UV, 10 * NV)


@pytest.mark.parametrize("amplitude_v", [5 * UV, 100 * UV])
@pytest.mark.parametrize("lag_s", [0.09, 0.13, 0.18])
def test_an_edge_that_never_settles_is_flagged(amplitude_v, lag_s):
    result = fit_amplitude(*capture(0, amplitude_v, lag_s=lag_s))
    assert Flag.UNSETTLED in result.flags
    assert abs(result.amplitude_v - amplitude_v) < 3 * result.sigma_v


@pytest.mark.parametrize("lag_s", [0.25, 0.5])
def test_a_drive_smoothed_into_a_tone_is_flagged_as_one_or_the_other(lag_s):
    flags = fit_amplitude(*capture(0, 100 * UV, lag_s=lag_s)).flags
    assert Flag.UNSETTLED in flags or Flag.INTERFERENCE in flags


@pytest.mark.parametrize("rail_v", [math.inf, 60 * UV])
def test_switching_spikes_do_not_reach_the_result(rail_v):
    def spiked(seed):
        words = capture(seed)
        edges = np.diff(words.polarity, prepend=0) / 2
        spikes = np.convolve(edges, [200 * UV, -90 * UV, 10 * UV, 0.4 * UV])[: edges.size]
        return words.time_s, words.polarity, np.clip(words.voltage_v + spikes, -rail_v, rail_v)

    error, z = errors(map(spiked, range(30)))
    assert abs(error.mean()) < 2
    assert rms(z) < 1.4
    assert fit_amplitude(*spiked(0)).flags == ()


def test_a_clipped_plateau_is_flagged():
    time_s, polarity, voltage_v = capture(0, 100 * UV, analog=lambda t: 3 * UV * t)
    assert Flag.CLIPPED in fit_amplitude(time_s, polarity, np.minimum(voltage_v, 150 * UV)).flags


def test_known_trim_steps_cost_little():
    times_s = [5.02, 11.5, 12.9, 27.3]
    words = capture(2, analog=lambda t: 4 * UV * np.searchsorted(times_s, t))
    result = fit_amplitude(*words, step_times_s=times_s)
    assert_right(result)
    assert result.steps == 0
    assert fit_amplitude(*words).steps == len(times_s)


def test_a_lost_word_may_be_absent_or_nan():
    words = capture(4, field=True)
    with_nan, absent = fit_amplitude(*words), fit_amplitude(*words.rows(~np.isnan(words.voltage_v)))
    assert absent.words_lost == with_nan.words_lost == 16  # of 19: those at an edge do not count
    assert absent.amplitude_v == pytest.approx(with_nan.amplitude_v, abs=0.5 * NV)


def test_many_lost_words_are_flagged():
    words = capture(4)
    result = fit_amplitude(*words.rows(np.random.default_rng(0).random(words.time_s.size) > 0.2))
    assert result.flags == (Flag.LOST_WORDS,)
    assert abs(result.amplitude_v - 40 * NV) < 3 * result.sigma_v


def test_bursts_keep_their_own_offsets():
    assert_right(fit_amplitude(*capture(5, bursts=(8, 4.3))))


@pytest.mark.parametrize("tone_hz", [1.0, 1.004, 1.02, 3.0, 59.0])
def test_a_tone_on_the_drive_is_removed_or_owned_up_to(tone_hz):
    for seed in range(6):
        size_v = 1e4 * UV if tone_hz > 30 else 0.3 * UV  # the converter's notch takes the rest
        words = capture(seed, analog=lambda t: size_v * np.sin(2 * np.pi * tone_hz * t + seed))  # noqa: B023
        result = fit_amplitude(*words)
        assert result.flags or abs(result.amplitude_v - 40 * NV) < 4 * result.sigma_v


@pytest.mark.parametrize("seed", [0, 16])
def test_a_pump_just_above_the_drift_is_one_tone(seed):
    pump, mains = fit_amplitude(*capture(seed, field=True)).tones
    assert (pump.frequency_hz, mains.frequency_hz) == pytest.approx((0.445, 10), abs=0.02)
    assert pump.amplitude_v == pytest.approx(UV, rel=0.05)


def test_sigma_follows_the_noise_of_the_record():
    quiet, loud = (fit_amplitude(*capture(6, level=level)) for level in (8.1 * NV, 81 * NV))
    assert loud.sigma_v / quiet.sigma_v == pytest.approx(10, rel=0.15)


def test_an_amplitude_that_changes_is_flagged():
    words = capture(7, 1 * UV)
    changed = words.plus(0.3 * UV * words.polarity * (words.time_s > 16))
    assert Flag.UNSTEADY in fit_amplitude(*changed).flags


@pytest.mark.parametrize("seconds", [0.1, 0.7, 2.0])
def test_too_few_periods_are_flagged(seconds):
    assert Flag.FEW_PERIODS in fit_amplitude(*capture(0, seconds=seconds)).flags


def test_a_frozen_word_is_not_a_perfect_zero():
    time_s, polarity, _ = capture(0)
    assert Flag.CONVERTER_FAULT in fit_amplitude(time_s, polarity, np.full(1920, 1e-5)).flags


def test_listening_finds_the_pump_and_the_alias_of_mains():
    words = capture(8, 0.0, field=True, pump_hz=2.7, seconds=8)
    tones = find_tones(words.time_s, words.voltage_v)
    assert sorted(tone.frequency_hz for tone in tones[:2]) == pytest.approx([2.7, 10], abs=0.02)
    assert find_tones(words.time_s, capture(8, 0.0, seconds=8).voltage_v) == ()


def test_malformed_arguments_are_refused():
    words = capture(0)
    with pytest.raises(DataError, match="1920 entries for 1919 times"):
        fit_amplitude(words.time_s[1:], words.polarity, words.voltage_v)
    with pytest.raises(DataError, match="leaves nothing"):
        fit_amplitude(*words, settle_s=0.5)
    with pytest.raises(DataError, match="not a reference"):
        fit_amplitude(*words, reference="triangle")
