"""The live detector: constant memory, for displays and for deciding when to stop."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dsp.arrays import Bools, Floats
from dsp.detection import kalman
from dsp.detection.result import LEAST_PERIODS, Amplitude
from dsp.errors import DataError
from dsp.flags import Flag

_Words = tuple[Floats, Floats, Floats, Bools]
_Word = tuple[Any, ...]

MOST_TONES = 8
_PRIMING_WORDS = 16
_MOST_WAITING = 128
_SETTLE_WORDS = 3.5
_ALIAS_ABOVE_HZ = 5.0
_LEAST_FREEDOM = 6


class Accumulator:
    """A running amplitude that follows drift and steps over spikes and steps.

    ``tones_hz`` are tones to take out, strongest first, as ``find_tones`` gives them.
    """

    def __init__(self, tones_hz: Iterable[float] = ()) -> None:
        self._tones_hz = np.array(list(tones_hz)[:MOST_TONES], dtype=float)
        if not np.all(np.isfinite(self._tones_hz) & (self._tones_hz > 0)):
            raise DataError("a tone's frequency must be above zero")
        size = kalman.TONES + 4 * self._tones_hz.size
        self._tally = np.zeros(kalman.TALLY_SIZE)
        self._state, self._cover = np.zeros(size), np.zeros((size, size))
        self._memory = (self._tally, self._state, self._cover, np.zeros((2, size)))
        kalman.forget(self._tally, self._state, self._cover)
        self._tally[[kalman.SIGN, kalman.LAST_S]] = np.nan
        # The first few words wait here until they show the word rate and the size of the noise.
        self._waiting: list[_Word] | None = []
        self._good = 0

    def add(
        self,
        time_s: ArrayLike,
        polarity: ArrayLike,
        voltage_v: ArrayLike,
        usable: ArrayLike | None = None,
    ) -> None:
        """Take the next words. Without ``usable``, four are left out after each edge."""
        times = np.ascontiguousarray(time_s, dtype=float)
        words = (
            times,
            np.ascontiguousarray(polarity, dtype=float),
            np.ascontiguousarray(voltage_v, dtype=float),
            np.ones(times.size, bool) if usable is None else np.ascontiguousarray(usable, bool),
        )
        if not (times.size,) == times.shape == words[1].shape == words[2].shape == words[3].shape:
            raise DataError("time, polarity, voltage and usable must be rows of equal length")
        if self._waiting is None:
            self._run(words, usable is None)
        else:
            self._prime(self._waiting, words, usable is None)

    def mark_break(self) -> None:
        """Say that the offset may jump here: a trim step, or the gap between two bursts."""
        if self._waiting is not None:
            self._waiting, self._good = [], 0
            return
        # A word of no known polarity closes the open cell and counts for nothing.
        last_s, sign = self._tally[kalman.LAST_S], self._tally[kalman.SIGN]
        if math.isfinite(last_s):
            self._run(
                (np.array([last_s]), np.zeros(1), np.full(1, np.nan), np.ones(1, bool)), False
            )
            self._tally[kalman.DRIVEN_S] -= self._tally[kalman.WORD_S]
            self._tally[kalman.SIGN] = sign
        self._tally[[kalman.LAST_S, kalman.LAST_V, kalman.BROKEN]] = np.nan, np.nan, 1.0
        # An alias takes its phase from the word grid, which may restart.
        for tone in np.flatnonzero(self._tones_hz > _ALIAS_ABOVE_HZ):
            for index in (kalman.TONES + 4 * tone, kalman.TONES + 4 * tone + 2):
                self._cover[index, index] += kalman.UNKNOWN

    def estimate(self) -> Amplitude:
        """The amplitude so far: NaN, flagged ``few_periods``, until the words can give one."""
        tally = self._tally.tolist()
        periods, freedom = tally[kalman.PULSES] / 2, tally[kalman.FREEDOM]
        variance = float(self._cover[kalman.AMPLITUDE, kalman.AMPLITUDE])
        if freedom < _LEAST_FREEDOM or variance > 1e-6 * kalman.UNKNOWN:
            return Amplitude(math.nan, math.nan, (Flag.FEW_PERIODS,), periods=periods)
        return Amplitude(
            amplitude_v=float(self._state[kalman.AMPLITUDE]),
            sigma_v=math.sqrt(variance * tally[kalman.SQUARES] / (freedom - 2)),  # Student's t
            flags=(Flag.FEW_PERIODS,) if periods < LEAST_PERIODS else (),
            frequency_hz=periods / tally[kalman.DRIVEN_S],
            periods=periods,
            words_used=int(tally[kalman.WORDS]),
            word_rate_hz=1 / tally[kalman.WORD_S],
            spikes=int(tally[kalman.JUMPS]),
        )

    def _run(self, words: _Words, settle: bool) -> None:
        settle_s = _SETTLE_WORDS * self._tally[kalman.WORD_S] if settle else 0.0
        kalman.accumulate(words, settle_s, self._tones_hz, self._memory)

    def _prime(self, waiting: list[_Word], words: _Words, settle: bool) -> None:
        """Hold words back until enough good ones show the word rate and the size of the noise."""
        for index, word in enumerate(zip(*words, strict=True)):
            waiting.append((*word, settle))
            del waiting[:-_MOST_WAITING]
            self._good += bool(word[3] and math.isfinite(word[0] + word[1] + word[2]))
            if self._good >= _PRIMING_WORDS and self._start(waiting):
                time_s, polarity, voltage_v, usable = (part[index + 1 :] for part in words)
                self._run((time_s, polarity, voltage_v, usable), settle)
                return

    def _start(self, waiting: list[_Word]) -> bool:
        time_s, polarity, voltage_v, usable, settle = map(np.array, zip(*waiting, strict=True))
        good = usable & np.isfinite(time_s + polarity + voltage_v)
        apart_s, change_v = (np.sort(np.abs(np.diff(row[good]))) for row in (time_s, voltage_v))
        self._good = 0
        if apart_s.size < _PRIMING_WORDS - 1 or not apart_s[apart_s.size // 4] > 0:
            return False
        self._tally[kalman.WORD_S] = apart_s[apart_s.size // 4]  # the longer ones span edges
        self._tally[kalman.JUMP_V] = change_v[change_v.size // 2]
        self._waiting = None
        self._run((time_s, polarity, voltage_v, usable), bool(settle[-1]))
        return True
