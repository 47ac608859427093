"""Where the tool was during a station, from a surface record of depth against time."""

import numpy as np

from dsp.arrays import Floats

_POINTS = 101
_JITTER_ROWS = 7


def depth_during(
    time_s: Floats, depth_m: Floats, start_s: float, end_s: float, still_m: float
) -> tuple[float | None, bool]:
    """The median depth between two times, and whether it ranged over more than ``still_m``.

    There is no depth outside the record, nor in a gap across which the tool was moved.
    """
    if start_s < time_s[0] or end_s > time_s[-1]:
        return None, False
    first, last = np.searchsorted(time_s, start_s), np.searchsorted(time_s, end_s, side="right")
    if first == last and abs(depth_m[first] - depth_m[first - 1]) > still_m:
        return None, False
    around = slice(max(first - 1, 0), last + 1)
    near_s, near_m = time_s[around], depth_m[around]
    if last - first >= 3 * _JITTER_ROWS:  # a median stills an encoder's jitter, and keeps a move
        padded = np.pad(near_m, _JITTER_ROWS // 2, "edge")
        near_m = np.median(np.lib.stride_tricks.sliding_window_view(padded, _JITTER_ROWS), axis=1)
    path_m = np.interp(np.linspace(start_s, end_s, _POINTS), near_s, near_m)
    travel_m = np.ptp(np.concatenate([path_m, near_m[(near_s >= start_s) & (near_s <= end_s)]]))
    return float(np.median(path_m)), bool(travel_m > still_m)
