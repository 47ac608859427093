"""Recordings for the scope: the simulator's, and real electrode noise through the same filter."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.signal import medfilt, welch

from service.scope.view import View
from tests.service.acquisition.bench import Bench

QUIET_ARRAY = {"amplifier": {"part": "ad8428"}, "tool": {"taps": 8}}
ELECTRODE_HZ, SAMPLES_PER_WORD = 1024, 20


def listened(duration_s=20, **changes):
    bench = Bench(**changes)
    bench.rig.set_down(2000.0, 1)
    return View(bench.station().listen(duration_s), bench.config, simulated=True)


def trace(view, name, current="off"):
    return next(t for t in view.traces if (t.channel.name, t.current) == (name, current))


@cache
def electrode(folder, scale=1e-3):
    """The electrode's view, and Welch's spectrum of its words without and with spikes."""
    volts = scale * np.load(folder / "noise" / "mt_Ex_1024Hz_300s_volts.npy").astype(float)
    rate_hz = ELECTRODE_HZ / SAMPLES_PER_WORD
    filtered = volts
    for _ in range(3):
        filtered = np.convolve(filtered, np.full(SAMPLES_PER_WORD, 1 / SAMPLES_PER_WORD), "valid")
    words_v = filtered[::SAMPLES_PER_WORD] - filtered.mean()
    short = listened(2)
    count, pattern = words_v.size, short.recording
    codes = np.full((count, 3), -1, np.int32)
    codes[:, 0] = pattern.zero_code + np.rint(words_v / pattern.volts_per_code[0])
    recording = replace(
        pattern,
        time_s=np.arange(count) / rate_hz,
        codes=codes,
        polarity=np.zeros((count, 2), np.int8),
        burst=np.zeros(count, np.int32),
        suspect=np.zeros(count, bool),
        period_s=1 / rate_hz,
    )
    middle_v = medfilt(words_v, 7)
    spikes = np.abs(words_v - middle_v) > 4 * np.std(words_v - middle_v)
    both_v = [np.where(spikes, middle_v, words_v), words_v]
    return replace(short, recording=recording), *welch(np.array(both_v), rate_hz, nperseg=1024)
