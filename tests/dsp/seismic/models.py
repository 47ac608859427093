"""Gathers and files made without any of the product's code."""

import struct

import numpy as np

EVENTS = ((0.5, 1800.0), (0.9, 2150.0), (1.3, 2500.0), (1.7, 2900.0))
OFFSETS = np.arange(50.0, 2401.0, 50.0)


def ricker(times, hz):
    square = (np.pi * hz * times) ** 2
    return (1 - 2 * square) * np.exp(-square)


def hyperbolas(offsets, times, events=EVENTS, hz=25.0):
    traces = np.zeros((len(offsets), times.shape[-1]))
    for number, (time, velocity) in enumerate(events):
        arrivals = np.hypot(time, offsets / velocity)
        traces += (-1) ** number * ricker(times - arrivals[:, None], hz)
    return traces


def ray_traced(offsets, times, thicknesses, velocities, hz=30.0):
    """Flat layers by Snell's law; also each reflector's vertical time and rms velocity."""
    traces, truth = np.zeros((len(offsets), len(times))), []
    for count in range(1, len(thicknesses) + 1):
        h, v = np.array(thicknesses[:count]), np.array(velocities[:count])
        sines = np.linspace(0, 0.9995, 3000)[:, None] * v / v.max()
        cosines = np.sqrt(1 - sines**2)
        reach, taken = (2 * h * sines / cosines).sum(1), (2 * h / v / cosines).sum(1)
        traces += ricker(times - np.interp(np.abs(offsets), reach, taken)[:, None], hz)
        truth.append((taken[0], np.sqrt((2 * h * v).sum() / taken[0])))
    return traces, truth


def land(rng, offsets, times, events=EVENTS, noise=0.3):
    """Reflections under ground roll, first breaks, decay, uneven gains and bad traces."""
    x = np.abs(offsets)[:, None]
    traces = hyperbolas(offsets, times + rng.normal(0, 0.0015, x.shape), events, 28.0)
    traces += noise * rng.standard_normal(traces.shape)
    for velocity, hz in ((380, 7), (520, 9), (750, 12)):
        lag = times - x / velocity
        traces += 15 * np.exp(-((lag * hz / 1.5) ** 2)) * np.sin(2 * np.pi * hz * lag)
    traces += 5 * ricker(times - x / 1600, 28) + 3 * ricker(times - 0.12 - x / 2400, 28)
    traces *= np.exp(-1.5 * times) * 10 ** rng.uniform(-1.5, 1.5, x.shape)
    dead, wild, spiked = rng.choice(len(x), 3, replace=False)
    traces[dead] = 0
    traces[wild] = 1e4 * rng.standard_normal(len(times))
    traces[spiked, rng.integers(len(times))] = 1e5
    return traces


# Byte positions from the SEG-Y standard, counted from 1.
FIELDS = {
    "fldr": (9, "i"),
    "cdp": (21, "i"),
    "trid": (29, "h"),
    "offset": (37, "i"),
    "scalco": (71, "h"),
    "sx": (73, "i"),
    "sy": (77, "i"),
    "gx": (81, "i"),
    "gy": (85, "i"),
    "counit": (89, "h"),
    "sstat": (99, "h"),
    "gstat": (101, "h"),
    "tstat": (103, "h"),
    "delrt": (109, "h"),
    "ns": (115, "H"),
    "dt": (117, "H"),
    "cdpx": (181, "i"),
    "sctrh": (215, "h"),
}


def _ibm(values):
    size = np.maximum(np.abs(values), 1e-30)
    power = np.floor(np.log2(size) / 4).astype(np.int64) + 1
    fraction = (size / 16.0**power * 2**24).astype(np.int64)
    return (values < 0).astype(np.int64) << 31 | (power + 64) << 24 | fraction


def write(path, traces, interval, *, order=">", code=5, binary=None, **headers):
    """SEG-Y, or SU if the name ends so. ``binary`` overrides two-byte words by position."""
    count, length = traces.shape
    headers = {"ns": length, "dt": round(interval * 1e6), **headers}
    kind = {1: "u4", 2: "i4", 3: "i2", 5: "f4", 8: "i1"}[code]
    if kind[0] == "i":
        traces = np.round(traces / np.abs(traces).max() * 0.9 * np.iinfo(kind).max)
    samples = (_ibm(traces) if code == 1 else traces).astype(order + kind)
    heads = np.zeros((count, 240), np.uint8)
    for name, values in headers.items():
        byte, form = FIELDS[name]
        column = np.round(np.broadcast_to(values, count)).astype(order + form)
        heads[:, byte - 1 : byte - 1 + column.itemsize] = column[:, None].view(np.uint8)
    front = bytearray()
    if path.suffix != ".su":
        front = bytearray(b"\x40" * 3200 + bytes(400))
        words = {3217: round(interval * 1e6), 3221: length, 3225: code, **(binary or {})}
        for byte, value in words.items():
            struct.pack_into(order + "H", front, byte - 1, value)
    path.write_bytes(bytes(front) + np.hstack([heads, samples.view(np.uint8)]).tobytes())
    return path
