"""Synchronous detection of a square wave of nanovolts."""

from dsp.detection.accumulator import Accumulator
from dsp.detection.fit import find_tones, fit_amplitude, warm_up
from dsp.detection.planning import bench_noise_density, choose_frequency, expected_sigma_v
from dsp.detection.references import REFERENCES, frequency_response, quality_factor
from dsp.detection.result import Amplitude, Tone

__all__ = [
    "REFERENCES",
    "Accumulator",
    "Amplitude",
    "Tone",
    "bench_noise_density",
    "choose_frequency",
    "expected_sigma_v",
    "find_tones",
    "fit_amplitude",
    "frequency_response",
    "quality_factor",
    "warm_up",
]
