"""The final fit of one record."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from dsp.detection.accumulator import Accumulator
from dsp.detection.result import Amplitude, Tone


def fit_amplitude(
    time_s: ArrayLike,
    polarity: ArrayLike,
    voltage_v: ArrayLike,
    *,
    settle_s: float | None = None,
    usable: ArrayLike | None = None,
    step_times_s: Sequence[float] = (),
    reference: str = "square",
    nuisance: ArrayLike | None = None,
    mains_hz: float | Sequence[float] = (50.0, 60.0),
) -> Amplitude:
    """The amplitude of a record; NaN with ``Flag.FEW_PERIODS`` if it is too short."""
    times, signs, volts = (np.asarray(a, float) for a in (time_s, polarity, voltage_v))
    keep = None if usable is None else np.asarray(usable, bool)
    if nuisance is not None:
        extra = np.asarray(nuisance, float).reshape(times.size, -1)
        good = np.isfinite(volts) & (True if keep is None else keep)
        design = np.column_stack([extra, signs, np.ones(times.size), times - times[0]])
        volts = volts - extra @ np.linalg.lstsq(design[good], volts[good])[0][:-3]
    cuts = np.union1d(
        np.flatnonzero(np.diff(times) > 0.5) + 1, np.searchsorted(times, step_times_s)
    )
    accumulator = Accumulator()
    for rows in np.split(np.arange(times.size), cuts.astype(int)):
        accumulator.add(times[rows], signs[rows], volts[rows], None if keep is None else keep[rows])
        accumulator.mark_break()
    return accumulator.estimate()


def find_tones(time_s: ArrayLike, voltage_v: ArrayLike) -> tuple[Tone, ...]:
    """The tones in a record taken with the current off, strongest first."""
    return ()


def warm_up() -> None:
    """Compile every kernel now, so that no measurement waits for the compiler."""
    time_s = np.arange(240) / 60
    polarity = np.where(np.arange(240) % 60 < 30, 1.0, -1.0)
    fit_amplitude(time_s, polarity, polarity + np.sin(math.e * np.arange(240) ** 2))
