"""A survey laid out by depth, as every export format wants it."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property

import numpy as np

from dsp.arrays import Floats
from dsp.flags import Flag
from dsp.petro.profile import Profile
from dsp.petro.resolution import match_resolution
from service.export.repeats import Level, combine_repeats
from service.formats.logs import Resistivity
from service.station.results import Survey

SIMULATED = "SIMULATED DATA, not a measurement"


@dataclass(frozen=True)
class Sheet:
    """One row per depth, from the top down, and what to show beside it."""

    survey: Survey
    feet: bool = False
    truth: Callable[[Floats], Floats] | None = None
    overlay: Resistivity | None = None

    @cached_property
    def levels(self) -> list[Level]:
        return combine_repeats(self.survey.stations)

    def column(self, name: str) -> Floats:
        """A field of ``StationResult`` at every depth, with NaN for null."""
        return np.array([getattr(level.result, name) for level in self.levels], dtype=float)

    @cached_property
    def profile(self) -> Profile:
        names = ("depth_m", "resistivity_ohmm", "sigma_ohmm", "lower_bound_ohmm")
        return Profile(*map(self.column, names))

    @property
    def true_ohmm(self) -> Floats | None:
        if self.truth is None or not self.levels:
            return None
        return np.asarray(self.truth(self.profile.depth_m), dtype=float)

    @property
    def open_hole_ohmm(self) -> Floats | None:
        """The overlay at the tool's resolution."""
        if self.overlay is None:
            return None
        log, at_m = self.overlay, self.profile.depth_m
        return match_resolution(log.depth_m, log.resistivity_ohmm, at_m, self.survey.spacing_m)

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

    def remarks(self) -> list[str]:
        """What the user should know of an export."""
        counts, notes = self.counts(), []
        if counts["without_depth"]:
            notes.append(f"stations with no depth, which only CSV holds: {counts['without_depth']}")
        if counts["repeated"]:
            notes.append(
                f"depths with repeats, now combined: {counts['repeated']}; "
                f"those whose repeats disagree: {counts['disagreeing']}"
            )
        if self.overlay and (ohmm := self.open_hole_ohmm) is not None:
            notes.append(self.overlay.description)
            if np.isnan(ohmm).all():
                notes.append(f"{self.overlay.curve} has no values at the depths of the survey")
        return notes
