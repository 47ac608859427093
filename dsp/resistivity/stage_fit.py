"""Both segments' amplitudes in one stage, fitted so that the noise they share drops out.

The result hangs on a difference of nanovolts between two signals of 100 uV. Ripple on the current
and the casing's settling are common to both, so the channels are fitted as their mean and their
difference, and the covariance between them comes out of that.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dsp.arrays import Bools, Floats
from dsp.detection import Amplitude, fit_amplitude
from dsp.flags import Flag, ordered
from dsp.resistivity import Algorithm, StageVoltages

_SLIGHT_V = 0.5e-9  # a tenth of a usual station's sigma
_SLIGHT_SHARE = 2e-4  # of what both segments share, which only scales the result
_CLEAR_SIGMAS = 4.0
_LEAST_TONE_V = 2e-9
_NEAR_HZ = 0.15  # a tone further than this from the drive and its harmonics is fitted out
_LOCKED_HZ = 0.005  # a tone nearer than this is the plateau's own shape


@dataclass(frozen=True)
class Pair:
    """The two amplitudes and their covariance. NaN if the record gives none."""

    upper_v: float
    lower_v: float
    upper_variance_v2: float
    lower_variance_v2: float
    covariance_v2: float
    flags: tuple[Flag, ...] = ()

    @classmethod
    def from_modes(cls, common: Amplitude, difference: Amplitude, ratio: float = 1.0) -> Self:
        """From the amplitudes of (upper + ratio lower) / 2 and of upper - ratio lower."""
        shared_v2, own_v2 = common.sigma_v**2, difference.sigma_v**2 / 4
        return cls(
            common.amplitude_v + difference.amplitude_v / 2,
            (common.amplitude_v - difference.amplitude_v / 2) / ratio,
            shared_v2 + own_v2,
            (shared_v2 + own_v2) / ratio**2,
            (shared_v2 - own_v2) / ratio,
            ordered(common.flags + difference.flags),
        )

    @property
    def is_finite(self) -> bool:
        """Whether the record gave amplitudes."""
        return math.isfinite(self.upper_v + self.lower_v + self.covariance_v2)

    @property
    def difference_variance_v2(self) -> float:
        """Of the upper amplitude less the lower."""
        return max(self.upper_variance_v2 + self.lower_variance_v2 - 2 * self.covariance_v2, 0.0)

    def widened(self, upper_v2: float, lower_v2: float) -> Self:
        """With a further variance in each segment."""
        return replace(
            self,
            upper_variance_v2=self.upper_variance_v2 + upper_v2,
            lower_variance_v2=self.lower_variance_v2 + lower_v2,
        )

    def stretched(self, about_v: Sequence[float], factor: float) -> Self:
        """With each amplitude's distance from a first guess multiplied, and its noise alike."""
        return replace(
            self,
            upper_v=about_v[0] + factor * (self.upper_v - about_v[0]),
            lower_v=about_v[1] + factor * (self.lower_v - about_v[1]),
            upper_variance_v2=factor**2 * self.upper_variance_v2,
            lower_variance_v2=factor**2 * self.lower_variance_v2,
            covariance_v2=factor**2 * self.covariance_v2,
        )


@dataclass(frozen=True)
class Words:
    """One stage's words."""

    time_s: Floats
    polarity: Floats
    taps_v: Floats
    """Two columns: the upper and the lower segment."""
    usable: Bools
    step_times_s: Sequence[float] = ()
    other_polarity: Floats | None = None
    """Of the other stage's bridge, when both run at once."""
    heard_hz: Sequence[float] = ()
    """The tones that were there with the current off."""


def fit_channel(words: Words, voltage_v: Floats, reference: str = "square") -> Amplitude:
    """The amplitude of any voltage that was read along with these words."""
    if np.unique(words.polarity[words.usable]).size < 2:
        return Amplitude(math.nan, math.nan, (Flag.FEW_PERIODS,))
    amplitude = fit_amplitude(
        words.time_s,
        words.polarity,
        voltage_v,
        settle_s=0.0,
        usable=words.usable,
        step_times_s=words.step_times_s,
        reference=reference,
        nuisance=None if words.other_polarity is None else words.other_polarity[:, np.newaxis],
    )
    if Flag.INTERFERENCE not in amplitude.flags or _tone_in_the_way(amplitude, words.heard_hz):
        return amplitude
    flags = (Flag.UNSETTLED if flag is Flag.INTERFERENCE else flag for flag in amplitude.flags)
    return replace(amplitude, flags=ordered(flags))


def _tone_in_the_way(amplitude: Amplitude, heard_hz: Sequence[float]) -> bool:
    """A sloping plateau looks like a tone at the drive, but keeps in step and needs the current."""

    def apart_hz(tone_hz: float) -> float:
        return abs(tone_hz % (2 * amplitude.frequency_hz) - amplitude.frequency_hz)

    return any(apart_hz(tone_hz) < _NEAR_HZ for tone_hz in heard_hz) or any(
        _LOCKED_HZ < apart_hz(tone.frequency_hz) < _NEAR_HZ and tone.amplitude_v > _LEAST_TONE_V
        for tone in amplitude.tones
    )


