"""The live detector: constant memory, for displays and for deciding when to stop."""

import math
from collections.abc import Iterable
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from dsp.arrays import Bools, Floats
from dsp.detection import kalman
from dsp.detection.design import FILTER_WORDS
from dsp.detection.planning import BENCH_CORNER_HZ
from dsp.detection.primer import prime
from dsp.detection.result import LEAST_PERIODS, Amplitude
from dsp.errors import DataError
from dsp.flags import Flag

_Words = tuple[Floats, Floats, Floats, Floats, Bools]

MOST_TONES = 8
_PRIMING_WORDS = 30  # good ones, and three more for each tone
_PRIMING_PULSES = 4  # on one edge a step looks like the drive; two more edges outvote it
_PRIMING_REACH = 16  # words from either end of a pulse: the search for faults grows as the square
_MOST_WAITING = 4096
_LEAST_FREEDOM = 6
_FINE_CELL_S = 1 / 60
_CELLS_PER_PULSE = 3
_FAST_HZ = 1.6  # a faster drive needs every word to know its noise soon enough
_DRIFT_BAND = 0.3  # of the drive frequency: drift is followed up to here
_TONE_BAND, _WIDEST_HZ = 0.1, 0.3  # of its distance from the drive: a tone is followed this far
# How far the logarithm of the noise power at the drive may be from what its whole band implies.
_COLOURS, _COLOUR_CHANCES = np.array([0.05, 0.7]), np.array([0.9, 0.1])


