"""The streaming estimate, and the choice of drive frequency."""

import math
import pickle

import numpy as np
import pytest

from dsp.detection import Accumulator, Tone, choose_frequency
from dsp.flags import Flag
from tests.dsp.detection.captures import NV, UV, capture

pytestmark = pytest.mark.slow


def stream(words, size=10**9, tones_hz=()):
    accumulator = Accumulator(tones_hz)
    for start in range(0, words.time_s.size, size):
        accumulator.add(*words.rows(slice(start, start + size)))
    return accumulator


@pytest.mark.parametrize("field", [False, True])
def test_the_estimate_is_unbiased_and_its_sigma_honest(field):
    tones_hz = (2.7, 10.0) if field else ()
    results = [
        stream(capture(seed, field=field, pump_hz=2.7), tones_hz=tones_hz).estimate()
        for seed in range(100)
    ]
    error = np.array([result.amplitude_v for result in results]) - 40 * NV
    scatter = math.sqrt(np.mean(error**2))
    assert abs(error.mean()) < 1.1 * NV
    assert scatter < 4.2 * NV
    assert np.median([result.sigma_v for result in results]) == pytest.approx(scatter, rel=0.25)


@pytest.mark.parametrize("seed", [49, 95, 311, 730, 752, 911])
def test_a_step_on_the_first_edge_is_not_taken_for_the_drive(seed):
    result = stream(capture(seed, field=True, pump_hz=2.7), tones_hz=(2.7, 10.0)).estimate()
    assert result.amplitude_v == pytest.approx(40 * NV, abs=10 * NV)
    assert result.sigma_v < 4.5 * NV


@pytest.mark.parametrize("seed", [617, 1008, 1238, 2780, 3853])
def test_a_spike_just_after_a_step_does_not_become_the_offset(seed):
    result = stream(capture(seed, field=True, pump_hz=2.7), tones_hz=(2.7, 10.0)).estimate()
    assert result.amplitude_v == pytest.approx(40 * NV, abs=10 * NV)
    assert result.sigma_v < 4.5 * NV


@pytest.mark.parametrize("size", [1, 7, 500])
def test_how_the_words_are_batched_does_not_matter(size):
    words = capture(1)
    whole, pieces = stream(words).estimate(), stream(words, size).estimate()
    assert pieces.amplitude_v == pytest.approx(whole.amplitude_v, abs=0.1 * NV)
    assert pieces.sigma_v == pytest.approx(whole.sigma_v, rel=0.02)


def test_its_memory_does_not_grow():
    short, long = (len(pickle.dumps(stream(capture(0, seconds=s), 30))) for s in (8, 200))
    assert long == short


def test_it_gives_no_value_before_it_has_one():
    early = stream(capture(0, seconds=0.4)).estimate()
    assert math.isnan(early.amplitude_v)
    assert early.flags == (Flag.FEW_PERIODS,)


def test_an_announced_step_is_stepped_over():
    words, accumulator = capture(2), Accumulator()
    accumulator.add(*words.rows(slice(0, 975)))
    accumulator.mark_break()
    accumulator.add(*words.plus(30 * UV).rows(slice(975, None)))
    result = accumulator.estimate()
    assert result.amplitude_v == pytest.approx(stream(words).estimate().amplitude_v, abs=1.5 * NV)
    assert result.steps == 0


def test_the_fastest_drive_is_chosen_unless_a_tone_is_on_it():
    candidates_hz = (1.0, 1.5, 2.0)
    assert choose_frequency(candidates_hz, (), 60, 3) == 2.0
    for tone_hz in (2.01, 6.0, 58.0):  # near the drive, on a harmonic, and aliased onto it
        assert choose_frequency(candidates_hz, [Tone(tone_hz, UV)], 60, 3) == 1.5
