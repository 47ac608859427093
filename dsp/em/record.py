"""From samples to coherent averages: the period, its harmonics, and windows of whole cycles."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.signal import CZT, detrend

from dsp.arrays import Bools, Complexes, Floats, Ints
from dsp.em.geometry import Axis
from dsp.errors import DataError

# The transmitter's repetition period, from its current.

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


# Coherent averaging, harmonic by harmonic.
# Every pair of neighbouring cycles is weighted by a triangle and transformed at the harmonics of
# the repetition rate. The triangle's spectrum has a double zero at every other harmonic, so neither
# a fractional period, an offset nor an amplitude that is linear in time leaks between them. The
# mean of the pairs is the average cycle, and their scatter is its noise.

TOP_OF_BAND = 0.42  # of the sample rate
_NEIGHBOUR_CORRELATION = 0.25  # of white noise in two triangles that overlap by half


class Harmonics:
    """Transforms a record's cycles; ``period`` is in samples."""

    def __init__(self, period: float) -> None:
        self.period = period
        self.number = np.arange(1, int(TOP_OF_BAND * period) + 1)
        self._length = int(2 * period) + 2
        step = np.exp(-2j * np.pi / period)
        self._transform = CZT(self._length, len(self.number), w=step, a=1 / step)

    def of_pairs(self, signal: Floats, start: float, cycles: int) -> Complexes:
        """Pairs of cycles by harmonics, with phases counted from sample ``start``."""
        begin = start + self.period * np.arange(cycles - 1)[:, None]
        index = np.ceil(begin).astype(int) + np.arange(self._length)
        triangle = np.maximum(1 - np.abs((index - begin) / self.period - 1), 0)
        samples = signal[index.clip(0, len(signal) - 1)]
        spectra = self._transform((samples - samples.mean()) * triangle)
        late = (index[:, :1] - begin) / self.period
        return np.asarray(spectra * np.exp(-2j * np.pi * late * self.number) * 2 / self.period)


@dataclass(frozen=True)
class Cycle:
    """One coil's average cycle, as an amplitude at each harmonic."""

    drive: Complexes
    """The current's derivative, per cycle."""
    voltage: Complexes
    variance: Floats
    """Of ``voltage`` about what ``drive`` explains, so it counts the noise of both."""
    trend: Complexes
    """The change of ``voltage`` per cycle that the current does not explain."""
    rejected: int = 0
    """Pairs of cycles left out for bursts of noise."""


def _smooth_terms(kept: Bools) -> Floats:
    """Orthonormal columns for the mean and, if there are pairs to spare, the trend."""
    time = np.flatnonzero(kept) - np.flatnonzero(kept).mean()
    terms = np.c_[np.ones(len(time)), time][:, : 2 if len(time) >= 5 else 1]
    return np.asarray(terms / np.linalg.norm(terms, axis=0))


def _scatter(pairs: Complexes, kept: Bools) -> Complexes:
    terms = _smooth_terms(kept)
    return np.asarray(pairs[kept] - terms @ (terms.T @ pairs[kept]))


