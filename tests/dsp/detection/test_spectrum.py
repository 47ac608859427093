"""The spectrum against closed forms, of noise whose shape it is not told."""

import numpy as np
import pytest
from scipy.signal import lfilter

from dsp.detection.spectrum import noise_spectrum, quiet_screens

RATE_HZ, SIGMA_V = 60.0, 1e-7
TIME_S = np.arange(8000) / RATE_HZ
WHITE_V_PER_RTHZ = SIGMA_V * np.sqrt(2 / RATE_HZ)


def spectrum_of(voltage_v):
    screens = [*quiet_screens(TIME_S[: voltage_v.size], voltage_v, corner_hz=9.2)]
    return noise_spectrum(screens, lambda hz: 1e-16 * (1 + 9.2 / hz))


@pytest.fixture
def white_v():
    return np.random.default_rng(1).normal(0, SIGMA_V, TIME_S.size)


@pytest.mark.parametrize("pole", [0.0, 0.7])
def test_the_level_is_that_of_a_first_order_filter(white_v, pole):
    found = spectrum_of(lfilter([1], [1, -pole], white_v))
    for low_hz, high_hz in (0.5, 2), (2, 8), (8, 30):
        turn = np.exp(2j * np.pi * np.linspace(low_hz, high_hz) / RATE_HZ)
        true = WHITE_V_PER_RTHZ * np.sqrt(np.mean(np.abs(1 - pole * turn) ** -2))
        level, sigma, _ = found.level(low_hz, high_hz)
        assert abs(level - true) < 4.5 * sigma < 0.2 * level
    assert found.tones == ()


def test_faults_leave_the_floor_and_a_tone_keeps_its_power(white_v):
    rng = np.random.default_rng(2)
    voltage_v = white_v + 2e-6 * np.sin(2 * np.pi * 3.3 * TIME_S) + 50e-6 * np.exp(-TIME_S / 20)
    voltage_v[1000:] += 5e-6
    voltage_v[50::200] += 20e-6
    voltage_v[rng.random(TIME_S.size) < 0.02] = np.nan
    found = spectrum_of(voltage_v)
    assert found.level(1, 30)[0] == pytest.approx(WHITE_V_PER_RTHZ, rel=0.05)
    assert (found.steps, found.spikes) == (1, pytest.approx(40, abs=3))
    ((tone, sigma_v),) = found.tones
    assert tone.frequency_hz == pytest.approx(3.3, abs=1e-3)
    assert sigma_v == pytest.approx(SIGMA_V * np.sqrt(2 / TIME_S.size), rel=0.25)
    assert tone.amplitude_v == pytest.approx(2e-6, abs=5 * sigma_v)
    power = found.with_tones_v_per_rthz() ** 2 @ np.diff(found.edges_hz)
    assert power == pytest.approx(2e-6**2 / 2 + SIGMA_V**2, rel=0.01)


def test_too_few_words_give_no_spectrum(white_v):
    assert spectrum_of(white_v[:20]) is None
    assert spectrum_of(np.full(500, np.nan)) is None
