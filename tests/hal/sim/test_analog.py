"""The closed forms, against brute-force convolution and the published noise."""

import numpy as np
import pytest
from scipy.signal import welch

from dsp.amplifiers import Spectrum
from hal.sim.analog import Amplifier, AnalogChannel
from hal.sim.disturbances import Disturbances
from hal.sim.settings import Noise
from hal.sim.sinc3 import AmplifierNoise, step_response

T = 1 / 60


def words(channel, count):
    return np.array([channel.word_v(T * (n + 1), T) for n in range(count)])


def disturbed(count=3600, **settings):
    channel = AnalogChannel(Amplifier())
    noise = Noise(profile="off", **settings)
    channel.disturb(Disturbances(noise, np.random.default_rng(3), 0.0, 1.5, Spectrum(0.0)))
    return words(channel, count)


@pytest.mark.parametrize("tau", [0.0, 0.12, 0.42, 2.0])
def test_step_response_matches_three_running_means(tau):
    fine = 2000
    time = (np.arange(8 * fine) + 0.5) / fine
    signal = 1 - np.exp(-time / tau) if tau else np.ones_like(time)
    for _ in range(3):
        signal = np.convolve(signal, np.ones(fine) / fine)[: len(time)]
    for age in (0.3, 1.0, 1.9, 2.88, 3.0, 3.88, 6.5):
        assert step_response(age, tau) == pytest.approx(signal[round(age * fine) - 2], abs=1e-3)


@pytest.mark.parametrize("level", [8.1e-9, 13e-9])
def test_noise_has_the_bench_spectrum(level):
    source = AmplifierNoise(np.random.default_rng(0), level, 9.2)
    record = np.concatenate([source.take(4096, T) for _ in range(80)])
    frequency_hz, density = welch(record, 60, nperseg=2400)
    for at_hz in (0.3, 1, 2, 4, 10):
        near = np.abs(frequency_hz / at_hz - 1) < 0.2
        f = frequency_hz[near]
        expected = level**2 * (1 + 9.2 / f) * np.sinc(f * T) ** 6
        assert np.mean(density[near] / expected) == pytest.approx(1, abs=0.12)


def test_sign_and_average_scatters_as_on_the_thesis_bench():
    source = AmplifierNoise(np.random.default_rng(1), 8.1e-9, 9.2)
    sign = np.where(np.arange(1920) % 60 < 30, 1, -1)
    scatter_v = np.std([np.mean(sign * source.take(1920, T)) for _ in range(500)])
    assert scatter_v == pytest.approx(3.07e-9, rel=0.1)


def test_gain_offset_drift_and_saturation():
    channel = AnalogChannel(Amplifier(1e4, 1e-5, 20e-6, 1e-7, saturation_v=2.0))
    channel.set_level("signal", 100e-6, 0.0)
    assert words(channel, 600)[-1] == pytest.approx(1e4 * 121e-6 * (1 + 1e-4), rel=1e-5)
    channel.set_level("trim", -400e-6, 10.0)
    assert channel.word_v(11.0, T) == -2.0


def test_fifty_hertz_mains_comes_out_attenuated_at_ten_hertz():
    spectrum = np.abs(np.fft.rfft(disturbed(mains_v=100e-6))) / 1800
    assert spectrum.argmax() == 600
    assert spectrum.max() == pytest.approx(100e-6 * (0.5 / (np.pi * 5 / 6)) ** 3, rel=1e-3)


def test_each_field_disturbance_has_its_own_setting():
    assert not disturbed().any()
    assert np.std(disturbed(pump_v=1e-6)) == pytest.approx(1e-6 / 2**0.5, rel=0.01)
    assert 0 < abs(disturbed(offset_v=300e-6)[0]) <= 300e-6
    assert 0 < abs(disturbed(ramp_v_per_s=2e-6)[-1]) <= 120e-6
    assert abs(disturbed(settling_v=50e-6)[1200]) == pytest.approx(50e-6 / np.e, rel=0.01)
    stepped = np.abs(disturbed(step_v=5e-6))
    assert (stepped[0], stepped[-1]) == (0, 5e-6)
    assert 8 <= np.count_nonzero(np.abs(disturbed(spike_fraction=0.005)) == 20e-6) <= 32
