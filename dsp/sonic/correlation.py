"""Match the far receiver's first arrival to the near one's, to tell which cycle is which."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dsp.arrays import Bools, Floats, Ints
from dsp.sonic.channel import THRESHOLD_SIGMAS, Channel

SLOWNESS_RANGE_S_PER_M = (80e-6, 1500e-6)
TRUSTED = 0.8
_STEPS = 24  # to a period
# In periods from the end of the first half-cycle. The silence ahead tells the first cycle from
# its like successors, and the early end keeps shear waves out.
_WINDOW = np.arange(-42, 19) / _STEPS
_TAPER = np.clip((0.8 - _WINDOW) / 0.4, 0, 1)
_CANDIDATES = 5
_BLOCK = 512
_JUMP_COST, _LATE_COST = 1.0, 3.0  # against ln(1 - correlation**2)


@dataclass(frozen=True)
class Match:
    """One entry for each firing."""

    near_s: Floats
    """The end of the near receiver's first half-cycle, where the window sits."""
    lag_s: Floats
    sigma_s: Floats
    correlation: Floats
    gain: Floats
    """Far amplitude over near."""

    @property
    def trusted(self) -> Bools:
        return self.correlation >= TRUSTED


def _peaks(windows: Floats, strips: Floats, latest: Floats) -> Floats:
    """Step, correlation and gain of the best peaks; ``latest`` is the last step to be expected."""
    shifted = sliding_window_view(strips, len(_WINDOW), axis=1)
    products = np.einsum("flw,fw->fl", shifted, windows * _TAPER)
    energy = sliding_window_view(strips**2, len(_WINDOW), axis=1) @ _TAPER
    own = (windows**2 @ _TAPER)[:, None] + np.finfo(float).tiny
    scores = products / np.maximum(np.sqrt(energy) * np.sqrt(own), np.finfo(float).tiny)
    before, here, after = scores[:, :-2], scores[:, 1:-1], scores[:, 2:]
    is_peak = (here > before) & (here >= after) & (here > 0)
    shift = np.divide(
        after - before, 2 * (2 * here - before - after), out=np.zeros_like(here), where=is_peak
    )
    steps = np.arange(1, scores.shape[1] - 1) + shift
    heights = np.minimum(here + shift * (after - before) / 4, 1.0) * is_peak
    best = np.argsort((steps > latest[:, None]) * 0.5 * is_peak - heights)[:, :_CANDIDATES]
    columns = (steps, heights, products[:, 1:-1] / own)
    return np.array([np.take_along_axis(column, best, axis=1) for column in columns])


def _smoothest_path(lags: Floats, costs: Floats) -> Ints:
    """Viterbi. A jump has a fixed price, so clear waveforms outvote any run of neighbours."""
    came_from = np.zeros(lags.shape, np.int64)
    total = costs[0]
    for row in range(1, len(lags)):
        jumps = np.minimum(2 * np.abs(lags[row, :, None] - lags[row - 1]), 1.0)
        routes = total + _JUMP_COST * jumps
        came_from[row] = routes.argmin(axis=1)
        total = routes.min(axis=1) + costs[row]
    path = np.full(len(lags), total.argmin())
    for row in range(len(lags) - 1, 0, -1):
        path[row - 1] = came_from[row, path[row]]
    return path


def correlate(near: Channel, far: Channel, spacing_m: float, thresholds: Floats) -> Match:
    """The lag of each firing, for a window at the near arrival that ``thresholds`` finds."""
    period_s, step_s = near.period_s, near.period_s / _STEPS
    anchors_s = near.crossing_after(near.onsets_s(thresholds))
    far_anchors_s = far.crossing_after(far.onsets_s(THRESHOLD_SIGMAS * far.noise))
    least_s, most_s = (spacing_m * slowness for slowness in SLOWNESS_RANGE_S_PER_M)
    most_s = min(most_s, float(far.record.times_s[-1]))
    count = len(_WINDOW) + max(int((most_s - least_s) / step_s), _CANDIDATES + 2)
    strip_s = least_s + _WINDOW[0] * period_s + step_s * np.arange(count)
    # Far later than the far receiver's own onset, a good match is with a later wave.
    latest = (far_anchors_s - anchors_s + 1.25 * period_s - least_s) / step_s
    blocks = []
    for start in range(0, len(anchors_s), _BLOCK):
        rows = slice(start, start + _BLOCK)
        windows = near.record.at(anchors_s[rows, None] + _WINDOW * period_s, rows)
        strips = far.record.at(anchors_s[rows, None] + strip_s, rows)
        blocks.append(_peaks(windows, strips, latest[rows]))
    steps, heights, gains = np.concatenate(blocks, axis=1)
    costs = np.log(1.01 - heights**2) + _LATE_COST * (steps > latest[:, None])
    alive = heights[:, 0] > 0
    if alive.any():  # and so is a match with something much louder than usual
        usual = np.median(gains[alive, 0])
        costs += 2 * np.log(np.maximum(gains / (2.5 * usual), 1.0))
    path = np.zeros(len(steps), np.int64)
    path[alive] = _smoothest_path(steps[alive] / _STEPS, costs[alive]) if alive.any() else 0
    step, height, gain = (each[np.arange(len(path)), path] for each in (steps, heights, gains))
    height = np.where((step > latest) | (height <= 0), np.nan, height)
    # What the match leaves unexplained, as a phase error over about four independent samples.
    sigma_s = period_s / (2 * np.pi) * np.sqrt((1.0005 - height**2) / 4) / height
    return Match(anchors_s, least_s + step * step_s, sigma_s, height, gain)
