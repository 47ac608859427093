"""The live detector: constant memory, for displays and for deciding when to stop."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from dsp.arrays import Bools, Floats
from dsp.detection import kalman
from dsp.detection.result import LEAST_PERIODS, Amplitude
from dsp.errors import DataError
from dsp.flags import Flag

_Words = tuple[Floats, Floats, Floats, Bools]

MOST_TONES = 8
_PRIMING_WORDS = 16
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
        self._waiting: list[tuple[_Words, bool]] | None = []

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
        elif times.size:
            self._prime(self._waiting, words, usable is None)

    def mark_break(self) -> None:
        """Say that the offset may jump here: a trim step, or the gap between two bursts."""
        if self._waiting is not None:
            self._waiting.clear()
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

    def _prime(self, waiting: list[tuple[_Words, bool]], words: _Words, settle: bool) -> None:
        blocks = [*(block for block, _ in waiting), words]
        head = [np.concatenate([block[i][:256] for block in blocks]) for i in range(4)]
        good = np.flatnonzero(head[3] & np.isfinite(head[0] + head[1] + head[2]))[:_PRIMING_WORDS]
        apart_s, change_v = (np.sort(np.abs(np.diff(head[i][good]))) for i in (0, 2))
        if good.size < _PRIMING_WORDS or apart_s[apart_s.size // 2] <= 0:
            if words[0].size > 256:  # a long block with a bad start
                waiting.clear()
                self._prime(
                    waiting,
                    (words[0][256:], words[1][256:], words[2][256:], words[3][256:]),
                    settle,
                )
                return
            waiting.append(
                ((words[0].copy(), words[1].copy(), words[2].copy(), words[3].copy()), settle)
            )
            del waiting[: -4 * _PRIMING_WORDS]
            return
        self._tally[kalman.WORD_S] = apart_s[apart_s.size // 2]
        self._tally[kalman.JUMP_V] = change_v[change_v.size // 2]
        self._waiting = None
        for block in (*waiting, (words, settle)):
            self._run(*block)
