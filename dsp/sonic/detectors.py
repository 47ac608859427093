"""The patents' detectors: a threshold arms, and the next zero crossing or peak gives the time."""

from dataclasses import dataclass

import numpy as np

from dsp.arrays import Floats
from dsp.sonic.channel import Channel

_FINE = np.linspace(-1.0, 0.0, 9)  # samples before the first one past a crossing


@dataclass(frozen=True)
class Timing:
    """One detector on one receiver, for each firing; NaN where it never fired."""

    armed_s: Floats
    """When the waveform passed the threshold, which is all that plain timing knows."""
    time_s: Floats
    sigma_s: Floats


def _level_crossing(channel: Channel, past_s: Floats, levels: Floats) -> tuple[Floats, Floats]:
    """The time and slope at which each waveform passed its level, within a sample before."""
    record = channel.record
    values = record.at(past_s[:, None] + _FINE * record.interval_s) - levels[:, None]
    index = np.maximum(np.argmax(values * values[:, -1:] > 0, axis=1), 1)
    rows, step_s = np.arange(len(values)), (_FINE[1] - _FINE[0]) * record.interval_s
    slopes = (values[rows, index] - values[rows, index - 1]) / step_s
    slopes[slopes == 0] = np.nan
    back_s = np.clip(values[rows, index] / slopes, 0, step_s)
    return past_s + _FINE[index] * record.interval_s - back_s, slopes


def _peak(channel: Channel, inside_s: Floats, past_s: Floats) -> tuple[Floats, Floats]:
    """The time and curvature of the crest between two times, by a parabola."""
    record, step_s = channel.record, channel.period_s / 16
    lobe = (record.times_s >= inside_s[:, None]) & (record.times_s < past_s[:, None])
    crest_s = record.times_s[np.argmax(np.abs(record.traces) * lobe, axis=1)]
    crest_s[np.isnan(past_s)] = np.nan
    for _ in range(3):
        before, here, after = record.at(crest_s[:, None] + step_s * np.array([-1, 0, 1])).T
        bend = np.where(before + after == 2 * here, np.nan, before + after - 2 * here)
        crest_s = crest_s + step_s * np.clip((before - after) / (2 * bend), -2, 2)
    return crest_s, bend / step_s**2


def detect(channel: Channel, levels: Floats, *, peaks: bool = False, later: int = 0) -> Timing:
    """Time the half-cycle that first passes each signed level, or the one ``later`` after it."""
    record = channel.record
    inside_s = record.first(record.traces / levels[:, None] > 1)
    armed_s = _level_crossing(channel, inside_s, levels)[0]
    past_s = channel.crossing_after(inside_s)
    for _ in range(later):
        inside_s, past_s = past_s, channel.crossing_after(past_s)
    if peaks:
        time_s, curvatures = _peak(channel, inside_s, past_s)
        slope_noise = channel.noise * 1.35 * 2 * np.pi / channel.period_s  # of smoothed noise
        return Timing(armed_s, time_s, slope_noise / np.abs(curvatures))
    time_s, slopes = _level_crossing(channel, past_s, np.zeros_like(levels))
    return Timing(armed_s, time_s, channel.noise / np.abs(slopes))
