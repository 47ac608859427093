"""Where the casing's collars are, from its resistance or from a collar locator.

A station reads the mean resistance between its outer taps. A coupling's extra steel lowers that,
and a poor thread raises it. Which stations show one, and by how much, says where it may lie.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dsp.arrays import Floats
from dsp.petro.matching import STEP_M, Evidence

JOINT_M = 12.2
TALLY_SIGMA_M = 0.08
"""Of one collar in a tally or a locator's log, with what a pick's own model misses."""

_COUPLINGS_M, _THREADS_M = (0.2, 0.25, 0.3), (0.05,)  # their lengths
_USUAL_REACH_M = 3.0  # on each side, of the pipe that is taken as plain
_LEAST_CHANGE = 0.03  # of resistance, that is taken for a collar
_SHAPE_ERROR, _MOST_MISFIT = 0.08, 25.0
_FALSE, _MISSED = 0.05, 0.1  # the chances that a pick is no collar, and that a collar goes unseen
_SHORTEST_M = 1.5  # of a pup joint


@dataclass(frozen=True)
class Pick:
    """A collar that a log shows: each depth at which its centre may be, and the chance of it."""

    depths_m: Floats
    chances: Floats

    @property
    def depth_m(self) -> float:
        return float(self.depths_m @ self.chances)


def pick_collars(depth_m: Floats, ohm_per_m: Floats, spacing_m: float) -> list[Pick]:
    """From the top down. An infinite resistance is a thread too poor to be measured."""
    known = ~np.isnan(ohm_per_m)
    depth_m, ohm_per_m = depth_m[known], ohm_per_m[known]
    reach_m = max(_USUAL_REACH_M, 5 * spacing_m)
    spans = np.searchsorted(depth_m, depth_m[:, None] + [-reach_m, reach_m + 1e-6])
    usual = np.array([np.median(ohm_per_m[first:last]) for first, last in spans])
    plain = np.isfinite(usual) & (usual > 0)
    depth_m, change = depth_m[plain], np.minimum(ohm_per_m[plain] / usual[plain] - 1, 1.0)
    if len(depth_m) < 3:
        return []
    noise = max(1.48 * float(np.median(np.abs(np.diff(change)))) / 2**0.5, _LEAST_CHANGE / 10)
    picks, taken = [], np.abs(change) < max(_LEAST_CHANGE, 5 * noise)
    for peak in np.argsort(-np.abs(change))[: np.count_nonzero(~taken)]:
        if not taken[peak]:
            near = slice(
                *np.searchsorted(depth_m, depth_m[peak] + np.array([-3.2, 3.2]) * spacing_m)
            )
            taken[near] = True
            about = float(depth_m[peak]), float(change[peak])
            picks.append(_located(depth_m[near], change[near], about, spacing_m, noise))
    return sorted(filter(None, picks), key=lambda pick: pick.depth_m)


def _located(
    depth_m: Floats, change: Floats, peak: tuple[float, float], spacing_m: float, noise: float
) -> Pick | None:
    """``None`` if nothing so short explains it, as where the pipe is worn."""
    centres_m = peak[0] + np.arange(-spacing_m - 0.15, spacing_m + 0.15, STEP_M / 2) + STEP_M / 4
    lengths_m = np.array(_COUPLINGS_M if peak[1] < 0 else _THREADS_M)[:, None, None]
    inside_m = spacing_m + lengths_m / 2 - np.abs(depth_m - centres_m[:, None])
    shapes = np.clip(inside_m / lengths_m, 0, 1)
    sizes = shapes @ change / np.maximum((shapes**2).sum(axis=2), 1e-12)
    variance = noise**2 + (_SHAPE_ERROR * peak[1]) ** 2
    misfits = ((change - sizes[..., None] * shapes) ** 2).sum(axis=2) / variance
    if misfits.min() > _MOST_MISFIT + len(change):
        return None
    chances = np.exp(-(misfits - misfits.min()) / 2).sum(axis=0)
    return Pick(centres_m, chances / chances.sum())


def collars_in_locator(depth_m: Floats, signal: Floats) -> Floats:
    """The centre of each burst in a collar locator's log, which may swing to both sides."""
    from scipy.ndimage import median_filter

    known = ~np.isnan(signal)
    depth_m, signal = depth_m[known], signal[known]
    if len(depth_m) < 10 or not (step_m := float(np.median(np.diff(depth_m)))):
        return np.empty(0)
    rows = int(np.clip(2 * _USUAL_REACH_M / step_m, 9, 301)) | 1
    swing = np.abs(signal - median_filter(signal, rows, mode="mirror"))
    # At least one joint in three has a collar of the usual size, whatever else stands out.
    starts = np.flatnonzero(np.diff((depth_m - depth_m[0]) // JOINT_M, prepend=-1))
    usual = float(np.quantile(np.maximum.reduceat(swing, starts), 2 / 3))
    loud = np.flatnonzero(swing > max(0.3 * usual, 7.5 * float(np.median(swing))))
    bursts = np.split(loud, np.flatnonzero(np.diff(depth_m[loud]) > _SHORTEST_M / 2) + 1)
    return np.array([np.average(depth_m[b], weights=swing[b] ** 2) for b in bursts if len(b)])


def collar_evidence(
    picks: Sequence[Pick],
    read_m: Floats,
    spacing_m: float,
    tally_m: Floats,
    shifts_m: Floats,
    tally_sigma_m: float = TALLY_SIGMA_M,
) -> Evidence:
    """For each pick, and for each of the tally's collars that stations at ``read_m`` could miss."""
    if not picks or not len(tally_m):
        return Evidence(np.empty(0), np.empty((0, len(shifts_m))))
    picked_m, most_m = np.array([pick.depth_m for pick in picks]), float(shifts_m[-1])
    rows = [_tallied(pick, tally_m, shifts_m, tally_sigma_m) for pick in picks]
    within_m = tally_m[(tally_m > read_m[0] - most_m) & (tally_m < read_m[-1] + most_m)]
    at_m = within_m[:, None] - shifts_m
    missed = (_distance_m(read_m, at_m) < 0.8 * spacing_m) & (
        _distance_m(picked_m, at_m) > 2 * spacing_m
    )
    log_ratios = np.vstack(
        [np.log(_FALSE + (1 - _FALSE) * np.array(rows)), np.log(_MISSED) * missed]
    )
    return Evidence(np.concatenate([picked_m, within_m]), log_ratios)


def _tallied(pick: Pick, tally_m: Floats, shifts_m: Floats, sigma_m: float) -> Floats:
    """How much likelier each shift makes a collar here than one in every joint, anywhere.

    The string goes on beyond the tally, in joints like its own. Otherwise even joints would seem
    to match best wherever the log and the tally overlap most. One or two collars are taken to be
    those that the log shows.
    """
    joints_m = np.diff(tally_m)
    joint_m = max(float(np.median(joints_m)), _SHORTEST_M) if len(joints_m) > 1 else JOINT_M
    scatter_m = float(np.std(joints_m)) if len(joints_m) > 1 else 0.0
    reach_m = float(shifts_m[-1]) + joint_m
    beyond_m = max(tally_m[0] - pick.depth_m, pick.depth_m - tally_m[-1], 0.0)
    if beyond_m > reach_m:
        return np.ones(len(shifts_m))
    further = np.arange(1, 2 + int((beyond_m + reach_m) / joint_m) if len(joints_m) > 1 else 0)
    centres_m = np.r_[tally_m, tally_m[0] - joint_m * further, tally_m[-1] + joint_m * further]
    sigmas_m = np.hypot(sigma_m, scatter_m * np.sqrt(np.r_[0 * tally_m, further, further]))
    near = np.abs(centres_m - pick.depth_m) < reach_m
    # The pick's depths and the shifts lie on grids, so their sums do: one correlation does it.
    fine_m = (
        pick.depths_m[0]
        + shifts_m[0]
        + STEP_M / 2 * np.arange(len(pick.depths_m) + 2 * len(shifts_m) - 2)
    )
    apart = (fine_m[:, None] - centres_m[near]) / sigmas_m[near]
    density = (np.exp(-(apart**2) / 2) / sigmas_m[near]).sum(axis=1) / np.sqrt(2 * np.pi)
    return np.asarray(joint_m * np.correlate(density, pick.chances, "valid")[::2])


def _distance_m(sorted_m: Floats, at_m: Floats) -> Floats:
    nearest = np.rint(np.interp(at_m, sorted_m, np.arange(len(sorted_m)))).astype(int)
    return np.asarray(np.abs(sorted_m[nearest] - at_m))
