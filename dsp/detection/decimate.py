"""Bring a fast record down to a few dozen words per half-period, which lose nothing."""

import math
from dataclasses import replace

import numpy as np

from dsp.arrays import Floats
from dsp.detection.design import Design
from dsp.detection.record import Record, place_edges
from dsp.detection.screen import Screen

MOST_HALF_WORDS = 64


def _mended(block: Record) -> tuple[Floats, int]:
    """The voltage with lost words and spikes filled in, and the number of spikes.

    A mean that lacks one word keeps a share of any strong tone, and one with a spike is useless.
    """
    screen = Screen(Design(replace(block, half_words=1.0)), ())  # one bin: no edge is modelled
    faulty = ~block.present
    if not screen.run():
        return np.where(faulty, np.nan, block.voltage_v), 0
    faulty |= screen.spikes
    slots = np.flatnonzero(screen.good)
    between = np.interp(np.arange(len(block)), slots, screen.residual[slots])
    mended = np.where(faulty, block.voltage_v - screen.residual + between, block.voltage_v)
    return mended, int(np.count_nonzero(screen.spikes))


def decimate(record: Record) -> tuple[Record, int, int]:
    """The record in means of whole words, the words in each, and the spikes taken out first."""
    width = math.ceil(record.half_words / MOST_HALF_WORDS)
    if width == 1:
        return record, 1, 0
    voltages, spikes = zip(*map(_mended, record.blocks()), strict=True)
    bursts = np.flatnonzero(record.fresh)
    ends = [*bursts[1:], len(record)]
    first = np.concatenate(
        [np.arange(a, b - width + 1, width) for a, b in zip(bursts, ends, strict=True)]
    )
    slots = first[:, None] + np.arange(width)
    voltage_v = np.concatenate(voltages)[slots].mean(axis=1)
    present = np.isfinite(voltage_v) & (record.present[slots].mean(axis=1) >= 0.5)
    polarity = record.polarity[slots]
    fresh = record.fresh[first]
    fresh[0] = True
    thin = place_edges(
        record.time_s[slots].mean(axis=1), polarity[:, -1], fresh, record.word_s * width
    )
    thin = replace(
        thin,
        voltage_v=np.where(present, voltage_v, 0.0),
        present=present,
        allowed=record.allowed[slots].all(axis=1) & (np.ptp(polarity, axis=1) == 0),
        jump=record.jump[slots].any(axis=1) | fresh,
        nuisance=record.nuisance[slots].mean(axis=1),
        frequency_hz=record.frequency_hz,
    )
    return thin, width, sum(spikes)
