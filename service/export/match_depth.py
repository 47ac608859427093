"""Put a pass or a job on depth: against an open-hole log, the casing's collars or another pass."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from dsp.arrays import Floats
from dsp.flags import Flag, Use, barring
from dsp.petro.collars import TALLY_SIGMA_M, Pick, collar_evidence, collars_in_locator, pick_collars
from dsp.petro.matching import LENIENT, Match, Search, rock_evidence, search, trial_shifts
from dsp.petro.profile import Profile
from dsp.petro.resolution import match_resolution
from service.config.jobs import MAX_DEPTH_M
from service.errors import InputError
from service.export.selection import ranges
from service.export.sheet import Sheet
from service.formats.curves import RawCurve, RawLog
from service.formats.dlis import is_dlis
from service.formats.las import is_las
from service.formats.lis import is_lis
from service.formats.logs import DEPTH, Resistivity, in_metres, listed, read_log
from service.formats.table import parse_table
from service.formats.text import decode, read_bytes
from service.formats.units import FOOT_M
from service.station.jobs import Correction

ROCK_REACH_M = 10.0
COLLAR_REACH_M = 15.0  # over a joint, since being one joint off is the usual mistake
MAX_REACH_M = 50.0
MAX_COLLARS = 5000

_LOCATORS = (("CCL", "CCLC", "CCLD", "CCLU", "CCLA", "CCL1", "COLLAR_LOCATOR"),)
_SHORTEST_M = 1.5  # of a tally's usual joint: a log's rows lie closer
_PICK_SIGMA_M = 0.1


@dataclass(frozen=True, kw_only=True)
class Matching:
    """A search, and what it compared."""

    sheet: Sheet
    against: str
    search: Search
    reference: Profile | None = None
    tally_m: Floats | None = None
    picks: tuple[Pick, ...] = ()

    @property
    def match(self) -> Match | None:
        """In quarters of a foot, if the depths are."""
        if (found := self.search.match) is None:
            return None
        quarters = self.sheet.profile.depth_m / (FOOT_M / 4)
        typed_in_feet = np.allclose(quarters, np.rint(quarters), 0, 1e-3)
        return found.rounded(FOOT_M / 4) if typed_in_feet else found.rounded()

    def objection(self) -> str:
        """Why there is no match, and what may give one."""
        scale, reach_m = self.sheet.scale, float(self.search.shifts_m[-1])
        if rivals_m := self.search.rivals_m:
            shifts = ", ".join(f"{shift_m * scale.per_m:+.1f}" for shift_m in rivals_m)
            return (
                f"the match to {self.against} is ambiguous: shifts of {shifts} {scale.unit} and "
                "others near them all fit. If you know the depth better than that, give a smaller "
                "--max-shift; or else log past a short joint or a sharp bed"
            )
        if self.reference is None and not self.picks:
            return "the casing's resistance shows no collar: it takes stations about a tap apart"
        return (
            f"no shift of up to {scale.length(reach_m)} matches {self.against}: check its well and "
            "its unit of depth, or give a larger --max-shift"
        )

    def figures(self) -> dict[str, str]:
        """For a picture's heading."""
        if (match := self.match) is None:
            return {"Shift": "ambiguous" if self.search.rivals_m else "none fits"}
        scale = self.sheet.scale
        shift = f"{match.shift_m * scale.per_m:+.2f} ± {scale.length(match.sigma_m, 2)}"
        if not match.stretch:
            return {"Shift": shift, "Stretch": "none found"}
        stretch = f"{100 * match.stretch:+.3f} ± {100 * match.stretch_sigma:.3f} %"
        return {"Shift": shift, "At": scale.length(match.pivot_m), "Stretch": stretch}

    def row(self) -> dict[str, Any]:
        """What the search found, as ``--json`` prints it."""
        match = self.match
        return {
            "shift_m": match and match.shift_m,
            "sigma_m": match and match.sigma_m,
            "stretch": match and match.stretch,
            "stretch_sigma": match and match.stretch_sigma,
            "pivot_m": match.pivot_m if match and match.stretch else None,
            "ambiguous": bool(self.search.rivals_m),
            "rivals_m": [round(shift_m, 2) for shift_m in self.search.rivals_m],
            "collars_m": [round(pick.depth_m, 3) for pick in self.picks],
        }

    def correction(self, pass_number: int | None, reason: str) -> Correction:
        """For the store."""
        if (match := self.match) is None:
            raise InputError(f"{self.objection()}. Nothing was changed.")
        return Correction(
            kind="match",
            job=self.sheet.survey.job,
            pass_number=pass_number,
            shift_m=match.shift_m,
            sigma_m=match.sigma_m,
            stretch=match.stretch or None,
            depth_m=match.pivot_m if match.stretch else None,
            text="; ".join(filter(None, [f"matched to {self.against}", reason])),
        )


