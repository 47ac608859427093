"""Search what a fit leaves over for steady tones, strongest first."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeVar

import numpy as np
from scipy.fft import fft, next_fast_len, rfft

from dsp.arrays import Bools, Floats, Ints
from dsp.detection.design import LeastSquares, frequency_error, tone_columns
from dsp.detection.edge import TAILS_WORDS, tail_terms
from dsp.detection.planning import alias_hz
from dsp.detection.record import Record

Hertz = TypeVar("Hertz", float, Floats)

_THRESHOLD = 17.0  # times the neighbouring noise power: passed by chance in under 1 % of records
_LISTENING_THRESHOLD = 36.0  # a short quiet record shows its noise power only roughly
_WORTH_TRYING = 4.0
_BAND_BINS = 16
_MAINS_WITHIN_HZ = 1.0
_PAUSES = 0.02  # of a station's time, between its bursts, which spreads an image by as much
_DOMINANT = 0.15  # of the residual's power
_FAINT = 1e-4  # of the amplitude: a weaker tone is left as noise
_OWN_HARMONIC = 3e-3  # of the amplitude: below this, a line on a harmonic is the signal's own


def off_harmonic_hz(tone_hz: Hertz, drive_hz: Hertz) -> Hertz:
    """How far a tone is from the nearest odd harmonic of a drive."""
    return abs(tone_hz % (2 * drive_hz) - drive_hz)


@lru_cache(maxsize=32)
def _bands(size: int, least: int) -> tuple[Ints, Floats]:
    """Bins spread evenly over each of a row of widening bands, and the bands' centres."""
    edges = [0]
    while edges[-1] + 2 * (width := max(least, edges[-1] // 3)) <= size:
        edges.append(edges[-1] + width)
    corners = np.array([*edges, size])
    spread = (np.arange(4 * _BAND_BINS) + 0.5) / (4 * _BAND_BINS)
    bins = corners[:-1, None] + np.diff(corners)[:, None] * spread
    return bins.astype(np.int64), (corners[:-1] + corners[1:]) / 2


@dataclass(frozen=True)
class ToneSearch:
    """The search in one block. ``fit`` holds the columns already fitted, at the ``good`` slots."""

    block: Record
    good: Bools
    fit: LeastSquares
    mains_hz: tuple[float, ...]
    signal_v: float
    floor_v: float
    corner_hz: float

    def strongest(self, residual: Floats) -> tuple[float, Floats] | None:
        """The frequency of the strongest tone in the good words' residual, and what it leaves."""
        for _ in range(2):
            candidates, sure = self._candidates(residual)
            if any(map(self.locked, candidates)):  # the fit hides most of a tone at the drive
                candidates += sorted({drive.frequency_hz for drive in self.block.drives})
            trials = [self._refine(tone_hz, residual) for tone_hz in candidates]
            if not trials:
                break
            tone_hz, rest = min(trials, key=lambda trial: float(trial[1] @ trial[1]))
            if not sure and not self._stands_out(tone_hz, residual, rest):
                break
            if not self.locked(tone_hz) or self._is_mains(tone_hz):
                return tone_hz, rest
            # Slow settling makes lines too: a tone must explain what repeats, and do so better.
            repeating = self.block.repeating(residual, self.good)
            left = self.block.repeating(rest, self.good)
            rival = self.block.repeating(self._without_tail(residual), self.good)
            if left @ left < min(0.2 * (repeating @ repeating), 0.5 * (rival @ rival)):
                return tone_hz, rest
            residual = self.fit.remove(residual - repeating)
        return None

    @property
    def _listening(self) -> bool:
        return not self.block.edges.polarity.any()

    def _stands_out(self, tone_hz: float, residual: Floats, rest: Floats) -> bool:
        """Judge a tone against the noise that it leaves: in a short record it raises its band."""
        frequency_hz, _, noise = self._spectrum(rest)
        power = (residual @ residual - rest @ rest) * residual.size / 2
        return bool(power > _LISTENING_THRESHOLD * np.interp(tone_hz, frequency_hz, noise))

    def _slots(self) -> Ints:
        time_s = self.block.time_s[self.good] - self.block.time_s[0]
        return np.asarray(np.rint(time_s / self.block.word_s), np.int64)

    def _spectrum(self, residual: Floats) -> tuple[Floats, Floats, Floats]:
        """Frequencies, and at each the power and the noise's share of it."""
        block, slots = self.block, self._slots()
        size = 2 * next_fast_len(int((slots[-1] + 1) * (1.5 if block.fresh[1:].any() else 1)), True)
        power = np.abs(rfft(np.bincount(slots, residual), size)) ** 2
        frequency_hz = np.arange(power.size) / (size * block.word_s)
        tilt = 1 + self.corner_hz / np.maximum(frequency_hz, 0.3)
        noise = _background(power, tilt, _BAND_BINS * size // len(block))
        return frequency_hz, power, np.maximum(noise, self.floor_v**2 * residual.size)

    def _without_tail(self, residual: Floats) -> Floats:
        """What the best exponential after each edge leaves."""
        rests = []
        for tau in TAILS_WORDS:
            rows = []
            for drive in self.block.drives:
                since = drive.since[self.good]
                rows += list(drive.swing[self.good] * tail_terms(since - since.min(), tau)[:2])
            rests.append(LeastSquares(self.fit.remove(np.transpose(rows))).remove(residual))
        return min(rests, key=lambda rest: float(rest @ rest))

    def locked(self, tone_hz: float) -> bool:
        """Whether a frequency cannot be told from an odd harmonic of the drive."""
        span_s = self.block.time_s[-1] - self.block.time_s[0]
        return bool(self.signal_v) and any(
            off_harmonic_hz(tone_hz, drive.frequency_hz) * span_s < 0.5
            for drive in self.block.drives
        )

    def _own(self, lines_hz: Floats) -> Bools:
        """Which lines lie on an odd harmonic of the drive or on its alias, and not on mains."""
        block = self.block
        images_hz = lines_hz[:, None, None] + np.array([[0], [-1], [1]]) / block.word_s
        drives_hz = np.array([drive.frequency_hz for drive in block.drives])
        bursts = 1 + np.count_nonzero(block.fresh[1:])
        near = off_harmonic_hz(images_hz, drives_hz) * len(block) * block.word_s < bursts
        return np.asarray(near.any(axis=(1, 2)) & ~np.array([*map(self._is_mains, lines_hz)]))

    def _is_mains(self, tone_hz: float) -> bool:
        rate_hz = 1 / self.block.word_s
        return any(
            abs(alias_hz(mains_hz, rate_hz) - alias_hz(tone_hz, rate_hz)) < 0.2
            for mains_hz in self.mains_hz
        )

    def _candidates(self, residual: Floats) -> tuple[list[float], bool]:
        """The frequencies that may lie behind the highest peak, and whether it is significant."""
        block, bursts = self.block, bool(self.block.fresh[1:].any())
        frequency_hz, power, noise = self._spectrum(residual)
        size = 2 * (power.size - 1)
        least = noise * (_WORTH_TRYING if self._listening else _THRESHOLD)
        peaks = 1 + np.flatnonzero(power[1:-1] > least[1:-1])
        peaks = peaks[(power[peaks] >= power[peaks - 1]) & (power[peaks] > power[peaks + 1])]
        share = 2 * np.sqrt(power[peaks]) / residual.size / max(self.signal_v, 1e-100)
        if np.any(share < _OWN_HARMONIC):
            own = (share < _OWN_HARMONIC) & self._own(frequency_hz[peaks])
            sidelobe = 0.4 * share[own].max(initial=0)
            peaks = peaks[~own & (share > max(sidelobe, _FAINT))]
        top = power[peaks].max(initial=0)
        if power[-1] > max(top, least[-1]):  # as mains is at 100 words a second
            return [float(frequency_hz[-1])], not self._listening
        if not top and 2 * power.max() > _DOMINANT * residual.size * (residual @ residual):
            # So strong a tone can be most of the background that it is judged against.
            return [max(float(frequency_hz[power.argmax()]), float(frequency_hz[1]))], False
        # Gaps give a line neighbours nearly as high, and only the exact fit can tell which is true.
        peaks = peaks[power[peaks] > (0.4 if bursts else 0.6) * top]
        peaks = peaks[
            np.argsort(-power[peaks])[: 4 if bursts or 3 * residual.size < 2 * len(block) else 1]
        ]
        candidates = [_summit(power, peak) * float(frequency_hz[1]) for peak in peaks]
        if candidates and not self._listening:
            candidates += self._source_of(candidates[0], frequency_hz, power > 0.5 * top, power)
        starts_s = block.time_s[block.fresh]
        if candidates and starts_s.size > 2:  # each burst's own offset hides a slower tone
            beat_hz = 1 / float(np.median(np.diff(starts_s)))
            if beat_hz < candidates[0] < 6 * beat_hz:
                candidates += np.arange(candidates[0] - beat_hz, 0.1, -beat_hz)[:2].tolist()
        for mains_hz in self.mains_hz if bursts else ():
            # The word grid restarts in each burst, so only the true frequency keeps its phase.
            seen_hz = alias_hz(mains_hz, 1 / block.word_s)
            if seen_hz > 2 * _MAINS_WITHIN_HZ:
                turned = np.zeros(size, complex)
                time_s = block.time_s[self.good] - block.time_s[0]
                turned[self._slots()] = residual * np.exp(-2j * np.pi * mains_hz * time_s)
                reach = min(int(_MAINS_WITHIN_HZ / frequency_hz[1]), size // 4)
                line = np.abs(fft(turned)[np.arange(-reach, reach + 1)]) ** 2
                if line.max() > max(np.interp(seen_hz, frequency_hz, least), 0.7 * top):
                    candidates.append(mains_hz + float((line.argmax() - reach) * frequency_hz[1]))
        return candidates, not self._listening

    def _source_of(
        self, line_hz: float, frequency_hz: Floats, strong: Bools, power: Floats
    ) -> list[float]:
        """The slow tone, if any, of which the words left out at each edge make this an image.

        The image stands out from the quiet noise around it, where the tone itself may not.
        """
        edges_hz, span_s = 2 * self.block.edges.frequency_hz, float(np.ptp(self.block.time_s))
        reach_hz = 2 / span_s + _PAUSES * line_hz
        near = np.abs(frequency_hz - alias_hz(line_hz, edges_hz)) < reach_hz
        if line_hz < edges_hz / 2 or not np.any(near & strong):
            return []
        return [max(float(frequency_hz[np.argmax(power * near)]), 1 / span_s)]

    def _refine(self, tone_hz: float, residual: Floats) -> tuple[float, Floats]:
        """Gauss-Newton on the frequency; also the residual without the tone."""
        time_s = self.block.time_s
        for _ in range(5):
            tone = LeastSquares(
                self.fit.remove(tone_columns(time_s, tone_hz).compress(self.good, 0))
            )
            coefficients = tone.solve(residual)
            error = frequency_error(coefficients, tone_hz * self.block.word_s)
            tone_hz = abs(tone_hz + error / (2 * np.pi * float(time_s[-1] - time_s[0])))
            if abs(error) < 0.3:
                break
        return tone_hz, residual - tone.columns @ coefficients


def _background(power: Floats, tilt: Floats, least_bins: int) -> Floats:
    """The mean noise power at each frequency, from medians that lines cannot raise."""
    bins, centres = _bands(power.size, least_bins)
    middle = np.sort((power / tilt)[bins], axis=1)[:, bins.shape[1] // 2] / math.log(2)
    # The fit of the drift empties much of the lowest band, whose noise would then stand out.
    middle[0] = middle[:2].max()
    return np.asarray(
        np.exp(np.interp(np.arange(power.size), centres, np.log(middle + 1e-300))) * tilt
    )


def _summit(power: Floats, peak: int) -> float:
    """The top of the parabola through a peak and its neighbours."""
    left, middle, right = np.sqrt(power[peak - 1 : peak + 2]).tolist()
    return float(peak + (right - left) / (2 * (2 * middle - left - right)))
