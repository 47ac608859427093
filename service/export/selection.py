"""Which of a survey's stations an export holds, and which it leaves out."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from service.errors import InputError
from service.station.results import StationResult, Survey

_SLACK_M = 1e-3  # a limit typed in feet still takes in the station that it names
_MOST_RANGES = 12


@dataclass(frozen=True, kw_only=True)
class Selection:
    """An interval and a pass. With none given, the whole survey."""

    top_m: float | None = None
    bottom_m: float | None = None
    pass_number: int | None = None
    repeat_pass: int | None = None
    """Kept apart from the main log, to be shown over it."""

    def __post_init__(self) -> None:
        if self.top_m is not None and self.bottom_m is not None and self.bottom_m < self.top_m:
            raise InputError(f"the bottom, {self.bottom_m:g} m, is above the top, {self.top_m:g} m")
        if self.repeat_pass is not None and self.repeat_pass == self.pass_number:
            raise InputError(f"pass {self.repeat_pass} cannot be both the main pass and the repeat")

    def split(self, survey: Survey) -> tuple[Survey, Survey, dict[str, list[int]]]:
        """The main log, the repeat pass, and the stations left out under each reason."""
        passes = sorted({s.pass_number for s in survey.stations if s.pass_number is not None})
        for wanted in (self.pass_number, self.repeat_pass):
            if wanted is not None and wanted not in passes:
                held = f"its passes are {ranges(passes)}" if passes else "it names no passes"
                raise InputError(f"the survey has no pass {wanted}: {held}")
        main: list[StationResult] = []
        repeat: list[StationResult] = []
        left_out = {"discarded": list(survey.discarded)} if survey.discarded else {}
        for station in survey.stations:
            if reason := self._objection(station):
                left_out.setdefault(reason, []).append(station.station)
            else:
                apart = self.repeat_pass is not None and station.pass_number == self.repeat_pass
                (repeat if apart else main).append(station)
        if not main and "outside the interval" in left_out:
            main, repeat = repeat, []  # where only the repeat pass goes, it is the log
        if not main:
            reasons = [*left_out, *["in the repeat pass"] * bool(repeat)]
            why = f"every station is {' or '.join(reasons)}" if reasons else "it has no stations"
            raise InputError(f"there is nothing to export from the survey: {why}")
        return replace(survey, stations=(*main,)), replace(survey, stations=(*repeat,)), left_out

    def _objection(self, station: StationResult) -> str | None:
        passes = {self.pass_number, self.repeat_pass} - {None}
        if self.pass_number is not None and station.pass_number not in passes:
            return "in another pass"
        if station.depth_m is None:
            return None if self.top_m is None and self.bottom_m is None else "without a depth"
        above = self.top_m is not None and station.depth_m < self.top_m - _SLACK_M
        below = self.bottom_m is not None and station.depth_m > self.bottom_m + _SLACK_M
        return "outside the interval" if above or below else None


def ranges(numbers: Iterable[int]) -> str:
    """Numbers as a person lists them: ``1-4, 7``."""
    runs: list[list[int]] = []
    for number in sorted(numbers):
        if runs and number <= runs[-1][1] + 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    shown = [f"{first}-{last}" if last > first else str(first) for first, last in runs]
    return ", ".join(shown[:_MOST_RANGES] + ["..."] * (len(shown) > _MOST_RANGES))
