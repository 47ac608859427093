"""The thesis's reference waveforms, their frequency responses and their quality factors."""

import numpy as np

from dsp.arrays import Floats
from dsp.errors import DataError

REFERENCES = ("square", "trimmed", "sine", "sine14", "sine30", "sine130")
MOST_PERIODS = 100_000

_TRIM = 1 / 6  # of a pulse, at each end: pi/6 of phase, which removes the third harmonic


def check_reference(name: str) -> None:
    """Refuse a name that is not a reference."""
    if name not in REFERENCES:
        raise DataError(f"{name!r} is not a reference: choose from {', '.join(REFERENCES)}")


def _staircase(name: str) -> tuple[Floats, Floats]:
    """The corners, from 0 to 1, and the levels between them of one positive pulse."""
    if name == "square":
        return np.array([0.0, 1.0]), np.ones(1)
    if name == "trimmed":
        return np.array([0.0, _TRIM, 1 - _TRIM, 1.0]), np.array([0.0, 1.0, 0.0])
    corners = np.linspace(0.0, 1.0, int(name.removeprefix("sine")) // 2 + 1)
    return corners, np.sin(np.pi * (corners[:-1] + corners[1:]) / 2)


def pulse_shape(name: str, fraction: Floats) -> Floats:
    """The reference's height at each fraction, from 0 to 1, of the way through a pulse."""
    check_reference(name)
    if name == "sine":
        return np.sin(np.pi * fraction)
    corners, levels = _staircase(name)
    return levels[np.searchsorted(corners[1:-1], fraction, side="right")]


def _pulse_transform(name: str, ratio: Floats) -> Floats:
    """The transform of one pulse about its centre, which is real because pulses are symmetric."""
    if name == "sine":
        return (np.sinc((ratio - 1) / 2) + np.sinc((ratio + 1) / 2)) / 2
    corners, levels = _staircase(name)
    widths, centres = np.diff(corners), (corners[:-1] + corners[1:] - 1) / 2
    across = ratio[..., None]
    parts = levels * widths * np.sinc(across * widths / 2) * np.cos(np.pi * across * centres)
    return np.asarray(parts.sum(axis=-1))


def frequency_response(name: str, ratio: Floats, periods: int) -> Floats:
    """The gain of a record of whole periods at ``ratio`` times the drive, 1 at the drive itself."""
    check_reference(name)
    if not 1 <= periods <= 2 * MOST_PERIODS:
        raise DataError(f"the number of periods must be from 1 to {MOST_PERIODS}")
    ratio = np.asarray(ratio, dtype=float)
    off = (ratio % 2 - 1) / 2  # from the nearest odd harmonic, where the pulses add in phase
    train = np.sinc(2 * periods * off) / np.sinc(off)
    return np.asarray(
        np.abs(train * _pulse_transform(name, ratio) / _pulse_transform(name, np.ones(1)))
    )


def quality_factor(name: str, periods: int, *, mirrored: bool = False) -> float:
    """The drive frequency over the half-power width of the main lobe.

    The thesis's transform mirrors the record about its start, and so describes twice the
    periods: ``mirrored`` gives its figure.
    """
    from scipy.optimize import brentq  # 16 MB that the instrument does without

    if not 1 <= periods <= MOST_PERIODS:
        raise DataError(f"the number of periods must be from 1 to {MOST_PERIODS}")
    periods *= 2 if mirrored else 1
    lobe = np.linspace(1 - 1 / periods, 1 + 1 / periods, 801)
    gain = frequency_response(name, lobe, periods)

    def above_half_power(ratio: float) -> float:
        return float(frequency_response(name, np.array([ratio]), periods)[0] - gain.max() / 2**0.5)

    peak = lobe[gain.argmax()]
    low, high = brentq(above_half_power, lobe[0], peak), brentq(above_half_power, peak, lobe[-1])
    return float(1 / (high - low))
