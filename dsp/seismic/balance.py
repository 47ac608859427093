"""Even out traces so that no loud one, and no ground roll, rules a sum."""

from dataclasses import replace

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from dsp.arrays import Floats
from dsp.seismic.gather import Gather

_BAND_WIDTH = 0.55  # standard deviation in ln(frequency): two octaves, with little ringing
_GAIN_PERIODS = 8.0  # long enough to keep a wavelet's shape
_QUIET = 0.02  # the gain never lifts what is below this share of a trace's rms
_LEVEL_SPREAD = 1.3  # traces this close to the median level keep their true amplitude
_SPIKE = 8.0


def running_power(traces: Floats, samples: float) -> Floats:
    """Mean square under a triangle of about that width at half height."""
    size = 2 * max(1, round(samples / 2)) + 1
    once = uniform_filter1d(traces**2, size, axis=-1)
    return np.asarray(np.maximum(uniform_filter1d(once, size, axis=-1), 0.0))


def equalise(gather: Gather) -> Gather:
    """Drop dead traces, take out constant offsets, and bring odd gains to the gather's level."""
    traces = np.where(np.isfinite(gather.traces), gather.traces, 0.0)
    live = np.ptp(traces, axis=1) > 0
    traces = traces[live]
    if len(traces):
        recorded = traces != 0  # an earlier mute stays a mute
        traces = np.where(recorded, traces - np.median(traces, axis=1, keepdims=True), 0.0)
        # The median ignores ground roll and bursts; the mean serves traces with no noise at all.
        level = np.median(np.abs(traces), axis=1) + 0.2 * np.mean(np.abs(traces), axis=1)
        usual = np.median(level)
        wanted = np.clip(level, usual / _LEVEL_SPREAD, usual * _LEVEL_SPREAD)
        traces *= (wanted / level)[:, None]
    return replace(gather, traces=traces, offsets_m=gather.offsets_m[live])


def _without_spikes(traces: Floats) -> Floats:
    """A lone wild sample would leave the band-pass looking like a wavelet."""
    size = np.pad(np.abs(traces), ((0, 0), (1, 1)))
    beside = np.maximum(size[:, :-2], size[:, 2:])
    noise = np.median(size, axis=1, keepdims=True)
    return np.where((noise > 0) & (size[:, 1:-1] > _SPIKE * (beside + noise)), 0.0, traces)


def balance(gather: Gather, centre_hz: float) -> Gather:
    """Live traces, band-passed about ``centre_hz`` and brought to unit power at all times."""
    gather = equalise(gather)
    count = gather.traces.shape[1]
    period = 1 / (centre_hz * gather.interval_s)
    padded = fft.next_fast_len(count + min(count, int(4 * period)), real=True)
    frequencies = np.maximum(fft.rfftfreq(padded, gather.interval_s), 1e-9)
    response = np.exp(-0.5 * (np.log(frequencies / centre_hz) / _BAND_WIDTH) ** 2)
    spectra = fft.rfft(_without_spikes(gather.traces), padded) * response
    traces = fft.irfft(spectra, padded)[:, :count]
    floor = _QUIET**2 * np.mean(traces**2, axis=1, keepdims=True) + np.finfo(float).tiny
    power = running_power(traces, min(count, _GAIN_PERIODS * period))
    return replace(gather, traces=traces / np.sqrt(power + floor))


def trial_bands_hz(interval_s: float, samples: int) -> Floats:
    """Band centres worth trying: above most ground roll, and well below the Nyquist frequency."""
    highest = min(0.2 / interval_s, 500.0)
    lowest = min(max(15.0, 8 / (samples * interval_s)), highest)
    return np.geomspace(lowest, highest, 1 + round(np.log(highest / lowest) / np.log(1.4)))
