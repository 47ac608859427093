"""Where a station is: its depth as measured, merged or corrected, and then as matched."""

import sqlite3
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from dsp.flags import Flag, ordered
from service.station.jobs import Correction
from service.station.results import StationResult
from service.store import rows


class Given(NamedTuple):
    """A depth that a station was given after it was measured, before any match."""

    depth_m: float | None
    moved: bool


def standing_matches(corrections: Iterable[Correction]) -> list[Correction]:
    """Those that have not been undone, in the order in which they apply."""
    matches: list[Correction] = []
    for each in corrections:
        if each.kind == "match":
            matches.append(each)
        elif each.kind == "unmatch" and (undone := last_match(matches, each)):
            matches.remove(undone)
    return matches


def last_match(matches: Sequence[Correction], undoing: Correction) -> Correction | None:
    """The match that an ``unmatch`` takes back: the last of its pass, or else of its job."""
    own = (m for m in reversed(matches) if m.job == undoing.job)
    return next((m for m in own if undoing.pass_number in (None, m.pass_number)), None)


class Depths:
    """One reading of a store's depths. Every result that leaves the store goes through it."""

    def __init__(
        self,
        connection: sqlite3.Connection,
        corrections: Sequence[Correction],
        station: int | None = None,
    ) -> None:
        self._corrections = corrections
        self._matches = standing_matches(corrections)
        self.given: dict[int, Given] = {}
        self.lost: set[int] = set()
        """The stations whose given depth is damaged."""
        for row in rows.all_rows(connection, "depths", id=station):
            if rows.is_whole(row) and not row["lost"]:
                self.given[row["id"]] = Given(row["depth_m"], bool(row["moved"]))
            else:
                self.lost.add(row["id"])
        self._corrected = {c.station: c for c in corrections if c.kind == "depth"}

    def placed(self, result: StationResult) -> StationResult:
        """The result where the log has it."""
        depth_m, moved = self.before_matching(result)
        if depth_m is not None and (matches := _of(result, self._matches)):
            for match in matches:
                depth_m += (match.shift_m or 0.0) + _stretch(match) * (depth_m - _pivot_m(match))
            depth_m = round(depth_m, 6)
        if depth_m == result.depth_m and not moved:
            return result
        return replace(result, depth_m=depth_m, flags=ordered(result.flags + (Flag.MOVED,) * moved))

    def before_matching(self, result: StationResult) -> Given:
        """Of a stored result. If its given depth is lost, nothing says that the tool was still."""
        if given := self.given.get(result.station):
            return given
        lost = result.station in self.lost
        if (made := self._corrected.get(result.station)) and made.depth_m is not None:
            then = standing_matches(c for c in self._corrections if c.number < made.number)
            return Given(_unmatched_m(made.depth_m, _of(result, then)), lost)
        return Given(None if lost else result.depth_m, lost)

    def is_matched(self, result: StationResult) -> bool:
        """Whether any match moves it."""
        return bool(_of(result, self._matches))

    def unmatched_m(self, result: StationResult, depth_m: float) -> float:
        """The depth to give that station, so that the log has it at ``depth_m``."""
        return _unmatched_m(depth_m, _of(result, self._matches))


def _of(result: StationResult, matches: Iterable[Correction]) -> list[Correction]:
    own = (match for match in matches if match.job == result.job)
    return [match for match in own if match.pass_number in (None, result.pass_number)]


def _unmatched_m(depth_m: float, matches: Sequence[Correction]) -> float:
    for match in reversed(matches):
        depth_m += _stretch(match) * _pivot_m(match) - (match.shift_m or 0.0)
        depth_m /= 1 + _stretch(match)
    return depth_m


def _stretch(match: Correction) -> float:
    return match.stretch or 0.0


def _pivot_m(match: Correction) -> float:
    return match.depth_m or 0.0