def to_open_hole(sheet: Sheet, log: Resistivity, name: str, most_m: float | None) -> Matching:
    """By the beds that water cannot have changed."""
    shifts_m, now = _shifts(most_m, ROCK_REACH_M), _rock(sheet)
    known = ~np.isnan(log.resistivity_ohmm) | (log.curve != "RCH")  # a survey's nulls pad its step
    depth_m, reach_m = log.depth_m[known], float(shifts_m[-1]) + ROCK_REACH_M
    _require_overlap(sheet, depth_m, name, float(shifts_m[-1]))
    step_m = max(sheet.spacing_m / 5, 0.05)
    at_m = np.arange(now.depth_m[0] - reach_m, now.depth_m[-1] + reach_m, step_m)
    ohmm = match_resolution(depth_m, log.resistivity_ohmm[known], at_m, sheet.spacing_m)
    reference = Profile.exact(at_m, ohmm)
    found = search([rock_evidence(now, reference, shifts_m)], shifts_m)
    against = f"{log.curve} of {name}"
    return Matching(sheet=sheet, against=against, search=found, reference=reference)


def to_collars(sheet: Sheet, tally_m: Floats, name: str, most_m: float | None) -> Matching:
    """By the collars that the casing's resistance shows."""
    shifts_m, (picks, read_m) = _shifts(most_m, COLLAR_REACH_M), _collars(sheet)
    _require_overlap(sheet, tally_m, name, float(shifts_m[-1]))
    found = search([collar_evidence(picks, read_m, sheet.spacing_m, tally_m, shifts_m)], shifts_m)
    against = f"the collars of {name}"
    return Matching(sheet=sheet, against=against, search=found, tally_m=tally_m, picks=picks)


def to_main(repeat: Sheet, main: Sheet, most_m: float | None) -> Matching:
    """By every bed and every collar, since nothing has changed between two passes."""
    shifts_m, (picks, read_m) = _shifts(most_m, ROCK_REACH_M), _collars(repeat)
    reference, tally_m = _rock(main), np.array([pick.depth_m for pick in _collars(main)[0]])
    name = f"pass {ranges(main.passes)}"
    _require_overlap(repeat, reference.depth_m, name, float(shifts_m[-1]))
    sigma_m = math.hypot(TALLY_SIGMA_M, _PICK_SIGMA_M)
    evidence = [
        rock_evidence(_rock(repeat), reference, shifts_m, may_have_changed=False),
        collar_evidence(picks, read_m, repeat.spacing_m, tally_m, shifts_m, sigma_m),
    ]
    return Matching(
        sheet=repeat,
        against=name,
        search=search(evidence, shifts_m, LENIENT),
        reference=reference,
        tally_m=tally_m,
        picks=picks,
    )


def require_in_well(sheet: Sheet, correction: Correction) -> None:
    """Refuse a match that would take a station out of the well."""
    ends_m = _placed(sheet).profile.depth_m[[0, -1]]
    stretch, pivot_m = correction.stretch or 0.0, correction.depth_m or 0.0
    top_m, bottom_m = Match(correction.shift_m or 0.0, 0.0, stretch, 0.0, pivot_m).moved_m(ends_m)
    if top_m < 0 or bottom_m > MAX_DEPTH_M:
        raise InputError(f"that would put the log at {sheet.scale.span(top_m, bottom_m)}")