class Accumulator:
    """A running amplitude that follows drift and steps over spikes and steps.

    ``tones_hz`` are tones to take out, strongest first, as ``find_tones`` gives them.
    """

    def __init__(self, tones_hz: Iterable[float] = ()) -> None:
        self._tones_hz = np.array(list(tones_hz)[:MOST_TONES], dtype=float)
        if not np.all(np.isfinite(self._tones_hz) & (self._tones_hz > 0)):
            raise DataError("a tone's frequency must be above zero")
        size = kalman.TONES + 4 * self._tones_hz.size
        self._learnt = np.zeros((2, size + size * size + kalman.TALLY_SIZE))
        self._state, cover, self._tally = np.split(self._learnt[0], [size, size + size * size])
        self._cover = cover.reshape(size, size)
        self._work = np.zeros((kalman.WORK_ROWS, size))
        # The first words wait here until they show the word rate, the drive and the noise.
        self._waiting: _Words | None = None
        self._started = False

    def add(
        self,
        time_s: ArrayLike,
        polarity: ArrayLike,
        voltage_v: ArrayLike,
        usable: ArrayLike | None = None,
        *,
        nuisance: ArrayLike | None = None,
    ) -> None:
        """Take the next words. Without ``usable``, four are left out after each edge.

        ``nuisance`` is a second waveform of unit size, such as another bridge's polarity, whose
        amplitude is fitted alongside.
        """
        times = np.ascontiguousarray(time_s, dtype=float)
        words = (
            times,
            np.ascontiguousarray(polarity, dtype=float),
            np.ascontiguousarray(voltage_v, dtype=float),
            np.zeros(times.size) if nuisance is None else np.ascontiguousarray(nuisance, float),
            np.ones(times.size, bool) if usable is None else np.ascontiguousarray(usable, bool),
        )
        if any(row.shape != (times.size,) for row in words):
            raise DataError("time, polarity, voltage and usable must be rows of equal length")
        settle_words = FILTER_WORDS if usable is None else 0
        taken = 0
        while not self._started and taken < times.size:
            self._wait(_cut(words, slice(taken, taken := taken + 128)), settle_words)
        if self._started:
            self._run(_cut(words, slice(taken, None)), settle_words)

    def mark_break(self) -> None:
        """Say that the offset may jump here: a trim step, or the gap between two bursts."""
        # A word of no polarity and no voltage closes the open cell and counts for nothing.
        tally, gap = self._tally, np.full(1, np.nan)
        if not self._started:
            self._wait((gap, gap, gap, gap, np.zeros(1, bool)), None)
        elif math.isfinite(last_s := tally[kalman.LAST_S]):
            sign, since = tally[[kalman.SIGN, kalman.SINCE]]
            self._run((np.array([last_s]), np.zeros(1), gap, gap, np.zeros(1, bool)), 0)
            tally[kalman.SLOTS] -= 1
            tally[[kalman.SIGN, kalman.SINCE]] = sign, min(since, -1)
            tally[[kalman.LAST_S, kalman.BROKEN]] = -math.inf, 1.0

    def estimate(self) -> Amplitude:
        """The amplitude so far: NaN, flagged ``few_periods``, until the words can give one."""
        tally = self._tally.tolist()
        periods = tally[kalman.PULSES] / 2
        variance = float(self._cover[kalman.AMPLITUDE, kalman.AMPLITUDE])
        if tally[kalman.FREEDOM] < _LEAST_FREEDOM or variance > 1e-6 * kalman.UNKNOWN:
            return Amplitude(math.nan, math.nan, (Flag.FEW_PERIODS,), periods=periods)
        return Amplitude(
            amplitude_v=float(self._state[kalman.AMPLITUDE]),
            sigma_v=math.sqrt(variance * _noise_level(tally)),
            flags=(Flag.FEW_PERIODS,) if periods < LEAST_PERIODS else (),
            frequency_hz=periods / (tally[kalman.SLOTS] * tally[kalman.WORD_S]),
            periods=periods,
            words_used=int(tally[kalman.WORDS]),
            word_rate_hz=1 / tally[kalman.WORD_S],
            spikes=int(tally[kalman.SPIKES]),
            steps=int(tally[kalman.STEPS]),
        )

    def _run(self, words: _Words, settle_words: int) -> None:
        memory = (self._tally, self._state, self._cover, self._work)
        kalman.accumulate(words, settle_words, self._tones_hz, memory, self._learnt)

    def _wait(self, words: _Words, settle_words: int | None) -> None:
        """Hold words back, and start once there are enough. A time of NaN stands for a break."""
        if self._waiting is not None:
            joined = (np.concatenate(rows) for rows in zip(self._waiting, words, strict=True))
            words = tuple(joined)  # type: ignore[assignment]
        self._waiting = words = _cut(words, slice(-_MOST_WAITING, None))
        time_s, polarity, voltage_v, other, usable = words
        breaks = np.isnan(time_s)
        index, turned = np.arange(time_s.size), np.diff(polarity, prepend=np.nan) != 0
        settled = index - np.maximum.accumulate(index * turned) >= (settle_words or 0)
        good = np.flatnonzero(usable & settled & np.isfinite(time_s + polarity + voltage_v + other))
        pulses_s = np.diff(time_s[turned])
        pulses_s, apart_s = pulses_s[pulses_s > 0], np.diff(time_s)
        needed = _PRIMING_WORDS + 3 * self._tones_hz.size
        if settle_words is None or good.size < needed:
            return
        pulse = np.cumsum(np.diff(polarity[good], prepend=np.nan) != 0)
        too_soon = pulse[-1] <= _PRIMING_PULSES and time_s.size < _MOST_WAITING
        if too_soon or not np.any(apart_s > 0):
            return
        single = apart_s < 1.6 * np.quantile(apart_s[apart_s > 0], 0.4)
        drive_hz = 0.5 / (
            float(np.median(pulses_s[1:])) if pulses_s.size > 1 else np.ptp(time_s[good])
        )
        self._tune(float(np.abs(apart_s[single]).mean()), drive_hz)

        place = np.arange(good.size)
        first, beyond = np.searchsorted(pulse, pulse), np.searchsorted(pulse, pulse, "right")
        near_edge = np.minimum(place - first, beyond - 1 - place) < _PRIMING_REACH
        good = good[(place < max(needed, 48)) | (near_edge & (pulse <= _PRIMING_PULSES))]
        drives = np.column_stack([polarity[good], other[good]])
        bursts = np.cumsum(breaks)[good]
        primer = prime(time_s[good], drives, voltage_v[good], bursts, self._tones_hz)
        self._state[kalman.AMPLITUDE] = primer.amplitude_v
        self._state[kalman.LEVEL] = voltage_v[good[0]] - primer.amplitude_v * polarity[good[0]]
        self._tally[kalman.RECENT] = 4 * primer.word_variance_v2 * self._tally[kalman.WORD_S]
        self._tally[[kalman.SPIKES, kalman.STEPS]] = len(primer.spikes), len(primer.steps)
        usable = usable & settled
        usable[good[primer.spikes]], breaks[good[primer.steps]] = False, True
        self._waiting, self._started = None, True
        for start, stop in pairwise([0, *np.flatnonzero(breaks), time_s.size]):
            self.mark_break()
            self._run(_cut((time_s, polarity, voltage_v, other, usable), slice(start, stop)), 0)

    def _tune(self, word_s: float, drive_hz: float) -> None:
        """Suit the filter to the word rate and the drive."""
        tally, (regressor, _, prior, wander) = self._tally, self._work
        fine = self._tones_hz.size or drive_hz > _FAST_HZ
        cell_s = _FINE_CELL_S if fine else 0.5 / (drive_hz * _CELLS_PER_PULSE)
        tally[kalman.CELL_WORDS] = max(1, round(cell_s / word_s) - (not fine))
        tally[[kalman.WORD_S, kalman.LAST_S, kalman.SIGN]] = word_s, -math.inf, math.nan
        tally[kalman.BROKEN] = 1.0
        regressor[[kalman.LEVEL, kalman.SLOW]] = 1.0
        prior[:] = kalman.UNKNOWN
        prior[[kalman.SLOW, kalman.FAST]] = kalman.FLICKER
        prior[kalman.SHARED] = kalman.SHARING / (2 * word_s)
        self._cover[:] = np.diag(prior)
        # A random walk of order n outweighs the noise below the frequency whose power 2n this is.
        drift_hz = _DRIFT_BAND * drive_hz
        wander[kalman.CURVE] = (2 * math.pi * drift_hz) ** 6 * (1 + BENCH_CORNER_HZ / drift_hz) / 2
        band_hz = np.clip(_TONE_BAND * np.abs(self._tones_hz - drive_hz), 0.02, _WIDEST_HZ)
        power = (2 * np.pi * band_hz) ** 4 * (1 + BENCH_CORNER_HZ / self._tones_hz)
        wander[kalman.TONES + 1 :: 2] = np.repeat(power, 2)
        tally[kalman.FOLLOWED_HZ] = drift_hz + 2 * band_hz.sum()


