"""Every segment's amplitude in each stage, fitted so that the noise they share drops out.

A depth hangs on a difference of nanovolts between two signals of 100 uV. Ripple on the current
and the casing's settling are common to all segments, so they are fitted as *modes*: their mean,
and each depth's difference. A depth so rests on its own two segments alone, and the covariance
of the segments comes out of the modes' residuals.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any, NamedTuple, Self

import numpy as np

from dsp.arrays import Bools, Floats
from dsp.detection import Amplitude
from dsp.detection.channels import Channels, Screened
from dsp.detection.tones import off_harmonic_hz
from dsp.flags import Flag, ordered
from dsp.resistivity.voltages import Algorithm, ArrayVoltages

_SLIGHT_V = 0.1e-9  # half the sigma of a long station with the quiet amplifier
_SLIGHT_SHARE = 2e-4  # of what the segments share, which only scales the result
_SLIGHT_LEAK = 5e-3
_MOST_UNLIKE = 10.0  # a segment further than this from the others is no measure of them
_SLOWEST_HEARD_HZ = 0.25  # a few seconds of listening cannot tell a slower tone from drift
_LEAST_TONE_V = 2e-9
_NEAR_HZ = 0.15  # a tone further than this from the drive and its harmonics is fitted out
_LOCKED_HZ = 0.005  # a tone nearer than this is the plateau's own shape


@dataclass(frozen=True, eq=False)
class StageFit:
    """One stage's amplitudes from the top down, and their covariance. NaN where there is none."""

    volts: Floats
    covariance_v2: Floats

    def widened(self, variances_v2: Floats) -> Self:
        """With a further variance in each segment."""
        return replace(self, covariance_v2=self.covariance_v2 + np.diag(variances_v2))

    def stretched(self, about_v: Floats, factor: float) -> Self:
        """With each amplitude's distance from a first guess multiplied, and its noise alike."""
        return type(self)(about_v + factor * (self.volts - about_v), factor**2 * self.covariance_v2)

    def difference(self, tap: int) -> tuple[float, float]:
        """The segment above a tap less the one below it, and the variance of that."""
        pair, signs = slice(tap - 1, tap + 1), np.array([1.0, -1.0])
        variance_v2 = signs @ self.covariance_v2[pair, pair] @ signs
        return float(signs @ self.volts[pair]), max(float(variance_v2), 0.0)

    def to_dict(self) -> dict[str, Any]:
        """For JSON, which has no NaN."""
        return {
            name: np.where(np.isnan(of), np.array(None), of).tolist()
            for name, of in vars(self).items()
        }

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> Self:
        """The inverse of ``to_dict``."""
        return cls(**{name: np.array(of, dtype=float) for name, of in values.items()})


class Mode(NamedTuple):
    """The mean of a run of segments, or the difference of two."""

    segments: range
    is_mean: bool

    def weights(self, scales: Floats) -> Floats:
        """Of its own segments, each of which is first divided by its scale."""
        shares = 1 / len(self.segments) if self.is_mean else np.array([1.0, -1.0])
        return np.asarray(shares / scales[self.segments])


def modes_of(sound: Iterable[int]) -> list[Mode]:
    """As many modes as there are sound segments with a sound neighbour."""
    modes = []
    for _, group in groupby(enumerate(sorted(sound)), lambda pair: pair[1] - pair[0]):
        if len(run := [segment for _, segment in group]) > 1:
            modes.append(Mode(range(run[0], run[-1] + 1), is_mean=True))
            modes += [Mode(range(above, above + 2), is_mean=False) for above in run[:-1]]
    return modes


def from_modes(
    modes: Sequence[Mode],
    amplitudes: Sequence[Amplitude],
    scales: Floats,
    correlation: Floats | None = None,
) -> StageFit:
    """The segments. Without the modes' ``correlation``, each has a like noise of its own."""
    values_v, sigmas_v = np.reshape([(a.amplitude_v, a.sigma_v) for a in amplitudes], (-1, 2)).T
    mixing = np.zeros((len(modes), scales.size))
    for row, mode in zip(mixing, modes, strict=True):
        row[mode.segments] = mode.weights(scales)
    missing = ~np.isfinite(values_v + sigmas_v)
    unknown = ~mixing.any(axis=0) | mixing[missing].any(axis=0)
    if correlation is None:
        unit = mixing / np.linalg.norm(mixing, axis=1, keepdims=True)
        correlation = unit @ unit.T
    unmixing = np.linalg.solve(mixing @ mixing.T, mixing).T
    spread_v = unmixing * np.where(missing, 0.0, sigmas_v)
    volts, covariance_v2 = unmixing @ np.nan_to_num(values_v), spread_v @ correlation @ spread_v.T
    volts[unknown] = covariance_v2[unknown] = covariance_v2[:, unknown] = np.nan
    return StageFit(volts, covariance_v2)


@dataclass(frozen=True)
class Words:
    """The segments' words through every stage, with a column for each segment."""

    channels: Channels
    volts: Floats
    usable: Bools
    trims_s: Sequence[float] = ()
    heard_hz: Sequence[float] = ()
    """The tones that were there with the current off."""

    def screen(self, segments: Iterable[int]) -> dict[int, Screened]:
        """Each segment's faults, which are plainer in itself than in a mode."""
        heard_hz = [hz for hz in self.heard_hz if hz > _SLOWEST_HEARD_HZ]
        return {
            k: self.channels.screen(self.volts[:, k], self.usable[:, k], self.trims_s, heard_hz)
            for k in segments
        }


@dataclass(frozen=True)
class Fits:
    """Each drive's stage, and the flags of each depth from the top."""

    stages: list[StageFit]
    flags: list[tuple[Flag, ...]]


