"""Recognise words that sit on an amplifier's or converter's rail."""

import numpy as np

from dsp.arrays import Bools
from dsp.detection.record import Record

_MOST_CLIPPED = 0.02  # of the settled words; clipped spikes stay below this and do no harm


def _plateau(record: Record) -> Bools:
    return record.present & record.allowed & (record.since >= record.until)


def on_rails(record: Record, rails_v: tuple[float, float] | None) -> Bools:
    """Words at the known rails, or else at an extreme that recurs more than noise would let it."""
    if rails_v is not None:
        return record.present & (
            (record.voltage_v <= rails_v[0]) | (record.voltage_v >= rails_v[1])
        )
    rails = np.zeros(len(record), bool)
    for sign in (1, -1):
        values = np.where(record.present, sign * record.voltage_v, -np.inf)
        top = record.present & (values == values.max())
        if (count := np.count_nonzero(top)) >= 3:
            below = values[~top]
            if count > 3 * np.count_nonzero(below == below.max(initial=-np.inf)):
                rails |= top
    if rails.any():  # a noise-free record rests on its extremes too, but has nothing between
        others = record.voltage_v[_plateau(record) & ~rails]
        rails &= np.unique(others).size > min(64, max(4, others.size // 4))
    return rails


def plateau_is_clipped(record: Record, clipped: Bools) -> bool:
    """Whether clipping reaches the settled words, where leaving it out can bias the rest."""
    plateau = _plateau(record)
    return bool(np.count_nonzero(clipped & plateau) > _MOST_CLIPPED * np.count_nonzero(plateau))