def fit_pair(words: Words, ratio: float = 1.0, reference: str = "square") -> Pair:
    """Fit one stage. ``ratio`` is roughly the upper segment's resistance over the lower's."""
    upper_v, lower_v = words.taps_v[:, 0], ratio * words.taps_v[:, 1]
    common = fit_channel(words, (upper_v + lower_v) / 2, reference)
    difference = fit_channel(words, upper_v - lower_v, reference)
    return Pair.from_modes(
        _excusing_drift(common, max(_SLIGHT_V, _SLIGHT_SHARE * abs(common.amplitude_v))),
        _excusing_drift(difference, _SLIGHT_V),
        ratio,
    )


def _excusing_drift(amplitude: Amplitude, slight_v: float) -> Amplitude:
    """Sigma already holds a change of amplitude; one too slight to matter needs no flag too."""
    if not amplitude.sigma_v < slight_v:
        return amplitude
    excused = (Flag.UNSTEADY, Flag.UNSETTLED)
    return replace(amplitude, flags=tuple(f for f in amplitude.flags if f not in excused))


def stage_voltages(
    compensation: Pair,
    measurement: Pair,
    potential: Amplitude,
    current_a: float,
    algorithm: Algorithm,
    comp_current_a: float | None = None,
) -> StageVoltages | None:
    """A station's voltages, or ``None`` if any is missing."""
    complete = math.isfinite(potential.amplitude_v + potential.sigma_v)
    if not (complete and compensation.is_finite and measurement.is_finite):
        return None
    if not (compensation.upper_v and compensation.lower_v):
        return None
    return StageVoltages(
        comp_current_a or current_a,
        compensation.upper_v,
        compensation.lower_v,
        current_a,
        measurement.upper_v,
        measurement.lower_v,
        potential.amplitude_v,
        comp_upper_sigma_v=math.sqrt(compensation.upper_variance_v2),
        comp_lower_sigma_v=math.sqrt(compensation.lower_variance_v2),
        comp_covariance_v2=compensation.covariance_v2,
        upper_sigma_v=math.sqrt(measurement.upper_variance_v2),
        lower_sigma_v=math.sqrt(measurement.lower_variance_v2),
        covariance_v2=measurement.covariance_v2,
        potential_sigma_v=potential.sigma_v,
        algorithm=algorithm,
    )


@dataclass(frozen=True)
class Crosstalk:
    """What a zero test found on both channels."""

    measurement: Pair
    compensation: Pair | None = None
    """From the second bridge. With one bridge, both stages pick up the same."""
    shorted: Pair | None = None
    """With the casing driven and the inputs shorted: crosstalk, and what follows the potential."""
    shorted_potential_v: float = 0.0

    def removed_from(self, v: StageVoltages) -> StageVoltages:
        """The voltages less the crosstalk, whose own uncertainty they take on."""
        dummy, second = self.measurement, self.compensation or self.measurement
        # The pick-up lies on a line through the dummy load's, at no potential, and the shorted.
        shorted = self.shorted or dummy
        along = v.potential_v / self.shorted_potential_v if self.shorted else 0.0
        # An error common to both stages partly cancels in their ratio; it is charged to one.
        through = 0.0 if self.compensation else v.upper_v / v.comp_upper_v
        share, comp_share = (1 - along - through) ** 2, float(self.compensation is not None)

        def widened(sigma_v: float, variance_v2: float) -> float:
            return math.sqrt(sigma_v**2 + variance_v2)

        upper_v2 = share * dummy.upper_variance_v2 + along**2 * shorted.upper_variance_v2
        lower_v2 = share * dummy.lower_variance_v2 + along**2 * shorted.lower_variance_v2
        covariance_v2 = share * dummy.covariance_v2 + along**2 * shorted.covariance_v2
        return replace(
            v,
            upper_v=v.upper_v - (1 - along) * dummy.upper_v - along * shorted.upper_v,
            lower_v=v.lower_v - (1 - along) * dummy.lower_v - along * shorted.lower_v,
            comp_upper_v=v.comp_upper_v - second.upper_v,
            comp_lower_v=v.comp_lower_v - second.lower_v,
            upper_sigma_v=widened(v.upper_sigma_v, upper_v2),
            lower_sigma_v=widened(v.lower_sigma_v, lower_v2),
            covariance_v2=v.covariance_v2 + covariance_v2,
            comp_upper_sigma_v=widened(v.comp_upper_sigma_v, comp_share * second.upper_variance_v2),
            comp_lower_sigma_v=widened(v.comp_lower_sigma_v, comp_share * second.lower_variance_v2),
            comp_covariance_v2=v.comp_covariance_v2 + comp_share * second.covariance_v2,
        )

    def outweighs(self, v: StageVoltages) -> bool:
        """Whether more followed the potential than is left in these corrected voltages.

        The amplifiers' rejection changes as they warm, so such a correction cannot be relied on.
        """
        if self.shorted is None:
            return False
        dummy, shorted = self.measurement, self.shorted
        follows_v = shorted.upper_v - dummy.upper_v - shorted.lower_v + dummy.lower_v
        variance_v2 = dummy.difference_variance_v2 + shorted.difference_variance_v2
        left_v = v.upper_v - v.lower_v * v.comp_upper_v / v.comp_lower_v
        taken_v = follows_v * v.potential_v / self.shorted_potential_v
        return follows_v**2 > _CLEAR_SIGMAS**2 * variance_v2 and abs(taken_v) > abs(left_v)