def _cut(words: _Words, part: slice) -> _Words:
    time_s, polarity, voltage_v, other, usable = words
    return time_s[part], polarity[part], voltage_v[part], other[part], usable[part]


def _noise_level(tally: list[float]) -> float:
    """The noise power at the drive.

    All the cells measure it steadily, but only if it has the bench's colour. The pulses measure it
    whatever its colour, but roughly, so they count as far as they contradict the cells.
    """
    # The filter takes the noise in the bands that it follows for drift or a tone.
    followed = 2 * tally[kalman.FOLLOWED_HZ] * tally[kalman.SLOTS] * tally[kalman.WORD_S]
    cells = max(tally[kalman.FREEDOM] - followed, 0.6 * tally[kalman.FREEDOM])
    level = tally[kalman.SQUARES] / (cells - 2)  # Student's t
    freedom = (tally[kalman.PULLS] - 1) / 1.5  # neighbouring pairs share a pulse
    if freedom < 2 or not (level > 0 and tally[kalman.PULL_SQUARES] > 0):
        return level
    apart = math.log(tally[kalman.PULL_SQUARES] / tally[kalman.PULL_WEIGHTS] / level) + 1 / freedom
    spread = _COLOURS**2 + 2 / freedom
    evidence = -(apart**2) / (2 * spread)
    chance = _COLOUR_CHANCES * np.exp(evidence - evidence.max()) / np.sqrt(spread)
    return level * math.exp(apart * chance @ (_COLOURS**2 / spread) / chance.sum())