def fit_stages(
    words: Words, screened: dict[int, Screened], compensating: bool, reference: str = "square"
) -> Fits:
    """Fit the screened segments. With ``compensating``, the second drive is the compensation."""
    count = words.volts.shape[1]
    scales = _scales(screened, count) if compensating else np.ones(count)
    modes = modes_of(screened)
    fits = [
        words.channels.fit(
            words.volts[:, mode.segments] @ mode.weights(scales),
            np.asarray(words.usable[:, mode.segments].all(axis=1)),
            words.trims_s,
            [screened[segment] for segment in mode.segments],
            reference,
        )
        for mode in modes
    ]
    failed = {
        segment
        for mode, fit in zip(modes, fits, strict=True)
        if not (mode.is_mean or all(math.isfinite(a.amplitude_v) for a in fit.amplitudes))
        for segment in mode.segments
    }
    if failed:  # the segment with the fewest words takes only its own depths with it
        worst = min(failed, key=lambda segment: words.usable[:, segment].sum())
        rest = {segment: faults for segment, faults in screened.items() if segment != worst}
        return fit_stages(words, rest, compensating, reference)
    drives = words.channels.timeline.drives
    correlation = _correlation([fit.residual for fit in fits])
    stages = [
        from_modes(modes, [fit.amplitudes[drive] for fit in fits], scales, correlation)
        for drive in range(len(drives))
    ]
    flags: list[tuple[Flag, ...]] = [()] * (count - 1)
    for mode, fit in zip(modes, fits, strict=True):
        found = [named(words, amplitude, drive) for drive, amplitude in enumerate(fit.amplitudes)]
        if mode.is_mean:
            mean = found
        elif compensating:
            flags[mode.segments[0]] = _flags_that_matter(mean, found)
    return Fits(stages, flags)


def _scales(screened: dict[int, Screened], count: int) -> Floats:
    """Each segment's resistance over the usual one, with the sign of its wiring."""
    sizes_v = np.array([screened[k].amplitudes_v[1] if k in screened else 0 for k in range(count)])
    usual_v = np.median(np.abs(sizes_v[sizes_v != 0])) if sizes_v.any() else 1.0
    alike = np.abs(np.log(np.abs(sizes_v) / usual_v + 1e-300)) < math.log(_MOST_UNLIKE)
    return np.where(alike, sizes_v / usual_v, 1.0)


def _correlation(residuals: list[Floats]) -> Floats:
    """Of the modes' noise. A residual far under the noise model's floor shows none."""
    if not residuals:
        return np.eye(0)
    rows = np.array(residuals)
    powers = np.maximum((rows**2).sum(axis=1), np.count_nonzero(rows, axis=1) / 2 + 1e-300)
    rows /= np.sqrt(powers)[:, None]
    correlation = rows @ rows.T
    np.fill_diagonal(correlation, 1.0)
    return correlation


def named(words: Words, amplitude: Amplitude, drive: int) -> Amplitude:
    """With ``unsettled`` for a sloping plateau, which looks like a tone at the drive.

    Unlike a tone, it keeps in step and needs the current.
    """
    drive_hz = words.channels.timeline.drives[drive].frequency_hz
    in_the_way = any(off_harmonic_hz(hz, drive_hz) < _NEAR_HZ for hz in words.heard_hz) or any(
        _LOCKED_HZ < abs(tone.frequency_hz - drive_hz) < _NEAR_HZ
        and tone.amplitude_v > _LEAST_TONE_V
        for tone in amplitude.tones
    )
    flags = (Flag.UNSETTLED if flag is Flag.INTERFERENCE else flag for flag in amplitude.flags)
    return amplitude if in_the_way else replace(amplitude, flags=ordered(flags))


def _flags_that_matter(mean: list[Amplitude], difference: list[Amplitude]) -> tuple[Flag, ...]:
    """Sigma already holds each fault's doubt. One that is slight in the leak needs no flag too."""
    level_v = mean[1].amplitude_v
    through = mean[0].amplitude_v / level_v if level_v else 1.0
    leak_v = difference[0].amplitude_v - through * difference[1].amplitude_v
    doubts_v = (difference[0].sigma_v, abs(through) * difference[1].sigma_v)
    slight_v = max(_SLIGHT_V, _SLIGHT_LEAK * abs(leak_v), max(doubts_v) / 3)
    spoilt = [a for a, doubt_v in zip(difference, doubts_v, strict=True) if doubt_v > slight_v]
    spoilt += [a for a in mean if not a.sigma_v < _SLIGHT_SHARE * abs(level_v)]
    return ordered(flag for amplitude in spoilt for flag in amplitude.flags)


def array_voltages(
    measurement: StageFit,
    compensation: StageFit,
    potential: Amplitude,
    currents_a: tuple[float, float],
    algorithm: Algorithm,
) -> ArrayVoltages | None:
    """A set-down's voltages, or ``None`` if no depth has all of its own.

    The currents are the measurement's and the compensation's.
    """
    known = np.isfinite(measurement.volts + compensation.volts) & (compensation.volts != 0)
    has_depth = np.any(known[1:] & known[:-1])
    if not (has_depth and math.isfinite(potential.amplitude_v + potential.sigma_v)):
        return None
    return ArrayVoltages(
        comp_current_a=currents_a[1],
        comp_segments_v=np.where(known, compensation.volts, np.nan),
        comp_covariance_v2=compensation.covariance_v2,
        current_a=currents_a[0],
        segments_v=np.where(known, measurement.volts, np.nan),
        covariance_v2=measurement.covariance_v2,
        potential_v=potential.amplitude_v,
        potential_sigma_v=potential.sigma_v,
        algorithm=algorithm,
    )
