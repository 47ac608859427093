"""Read the logs of one interpretation, put them on one depth scale, and interpret them."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path

from dsp.arrays import Floats
from dsp.petro import Archie, Interpretation, Method, Profile, Tolerance, interpret, match_depths
from service.errors import InputError
from service.export.sheet import Sheet
from service.formats.units import DepthScale
from service.interpret.cautions import cautions
from service.interpret.inputs import Inputs, Reference, Source
from service.interpret.rock import RockChoice, RockReader

MAX_SHIFT_M = 50.0

_METRES = DepthScale(feet=False)
_BEYOND_M = 25.0
_UNMATCHED_M = 0.3  # one sigma, of depths that no bed confirms
_DOUBTFUL_SCALE = 0.2  # one sigma, where K is flagged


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
    original_contacts_m: tuple[float, ...] = ()
    job_number: int | None = None
    pass_number: int | None = None
    repeat_pass: int | None = None
    earlier_job: int | None = None
    earlier_pass: int | None = None
    depth_column: str | None = None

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
        if not all(map(math.isfinite, self.original_contacts_m)):
            raise InputError("--original-contact must be a depth")

    @property
    def sources(self) -> tuple[Source, Source | None]:
        """The survey and the earlier one, which may be another job or pass of the same store."""
        now = Source(
            self.survey, self.survey_curve, self.job_number, self.pass_number, self.repeat_pass
        )
        if self.earlier is None and self.earlier_job is None and self.earlier_pass is None:
            return now, None
        number = self.earlier_job or (None if self.earlier else self.job_number)
        return now, Source(self.earlier or self.survey, None, number, self.earlier_pass)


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
    flagged: Profile | None = None
    """What the stations read that were left out."""
    repeat: Profile | None = None
    """A pass that is shown over the survey, and has no part in the answer."""
    gamma_ray_api: Floats | None = None


def run_job(job: Job) -> Findings:
    """Interpret a survey. Depths in the answer are those of the open-hole or earlier log."""
    source, earlier = job.sources
    paths = [p for p in (job.rock_log, job.open_hole, job.earlier, job.survey) if p]
    inputs = Inputs(paths, job.depth_unit, job.depth_column)
    sheet, survey = inputs.survey(source, apart_from=earlier)
    now, spacing_m = survey.profile.shifted(job.shift_m or 0.0), sheet.survey.spacing_m
    reference = _reference(job, inputs, now, spacing_m)
    shift_m, tolerance = job.shift_m, Tolerance()
    if reference:
        tolerance = reference.tolerance
        if job.tolerance is not None:
            tolerance = replace(tolerance, level=job.tolerance)
        elif inputs.scale_in_doubt:
            tolerance = replace(tolerance, level=_DOUBTFUL_SCALE)
        if shift_m is None and (match := match_depths(now, reference.profile, job.max_shift_m)):
            shift_m = match.shift_m
            tolerance = replace(tolerance, depth_m=math.hypot(tolerance.depth_m, match.sigma_m))
        elif shift_m is None:
            tolerance = replace(tolerance, depth_m=math.hypot(tolerance.depth_m, _UNMATCHED_M))

    def placed(profile: Profile) -> Profile:
        return profile.shifted(shift_m or 0.0).within(job.top_m, job.bottom_m)

    now = placed(survey.profile)
    if not len(now.depth_m):
        raise InputError(
            f"no station lies between --top and --bottom: the survey runs from "
            f"{_METRES.span(*survey.profile.depth_m[[0, -1]] + (shift_m or 0.0))}"
        )
    reader = RockReader(list(inputs.logs.values()), now.depth_m, spacing_m)
    saturation = job.rock.asks_porosity or job.archie.water_ohmm is not None
    rock = reader.read(job.rock, needs_porosity=saturation)
    method = Method(
        spacing_m=spacing_m,
        tolerance=tolerance,
        archie=job.archie,
        original_contacts_m=tuple(job.original_contacts_m),
        saturation=saturation,
    )
    answer = interpret(now, reference.profile if reference else None, rock, method)
    unmatched_m = job.max_shift_m if reference and shift_m is None else None
    notes = [*inputs.notes, *reader.notes, *cautions(answer, job.archie, unmatched_m)]
    return Findings(
        answer=answer,
        sheet=sheet,
        reference=reference.name if reference else None,
        shift_m=shift_m,
        simulated=inputs.simulated,
        notes=tuple(dict.fromkeys(notes)),
        flagged=placed(survey.flagged),
        repeat=placed(sheet.repeat.profile) if sheet.repeat else None,
        gamma_ray_api=reader.gamma_ray_api,
    )


def _reference(job: Job, inputs: Inputs, now: Profile, spacing_m: float) -> Reference | None:
    """The earlier survey if there is one, on the open-hole log's depths if there is one too."""
    reach_m, source, oldest = _BEYOND_M + job.max_shift_m, job.sources[1], None
    if job.open_hole:
        oldest = inputs.reference(Source(job.open_hole, job.curve), now, spacing_m, reach_m)
    if source is None:
        return oldest
    earlier = inputs.reference(source, now, spacing_m, reach_m)
    match = oldest and match_depths(earlier.profile, oldest.profile, job.max_shift_m)
    if match and match.shift_m and job.shift_m is None:
        inputs.notes.append(f"{earlier.name} was shifted {match.shift_m:+.2f} m to the open hole")
        return replace(earlier, profile=earlier.profile.shifted(match.shift_m))
    return earlier
