"""A station's channels, each fitted as one record in which the drives take turns or run at once.

Drift, tones and the noise run on through every stage. Fitted alone, a stage's bursts of a few
seconds would show too little of them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from dsp.arrays import Bools, Floats
from dsp.detection.design import Design
from dsp.detection.fit import MAINS_HZ, rule_out
from dsp.detection.pool import Pool
from dsp.detection.record import Record, build_record, with_drives
from dsp.detection.result import Amplitude
from dsp.detection.screen import Faults, Screen

_MEMORY_PERIODS = 1.4  # from here on, the whitening is true to 1 % at the drive


@dataclass(frozen=True)
class Screened:
    """What does not belong in one channel. Its arrays have an entry for each word."""

    blocks: list[Faults | None]
    tones_v: Floats
    steps_v: Floats
    """The size of each unannounced step, at the first sound word after it."""
    amplitudes_v: Floats
    """Of each drive, roughly."""


@dataclass(frozen=True)
class Fitted:
    """One channel's amplitudes, and its whitened residual, which shows the noise that it shares."""

    amplitudes: list[Amplitude]
    residual: Floats


@dataclass(frozen=True)
class Channels:
    """The times and the drives that the channels share. The caller names the unsettled words."""

    timeline: Record
    corner_hz: float

    @classmethod
    def of(
        cls, time_s: Floats, drives: Floats, half_words: Sequence[int], corner_hz: float
    ) -> Self | None:
        """``drives`` has a polarity for each word and drive. ``None`` if the words are too few."""
        quickest = np.equal(half_words, min(half_words))  # the others' edges fall on theirs
        edges = drives[:, quickest].sum(axis=1)
        record = build_record((time_s, edges, np.zeros(time_s.size)))
        return cls(with_drives(record, drives, half_words), corner_hz) if record else None

    @property
    def fewest_periods(self) -> float:
        """Of the drive that ran least."""
        drives = self.timeline.drives
        return min(np.count_nonzero(drive.polarity) / (2 * drive.half_words) for drive in drives)

    def screen(
        self,
        voltage_v: Floats,
        usable: Bools,
        trims_s: Sequence[float],
        heard_hz: Sequence[float] = (),
    ) -> Screened:
        """Find a channel's faults. Its offset may jump at ``trims_s``."""
        blocks: list[Faults | None] = []
        tones_v, steps_v = np.zeros((2, voltage_v.size))
        total_v, words = np.zeros((2, len(self.timeline.drives)))
        for screen in self.screens(voltage_v, usable, trims_s, (), heard_hz):
            blocks.append(screen.faults() if screen.usable else None)
            if screen.usable:
                row = screen.design.block.row
                tones_v[row[row >= 0]] = screen.tones_v()[row >= 0]
                steps_v[row[row >= 0]] = screen.steps_v[row >= 0]
                running = screen.good @ np.abs(screen.design.polarities)
                total_v, words = total_v + running * screen.amplitudes_v, words + running
        return Screened(blocks, tones_v, steps_v, total_v / np.maximum(words, 1))

    def fit(
        self,
        voltage_v: Floats,
        usable: Bools,
        trims_s: Sequence[float] = (),
        parts: Sequence[Screened] = (),
        reference: str = "square",
    ) -> Fitted:
        """Fit a channel, or a sum of the channels in ``parts``, whose edges it is held to."""
        drives, word_s = self.timeline.drives, self.timeline.word_s
        pool = Pool(len(drives), reference)
        residuals = [
            pool.add(screen) if screen.usable else np.zeros(screen.good.size)
            for screen in self.screens(voltage_v, usable, trims_s, parts)
        ]
        step_v = max((float(np.abs(part.amplitudes_v).max()) for part in parts), default=0.0)
        amplitudes = [
            pool.amplitude(index, drive.half_words, word_s, True, step_v)
            for index, drive in enumerate(drives)
        ]
        return Fitted(amplitudes, np.concatenate(residuals))

    def screens(
        self,
        voltage_v: Floats,
        usable: Bools,
        trims_s: Sequence[float],
        parts: Sequence[Screened],
        heard_hz: Sequence[float] = (),
    ) -> Iterator[Screen]:
        """Each block of a channel, screened."""
        record = rule_out(self.timeline.holding(voltage_v, usable), 0.0, trims_s)
        for index, block in enumerate(record.blocks()):
            known = [faults for part in parts if (faults := part.blocks[index])]
            screen = Screen(
                Design(block, self.corner_hz, _MEMORY_PERIODS), MAINS_HZ, known, heard_hz
            )
            screen.run()
            yield screen
