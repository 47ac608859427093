"""Instants at which the voltage departs from the current's derivative in every cycle.

A switching spike does that, and so does a corner too sharp for the sample rate. Averaging cannot
remove what repeats, so a few samples around each such instant are left free in the fit.
"""

from dataclasses import replace

import numpy as np
from scipy.signal import find_peaks

from dsp.arrays import Complexes, Floats
from dsp.em.problem import Observation
from dsp.em.receiver import Receiver, Setting, Settled, choose_receiver, settle

MAX_EDGES = 6
_SAMPLES = np.arange(-3, 4)
_FINE = 4  # points in a sample


def _in_time(amplitudes: Complexes, setting: Setting) -> tuple[Floats, Complexes]:
    """Instants in samples, and the analytic signal of one cycle."""
    period = 2 * np.pi / setting.step
    spectrum = np.zeros(_FINE * round(period), dtype=complex)
    spectrum[np.round(setting.angle / setting.step).astype(int)] = amplitudes
    return np.linspace(0, period, len(spectrum), endpoint=False), np.fft.ifft(spectrum)


def _corners(seen: Observation, setting: Setting) -> list[float]:
    """Where the current's highest harmonics come from."""
    upper = np.clip(setting.angle / setting.angle[-1] - 0.4, 0, None) / 0.6
    instants, signal = _in_time(seen.drive * np.sin(np.pi * upper) ** 2, setting)
    envelope = np.abs(signal)
    shift = int(envelope.argmin())  # so that no peak is cut by the end of the cycle
    peaks = find_peaks(np.roll(envelope, -shift), height=0.2 * envelope.max())[0]
    return list(np.roll(instants, -shift)[peaks]) if len(peaks) <= MAX_EDGES else []


def _worst_instant(settled: Settled, setting: Setting) -> float:
    problem = settled.problem
    left = problem.data - problem.split(problem.columns(settled.fit.secondary[:, None]))[1][:, 0]
    weighted = np.sqrt(problem.seen.weight) * (np.array([1, 1j]) @ left.reshape(2, -1))
    instants, signal = _in_time(weighted, setting)
    return float(instants[np.abs(signal.real).argmax()])


def _freeing(instants: list[float], seen: Observation, setting: Setting) -> Setting:
    # Relative to the current, the samples keep their place in the cycle from window to window.
    impulses = np.exp(-1j * np.outer(setting.angle, np.add.outer(instants, _SAMPLES)))
    return replace(setting, ignored=np.c_[setting.ignored, impulses / seen.drive[:, None]])


def _noise(settled: Settled) -> float:
    return settled.problem.noise(settled.fit)


def free_edges(
    probes: list[Observation], receiver: Receiver, setting: Setting
) -> tuple[Receiver, Setting]:
    """If a few instants of the cycle cause much of the misfit, leave them out of the fit."""
    seen = probes[len(probes) // 2]
    before = settle(seen, receiver, setting)
    noise, chosen = _noise(before), (receiver, setting)
    corners, worst = _corners(seen, setting), [_worst_instant(before, setting)]
    for instants in (corners, worst, corners + worst if corners else []):
        if noise < 1.5 or not 0 < len(instants) * len(_SAMPLES) < 0.6 * before.problem.spare:
            continue
        freed = _freeing(instants, seen, setting)
        # The edges may have misled the choice of receiver, so choose again.
        again = choose_receiver(probes[::2], freed)
        if (after := _noise(settle(seen, again, freed))) < noise / 1.4:
            noise, chosen = after, (again, freed)
    return chosen
