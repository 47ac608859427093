"""Waveforms made without any of the product's code. Times are in microseconds."""

import numpy as np
from scipy.signal import butter, lfilter


def lobes(cycles):
    """Half-sines of set heights, as the patents draw them."""
    heights = np.array([0, 0.3, 1.0, 1.3, 1.0, 0.6, 0.3, 0.1, 0])
    index = np.clip(np.floor(2 * cycles).astype(int) + 1, 0, len(heights) - 1)
    return -np.sin(2 * np.pi * cycles) * heights[index]


def berlage(cycles):
    age = np.maximum(cycles, 0)
    return -np.sin(2 * np.pi * age) * (age / 1.2) ** 2 * np.exp(2 - age / 0.6)


def ringing(cycles):
    age = np.maximum(cycles, 0)
    return -np.sin(2 * np.pi * age) * 1.6 * (1 - np.exp(-age / 1.5)) * np.exp(-age / 6)


def damped(cycles):
    age = np.maximum(cycles, 0)
    return -np.sin(2 * np.pi * age) * np.exp(-age / 1.5)


def gabor(cycles):
    return np.sin(2 * np.pi * cycles) * np.exp(-(((cycles - 1.5) / 0.8) ** 2))


def ricker(cycles):
    square = (np.pi * (cycles - 1)) ** 2
    return (1 - 2 * square) * np.exp(-square)


def stepped(count=200):
    return np.where(np.arange(count) < count // 2, 220.0, 320.0) + 8 * np.sin(np.arange(count) / 9)


def waveforms(
    slowness,
    *,
    seed=0,
    wavelet=lobes,
    khz=20.0,
    step=4.0,
    spacing=0.3,
    offset=0.9,
    noise=0.02,
    far_gain=0.7,
    halved=0.15,
    later=10.0,
    crosstalk=3.0,
    fired=0.0,
    coloured=False,
):
    """The near and far traces: a head wave, then shear and tube waves ``later`` times as loud."""
    rng = np.random.default_rng(seed)
    times = np.arange(0, 600 + 1000 * (offset + spacing), step)
    s = slowness[:, None]
    records = []
    for distance, gain in ((offset, 1.0), (offset + spacing, far_gain)):
        since = times - fired - 50
        traces = wavelet((since - distance * s) * khz / 1e3)
        traces += 0.5 * later * wavelet((since - distance * 1.75 * s) * 0.8 * khz / 1e3)
        traces += later * wavelet((since - distance * np.maximum(720, 2 * s)) * 0.4 * khz / 1e3)
        traces *= gain
        if records:
            traces *= np.where(rng.random(s.shape) < halved, 0.5, 1.0)
        age = np.maximum(times - fired, 0)
        traces += crosstalk * np.exp(-age / 18) * np.sin(age / 5)
        hiss = rng.standard_normal(traces.shape)
        if coloured:
            hiss = lfilter(*butter(2, [0.3 * khz, 1.6 * khz], "band", fs=1e3 / step), hiss)
        records.append(traces + noise * hiss / hiss.std())
    return records


def write(path, depths, traces, *, step=4.0, unit="m"):
    """The layout of a WellCAD export."""
    count = traces.shape[1]
    lines = ["Depth," + ",".join(f"{step * n:.2f} us" for n in range(count)), unit + ", " * count]
    for depth, trace in zip(depths, traces.tolist(), strict=True):
        lines.append(",".join(f"{value:.7g}" for value in (depth, *trace)))
    path.write_text("\n".join(lines) + "\n")
    return path
