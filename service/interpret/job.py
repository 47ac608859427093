"""Read the logs of one interpretation, put them on one depth scale, and interpret them."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from dsp.flags import Flag
from dsp.petro import (
    Archie,
    Interpretation,
    Method,
    Profile,
    Tolerance,
    interpret,
    match_depths,
    match_resolution,
)
from dsp.petro.scatter import with_scatter
from service.errors import InputError
from service.export.loading import cased_curve, survey_from_log
from service.export.sheet import Sheet
from service.formats.depth_scale import DepthScale
from service.formats.logs import Log, read_log, resistivity_of
from service.interpret.rock import RockChoice, RockReader
from service.station.results import Survey
from service.store import is_store, read_survey

SURVEY_TOLERANCE = Tolerance(level=0.05, depth_m=0.15)
# Another tool, which may blur a bed boundary over a metre or two.
OPEN_HOLE_TOLERANCE = Tolerance(level=0.12, depth_m=0.3)
MAX_SHIFT_M = 50.0

_METRES = DepthScale(feet=False)
_BEYOND_M = 25.0
_UNMATCHED_M = 0.3  # one sigma, of depths that no bed confirms
_FINEST_M = 0.05
_SHORT_WATER_LEG_M = 3.0


@dataclass(frozen=True, kw_only=True)
class Job:
    """The files and choices of one interpretation. docs/interpretation.md explains each."""

    survey: Path
    open_hole: Path | None = None
    earlier: Path | None = None
    rock_log: Path | None = None
    curve: str | None = None
    survey_curve: str | None = None
    depth_unit: str | None = None
    top_m: float = -math.inf
    bottom_m: float = math.inf
    shift_m: float | None = None
    max_shift_m: float = 3.0
    tolerance: float | None = None
    rock: RockChoice = field(default_factory=RockChoice)
    archie: Archie = field(default_factory=Archie)

    def __post_init__(self) -> None:
        for name in ("survey", "open_hole", "earlier", "rock_log"):
            if isinstance(path := getattr(self, name), str):
                object.__setattr__(self, name, Path(path))
        if self.bottom_m <= self.top_m:
            raise InputError("--bottom must be deeper than --top")
        if not 0 < self.max_shift_m <= MAX_SHIFT_M:
            raise InputError(f"--max-shift must be above 0 and at most {MAX_SHIFT_M:g} m")
        if self.curve and not self.open_hole:
            raise InputError("--curve names a curve of the --open-hole log, but none was given")


@dataclass(frozen=True, kw_only=True)
class Findings:
    """An interpretation, and how it was reached."""

    answer: Interpretation
    sheet: Sheet
    reference: str | None
    """The name of the earlier log."""
    shift_m: float | None
    """Added to the survey's depths; ``None`` if they could not be matched."""
    simulated: bool
    notes: tuple[str, ...]


@dataclass(frozen=True)
class _Reference:
    name: str
    profile: Profile
    tolerance: Tolerance


class _Inputs:
    """Reads a job's files, keeping the logs for their rock curves and the notes for the user."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.notes: list[str] = []
        self.simulated = False
        paths = [p for p in (job.rock_log, job.open_hole, job.earlier, job.survey) if p]
        self.logs: dict[Path, Log] = {
            path: read_log(path, job.depth_unit) for path in paths if not is_store(path)
        }

    def survey(self, path: Path, curve: str | None = None) -> Survey:
        if path in self.logs:
            survey, notes = survey_from_log(self.logs[path], curve)
            self.notes += notes
        else:
            survey = read_survey(path)
        self.simulated |= survey.simulated
        return survey

    def profile(self, survey: Survey, path: Path) -> Profile:
        sheet = Sheet(survey)
        if not sheet.levels:
            raise InputError(f"{path} has no station with a depth; see `casedhole merge-depth`")
        moved = np.array([Flag.MOVED in level.result.flags for level in sheet.levels])
        unplaced = sum(station.depth_m is None for station in survey.stations)
        for count, reason in ((moved.sum(), "the tool moved"), (unplaced, "they have no depth")):
            if count:
                self.notes.append(f"{path.name}: stations left out because {reason}: {count}")
        profile = sheet.profile.blanked(moved)
        if (np.isnan(profile.sigma_ohmm) & ~np.isnan(profile.resistivity_ohmm)).any():
            self.notes.append(f"{path.name}: missing sigmas were estimated from its scatter")
        return with_scatter(profile)

    def reference(
        self, path: Path, curve: str | None, now: Profile, spacing_m: float
    ) -> _Reference:
        """An earlier survey as it is, or an open-hole log at the tool's resolution."""
        log = self.logs.get(path)
        cased = cased_curve(log) if log else None
        if log is None or (cased and (curve is None or log.curve(curve) is cased)):
            return _Reference(path.name, self.profile(self.survey(path), path), SURVEY_TOLERANCE)
        found = resistivity_of(log, curve)
        self.notes.append(found.description)
        self.simulated |= log.header.get("SIMU", "").upper() == "YES"
        reach_m = _BEYOND_M + self.job.max_shift_m
        step_m = max(spacing_m / 5, _FINEST_M)
        top_m = max(now.depth_m[0] - reach_m, found.depth_m[0])
        bottom_m = min(now.depth_m[-1] + reach_m, found.depth_m[-1])
        if bottom_m <= top_m:
            raise InputError(
                f"{path} has {found.curve} from {_METRES.span(*found.depth_m[[0, -1]])}, "
                f"but the survey runs from {_METRES.span(*now.depth_m[[0, -1]])}"
            )
        at_m = step_m * np.arange(math.floor(top_m / step_m), math.ceil(bottom_m / step_m) + 1)
        ohmm = match_resolution(found.depth_m, found.resistivity_ohmm, at_m, spacing_m)
        name = f"{path.name}, {found.curve}"
        return _Reference(name, Profile.exact(at_m, ohmm), OPEN_HOLE_TOLERANCE)


