"""A survey as an interpretation may use it: its sound stations, or the beds inverted from them."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from dsp.arrays import Bools
from dsp.flags import Flag, Use, barring, from_mask, ordered
from dsp.petro import Profile
from dsp.petro.resolution import tool_average, with_scatter
from service.errors import InputError
from service.export.repeats import SAME_DEPTH_M
from service.export.sheet import Sheet
from service.formats.logs import Log, LogCurve
from service.station.results import StationResult

SCALE_IN_DOUBT = frozenset({Flag.K_UNCERTAIN, Flag.NEAR_SHOE})
"""On most of a survey, these mean one smooth error of scale, which a wider tolerance covers."""

_INVERTED = ("RINV", "RINV_SD", "RINV_MIN", "CINV", "CINV_SD", "BED")
_RESISTIVITY_SIGMAS = 2.0


@dataclass(frozen=True)
class Screened:
    """A survey with nothing known where it was flagged, and what it read there."""

    profile: Profile
    flagged: Profile
    scale_in_doubt: bool
    notes: list[str]


def screened(sheet: Sheet, name: str) -> Screened:
    """Leave out the flagged stations, before repeats are combined: a sound repeat stands alone."""
    stations = [s for s in sheet.survey.stations if s.depth_m is not None]
    if not stations:
        raise InputError(f"{name} has no station with a depth; see `casedhole merge-depth`")
    unscaled = 2 * sum(bool(SCALE_IN_DOUBT.intersection(s.flags)) for s in stations) > len(stations)
    allowed = SCALE_IN_DOUBT if unscaled else frozenset()
    bars = [set(_bars(s)) - allowed for s in stations]
    sound = [s for s, flags in zip(stations, bars, strict=True) if not flags]
    barred = [s for s, flags in zip(stations, bars, strict=True) if flags]
    notes = _left_out(name, [*map(ordered, bars)], "stations", bool(sound))
    if unplaced := len(sheet.survey.stations) - len(stations):
        notes.append(f"{name}: stations left out because they have no depth: {unplaced}")
    if unscaled:
        notes.append(f"{name}: K is in doubt at most stations, so saturations may be off")
    profile, flagged = (_profile(sheet, part) for part in (sound, barred))
    if (np.isnan(profile.sigma_ohmm) & ~np.isnan(profile.resistivity_ohmm)).any():
        notes.append(f"{name}: missing sigmas were estimated from its scatter")
    return Screened(_with_gaps(with_scatter(profile), flagged), flagged, unscaled, notes)


def _bars(station: StationResult) -> tuple[Flag, ...]:
    """A collar's value is sound only from the fit that also gives a total sigma."""
    unfitted = Flag.COLLAR in station.flags and station.total_conductivity_sigma_s_per_m is None
    return (*barring(station.flags, Use.INTERPRET), *[Flag.COLLAR] * unfitted)


def _profile(sheet: Sheet, stations: list[StationResult]) -> Profile:
    part = Sheet(replace(sheet.survey, stations=tuple(stations)))
    profile, total = part.profile, part.column("total_conductivity_sigma_s_per_m")
    # A correlation is with the next tap's depth, which may be barred or not the next row.
    beside = np.abs(np.diff(profile.depth_m, append=np.inf) - sheet.survey.spacing_m) < SAME_DEPTH_M
    return replace(
        profile,
        next_correlation=part.column("next_correlation") * beside,
        shared_sigma_s_per_m=np.sqrt(np.maximum(total**2 - profile.conductivity_sigma**2, 0)),
    )


def _with_gaps(profile: Profile, flagged: Profile) -> Profile:
    """With an empty row wherever only a flagged station was."""
    first, last = (
        np.searchsorted(profile.depth_m, flagged.depth_m + way * SAME_DEPTH_M) for way in (-1, 1)
    )
    depth_m = np.union1d(profile.depth_m, flagged.depth_m[first == last])
    return profile.placed(depth_m, np.isin(depth_m, profile.depth_m))


def _left_out(name: str, bars: list[tuple[Flag, ...]], what: str, any_left: bool) -> list[str]:
    counts = Counter(flag for flags in bars for flag in flags)
    listed = ", ".join(f"{flag} {count}" for flag, count in counts.most_common())
    if not any_left:
        raise InputError(f"{name} cannot be interpreted: all its {what} are flagged ({listed})")
    return [f"{name}: flagged {what} left out: {listed}"] if counts else []


def is_inverted(log: Log, curve: str | None) -> bool:
    """Whether ``casedhole invert`` wrote the log, and no other curve of it was asked for."""
    named = all(_curve(log, name) for name in ("CINV", "CINV_SD", "BED"))
    return named and (curve is None or curve.strip().upper() in _INVERTED)


def inverted(log: Log, name: str, spacing_m: float) -> Screened:
    """The beds as the taps would see them, which is how the other log is seen too."""
    depth_m, rows = np.unique(log.curve("CINV").depth_m, return_index=True)
    leak, sigma, bed = (log.curve(key).values[rows] for key in ("CINV", "CINV_SD", "BED"))
    quality = _curve(log, "QC")
    masks = np.clip(np.nan_to_num(quality.values[rows]), 0, 2**53) if quality else 0 * depth_m
    bars = [barring(from_mask(int(mask)), Use.INTERPRET) for mask in masks]
    barred = np.array([*map(bool, bars)])
    notes = _left_out(name, bars, "rows", not barred.all())
    step_m = float(np.median(np.diff(depth_m))) if len(depth_m) > 1 else spacing_m
    kept = slice(None, None, max(int(spacing_m / 2 / step_m), 1))

    def seen(hidden: Bools) -> Profile:
        mean, spread = (
            tool_average(depth_m, np.where(hidden, np.nan, x), depth_m[kept], spacing_m)
            for x in (leak, sigma)
        )
        firm = mean > _RESISTIVITY_SIGMAS * spread
        ohmm = 1 / np.where(firm, mean, np.nan)
        most = np.where(firm, np.nan, np.maximum(mean, 0) + _RESISTIVITY_SIGMAS * spread)
        bound = 1 / np.where(most > 0, most, np.nan)
        return Profile(depth_m[kept], ohmm, spread * ohmm**2, bound, mean, spread, bed[kept])

    notes.append(f"{name}: inverted beds, in each of which all rows share one noise")
    return Screened(seen(barred), seen(~barred).select(barred[kept]), False, notes)


def _curve(log: Log, name: str) -> LogCurve | None:
    return next((curve for curve in log.curves if curve.name.upper() == name), None)
