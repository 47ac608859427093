"""Read the logs of one interpretation, put them on one depth scale, and interpret them."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from dsp.arrays import Floats
from dsp.petro import Archie, Interpretation, Method, Profile, Tolerance, interpret, match_depths
from dsp.petro.model import BEYOND_M, CELL_M
from service.errors import InputError
from service.export.sheet import Sheet
from service.formats.units import DepthScale
from service.interpret.cautions import cautions
from service.interpret.completion import Completion, read_completion
from service.interpret.inputs import Inputs, Reference, Source
from service.interpret.rock import RockChoice, RockReader

MAX_SHIFT_M = 50.0
MOST_SURVEYS = 50

_METRES = DepthScale(feet=False)
_UNMATCHED_M = 0.5  # one sigma, of depths that no bed confirms
_AS_GOOD_M = 0.11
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
    older: tuple[Path, ...] = ()
    """Surveys from before ``earlier``, oldest first."""
    older_jobs: tuple[int, ...] = ()
    """Jobs of the same store from before ``earlier_job``."""
    injected_ohmm: float | None = None
    tops: Path | None = None
    perforations: Path | None = None

    def __post_init__(self) -> None:
        for name in ("survey", "open_hole", "earlier", "rock_log", "tops", "perforations"):
            if isinstance(path := getattr(self, name), str):
                object.__setattr__(self, name, Path(path))
        object.__setattr__(self, "older", tuple(map(Path, self.older)))
        if len(self.older) + len(self.older_jobs) >= MOST_SURVEYS:
            raise InputError(f"at most {MOST_SURVEYS} earlier surveys can be compared")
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
    logs: tuple[str, ...] = ()
    """The name of every log, from the first to the survey."""
    completion: Completion = field(default_factory=Completion)


def run_job(job: Job) -> Findings:
    """Interpret a survey. Depths in the answer are those of the first log."""
    source, last = job.sources
    sources = [
        *map(Source, job.older),
        *(Source(job.earlier or job.survey, None, number) for number in job.older_jobs),
        *([last] if last else []),
    ]
    paths = [p for p in (job.rock_log, job.open_hole, *job.older, job.earlier, job.survey) if p]
    inputs = Inputs(paths, job.depth_unit, job.depth_column)
    completion = read_completion(job.tops, job.perforations, inputs.notes)
    sheet, survey = inputs.survey(source, apart_from=sources)
    now, spacing_m = survey.profile.shifted(job.shift_m or 0.0), sheet.survey.spacing_m
    on_depth = job.shift_m is None and sheet.survey.on_depth
    earlier = _references(job, inputs, sources, now, spacing_m, on_depth)
    shift_m, slip_m = 0.0 if on_depth else job.shift_m, 0.0
    if earlier and shift_m is None:
        matches = (match_depths(now, log.profile, job.max_shift_m) for log in reversed(earlier))
        match = next(filter(None, matches), None)
        shift_m, slip_m = (
            (_on_step(match.shift_m, now), match.sigma_m) if match else (None, _UNMATCHED_M)
        )

    def placed(profile: Profile) -> Profile:
        return profile.shifted(shift_m or 0.0).within(job.top_m, job.bottom_m)

    def tolerance(log: Reference) -> Tolerance:
        level = _DOUBTFUL_SCALE if inputs.scale_in_doubt else log.tolerance.level
        level = level if job.tolerance is None else job.tolerance
        return Tolerance(level=level, depth_m=math.hypot(log.tolerance.depth_m, slip_m))

    now = placed(survey.profile)
    if not len(now.depth_m):
        raise InputError(
            f"no station lies between --top and --bottom: the survey runs from "
            f"{_METRES.span(*survey.profile.depth_m[[0, -1]] + (shift_m or 0.0))}"
        )
    beyond_m = np.arange(CELL_M, BEYOND_M if earlier else 0, CELL_M)
    depth_m = np.concatenate(
        [now.depth_m[0] - beyond_m[::-1], now.depth_m, now.depth_m[-1] + beyond_m]
    )
    stations = slice(len(beyond_m), len(beyond_m) + len(now.depth_m))
    reader = RockReader(list(inputs.logs.values()), depth_m, stations, spacing_m)
    saturation = job.rock.asks_porosity or bool(job.archie.water_ohmm or job.injected_ohmm)
    rock = reader.read(job.rock, needs_porosity=saturation)
    method = Method(
        spacing_m=spacing_m,
        tolerance=tolerance(earlier[-1]) if earlier else Tolerance(),
        first_tolerance=tolerance(earlier[0]) if earlier else None,
        archie=job.archie,
        original_contacts_m=tuple(job.original_contacts_m),
        saturation=saturation,
        injected_ohmm=job.injected_ohmm,
    )
    logs = [log.profile for log in earlier]
    answer = interpret(now, logs[-1] if logs else None, rock, method, logs[:-1])
    notes = [*inputs.notes, *reader.notes]
    if earlier and shift_m is None:
        notes.append(
            "depths were not matched: no bed outside the oil column fixes a shift within "
            f"{job.max_shift_m:g} m, so a depth error would pass for a move of the contact"
        )
    notes += cautions(answer, job.archie, rock.at(now.depth_m).shale)
    return Findings(
        answer=answer,
        sheet=sheet,
        reference=earlier[-1].name if earlier else None,
        shift_m=shift_m,
        simulated=inputs.simulated,
        notes=tuple(dict.fromkeys(notes)),
        flagged=placed(survey.flagged),
        repeat=placed(sheet.repeat.profile) if sheet.repeat else None,
        gamma_ray_api=reader.gamma_ray_api,
        logs=(*(log.name for log in earlier), job.survey.name),
        completion=completion,
    )


def _on_step(shift_m: float, now: Profile) -> float:
    """A whole number of steps, if that is as good: a LAS file must start on its step."""
    step_m = round(float(np.median(np.diff(now.depth_m))), 4)
    whole_m = round(round(shift_m / step_m) * step_m, 6) if step_m else shift_m
    return whole_m if abs(whole_m - shift_m) < _AS_GOOD_M else shift_m


def _references(
    job: Job, inputs: Inputs, sources: list[Source], now: Profile, spacing_m: float, on_depth: bool
) -> list[Reference]:
    """The earlier logs in order of time, all on the first one's depths or a stored match's."""
    reach_m = BEYOND_M + job.max_shift_m
    logs = [inputs.reference(source, now, spacing_m, reach_m) for source in sources]
    if all(log.date for log in logs):
        logs.sort(key=lambda log: log.date)
    if job.open_hole:
        logs.insert(0, inputs.reference(Source(job.open_hole, job.curve), now, spacing_m, reach_m))
    placed = [log.profile for log in logs if log.on_depth] + [now] * on_depth
    for number, log in enumerate(logs):
        if log.on_depth or job.shift_m is not None:
            continue
        matches = (match_depths(log.profile, other, job.max_shift_m) for other in placed)
        if (match := next(filter(None, matches), None)) and match.shift_m:
            inputs.notes.append(f"{log.name} was shifted {match.shift_m:+.2f} m to match")
            logs[number] = replace(log, profile=log.profile.shifted(match.shift_m))
        placed.append(logs[number].profile)
    return logs
