"""Porosity and shale at a survey's stations, from the operator's logs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np

from dsp.arrays import Bools, Floats
from dsp.petro import Rock
from dsp.petro.resolution import tool_average
from dsp.petro.rock import density_porosity, gamma_ray_lines, shale_volume
from service.errors import InputError
from service.formats.curves import DENSITY, GAMMA_RAY, POROSITY, SHALE_VOLUME
from service.formats.logs import Log, LogCurve, Tiers, listed, one_per_depth
from service.formats.units import is_blank, parse_quantity, scale

SHALE_CUTOFF = 0.4

NONE = "none"
"""In place of a curve's name: use none, though the logs have one."""

_MOST_POROSITY = 0.6
_T = TypeVar("_T")
_AROUND_M = 60.0  # beyond the survey, in which to seek clean sand and shale
_DENSITIES_G_PER_CM3 = (1.5, 3.2)


@dataclass(frozen=True, kw_only=True)
class RockChoice:
    """Which curves describe the rock. Without a name, a curve is sought by its usual names."""

    porosity: str | None = None
    """A curve's name, or a constant such as ``0.25`` or ``25%``."""
    shale: str | None = None
    shale_cutoff: float | None = None
    """A fraction for a shale volume, and otherwise in the curve's own unit."""
    porosity_cutoff: float = 0.05
    gamma_ray: str | None = None

    @property
    def asks_porosity(self) -> bool:
        return bool(self.porosity) and not _is_none(self.porosity)


def _is_none(name: str | None) -> bool:
    return name is not None and name.strip().lower() == NONE


