"""The files of one interpretation, each read once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dsp.petro import Profile, Tolerance, match_resolution
from service.errors import InputError
from service.export.loading import cased_curve, survey_from_log
from service.export.selection import Selection
from service.export.sheet import Sheet
from service.formats.logs import Log, read_log, resistivity_of
from service.formats.units import DepthScale
from service.interpret.surveys import Screened, inverted, is_inverted, screened
from service.station.results import Survey
from service.store import is_store, read_survey

SURVEY_TOLERANCE = Tolerance(level=0.05, depth_m=0.15)
# Another tool, which may blur a bed boundary over a metre or two.
OPEN_HOLE_TOLERANCE = Tolerance(level=0.12, depth_m=0.3)

_METRES = DepthScale(feet=False)
_FINEST_M = 0.05


@dataclass(frozen=True)
class Source:
    """A log's curve, or a store's job and passes."""

    path: Path
    curve: str | None = None
    job: int | None = None
    pass_number: int | None = None
    repeat_pass: int | None = None


@dataclass(frozen=True)
class Reference:
    """An earlier log."""

    name: str
    profile: Profile
    tolerance: Tolerance
    date: str = ""
    on_depth: bool = False
    """Its depths are the open hole's, or a stored match has put them there."""


class Inputs:
    """Reads a job's files, keeping the logs for their rock curves and the notes for the user."""

    def __init__(
        self, paths: Sequence[Path], depth_unit: str | None, depth_column: str | None
    ) -> None:
        self.notes: list[str] = []
        self.simulated = False
        self.scale_in_doubt = False
        self.logs: dict[Path, Log] = {
            path: read_log(path, depth_unit, depth_column) for path in paths if not is_store(path)
        }

    def survey(self, source: Source, apart_from: Sequence[Source] = ()) -> tuple[Sheet, Screened]:
        """A survey, without any pass of it that ``apart_from`` takes for an earlier one."""
        log, name = self.logs.get(source.path), source.path.name
        if log is None:
            survey = read_survey(source.path, source.job)
            for earlier in apart_from:
                survey = _apart(survey, source, earlier)
        elif (source.job, source.pass_number, source.repeat_pass) != (None, None, None):
            raise InputError(f"{source.path} is a log, so no job or pass can be chosen from it")
        else:
            beds = is_inverted(log, source.curve)
            survey, notes = survey_from_log(log, "CINV" if beds else source.curve)
            self.notes += [f"{name}: {note}" for note in log.notes] if beds else notes
        passes = Selection(pass_number=source.pass_number, repeat_pass=source.repeat_pass)
        sheet = Sheet.of(survey, passes) if survey.stations else Sheet(survey)
        if log and is_inverted(log, source.curve):
            found = inverted(log, name, survey.spacing_m)
        else:
            found = screened(sheet, name)
        self.notes += [*found.notes, *(f"{name}: {note}" for note in sheet.cautions())]
        self.simulated |= survey.simulated
        self.scale_in_doubt |= found.scale_in_doubt
        return sheet, found

    def reference(
        self, source: Source, now: Profile, spacing_m: float, reach_m: float
    ) -> Reference:
        """An earlier survey as it is, or an open-hole log at the tool's resolution."""
        path, log = source.path, self.logs.get(source.path)
        if log is None or source != Source(path, source.curve) or _is_survey(log, source.curve):
            sheet, found = self.survey(source)
            name = path.name + (f", job {source.job}" if source.job else "")
            name += f", pass {source.pass_number}" if source.pass_number else ""
            return Reference(
                name,
                found.profile,
                SURVEY_TOLERANCE,
                sheet.date,
                sheet.survey.on_depth,
            )
        deep = resistivity_of(log, source.curve)
        self.notes.append(deep.description)
        self.simulated |= log.header.get("SIMU", "").upper() == "YES"
        step_m = max(spacing_m / 5, _FINEST_M)
        top_m = max(now.depth_m[0] - reach_m, deep.depth_m[0])
        bottom_m = min(now.depth_m[-1] + reach_m, deep.depth_m[-1])
        if bottom_m <= top_m:
            raise InputError(
                f"{path} has {deep.curve} from {_METRES.span(*deep.depth_m[[0, -1]])}, "
                f"but the survey runs from {_METRES.span(*now.depth_m[[0, -1]])}"
            )
        at_m = step_m * np.arange(math.floor(top_m / step_m), math.ceil(bottom_m / step_m) + 1)
        ohmm = match_resolution(deep.depth_m, deep.resistivity_ohmm, at_m, spacing_m)
        name = f"{path.name}, {deep.curve}"
        return Reference(name, Profile.exact(at_m, ohmm), OPEN_HOLE_TOLERANCE, on_depth=True)


def _is_survey(log: Log, curve: str | None) -> bool:
    cased = cased_curve(log)
    return is_inverted(log, curve) or bool(cased and (curve is None or log.curve(curve) is cased))


def _apart(survey: Survey, source: Source, earlier: Source) -> Survey:
    """No station may be on both sides of a comparison."""
    if not earlier.path.samefile(source.path):
        return survey
    if (earlier.job or read_survey(earlier.path).job) != survey.job:
        return survey
    others = tuple(s for s in survey.stations if s.pass_number != earlier.pass_number)
    if not others or earlier.pass_number in (None, source.pass_number):
        raise InputError(
            f"job {survey.job} of {source.path} would be compared with itself: "
            "choose another with --earlier-job, or one of its passes with --earlier-pass"
        )
    return replace(survey, stations=others)
