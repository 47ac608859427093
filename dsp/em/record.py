"""A record, cut into windows of whole cycles."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dsp.arrays import Bools, Complexes, Floats, Ints
from dsp.em.averaging import Cycle, Harmonics, average, signal_and_noise
from dsp.em.geometry import Axis
from dsp.em.period import MAX_PERIOD, MIN_PERIOD, find_period
from dsp.errors import DataError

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
