"""Find the quiet time between the firing's crosstalk and the first arrival."""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from dsp.arrays import Floats
from dsp.errors import DataError
from dsp.sonic.record import Record

_SURVEYED = 600  # firings; enough for the statistics of a whole log
_RISE = 2.5
_CLEAN = 1e-4  # of the loudest level: the least noise that a record is taken to have
_SIMULTANEOUS_S_PER_M = 70e-6  # half the slowness of the fastest rock
_LONGEST_WINDOW_S = 60e-6
_RIPPLE = 0.03  # of the loudest level
_LOWEST_HZ = 2500.0
_FAINT = 0.3  # of the near arrival: less than this, ahead of it, is no arrival on the far receiver


@dataclass(frozen=True)
class Quiet:
    """A span that holds only noise on most firings, and the size of what ends it."""

    start_s: float
    end_s: float
    arrival_s: float
    arrival_level: float


def _surveyed(record: Record) -> Floats:
    traces = record.traces[:: 1 + len(record.traces) // _SURVEYED]
    traces = traces[np.ptp(traces, axis=1) > 0]
    if not len(traces):
        raise DataError("one receiver's waveforms are all flat or missing")
    return np.asarray(traces - np.median(traces, axis=1, keepdims=True))


def rough_period_s(record: Record, after_s: float) -> float:
    """From the peak of the slope's spectrum, in which slow, loud tube waves count for less."""
    slopes = np.diff(_surveyed(record), axis=1) * (record.times_s[1:] > after_s)
    power = np.median(np.abs(fft.rfft(slopes * np.hanning(slopes.shape[1]) ** 0.25)) ** 2, axis=0)
    frequencies = fft.rfftfreq(slopes.shape[1], record.interval_s)
    top = max(3, len(power) * 2 // 3)
    usable = slice(np.clip(np.searchsorted(frequencies, _LOWEST_HZ), 2, top - 1), top)
    return float(1 / frequencies[usable][np.argmax((power / (frequencies + 1))[usable])])


class _Level:
    """How loud the log is at each time after the firing, whatever each trace's offset."""

    def __init__(self, record: Record, period_s: float) -> None:
        self.times_s, self.period_s = record.times_s, period_s
        self.period = max(4, round(period_s / record.interval_s))
        size = 2 * max(1, round(min(period_s / 2, _LONGEST_WINDOW_S) / record.interval_s / 2)) + 1
        traces = uniform_filter1d(_surveyed(record), max(1, size // 3))
        variance = uniform_filter1d(traces**2, size) - uniform_filter1d(traces, size) ** 2
        level = np.sqrt(np.quantile(np.maximum(variance, 0), 0.75, axis=0))
        if len(traces) < 20:  # too few to steady it, so steady it in time
            level = uniform_filter1d(level, 2 * size)
        level[: size // 2] = level[: size // 2 + 1].max()
        self.level = np.maximum(level, _CLEAN * level.max())

    def rise(self, after_s: float) -> int | None:
        """The first sample that is well above the quietest one before it."""
        start = int(np.searchsorted(self.times_s, after_s))
        level = self.level[start:]
        least = _RISE * np.minimum.accumulate(level)
        while (risen := level > least).any():
            rise = int(risen.argmax())
            height = self.height(start + rise)
            if height > min(_RISE * float(np.median(level[:rise])), _RIPPLE * level.max()):
                return start + rise
            least = np.maximum(least, 1.5 * height)  # noise that repeats has lulls of its own
        return None

    def crest_s(self, rising_s: float) -> float:
        rise = int(np.searchsorted(self.times_s, rising_s))
        falling = np.diff(self.level[rise:], append=0) < 0
        return float(self.times_s[rise + falling.argmax()])

    def height(self, rise: int) -> float:
        return float(self.level[rise : rise + self.period].max())

    def quiet(self, after_s: float, rise: int) -> Quiet:
        start = int(np.searchsorted(self.times_s, after_s))
        arrival, level = self.height(rise), self.level[start:rise]
        calm = start + np.flatnonzero(level <= 1.5 * max(level.min(), 0.003 * arrival))
        start_s, end_s, arrival_s = self.times_s[[calm[0], calm[-1], rise]].tolist()
        return Quiet(start_s, end_s, arrival_s, arrival)


def _rises(near: _Level, far: _Level, after_s: float) -> list[Quiet]:
    """What ends the quiet time on each receiver; empty if nothing does on one of them."""
    first = near.rise(after_s)
    if first is None:
        return []
    quiet = near.quiet(after_s, first)
    faint = _FAINT * quiet.arrival_level * min(1.0, far.level.max() / near.level.max())
    while (rise := far.rise(after_s)) is not None:
        if far.times_s[rise] + far.period_s > quiet.arrival_s or far.height(rise) > faint:
            return [quiet, far.quiet(after_s, rise)]
        after_s = far.crest_s(far.times_s[rise])
    return []


def find_quiet(
    records: tuple[Record, Record], spacing_m: float, period_s: float, after_s: float
) -> list[Quiet]:
    """Crosstalk reaches both receivers at once, or sooner than sound could: it is passed over."""
    levels = [_Level(record, period_s) for record in records]
    cause = "no arrival rises out of the noise and the firing's crosstalk"
    while quiets := _rises(levels[0], levels[1], after_s):
        times_s = [quiet.arrival_s for quiet in quiets]
        soonest_s = _SIMULTANEOUS_S_PER_M * spacing_m
        if abs(times_s[1] - times_s[0]) >= soonest_s and min(times_s) >= 2 * soonest_s:
            return quiets
        first = int(np.argmin(times_s))
        after_s = levels[first].crest_s(times_s[first])
        cause = (
            f"no arrival takes as long as sound would between receivers {spacing_m:g} m apart: "
            "check the spacing, the time unit, and that the files are of different receivers"
        )
    raise DataError(cause)
