"""The transmitter's repetition period, from its current."""

import numpy as np
from scipy import fft
from scipy.signal import detrend

from dsp.arrays import Floats
from dsp.errors import DataError

MIN_PERIOD, MAX_PERIOD = 8, 200_000  # samples
_UPSAMPLING = 4


def _likeness(current: Floats) -> Floats:
    """How well the current matches itself, from -1 to 1, at lags of a quarter of a sample."""
    count = len(current)
    size = 2 * fft.next_fast_len(count, real=True)
    # Sharp edges alias, and then match best at whole samples: soften them.
    softened = fft.irfft(fft.rfft(current, size) / (1 + (fft.rfftfreq(size) / 0.1) ** 2), size)
    softened = softened[:count]
    lag = np.arange(int(0.6 * count) * _UPSAMPLING) / _UPSAMPLING
    product = fft.irfft(np.abs(fft.rfft(softened, size)) ** 2, size * _UPSAMPLING)[: len(lag)]
    energy, edges = np.r_[0, np.cumsum(softened**2)], np.arange(count + 1)
    overlap = np.interp(count - lag, edges, energy) + energy[-1] - np.interp(lag, edges, energy)
    return np.asarray(2 * _UPSAMPLING * product / overlap)


def _near_nyquist(current: Floats) -> float:
    """The share of power at the top of the band, a sign of aliasing that spoils the match."""
    power = np.abs(fft.rfft(current - current.mean())) ** 2
    return float(power[int(0.7 * len(power)) :].sum() / power.sum())


def _summit(likeness: Floats, index: int) -> float:
    """The top of the parabola through a peak and its neighbours."""
    left, middle, right = likeness[index - 1 : index + 2]
    bend = 2 * middle - left - right
    return index + (float(np.clip((right - left) / (2 * bend), -1, 1)) if bend > 0 else 0.0)


def _search(current: Floats) -> tuple[float, float]:
    """The shortest lag that matches about as well as any, and how well."""
    likeness = _likeness(current - current.mean() if len(current) < 5000 else detrend(current))
    inner = likeness[1:-1]
    peaks = 1 + np.flatnonzero((inner > likeness[:-2]) & (inner >= likeness[2:]))
    peaks = peaks[np.minimum.accumulate(likeness)[peaks] < 0]
    if not len(peaks):
        return 0.0, 0.0
    best = likeness[peaks].max()
    slack = 0.03 + 0.2 * (1 - best) + min(2 * _near_nyquist(current), 0.15)
    first = int(peaks[np.argmax(likeness[peaks] >= best - slack)])
    period, cycles = _summit(likeness, first), 1
    while (further := min(4 * cycles, int((len(likeness) - 8) / period))) > cycles:
        start = round(further * period) - 4
        peak = start + int(likeness[start : start + 9].argmax())
        period, cycles = _summit(likeness, peak) / further, further
    return period / _UPSAMPLING, float(likeness[first])


def find_period(current: Floats) -> float:
    """The period in samples, which need not be a whole number."""
    if len(current) < 3 * MIN_PERIOD:
        raise DataError(f"{len(current)} samples are too few to hold three cycles")
    if np.ptp(current) == 0:
        raise DataError("the current never changes, so nothing was transmitted")
    # The transmitter may start late or stop early: look where it is running.
    running = np.flatnonzero(np.abs(current - np.median(current)) > 0.5 * current.std())
    start = int(running[0]) if len(running) and running[0] > len(current) // 3 else 0
    for count in (2**17, 4 * MAX_PERIOD):
        part = current[start : start + count]
        period, likeness = _search(part) if np.ptp(part) else (0.0, 0.0)
        if (likeness > 0.6 and period < count / 16) or len(part) < count:
            break
    if likeness <= 0.6:
        raise DataError(
            "the current does not repeat: the record needs at least three cycles of one waveform, "
            f"each at most {MAX_PERIOD} samples long"
        )
    return period
