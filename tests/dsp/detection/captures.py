"""Captures made the way the hardware makes them, sharing no code with the detector.

An analog signal on a fine grid passes through the pipe's lag and a sinc-cubed filter, and each
word carries the bridge's sign at the moment that it is ready.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import lfilter

NV, UV = 1e-9, 1e-6


@dataclass(frozen=True)
class Capture:
    time_s: np.ndarray
    polarity: np.ndarray
    voltage_v: np.ndarray

    def __iter__(self):
        return iter((self.time_s, self.polarity, self.voltage_v))

    def rows(self, keep):
        return Capture(*(column[keep] for column in self))

    def plus(self, voltage_v):
        return replace(self, voltage_v=self.voltage_v + voltage_v)

    def settled(self, words=4):
        """False for the first words of each half-period, as the daemon marks them."""
        index = np.arange(self.time_s.size)
        fresh = (np.diff(self.polarity, prepend=9) != 0) | (np.diff(self.time_s, prepend=0) > 0.5)
        return index - np.maximum.accumulate(np.where(fresh, index, 0)) >= words

    def csv(self):
        lines = (f"{t:.6f},{p:.0f},{v:.10e}" for t, p, v in zip(*self, strict=True))
        return "\n".join(["time_s,polarity,voltage_v", *lines, ""])


def bench_noise(rng, size, rate_hz, level=8.1 * NV):
    """Twice the length is made and half kept, so that the noise is not periodic."""
    frequency = np.fft.rfftfreq(2 * size, 1 / rate_hz)
    frequency[0] = frequency[1]
    shape = level * np.sqrt((1 + 9.2 / frequency) * rate_hz / 2)
    return np.fft.irfft(np.fft.rfft(rng.standard_normal(2 * size)) * shape)[:size]


def field_noise(rng, time_s, drive_hz, pump_hz=None):
    """The analog disturbances: offset, ramp, contact settling, pump, mains and one step."""
    while pump_hz is None or abs(pump_hz - drive_hz) < 0.3:
        pump_hz = rng.uniform(0.2, 5.0)
    return (
        rng.uniform(-300, 300) * UV
        + rng.uniform(-2, 2) * UV * time_s
        + 50 * UV * np.exp(-time_s / rng.choice([20.0, 20.0 / 3]))
        + UV * np.sin(2 * np.pi * pump_hz * time_s + rng.uniform(0, 7))
        + 100 * UV * np.sin(2 * np.pi * 50 * time_s + rng.uniform(0, 7))
        + rng.choice([-5, 5]) * UV * (time_s > rng.uniform(0, time_s[-1]))
    )


def capture(
    seed,
    amplitude_v=40 * NV,
    *,
    field=False,
    drive_hz=1.0,
    seconds=32.0,
    rate_hz=60.0,
    lag_s=0.004,
    level=8.1 * NV,
    bursts=None,
    pump_hz=None,
    analog=None,
    fine=12,
):
    """``lag_s=None`` gives edges that settle at once. ``bursts`` is (seconds on, seconds off)."""
    rng = np.random.default_rng(seed)
    fine_hz, lead = rate_hz * fine, 4 * fine
    on_s, off_s = bursts or (seconds, 0.0)
    starts = [
        lead + round(burst * (on_s + off_s) * fine_hz) + (rng.integers(fine) if burst else 0)
        for burst in range(round(seconds / on_s))
    ]
    span = round(on_s * rate_hz) * fine
    time_s = (np.arange(starts[-1] + span) - lead) / fine_hz
    drive = np.zeros(time_s.size)
    for start in starts:
        halves = np.floor(np.arange(span) * 2 * drive_hz / fine_hz + 1e-9)
        drive[start : start + span] = 1 - 2 * (halves % 2)
    volts = bench_noise(rng, time_s.size, fine_hz, level)
    if lag_s is not None:
        keep = np.exp(-1 / (fine_hz * lag_s)) if lag_s else 0.0
        volts += amplitude_v * lfilter([1 - keep], [1, -keep], drive)
    if field:
        volts += field_noise(rng, time_s, drive_hz, pump_hz)
    if analog:
        volts += analog(time_s)
    for _ in range(3):
        volts = lfilter(np.ones(fine) / fine, 1, volts)
    ready = np.concatenate([start + np.arange(0, span, fine) for start in starts])
    words = Capture(time_s[ready], drive[ready], volts[ready])
    if lag_s is None:
        words = words.plus(amplitude_v * words.polarity)
    if bursts:
        words = words.plus(np.repeat(rng.normal(0, 5 * UV, len(starts)), span // fine))
    if field:
        spikes = (rng.random(ready.size) < 0.005) * rng.choice([-20 * UV, 20 * UV], ready.size)
        words = words.plus(spikes + np.where(rng.random(ready.size) < 0.01, np.nan, 0))
    return words