def run_job(job: Job) -> Findings:
    """Interpret a survey. Depths in the answer are those of the open-hole or earlier log."""
    inputs = _Inputs(job)
    survey = inputs.survey(job.survey, job.survey_curve)
    now = inputs.profile(survey, job.survey).shifted(job.shift_m or 0.0)
    reference = _reference(inputs, now, survey.spacing_m)
    shift_m, tolerance = job.shift_m, Tolerance()
    if reference:
        tolerance = reference.tolerance
        if job.tolerance is not None:
            tolerance = replace(tolerance, level=job.tolerance)
        if shift_m is None and (match := match_depths(now, reference.profile, job.max_shift_m)):
            shift_m, now = match.shift_m, now.shifted(match.shift_m)
            tolerance = replace(tolerance, depth_m=math.hypot(tolerance.depth_m, match.sigma_m))
        elif shift_m is None:
            tolerance = replace(tolerance, depth_m=math.hypot(tolerance.depth_m, _UNMATCHED_M))
    whole, now = now, now.within(job.top_m, job.bottom_m)
    if not len(now.depth_m):
        raise InputError(
            f"no station lies between --top and --bottom: the survey runs from "
            f"{_METRES.span(*whole.depth_m[[0, -1]])}"
        )
    reader = RockReader(list(inputs.logs.values()), now.depth_m, survey.spacing_m)
    rock = reader.read(job.rock, needs_porosity=job.archie.water_ohmm is not None)
    method = Method(spacing_m=survey.spacing_m, tolerance=tolerance, archie=job.archie)
    answer = interpret(now, reference.profile if reference else None, rock, method)
    notes = [*inputs.notes, *reader.notes, *_cautions(answer, job, shift_m)]
    return Findings(
        answer=answer,
        sheet=Sheet(survey),
        reference=reference.name if reference else None,
        shift_m=shift_m,
        simulated=inputs.simulated,
        notes=tuple(dict.fromkeys(notes)),
    )


def _reference(inputs: _Inputs, now: Profile, spacing_m: float) -> _Reference | None:
    """The earlier survey if there is one, on the open-hole log's depths if there is one too."""
    job = inputs.job
    oldest = inputs.reference(job.open_hole, job.curve, now, spacing_m) if job.open_hole else None
    if job.earlier is None:
        return oldest
    earlier = inputs.reference(job.earlier, None, now, spacing_m)
    match = oldest and match_depths(earlier.profile, oldest.profile, job.max_shift_m)
    if match and match.shift_m and job.shift_m is None:
        inputs.notes.append(f"{earlier.name} was shifted {match.shift_m:+.2f} m to the open hole")
        return replace(earlier, profile=earlier.profile.shifted(match.shift_m))
    return earlier


def _cautions(answer: Interpretation, job: Job, shift_m: float | None) -> list[str]:
    notes, depth_m = [], answer.now.depth_m
    if answer.then and shift_m is None:
        notes.append(
            "depths were not matched: no bed outside the oil column fixes a shift within "
            f"{job.max_shift_m:g} m, so a depth error would pass for a move of the contact"
        )
    if not answer.archie and (answer.zones.bypassed or len(answer.zones.remaining) > 1):
        notes.append("without porosity, a tight bed cannot be told from one that holds oil")
    if answer.archie and job.archie.water_ohmm is None:
        notes.append(f"Rw of {answer.archie.water_ohmm:.3g} ohm-m was taken from the water leg")
    if contact := answer.movement.then or answer.movement.now:
        under = (depth_m > contact.depth_m) & (depth_m < contact.depth_m + _SHORT_WATER_LEG_M)
        if 2 * (~answer.rock.reservoir[under]).sum() > under.sum():
            notes.append("shale or tight rock lies under the contact: it is only oil-down-to")
    contact = answer.movement.now
    if contact and contact.depth_m > depth_m[-1] - _SHORT_WATER_LEG_M:
        notes.append("the survey ends just under the contact, which may therefore lie deeper")
    return notes
