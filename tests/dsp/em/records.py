"""Records made with none of the product's code: its own waveforms, physics and derivatives."""

from functools import cache

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.signal import chirp, max_len_seq
from scipy.special import j0, j1

from dsp.em import Record

MU0 = 4e-7 * np.pi


@cache
def sheet(conductance_s, height_m=40.0, offset_m=25.0, bessel=j0):
    """A thin sheet by brute-force integration along the real axis."""

    def response(frequency_hz):
        nodes, weights = np.polynomial.legendre.leggauss(300)
        root = (nodes + 1) / 2
        k = root**2 * 20 / height_m
        kernel = k**2 * np.exp(-2 * k * height_m) * bessel(k * offset_m) * root * 20 / height_m
        induction = 2j * np.pi * frequency_hz[:, None] * MU0 * conductance_s
        return offset_m**3 * (induction / (2 * k + induction)) @ (kernel * weights)

    return smooth(response)


def smooth(response, count=120):
    """Evaluate a slow response at a few frequencies and interpolate."""
    knots = np.geomspace(0.5, 5e5, count)
    spline = CubicSpline(np.log(knots), response(knots))
    return lambda frequency_hz: spline(np.log(np.clip(frequency_hz, 0.5, 5e5)))


def nothing(frequency_hz):
    return np.zeros(len(frequency_hz), dtype=complex)


def waveform(kind, phase):
    """One cycle against phase, from 0 to 1."""
    if kind in ("sweep", "log"):
        method = "linear" if kind == "sweep" else "log"
        return chirp(phase, 165 / 80, 1, 5280 / 80, method=method, phi=-90)
    if kind == "prbs":
        return 2.0 * max_len_seq(7)[0][(phase * 127).astype(int) % 127] - 1
    if kind == "pulse":
        half = phase * 2 % 1
        return np.where(half < 0.2, np.sin(np.pi * half / 0.2), 0) * np.where(phase < 0.5, 1, -1)
    if kind == "unipolar":
        return np.where(phase < 0.08, np.sin(np.pi * phase / 0.08), 0)
    if kind == "sawtooth":
        return np.where(phase < 0.9, phase / 0.9, (1 - phase) / 0.1)
    if kind == "tones":
        return sum(np.sin(2 * np.pi * k * phase + k) / k**0.5 for k in (3, 7, 17, 41, 67))
    assert kind == "square"
    return np.where(phase < 0.5, 1.0, -1.0)


def make(
    response,
    kind="sweep",
    rate_hz=48000.0,
    repetition_hz=80.0,
    cycles=32,
    gain=1e-6,
    noise=1e-3,
    current_noise=0.0,
    swing=0.05,
    derivative="spectral",
    delay_s=0.0,
    receiver=None,
    start=0.3,
    seed=0,
    primary=1.0,
):
    """Filter a longer record as a whole, sharp edges aliased and all, and cut a piece from it."""
    rng = np.random.default_rng(seed)
    period = rate_hz / repetition_hz
    count, margin = round(cycles * period), round(8 * period)
    time_s = np.arange(-margin, count + margin) / rate_hz
    current = waveform(kind, (time_s * repetition_hz + start + 1e-9) % 1)
    fade = np.sin(np.pi / 2 * np.minimum(np.arange(len(time_s)) / (2 * period), 1)) ** 2
    spectrum = np.fft.rfft(current * fade * fade[::-1])
    frequency_hz = np.fft.rfftfreq(len(time_s), 1 / rate_hz)
    spectrum *= np.exp(-2j * np.pi * frequency_hz * delay_s)
    if receiver:
        spectrum *= receiver(frequency_hz)

    def voltage(field, how):
        if how == "spectral":
            return np.fft.irfft(field * 2j * np.pi * frequency_hz, len(time_s))
        samples = np.fft.irfft(field, len(time_s))
        return (np.gradient(samples) if how == "central" else np.diff(samples, prepend=0)) * rate_hz

    mixed = derivative == "mixed"
    direct = voltage(spectrum, "central" if mixed else derivative)
    ground = voltage(spectrum * response(frequency_hz), "spectral" if mixed else derivative)
    total = primary * direct * (1 + swing * (time_s - time_s.mean())) + ground
    cut = slice(margin, margin + count)
    total = total[cut] + direct[cut].std() * (0.3 + noise * rng.standard_normal(count))
    measured = current[cut] + current.std() * (0.1 + current_noise * rng.standard_normal(count))
    return Record(rate_hz, 20 * measured, {"z": gain * total})


def radial_sheet(conductance_s):
    return sheet(conductance_s, bessel=j1)
