"""The noise's spectrum, learnt from the record.

It starts as the bench spectrum and is corrected by a smooth curve until the whitened residual
is flat. How stiff that curve is comes from the record too, so bench noise loses nothing to the
freedom that other noise needs.
"""

from functools import lru_cache

import numpy as np
from scipy.fft import next_fast_len

from dsp.arrays import Bools, Floats
from dsp.detection.planning import word_spectrum
from dsp.detection.record import Record

_STIFFNESS = np.array([1.0, 6.0, 40.0, 300.0])
_SLOPE_SD, _BEND_SD = 1.0, 0.6  # of the logarithm of power, from knot to knot, when least stiff
_DEPTH = 1e-9  # below the spectrum's peak: a deeper notch would upset the recursion


class NoiseModel:
    """A block's noise power at each bin of a transform of ``size`` words."""

    def __init__(self, block: Record, floor_v: float) -> None:
        self.size = 2 * next_fast_len(max(len(block) // 2 + 1, 256), real=True)
        self._independent = len(block) / self.size
        self._floor = floor_v**2
        # Rounded, so that the channels of a station and the files of a job share one layout.
        drive = float(f"{min(block.frequency_hz * block.word_s, 0.4):.4g}")
        layout = _layout(self.size, drive, float(f"{1 / block.word_s:.4g}"))
        self._shape, self._basis, self._trusted, self._penalties = layout
        self._curve = np.zeros(len(self._basis))
        self.spectrum = self._shape

    def update(self, power: Floats, expected: Floats) -> Floats:
        """Learn from the whitened residual's power. Return the new spectrum over the old."""
        seen = self._basis @ (power * self._trusted) * self._independent
        count = self._basis @ (expected * self._trusted) * self._independent + 1e-9
        pooled = max(seen.sum() / count.sum(), 1e-300)
        # Half a bin of the average keeps an empty band's logarithm finite and nearly unbiased.
        ratio = (seen / pooled + 0.5) / (count + 0.5) * pooled
        target = self._curve + np.log(ratio) + 0.5 / (count + 1)
        level = float(count @ target / count.sum())
        pull = count * (target - level)
        systems = self._penalties + np.diag(count)
        curves = np.linalg.solve(systems, pull[:, None])[..., 0]
        occam = np.linalg.slogdet(self._penalties + 1)[1] - np.linalg.slogdet(systems)[1]
        evidence = (curves @ pull + occam) / 2
        chance = np.exp(evidence - evidence.max())
        self._curve = level + chance @ curves / chance.sum()
        before, spectrum = self.spectrum, self._shape * np.exp(self._curve @ self._basis)
        self.spectrum = np.maximum(spectrum, max(self._floor, _DEPTH * spectrum.max()))
        return np.asarray(self.spectrum / before)

    @property
    def at_floor(self) -> bool:
        """The record is all but noise-free."""
        return bool(np.median(self.spectrum) <= 4 * self._floor)


@lru_cache(maxsize=16)
def _layout(size: int, drive: float, rate_hz: float) -> tuple[Floats, Floats, Bools, Floats]:
    """The bench's shape, the curve's basis, the bins to learn from, and the curve's penalties."""
    cycles = np.arange(size // 2 + 1) / size  # per word, like the drive
    shape = word_spectrum(np.maximum(cycles, drive / 32) * rate_hz, rate_hz)
    octaves = drive * 2.0 ** np.arange(-2, 12)
    octaves = octaves[octaves < 0.12]
    knots = np.concatenate([octaves, np.linspace(1 / 6, 0.5, 5)])
    place = np.interp(np.log(np.maximum(cycles, 1e-12)), np.log(knots), np.arange(knots.size))
    basis = np.maximum(1 - np.abs(place - np.arange(knots.size)[:, None]), 0)
    trusted = cycles > 0.7 * knots[0]  # lower bins are mostly drift
    return shape / shape.mean(), basis, trusted, _penalties(knots.size, octaves.size)


def _penalties(knots: int, low: int) -> Floats:
    """One roughness penalty for each stiffness, which applies to the ``low`` first knots."""
    total = np.zeros((_STIFFNESS.size, knots, knots))
    for order, deviation in ((1, _SLOPE_SD), (2, _BEND_SD)):
        rows = np.diff(np.eye(knots), order, axis=0) / deviation
        stiff = np.where(np.arange(len(rows)) + order <= low, _STIFFNESS[:, None], 1.0)
        total += (rows.T * stiff[:, None, :]) @ rows
    return total
