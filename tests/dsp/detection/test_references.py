"""The references against the thesis's tables and a plain Fourier transform."""

import numpy as np
import pytest

from dsp.detection import REFERENCES, frequency_response, quality_factor
from dsp.detection.references import pulse_shape

pytestmark = pytest.mark.slow

THESIS_Q = {
    "square": {3: 6.74489, 4: 8.9964, 8: 18.0469, 16: 36.0314, 32: 72.3589},
    "sine": {2: 4.5125, 4: 9.1147, 8: 18.2873, 16: 36.6227, 32: 72.9927},
    "sine14": {4: 9.0126, 16: 36.083, 32: 71.9065},
    "sine30": {4: 9.0145, 16: 36.2138, 32: 72.4275},
    "sine130": {4: 9.3097, 16: 37.4382, 32: 75.1654},
}
# Its sine tables stand above its others, though all these main lobes have the same width.
TOLERANCE = {"square": 0.011, "sine": 0.015, "sine14": 0.01, "sine30": 0.01, "sine130": 0.04}


@pytest.mark.parametrize("name", THESIS_Q)
def test_q_reproduces_the_thesis_under_its_convention(name):
    ours = {periods: quality_factor(name, periods, mirrored=True) for periods in THESIS_Q[name]}
    assert ours == pytest.approx(THESIS_Q[name], rel=TOLERANCE[name])


def test_a_real_record_has_half_that_q():
    assert quality_factor("square", 32) == pytest.approx(36.1, abs=0.05)


@pytest.mark.parametrize("name", REFERENCES)
def test_the_response_is_the_transform_of_the_waveform(name):
    cycles = (np.arange(4 * 16380) + 0.5) / 16380
    wave = np.sign(np.sin(2 * np.pi * cycles)) * pulse_shape(name, 2 * cycles % 1)
    spectrum = np.abs(np.fft.rfft(wave, 4 * wave.size))[:500]
    ours = frequency_response(name, np.arange(500) / 16, 4)
    assert ours == pytest.approx(spectrum / spectrum[16], abs=1e-4)


def test_trimming_removes_the_third_harmonic_and_steps_leave_their_images():
    assert frequency_response("trimmed", np.array([3, 5]), 8) == pytest.approx([0, 1 / 5])
    assert frequency_response("sine14", np.array([11, 13]), 8) == pytest.approx([0, 1 / 13])


def test_filters_prints_both_conventions_and_plots(cli, tmp_path):
    rows = cli("filters", "--periods", 32, "--out", tmp_path / "f.png", "--json").rows
    assert [row["reference"] for row in rows] == list(REFERENCES)
    assert (rows[0]["q"], rows[0]["q_thesis"]) == pytest.approx((36.1, 72.3), abs=0.1)
    assert (tmp_path / "f.png").read_bytes().startswith(b"\x89PNG")