class RockReader:
    """Reads the rock at given depths from the first of some logs that has each curve."""

    def __init__(
        self, logs: Sequence[Log], depth_m: Floats, stations: slice, spacing_m: float
    ) -> None:
        """``stations`` are those of the depths that the survey has; the rest lie beyond it."""
        self._logs, self._depth_m, self._stations = logs, depth_m, stations
        self._spacing_m = spacing_m
        self.notes: list[str] = []
        self.gamma_ray_api: Floats | None = None

    def read(self, choice: RockChoice, needs_porosity: bool) -> Rock:
        """A curve that was asked for must serve. One that was only found is used if it can be."""
        if not 0 <= choice.porosity_cutoff < _MOST_POROSITY:
            raise InputError("the porosity cut-off is a fraction, such as 0.05 or 5%")
        porosity = None
        if not _is_none(choice.porosity):
            porosity = self._tried(needs_porosity, lambda: self._porosity(choice.porosity))
        if porosity is None:
            if needs_porosity:
                raise InputError(
                    "saturation needs --porosity: a curve's name, or a value such as 25%"
                )
            porosity = np.full(len(self._depth_m), np.nan)
        gamma_ray = self._tried(bool(choice.gamma_ray), lambda: self._gamma_ray(choice))
        shale, volume = self._shale(choice, gamma_ray)
        return Rock(porosity, shale, porosity < choice.porosity_cutoff, volume, self._depth_m)

    def _tried(self, needed: bool, read: Callable[[], _T | None]) -> _T | None:
        said = len(self.notes)
        try:
            return read()
        except InputError as error:
            if needed:
                raise
            self.notes[said:] = [f"not used: {error}"]
            return None

    def _porosity(self, wanted: str | None) -> Floats | None:
        if wanted and not wanted.strip()[:1].isalpha():
            constant = parse_quantity(wanted, "fraction")
            if not 0 < constant <= _MOST_POROSITY:
                raise InputError(f"a porosity of {wanted} is no rock's: write it as 0.25 or 25%")
            return np.full(len(self._depth_m), constant)
        curve = self._curve(wanted, POROSITY, "porosity") or self._curve(None, DENSITY, "porosity")
        if curve is None:
            return None
        values = self._at_stations(curve)
        if any(curve.answers_to(name) for tier in DENSITY for name in tier):
            return self._from_density(curve, values)
        factor = self._fraction(curve)
        if factor is None:
            raise InputError(f"{curve.name} is in {curve.unit}, which is not a unit of porosity")
        if (usual := np.nanmedian(values[self._stations]) * factor) > _MOST_POROSITY:
            raise InputError(f"{curve.name} gives a porosity of {usual:.0%}; is its unit right?")
        return values * factor

    def _from_density(self, curve: LogCurve, values: Floats) -> Floats:
        """Rock is dense enough for g/cm3 and kg/m3 never to be confused."""
        low, high = _DENSITIES_G_PER_CM3
        values = values / (1000 if np.nanmedian(values) > 100 else 1)
        if not low < np.nanmedian(values) < high:
            raise InputError(f"{curve.name} is not the density of a rock, in g/cm3 or kg/m3")
        self.notes[-1] += ", as for sandstone"
        return density_porosity(np.where(values > low, values, np.nan))

    def _gamma_ray(self, choice: RockChoice) -> LogCurve | None:
        curve = (
            None
            if _is_none(choice.gamma_ray)
            else self._find(choice.gamma_ray, GAMMA_RAY, "gamma ray")
        )
        if curve is not None:
            self.gamma_ray_api = self._at_stations(curve[1])[self._stations]
        return curve and curve[1]

    def _shale(self, choice: RockChoice, gamma_ray: LogCurve | None) -> tuple[Bools, Floats | None]:
        """Where there is shale, and its volume if that can be had."""
        cutoff, unknown = choice.shale_cutoff, (np.zeros(len(self._depth_m), dtype=bool), None)
        if _is_none(choice.shale):
            return unknown
        curve = self._curve(choice.shale, SHALE_VOLUME, "shale")
        if curve is None and gamma_ray is None:
            if cutoff is not None:
                raise InputError("--shale-cutoff needs a curve: name it with --shale")
            return unknown
        given = curve or gamma_ray
        assert given
        values = self._at_stations(given)
        if cutoff is not None and cutoff > 1:
            if not (values <= cutoff).any() or np.nanmax(given.values) <= 3:
                raise InputError(
                    f"a cut-off of {cutoff:g} does not suit the values of {given.name}"
                )
            if given is not gamma_ray:
                self.gamma_ray_api = values[self._stations]
            if curve is None:
                self.notes.append(f"shale from {given.name}, above {cutoff:g}")
            sand = float(np.nanquantile(values[values <= cutoff], 0.05))
            return values > cutoff, SHALE_CUTOFF * (values - sand) / max(cutoff - sand, 1e-9)
        if curve is None:
            volume = self._shale_index(given, values)
        elif factor := self._fraction(curve):
            volume = values * factor
        else:
            raise InputError(f"{curve.name} is in {curve.unit}: give --shale-cutoff in that unit")
        if volume is None:
            return unknown
        return volume > (SHALE_CUTOFF if cutoff is None else cutoff), volume

    def _shale_index(self, curve: LogCurve, api: Floats) -> Floats | None:
        """Shale volume by Larionov's curve for older rock, from the lines that the log shows."""
        top_m, bottom_m = self._depth_m[self._stations][[0, -1]] + [-_AROUND_M, _AROUND_M]
        lines = gamma_ray_lines(
            api[self._stations], curve.values[(curve.depth_m > top_m) & (curve.depth_m < bottom_m)]
        )
        if lines is None:
            self.notes.append(f"{curve.name} does not tell sand from shale here, and is only drawn")
            return None
        self.notes.append(f"shale from {curve.name}: {lines[0]:.0f} is clean, {lines[1]:.0f} shale")
        return shale_volume(api, *lines)

    def _curve(self, name: str | None, tiers: Tiers, what: str) -> LogCurve | None:
        found = self._find(name, tiers, what)
        if found is None:
            return None
        self.notes.append(f"{Path(found[0].source).name}: {what} from {found[1].name}")
        return found[1]

    def _find(self, name: str | None, tiers: Tiers, what: str) -> tuple[Log, LogCurve] | None:
        for log in self._logs:
            if name is None:
                curve = log.find(tiers, f"the {what}")
            else:
                known = any(
                    c.answers_to(name) or c.name.lower() == name.lower() for c in log.curves
                )
                curve = log.curve(name) if known else None
            if curve is not None:
                return log, curve
        if name is None:
            return None
        have = "; ".join(f"{log.source} has {listed(log.curves)}" for log in self._logs)
        raise InputError(f"there is no curve {name}: {have or 'give its file with --rock'}")

    def _at_stations(self, curve: LogCurve) -> Floats:
        values = np.full(len(self._depth_m), np.nan)
        if not curve.is_empty:
            depth_m, known = one_per_depth(curve.depth_m, curve.values)
            values = tool_average(depth_m, known, self._depth_m, self._spacing_m)
        if np.isnan(values[self._stations]).all():
            raise InputError(f"{curve.name} has no values at the depths of the survey")
        return values

    def _fraction(self, curve: LogCurve) -> float | None:
        """The factor that makes a fraction of a curve, or ``None`` if it is not one."""
        if not is_blank(curve.unit):
            return scale(curve.unit, "v/v")
        percent = np.nanquantile(curve.values, 0.9) > 1.5
        self.notes.append(f"{curve.name} has no unit; taken as {'%' if percent else 'a fraction'}")
        return 0.01 if percent else 1.0
