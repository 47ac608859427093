"""A survey laid out by depth, as every export format wants it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from datetime import UTC, datetime
from functools import cached_property
from typing import Any

import numpy as np

from dsp.arrays import Floats
from dsp.flags import Flag, ordered
from dsp.petro.profile import Profile
from dsp.petro.resolution import match_resolution
from service.errors import InputError
from service.export.dossier import Dossier
from service.export.repeats import Level, by_depth, combine_repeats
from service.export.selection import Selection, ranges
from service.formats.logs import Resistivity
from service.formats.units import DepthScale
from service.kfactor import log_ratio, verdict
from service.station.results import StationResult, Survey

SIMULATED = "SIMULATED DATA, not a measurement"
PROVISIONAL = "PROVISIONAL, since some results are not final and may still change"

PAPERS = ("a4", "letter", "long")
_SCALES = (20, 5000)


@dataclass(frozen=True)
class Layout:
    """How a file is set out, whatever it holds."""

    scale: int | None = None
    """Of the print: 200 for 1:200."""
    paper: str | None = None
    even_step: bool = False
    no_null_rows: bool = False
    utf8: bool = False

    def __post_init__(self) -> None:
        if self.scale is not None and not _SCALES[0] <= self.scale <= _SCALES[1]:
            raise InputError("the scale must be from 1:{} to 1:{}".format(*_SCALES))
        if self.paper not in (None, *PAPERS):
            raise InputError(f"the paper is one of {', '.join(PAPERS)}, not {self.paper!r}")
        if self.even_step and self.no_null_rows:
            raise InputError("an even step takes null rows: ask for one or the other")


@dataclass(frozen=True)
class Sheet:
    """One row per depth, from the top down, and what to show beside it."""

    survey: Survey
    feet: bool = False
    truth: Callable[[Floats], Floats] | None = None
    overlay: Resistivity | None = None
    singly: bool = False
    """Give each station a row of its own in a file."""
    repeat: "Sheet | None" = None
    left_out: Mapping[str, list[int]] = field(default_factory=dict)
    """The numbers of the stations that are not in it, by reason."""
    dossier: Dossier = field(default_factory=Dossier)

    @classmethod
    def of(cls, survey: Survey, selection: Selection, **shown: Any) -> "Sheet":
        """The part of a survey that was selected."""
        if shown.get("feet") is None:
            shown["feet"] = survey.details.get("depth_unit") == "ft"
        if (log := shown.get("overlay")) and log.curve == "RCH":  # its null rows only pad a step
            known = ~np.isnan(ohmm := log.resistivity_ohmm)
            shown["overlay"] = replace(
                log, depth_m=log.depth_m[known], resistivity_ohmm=ohmm[known]
            )
        main, repeat, left_out = selection.split(survey)
        beside = cls(repeat, **shown) if repeat.stations else None
        return cls(main, repeat=beside, left_out=left_out, **shown)

    @property
    def scale(self) -> DepthScale:
        return DepthScale(self.feet)

    @property
    def spacing_m(self) -> float:
        """For drawing: the usual one, if damage has taken the store's."""
        return Survey.spacing_m if math.isnan(self.survey.spacing_m) else self.survey.spacing_m

    @property
    def stations(self) -> tuple[StationResult, ...]:
        """Those of the repeat pass too."""
        return self.survey.stations + (self.repeat.survey.stations if self.repeat else ())

    @cached_property
    def final(self) -> bool:
        return self.survey.final and (self.repeat is None or self.repeat.final)

    @cached_property
    def raised(self) -> list[Flag]:
        """Every flag that a row has, here or in the repeat pass."""
        parts = (self, self.repeat) if self.repeat else (self,)
        levels = (level for part in parts for level in (*part.rows, *part.levels))
        return list(ordered(flag for level in levels for flag in level.result.flags))

    def comparisons(self) -> list[tuple["Sheet", "Sheet"]]:
        """The log and its repeat pass, or else the fullest pass with each that overlaps it."""
        if self.repeat:
            return [(self, self.repeat)] if self.repeat.levels else []
        passes: dict[int | None, list[StationResult]] = {}
        for station in self.survey.stations:
            if station.depth_m is not None:
                passes.setdefault(station.pass_number, []).append(station)
        sheets = [
            replace(self, survey=replace(self.survey, stations=(*s,))) for s in passes.values()
        ]
        main = max(sheets, key=lambda sheet: len(sheet.levels))
        top_m, bottom_m = main.profile.depth_m[[0, -1]]
        others = (sheet for sheet in sheets if sheet is not main)
        return [(main, x) for x in others if len(x.profile.within(top_m, bottom_m).depth_m)]

    @cached_property
    def levels(self) -> list[Level]:
        return combine_repeats(self.survey.stations)

    @cached_property
    def rows(self) -> list[Level]:
        """What a file lists."""
        return [*map(Level, by_depth(self.survey.stations))] if self.singly else self.levels

    def column(self, name: str, levels: list[Level] | None = None) -> Floats:
        """A field of ``StationResult`` at every depth, or in these rows, with NaN for null."""
        return np.array([getattr(x.result, name) for x in levels or self.levels], dtype=float)

    @cached_property
    def profile(self) -> Profile:
        return Profile(*(self.column(column.name) for column in fields(Profile)[:6]))

    @property
    def true_ohmm(self) -> Floats | None:
        """In each of the rows."""
        if self.truth is None or not self.levels:
            return None
        return np.asarray(self.truth(self.column("depth_m", self.rows)), dtype=float)

    @property
    def open_hole_ohmm(self) -> Floats | None:
        """The overlay at the tool's resolution, in each of the rows."""
        if self.overlay is None:
            return None
        log, at_m = self.overlay, self.column("depth_m", self.rows)
        return match_resolution(log.depth_m, log.resistivity_ohmm, at_m, self.spacing_m)

    @property
    def passes(self) -> list[int]:
        return sorted({s.pass_number for s in self.survey.stations if s.pass_number is not None})

    @property
    def k_methods(self) -> list[str]:
        return list(dict.fromkeys(s.k_method for s in self.survey.stations if s.k_method))

    @property
    def potential_ratio(self) -> tuple[float, float] | None:
        """The survey's check of its potential, with its sigma."""
        return log_ratio(self.survey.stations)

    @property
    def date(self) -> str:
        """The day of the first station, in UTC; empty if the clock was never set."""
        times = [s.started_unix_s for s in self.survey.stations if 1e9 < s.started_unix_s < 1e10]
        return datetime.fromtimestamp(min(times), UTC).date().isoformat() if times else ""

    def counts(self) -> dict[str, int]:
        """How the stations became rows."""
        stations = self.survey.stations
        return {
            "stations": len(stations),
            "depths": len(self.levels),
            "without_depth": sum(station.depth_m is None for station in stations),
            "repeated": sum(level.repeats > 1 for level in self.levels),
            "disagreeing": sum(Flag.REPEATS_DISAGREE in x.result.flags for x in self.levels),
        }

    def cautions(self) -> list[str]:
        """What a reader of the log should know of its K factor and its potential."""
        stations = self.survey.stations
        notes = [verdict(stations)] if self.k_methods else []
        live = [s.station for s in stations if s.k_method == "self" and s.potential_ratio is None]
        if live:
            notes.append(f"stations {ranges(live)} have only the live K, from each alone")
        if waiting := [station.station for station in self.stations if not station.final]:
            notes.append(f"stations {ranges(waiting)} are not final: `casedhole finish` ends a job")
        fixed = {s.k_factor for s in stations if s.k_method == "fixed"}
        if len(self.k_methods) > 1 or len(fixed) > 1:
            notes.append(
                f"K was found in more than one way ({', '.join(self.k_methods)}), so a step in "
                "the log may not be a bed: `casedhole reprocess --k-method` gives it one K"
            )
        return notes

    def omissions(self) -> list[str]:
        """Which stations were left out, and why."""
        return [
            f"left out, {why}: stations {ranges(which)}" for why, which in self.left_out.items()
        ]

    def unplaced(self) -> list[str]:
        """Which stations have no depth."""
        numbers = [station.station for station in self.stations if station.depth_m is None]
        return [f"stations with no depth, which only CSV holds: {ranges(numbers)}"] * bool(numbers)

    def remarks(self) -> list[str]:
        """What the user should know of an export."""
        counts, notes = self.counts(), self.cautions() + self.omissions() + self.unplaced()
        if counts["repeated"] and not self.singly:
            notes.append(
                f"depths with repeats, now combined: {counts['repeated']}; "
                f"those whose repeats disagree: {counts['disagreeing']}"
            )
        if self.overlay and (ohmm := self.open_hole_ohmm) is not None:
            notes.append(self.overlay.description)
            if np.isnan(ohmm).all():
                notes.append(f"{self.overlay.curve} has no values at the depths of the survey")
        return notes
