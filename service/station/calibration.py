"""How one tool differs from its config, and how that is taken out of its voltages."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np

from dsp.arrays import Bools, Floats
from dsp.resistivity import ArrayVoltages
from service.config.model import Config
from service.station.processing import Detection
from service.station.upkeep import StoredCalibration

# Further from the config than this, a part is wrong or the fixture is, and no factor mends that.
MOST_GAIN_ERROR = MOST_POTENTIAL_ERROR = MOST_SHUNT_ERROR = 0.05
MOST_SPACING_ERROR = 0.04


def build_of(config: Config) -> dict[str, Any]:
    """What a calibration depends on. It does not hold for a tool that is built otherwise."""
    return {
        "backend": config.backend,
        "taps": config.tool.taps,
        "spacing_m": config.tool.spacing_m,
        "amplifier": config.amplifier.part,
        "gain": config.channel_gain,
        "shunt_ohm": config.drive.shunt_ohm,
    }


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """What ``calibrate`` found."""

    gains: tuple[float, ...]
    """Of each segment's channel, over the nominal gain."""
    spacings_m: tuple[float, ...]
    potential_scale: float
    """What the potential's channel reads, over the truth."""
    shunt_ohm: float | None
    """As its channel sees it."""
    nominal: Mapping[str, Any]
    """From ``build_of``."""

    @classmethod
    def of(cls, stored: StoredCalibration) -> Self:
        """As a store has it."""
        values: dict[str, Any] = dict(stored.values)
        values |= {key: tuple(values[key]) for key in ("gains", "spacings_m")}
        return cls(**values)

    def as_values(self) -> dict[str, Any]:
        """For a store."""
        return asdict(self)

    def figures(self) -> Iterator[tuple[str, str, float, float, float]]:
        """Each quantity, its part, its value, its nominal value, and the share it may be off by."""
        nominal = self.nominal
        for segment, (gain, spacing_m) in enumerate(zip(self.gains, self.spacings_m, strict=True)):
            part = f"taps {segment} to {segment + 1}"
            yield "gain", part, gain * nominal["gain"], nominal["gain"], MOST_GAIN_ERROR
            yield "spacing_m", part, spacing_m, nominal["spacing_m"], MOST_SPACING_ERROR
        yield "scale", "potential", self.potential_scale, 1.0, MOST_POTENTIAL_ERROR
        if self.shunt_ohm is not None:
            yield "shunt_ohm", "shunt", self.shunt_ohm, nominal["shunt_ohm"], MOST_SHUNT_ERROR

    @property
    def current_scale(self) -> float:
        """The true current over that which the nominal shunt gives."""
        return float(self.nominal["shunt_ohm"] / self.shunt_ohm) if self.shunt_ohm else 1.0

    def applied_to(self, v: ArrayVoltages, shunt_measured: bool) -> ArrayVoltages:
        """The voltages that a tool with exactly the config's figures would have read."""
        lengths = np.array(self.spacings_m) / self.nominal["spacing_m"]
        scale = 1 / (lengths * self.gains)
        live = np.isfinite(v.segments_v + v.comp_segments_v)
        comp_v = np.where(live, v.comp_segments_v, 1.0)
        # Each ratio of the stages is the current at its segment's true middle.
        moved = (scale * comp_v)[:, None] * _to_even_middles(lengths, live) / comp_v

        def mapped(values: Floats) -> Floats:
            return np.asarray(np.where(live, (moved @ np.nan_to_num(values)).T, np.nan).T)

        current = self.current_scale if shunt_measured else 1.0
        return replace(
            v,
            comp_current_a=current * v.comp_current_a,
            comp_segments_v=scale * v.comp_segments_v,
            comp_covariance_v2=mapped(mapped(v.comp_covariance_v2).T),
            current_a=current * v.current_a,
            segments_v=mapped(v.segments_v),
            covariance_v2=mapped(mapped(v.covariance_v2).T),
            zero_error_v=None if v.zero_error_v is None else moved @ np.nan_to_num(v.zero_error_v),
            potential_v=v.potential_v / self.potential_scale,
            potential_sigma_v=v.potential_sigma_v / self.potential_scale,
        )


def _to_even_middles(lengths: Floats, live: Bools) -> Floats:
    """Rescales each leak from its true length to the nominal, and keeps each run's mean current."""
    matrix = np.eye(len(lengths))
    kept = np.flatnonzero(live)
    for run in np.split(kept, np.flatnonzero(np.diff(kept) > 1) + 1) if kept.size else ():
        between = (lengths[run][1:] + lengths[run][:-1]) / 2
        steps = np.diff(np.eye(run.size), axis=0) / between[:, None]
        summed = np.vstack([np.zeros(run.size), np.cumsum(steps, axis=0)])
        matrix[np.ix_(run, run)] = summed - summed.mean(axis=0) + 1 / run.size
    return matrix


def calibrated(detection: Detection, stored: StoredCalibration | None) -> Detection:
    """A set-down with its calibration applied. The crosstalk must have been taken off first."""
    if stored is None or detection.voltages is None:
        return detection
    calibration, measured_a = Calibration.of(stored), detection.return_current_a
    return replace(
        detection,
        voltages=calibration.applied_to(detection.voltages, measured_a is not None),
        return_current_a=measured_a and measured_a * calibration.current_scale,
    )


def latest_for(config: Config, stored: Sequence[StoredCalibration]) -> StoredCalibration | None:
    """The newest that was made for the tool with this serial, built as the config says."""
    build, serial = build_of(config), config.tool.serial
    suited = [c for c in stored if c.serial == serial and c.values.get("nominal") == build]
    return suited[-1] if suited else None