def _variance_of_mean(scatter: Complexes, kept: Bools) -> Floats:
    terms, adjacent = _smooth_terms(kept), np.diff(np.flatnonzero(kept)) == 1
    absorbed = 1 + 2 * _NEIGHBOUR_CORRELATION * (terms[1:] * terms[:-1])[adjacent].sum(axis=0)
    each = np.sum(np.abs(scatter) ** 2, axis=0) / (len(scatter) - absorbed.sum())
    own = each * absorbed[0] / len(scatter)
    # Few pairs give a rough figure: pool neighbouring harmonics, but keep an interfering line.
    width = 2 * int(40 / (len(scatter) - 1)) + 1
    pooled = np.convolve(np.pad(own, width // 2, mode="symmetric"), np.ones(width) / width, "valid")
    return np.where(own > (2 + 8 / len(scatter)) * pooled, own, pooled)


def _quiet(unexplained: Complexes) -> Bools:
    """The pairs that hold no burst of noise, such as lightning."""
    kept = np.ones(len(unexplained), dtype=bool)
    for _ in range(2 if len(kept) >= 7 else 0):
        energy = np.sum(np.abs(_scatter(unexplained, kept)) ** 2, axis=1)
        loud = energy > np.median(energy) * (3 + 10 / unexplained.shape[1])
        kept[np.flatnonzero(kept)[loud]] = False
    return kept


def signal_and_noise(current: Complexes) -> tuple[Floats, Floats]:
    """The power of each harmonic of the average current, and of its noise."""
    kept = _quiet(current)
    noise = _variance_of_mean(_scatter(current, kept), kept)
    return np.abs(current[kept].mean(axis=0)) ** 2, noise


def average(current: Complexes, voltage: Complexes, strong: Bools) -> Cycle:
    """Average the pairs from ``Harmonics``; ``strong`` marks the harmonics that were sent."""
    drive = current * 2j * np.pi * np.arange(1, current.shape[1] + 1)
    cross = np.mean(voltage * drive.conj(), axis=0)
    power = np.mean(np.abs(drive) ** 2, axis=0) + np.finfo(float).tiny
    explained = drive * np.where(strong, cross / power, cross[strong].sum() / power[strong].sum())
    unexplained = voltage - explained
    # The swing scales every harmonic alike, along any curve in time, and is not noise.
    shape = np.where(strong, voltage.mean(axis=0), 0)
    shape /= np.linalg.norm(shape) + np.finfo(float).tiny
    steady = unexplained - np.outer((unexplained @ shape.conj()).real, shape)
    steady /= np.sqrt(1 - np.abs(shape) ** 2 / 2)
    kept = _quiet(steady)
    time = np.flatnonzero(kept) - np.flatnonzero(kept).mean()
    mean = voltage[kept].mean(axis=0)
    # A computed record may have no noise at all.
    floor = 1e-15 * np.mean(np.abs(mean) ** 2) + 1e-200
    return Cycle(
        drive=drive[kept].mean(axis=0),
        voltage=mean,
        variance=_variance_of_mean(_scatter(steady, kept), kept) + floor,
        trend=time @ unexplained[kept] / (time @ time),
        rejected=int(np.sum(~kept)),
    )


# A record, cut into windows of whole cycles.

MIN_CYCLES, MAX_CYCLES = 3, 4096
MAX_HARMONICS = 2048
_PROBES = 6


@dataclass(frozen=True, eq=False)
class Record:
    """Evenly sampled current and voltages. The ``z`` coil is a horizontal loop and is needed."""

    sample_rate_hz: float
    current_a: Floats
    voltage_v: Mapping[Axis, Floats]
    start_s: float = 0.0

    def __post_init__(self) -> None:
        if not 0 < self.sample_rate_hz < np.inf:
            raise DataError("the sample rate must be positive")
        if "z" not in self.voltage_v:
            raise DataError("a record needs the voltage of the z coil")
        for signal in (self.current_a, *self.voltage_v.values()):
            if signal.shape != (len(self.current_a),) or not np.isfinite(signal).all():
                raise DataError("the current and voltages must be finite and equally long")


def spread(indices: Ints, count: int = _PROBES) -> Ints:
    """Up to ``count`` of them, evenly spaced."""
    return np.unique(indices[np.linspace(0, len(indices) - 1, count).round().astype(int)])


class Windows:
    """Finds the period and the harmonics that were sent, and averages any window."""

    def __init__(self, record: Record, cycles: int, repetition_hz: float | None = None) -> None:
        if not MIN_CYCLES <= cycles <= MAX_CYCLES:
            raise DataError(f"a window must hold from {MIN_CYCLES} to {MAX_CYCLES} cycles")
        if repetition_hz is not None and repetition_hz <= 0:
            raise DataError("the repetition rate must be positive")
        if not len(record.current_a) or np.ptp(record.voltage_v["z"]) == 0:
            raise DataError("the voltage never changes, so nothing was received")
        self.record = record
        # Only ratios matter, and numbers near one cannot overflow.
        self._current = record.current_a / (np.abs(record.current_a).max() or 1.0)
        self._volt = float(np.abs(record.voltage_v["z"]).max())
        rate_hz = record.sample_rate_hz
        self.period = rate_hz / repetition_hz if repetition_hz else find_period(self._current)
        if not MIN_PERIOD <= self.period <= MAX_PERIOD:
            raise DataError(
                f"a cycle has {self.period:.4g} samples, and needs {MIN_PERIOD} to {MAX_PERIOD}"
            )
        self.repetition_hz = rate_hz / self.period
        # The triangles are zero at their ends, which may therefore lie just outside the record.
        whole = int((len(self._current) + 1.2) / self.period)
        if whole < MIN_CYCLES:
            raise DataError(
                f"the record holds fewer than {MIN_CYCLES} cycles of {self.repetition_hz:.5g} Hz"
            )
        self.cycles = min(cycles, whole)
        self.count = whole // self.cycles
        self._harmonics = Harmonics(self.period)
        self.running = self._running()
        self.strong = self._strong()

    def _start(self, window: int) -> float:
        return window * self.cycles * self.period - 1

    def samples(self, window: int) -> slice:
        return slice(int(self._start(window)) + 1, int(self._start(window + 1)) + 1)

    def middle_s(self, window: int) -> float:
        return self.record.start_s + (window + 0.5) * self.cycles / self.repetition_hz

    def _pairs(self, signal: Floats, window: int) -> Complexes:
        return self._harmonics.of_pairs(signal, self._start(window), self.cycles)

    def _running(self) -> Bools:
        """The windows in which the transmitter was on."""
        level = np.array([self._current[self.samples(i)].std() for i in range(self.count)])
        return np.asarray(level >= 0.1 * level.max())

    def _strong(self) -> Bools:
        probes = spread(np.flatnonzero(self.running))
        found = [signal_and_noise(self._pairs(self._current, window)) for window in probes]
        power, noise = np.median(found, axis=0)
        strong = (power > 50 * noise) & (power > 1e-6 * power.max())
        strong[np.argsort(-power * strong)[MAX_HARMONICS:]] = False
        if strong.sum() < 3:
            raise DataError(
                f"the current has {strong.sum()} clear harmonics of {self.repetition_hz:.5g} Hz; "
                "it takes three to tell the ground from the primary field"
            )
        return np.asarray(strong)

    def average(self, window: int) -> dict[Axis, Cycle]:
        """Each coil's average cycle."""
        current = self._pairs(self._current, window)
        return {
            axis: average(current, self._pairs(voltage, window) / self._volt, self.strong)
            for axis, voltage in self.record.voltage_v.items()
        }
