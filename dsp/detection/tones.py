"""Search what a fit leaves over for steady tones, strongest first."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.fft import fft, next_fast_len, rfft

from dsp.arrays import Bools, Floats, Ints
from dsp.detection.design import LeastSquares, frequency_error, tone_columns
from dsp.detection.planning import BENCH_CORNER_HZ, alias_hz
from dsp.detection.record import Record

_THRESHOLD = 17.0  # times the neighbouring noise power: passed by chance in under 1 % of records
_BAND_BINS = 16
_ALONE = 0.8
_MAINS_WITHIN_HZ = 1.0
_OWN_HARMONIC = 5e-3  # of the amplitude: below this, a line on a harmonic is the signal's own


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

    def strongest(self, residual: Floats) -> tuple[float, Floats] | None:
        """The frequency of the strongest tone in the good words' residual, and what it leaves."""
        for _ in range(2):
            candidates = self._candidates(residual)
            if any(map(self._locked, candidates)):  # the fit hides most of a tone at the drive
                candidates.append(self.block.frequency_hz)
            trials = [self._refine(tone_hz, residual) for tone_hz in candidates]
            if not trials:
                break
            tone_hz, rest = min(trials, key=lambda trial: float(trial[1] @ trial[1]))
            if not self._locked(tone_hz) or self._is_mains(tone_hz):
                return tone_hz, rest
            # Slow settling makes lines too, but many: a tone explains what repeats by itself.
            repeating = self.block.repeating(residual, self.good)
            if residual @ residual - rest @ rest > _ALONE * (repeating @ repeating):
                return tone_hz, rest
            residual = self.fit.remove(residual - repeating)
        return None

    def _locked(self, tone_hz: float) -> bool:
        """Whether a frequency cannot be told from an odd harmonic of the drive."""
        harmonic = tone_hz / self.block.frequency_hz
        periods = (self.block.time_s[-1] - self.block.time_s[0]) * self.block.frequency_hz
        return bool(self.signal_v and abs(harmonic % 2 - 1) * periods < 0.5)

    def _is_mains(self, tone_hz: float) -> bool:
        rate_hz = 1 / self.block.word_s
        return any(
            abs(alias_hz(mains_hz, rate_hz) - alias_hz(tone_hz, rate_hz)) < 0.2
            for mains_hz in self.mains_hz
        )

    def _candidates(self, residual: Floats) -> list[float]:
        """The frequencies that may lie behind the highest significant peak."""
        block, bursts = self.block, bool(self.block.fresh[1:].any())
        time_s = block.time_s[self.good] - block.time_s[0]
        slots = np.rint(time_s / block.word_s).astype(np.int64)
        size = next_fast_len((3 if bursts else 2) * int(slots[-1] + 1), real=True)
        power = np.abs(rfft(np.bincount(slots, residual), size)) ** 2
        frequency_hz = np.arange(power.size) / (size * block.word_s)
        noise = _background(power, frequency_hz, _BAND_BINS * size // len(block))
        least = _THRESHOLD * np.maximum(noise, self.floor_v**2 * residual.size)
        peaks = 1 + np.flatnonzero(power[1:-1] > least[1:-1])
        peaks = peaks[(power[peaks] >= power[peaks - 1]) & (power[peaks] > power[peaks + 1])]
        harmonic = frequency_hz[peaks] / block.frequency_hz
        own = power[peaks] < (_OWN_HARMONIC * self.signal_v * residual.size / 2) ** 2
        peaks = peaks[~(own & (np.abs(harmonic - np.rint(harmonic)) < 0.15))]
        top = power[peaks].max(initial=0)
        # Gaps give a line neighbours nearly as high, and only the exact fit can tell which is true.
        peaks = peaks[power[peaks] > (0.4 if bursts else 0.6) * top]
        peaks = peaks[
            np.argsort(-power[peaks])[: 4 if bursts or 3 * slots.size < 2 * len(block) else 1]
        ]
        candidates = [_summit(power, peak) * float(frequency_hz[1]) for peak in peaks]
        for mains_hz in self.mains_hz if bursts else ():
            # The word grid restarts in each burst, so only the true frequency keeps its phase.
            seen_hz = alias_hz(mains_hz, 1 / block.word_s)
            if seen_hz > 2 * _MAINS_WITHIN_HZ:
                turned = np.zeros(size, complex)
                turned[slots] = residual * np.exp(-2j * np.pi * mains_hz * time_s)
                reach = min(int(_MAINS_WITHIN_HZ / frequency_hz[1]), size // 4)
                line = np.abs(fft(turned)[np.arange(-reach, reach + 1)]) ** 2
                if line.max() > max(np.interp(seen_hz, frequency_hz, least), 0.7 * top):
                    candidates.append(mains_hz + float((line.argmax() - reach) * frequency_hz[1]))
        return candidates

    def _refine(self, tone_hz: float, residual: Floats) -> tuple[float, Floats]:
        """Gauss-Newton on the frequency; also the residual without the tone."""
        time_s = self.block.time_s
        for _ in range(5):
            tone = LeastSquares(self.fit.remove(tone_columns(time_s, tone_hz)[self.good]))
            coefficients = tone.solve(residual)
            error = frequency_error(coefficients)
            tone_hz = abs(tone_hz + error / (2 * np.pi * float(time_s[-1] - time_s[0])))
            if abs(error) < 0.3:
                break
        return tone_hz, residual - tone.columns @ coefficients


def _background(power: Floats, frequency_hz: Floats, least_bins: int) -> Floats:
    """The mean noise power at each frequency, from medians that lines cannot raise."""
    tilt = 1 + BENCH_CORNER_HZ / np.maximum(frequency_hz, 0.3)
    bins, centres = _bands(power.size, least_bins)
    middle = np.sort((power / tilt)[bins], axis=1)[:, bins.shape[1] // 2] / math.log(2)
    return np.asarray(
        np.exp(np.interp(np.arange(power.size), centres, np.log(middle + 1e-300))) * tilt
    )


def _summit(power: Floats, peak: int) -> float:
    """The top of the parabola through a peak and its neighbours."""
    left, middle, right = np.sqrt(power[peak - 1 : peak + 2]).tolist()
    return float(peak + (right - left) / (2 * (2 * middle - left - right)))
