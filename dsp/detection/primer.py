"""A small robust fit of the first words, so that the accumulator never starts on a fault."""

from dataclasses import dataclass

import numpy as np

from dsp.arrays import Floats, Ints
from dsp.detection.design import LeastSquares
from dsp.detection.kalman_state import ALIAS_ABOVE_HZ

_MOST_FAULTS = 8
_FAULT = 12.0**2  # in variances of a word: flicker noise alone makes steps of half this size


@dataclass(frozen=True)
class Primer:
    """What the first words show."""

    amplitude_v: float
    word_variance_v2: float
    spikes: list[int]
    steps: list[int]  # the first word after each


def prime(
    time_s: Floats, drives: Floats, voltage_v: Floats, bursts: Ints, tones_hz: Floats
) -> Primer:
    """Fit good words. ``drives`` opens with the polarity, and ``bursts`` numbers each word's."""
    size, along = time_s.size, (time_s - time_s.mean()) / np.ptp(time_s)
    angle = 2 * np.pi * np.outer(time_s - time_s[0], tones_hz)
    waves = np.hstack([np.ones((size, 1)), np.cos(angle), np.sin(angle)])
    restarting = waves[:, [True, *np.tile(tones_hz > ALIAS_ABOVE_HZ, 2)]]
    later = [restarting * (bursts == burst)[:, None] for burst in np.unique(bursts)[1:3]]
    columns = np.hstack([drives, along[:, None] ** np.arange(1, 4), waves, *later])
    freedom = max(size - columns.shape[1], 2 * _MOST_FAULTS)
    faults = np.hstack([np.eye(size), np.tri(size)])
    left = LeastSquares(columns).remove(np.column_stack([faults, voltage_v - voltage_v[0]]))
    chosen, found, variance = [], 0, float(left[:, -1] @ left[:, -1]) / freedom
    for count in range(1, _MOST_FAULTS + 1):  # one fault may hide another, so try them all
        sizes = (left[:, :-1] ** 2).sum(axis=0) + 1e-9
        gains = (left[:, -1] @ left[:, :-1]) ** 2 / sizes
        chosen.append(worst := int(gains.argmax()))
        left -= np.outer(left[:, worst], left[:, worst] @ left / sizes[worst])
        rest = float(left[:, -1] @ left[:, -1]) / (freedom - count)
        if gains[worst] > _FAULT * rest:
            found, variance = count, rest
    chosen = chosen[:found]
    fit = LeastSquares(np.hstack([columns, faults[:, chosen]]))
    return Primer(
        amplitude_v=float(fit.solve(voltage_v - voltage_v[0])[0]),
        word_variance_v2=variance,
        spikes=[index for index in chosen if index < size],
        steps=[index - size for index in chosen if index >= size],
    )
