"""Porosity and shale at a survey's stations, from the operator's logs."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dsp.arrays import Bools, Floats
from dsp.petro import Rock
from dsp.petro.resolution import tool_average
from service.errors import InputError
from service.formats.logfiles.names import POROSITY, SHALE_VOLUME
from service.formats.logs import Log, LogCurve, Tiers, listed, one_per_depth
from service.formats.unit_names import is_blank, scale
from service.formats.units import parse_quantity

SHALE_CUTOFF = 0.4

_MOST_POROSITY = 0.6


@dataclass(frozen=True, kw_only=True)
class RockChoice:
    """Which curves describe the rock. Without a name, a curve is sought by its usual names."""

    porosity: str | None = None
    """A curve's name, or a constant such as ``0.25`` or ``25%``."""
    shale: str | None = None
    shale_cutoff: float | None = None
    """A fraction for a shale volume, and otherwise in the curve's own unit."""
    porosity_cutoff: float = 0.05


class RockReader:
    """Reads the rock at given depths from the first of some logs that has each curve."""

    def __init__(self, logs: Sequence[Log], depth_m: Floats, spacing_m: float) -> None:
        self._logs, self._depth_m, self._spacing_m = logs, depth_m, spacing_m
        self.notes: list[str] = []

    def read(self, choice: RockChoice, needs_porosity: bool) -> Rock:
        """Porosity is sought unasked only if it is needed; shale always is."""
        if not 0 <= choice.porosity_cutoff < _MOST_POROSITY:
            raise InputError("the porosity cut-off is a fraction, such as 0.05 or 5%")
        porosity = np.full(len(self._depth_m), np.nan)
        if choice.porosity or needs_porosity:
            porosity = self._porosity(choice.porosity)
        return Rock(porosity, self._shale(choice), porosity < choice.porosity_cutoff)

    def _porosity(self, wanted: str | None) -> Floats:
        if wanted and not wanted.strip()[:1].isalpha():
            constant = parse_quantity(wanted, "fraction")
            if not 0 < constant <= _MOST_POROSITY:
                raise InputError(f"a porosity of {wanted} is no rock's: write it as 0.25 or 25%")
            return np.full(len(self._depth_m), constant)
        curve = self._curve(wanted, POROSITY, "porosity")
        if curve is None:
            raise InputError("saturation needs --porosity: a curve's name, or a value such as 25%")
        values = self._at_stations(curve)
        factor = self._fraction(curve)
        if factor is None:
            raise InputError(f"{curve.name} is in {curve.unit}, which is not a unit of porosity")
        if (usual := np.nanmedian(values) * factor) > _MOST_POROSITY:
            raise InputError(f"{curve.name} gives a porosity of {usual:.0%}; is its unit right?")
        return values * factor

    def _shale(self, choice: RockChoice) -> Bools:
        curve, cutoff = self._curve(choice.shale, SHALE_VOLUME, "shale"), choice.shale_cutoff
        if curve is None:
            if cutoff is not None:
                raise InputError("--shale-cutoff needs a curve: name it with --shale")
            return np.zeros(len(self._depth_m), dtype=bool)
        values = self._at_stations(curve)
        if cutoff is not None and cutoff > 1:
            if not (values <= cutoff).any() or np.nanmax(curve.values) <= 3:
                raise InputError(
                    f"a cut-off of {cutoff:g} does not suit the values of {curve.name}"
                )
            return values > cutoff
        factor = self._fraction(curve)
        if factor is None:
            raise InputError(f"{curve.name} is in {curve.unit}: give --shale-cutoff in that unit")
        return values * factor > (SHALE_CUTOFF if cutoff is None else cutoff)

    def _curve(self, name: str | None, tiers: Tiers, what: str) -> LogCurve | None:
        for log in self._logs:
            if name is None:
                curve = log.find(tiers, f"the {what}")
            else:
                known = any(
                    c.answers_to(name) or c.name.lower() == name.lower() for c in log.curves
                )
                curve = log.curve(name) if known else None
            if curve is not None:
                self.notes.append(f"{Path(log.source).name}: {what} from {curve.name}")
                return curve
        if name is None:
            return None
        have = "; ".join(f"{log.source} has {listed(log.curves)}" for log in self._logs)
        raise InputError(f"there is no curve {name}: {have or 'give its file with --rock'}")

    def _at_stations(self, curve: LogCurve) -> Floats:
        values = np.full(len(self._depth_m), np.nan)
        if not curve.is_empty:
            depth_m, known = one_per_depth(curve.depth_m, curve.values)
            values = tool_average(depth_m, known, self._depth_m, self._spacing_m)
        if np.isnan(values).all():
            raise InputError(f"{curve.name} has no values at the depths of the survey")
        return values

    def _fraction(self, curve: LogCurve) -> float | None:
        """The factor that makes a fraction of a curve, or ``None`` if it is not one."""
        if not is_blank(curve.unit):
            return scale(curve.unit, "v/v")
        percent = np.nanquantile(curve.values, 0.9) > 1.5
        self.notes.append(f"{curve.name} has no unit; taken as {'%' if percent else 'a fraction'}")
        return 0.01 if percent else 1.0
