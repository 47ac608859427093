"""Clean one receiver's waveforms, and measure their noise and onsets."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter, uniform_filter1d
from scipy.signal import butter, sosfilt

from dsp.arrays import Bools, Floats
from dsp.jit import kernel
from dsp.sonic.quiet import Quiet
from dsp.sonic.record import Record

THRESHOLD_SIGMAS = 4.5
_SMOOTHING_PERIODS = 1 / 12  # a Gaussian: any sharper filter would ring ahead of the arrival
_DRIFT = 0.2  # the high-pass corner, as a share of the arrival's frequency
_CLEAN = 0.004  # of the first arrival: the least noise that a record is taken to have
_NEIGHBOURS = 15
_SWING = 0.55  # of the threshold, which an arrival reaches both ways within a period


def along_log(values: Floats) -> Floats:
    """The running median over neighbouring firings, passing over NaN."""
    known = np.flatnonzero(np.isfinite(values))
    if not len(known):
        return values
    smooth = median_filter(values[known], min(_NEIGHBOURS, len(known)), mode="mirror")
    return np.asarray(np.interp(np.arange(len(values)), known, smooth))


@kernel
def _onsets(traces: Floats, limits: Floats, period: int) -> Floats:
    samples = np.full(len(traces), np.nan)
    for row in range(len(traces)):
        for sample in range(traces.shape[1]):
            if abs(traces[row, sample]) > limits[row]:
                ahead = traces[row, sample : sample + period]
                # A spike, once smoothed, has only one sign.
                if min(ahead.max(), -ahead.min()) > _SWING * limits[row]:
                    samples[row] = sample
                    break
    return samples


@dataclass(frozen=True)
class Channel:
    """Smoothed waveforms that swing about zero and are blank until the gate opens."""

    record: Record
    noise: Floats
    """Each firing's rms before its arrival."""
    gate_s: float
    period_s: float

    def crossing_after(self, times_s: Floats) -> Floats:
        """The first sample past the end of the half-cycle that each time lies in."""
        record = self.record
        signs = np.sign(record.at(times_s[:, None]))
        return record.first((record.times_s > times_s[:, None]) & (record.traces * signs < 0))

    def onsets_s(self, thresholds: Floats) -> Floats:
        """When each firing first passes its threshold, either way, and keeps on swinging."""
        record = self.record
        period = max(3, round(self.period_s / record.interval_s))
        return record.start_s + record.interval_s * _onsets(record.traces, thresholds, period)

    def calm_until_s(self) -> Floats:
        """A period before each firing's onset, or its neighbours' if that is sooner."""
        onsets_s = self.onsets_s(THRESHOLD_SIGMAS * self.noise)
        return np.asarray(np.fmin(onsets_s, along_log(onsets_s)) - self.period_s)

    def measured_period_s(self) -> float:
        """Twice the length of the half-cycle that follows the onset; NaN with no onsets."""
        record, step_s = self.record, self.record.interval_s
        ends_s = [self.crossing_after(self.onsets_s(THRESHOLD_SIGMAS * self.noise))]
        ends_s.append(self.crossing_after(ends_s[0]))
        after = np.column_stack(ends_s)
        high, low = record.at(after), record.at(after - step_s)
        with np.errstate(invalid="ignore"):
            halves_s = np.diff(after - step_s * high / (high - low), axis=1)
        halves_s = halves_s[np.isfinite(halves_s)]
        return 2 * max(float(np.median(halves_s)), step_s) if len(halves_s) else math.nan


def _filtered(traces: Floats, period: float) -> Floats:
    """Smoothed, then rid of offset and drift by a causal filter, which cannot ring ahead."""
    smooth = gaussian_filter1d(traces, _SMOOTHING_PERIODS * period)
    smooth -= smooth[:, : max(2, round(period / 4))].mean(axis=1, keepdims=True)
    return np.asarray(sosfilt(butter(2, _DRIFT / period, "high", fs=1, output="sos"), smooth))


def _noise(traces: Floats, calm: Bools) -> Floats:
    """Each firing has few calm samples, so neighbours pool theirs unless it is plainly louder."""
    own = np.where(traces.any(axis=1), np.mean(traces**2, axis=1, where=calm), np.nan)
    # A mean, with loud firings capped: the median of short estimates runs low.
    shared = uniform_filter1d(np.fmin(own, 4 * along_log(own)), _NEIGHBOURS, mode="mirror")
    return np.asarray(np.sqrt(np.maximum(np.where(own > 6 * shared, own, shared), 0)))


def clean(record: Record, quiet: Quiet, period_s: float, near: Channel | None = None) -> Channel:
    """The noise is measured early in the quiet time, then again up to each firing's own onset.

    On the far receiver, whatever comes before the sound has reached ``near`` is noise too.
    """
    times_s = record.times_s
    gate = int(np.searchsorted(times_s, quiet.start_s))
    traces = np.zeros_like(record.traces)
    live = np.ptp(record.traces, axis=1) > 0
    traces[live, gate:] = _filtered(record.traces[live, gate:], period_s / record.interval_s)
    early_s = quiet.start_s + max((quiet.end_s - quiet.start_s) / 3, 2.5 * record.interval_s)
    opens_s = np.full(len(traces), np.nan) if near is None else near.calm_until_s()
    ends_s = least_s = np.fmax(opens_s, early_s)
    gated = replace(record, traces=np.where(times_s < opens_s[:, None], 0.0, traces))
    for _ in range(3):
        calm = (times_s >= quiet.start_s) & (times_s <= ends_s[:, None])
        noise = np.maximum(_noise(traces, calm), _CLEAN * quiet.arrival_level)
        channel = Channel(gated, noise, quiet.start_s, period_s)
        ends_s = np.fmax(channel.calm_until_s(), least_s)
    return channel