def read_collars(
    path: Path, curve: str | None, depth_unit: str | None, depth_column: str | None
) -> tuple[Floats, list[str]]:
    """The depths in a tally, or those of the bursts in a collar locator's log; and any notes."""
    tally_m, notes = np.empty(0), list[str]()
    data = read_bytes(path)
    if not (curve or is_dlis(data) or is_lis(data) or is_las(text := decode(data, str(path)))):
        tally_m, notes = _tally(text, str(path), depth_unit, depth_column)
    if len(tally_m) != 1 and (not len(tally_m) or np.median(np.diff(tally_m)) < _SHORTEST_M):
        log = read_log(path, depth_unit, depth_column)
        locator = log.curve(curve) if curve else log.find(_LOCATORS, "the collar locator")
        if locator is None:
            raise InputError(
                f"{path} is no tally, with a row for each collar, and has no curve CCL: name the "
                f"collar locator with --curve; it has {listed(log.curves)}"
            )
        tally_m = collars_in_locator(locator.depth_m, locator.values)
        notes = [*log.notes, f"{len(tally_m)} collars found in {locator.name}"]
    if not 0 < len(tally_m) <= MAX_COLLARS:
        raise InputError(f"{path} shows {len(tally_m)} collars, and may have 1 to {MAX_COLLARS}")
    named = f"{path.name}: "  # a table's own notes have it already
    return tally_m, [named + note.removeprefix(named) for note in notes]


def _tally(
    text: str, source: str, depth_unit: str | None, depth_column: str | None
) -> tuple[Floats, list[str]]:
    """The top of each joint is a collar, and so is its bottom."""
    column = replace(
        DEPTH,
        aliases=("collar", "collar_depth", "coupling", "coupling_depth", *DEPTH.aliases),
        fallbacks=("top", "top_depth", "depth_top", "joint_top", "from"),
        required=True,
        chosen=depth_column,
        unit="",
    )
    if re.match(r"\s*[\d.,]+\s*\n", text + "\n"):  # a bare list
        text = f"depth\n{text}"
    table = parse_table(text, source, [column])
    at, notes = table.positions[column.name], list(table.notes)
    index = RawCurve(table.names[at], table.units[at], "", table[column.name])
    depth_m, _ = in_metres(index, RawLog("CSV", [[index]], {}), source, depth_unit, notes)
    return np.unique(depth_m[~np.isnan(depth_m)]), notes


def _shifts(most_m: float | None, usual_m: float) -> Floats:
    if most_m is not None and not 0.5 <= most_m <= MAX_REACH_M:
        raise InputError(f"--max-shift must be from 0.5 to {MAX_REACH_M:g} m")
    return trial_shifts(most_m or usual_m)


def _placed(sheet: Sheet) -> Sheet:
    if not sheet.levels:
        raise InputError("no station has a depth yet: add them with `casedhole merge-depth`")
    return sheet


def _require_overlap(sheet: Sheet, depth_m: Floats, name: str, most_m: float) -> None:
    top_m, bottom_m = sheet.profile.depth_m[[0, -1]]
    if depth_m[0] > bottom_m + most_m or depth_m[-1] < top_m - most_m:
        raise InputError(
            f"{name} runs from {sheet.scale.span(depth_m[0], depth_m[-1])}, "
            f"but the log from {sheet.scale.span(top_m, bottom_m)}"
        )


def _rock(sheet: Sheet) -> Profile:
    spoilt = [bool(barring(level.result.flags, Use.K)) for level in _placed(sheet).levels]
    return sheet.profile.blanked(np.array(spoilt))


def _collars(sheet: Sheet) -> tuple[tuple[Pick, ...], Floats]:
    """Those that the log shows, and the depths at which it could have shown one."""
    flags = [level.result.flags for level in _placed(sheet).levels]
    ohm_per_m, depth_m = sheet.column("casing_resistance_ohm_per_m"), sheet.profile.depth_m
    ohm_per_m[np.isnan(ohm_per_m) & [Flag.COLLAR in each for each in flags]] = np.inf
    ohm_per_m[[Flag.MOVED in each for each in flags]] = np.nan
    return (*pick_collars(depth_m, ohm_per_m, sheet.spacing_m),), depth_m[~np.isnan(ohm_per_m)]
