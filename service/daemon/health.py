"""What stations and self-tests say of the instrument, in words."""

import math
from collections.abc import Iterable, Sequence

from dsp.flags import Flag, ordered
from service.acquisition.selftest import Finding
from service.config.model import Config
from service.control.commands import Problem, Verdict
from service.station.recording import Recording
from service.station.results import StationResult
from service.store.notes import HELD_BY_DAMAGE
from service.store.runs import Place

RESUME = "nothing is measured unasked until `casedhole resume`"
HELD_FOR_DAMAGE = f"{HELD_BY_DAMAGE}: see that the tool is clear; {RESUME}"
NO_ZERO_TEST = "no zero test, so crosstalk is not removed"

_SYMPTOMS = {
    Problem.CONVERTER: {Flag.CONVERTER_FAULT},
    Problem.ANALOG: {
        Flag.NO_CURRENT,
        Flag.NO_REVERSAL,
        Flag.LOST_TAP,
        Flag.TRIM_LIMIT,
        Flag.CLIPPED,
        Flag.CONTACT_POTENTIAL,
        Flag.LOW_CURRENT,
    },
    Problem.TIMING: {Flag.LOST_WORDS, Flag.LATE_EDGES},
    Problem.CLOCK: {Flag.CLOCK_STEP},
}


def symptoms(results: Sequence[StationResult], recording: Recording) -> dict[Problem, str | None]:
    """Each problem that a set-down can show, and ``None`` for those that this one does not."""
    shown: dict[Problem, str | None] = dict.fromkeys(_SYMPTOMS)
    seen = {*recording.flags, *(flag for flags in recording.segment_flags for flag in flags)}
    told = "; ".join(dict.fromkeys(filter(None, [recording.note, *recording.faults])))
    for problem, flags in _SYMPTOMS.items():
        if hit := [result for result in results if flags.intersection(result.flags)]:
            found = ", ".join(ordered(f for result in hit for f in result.flags if f in flags))
            numbers = ", ".join(str(result.station) for result in hit)
            cause = told if flags & seen else ""
            shown[problem] = f"station{'s' * (len(hit) > 1)} {numbers}: {cause or found}"
    if recording.faults and not recording.lost_segments:  # an array's potential took its spare way
        shown[Problem.CONVERTER] = told
    return shown


def verdict_of(finding: Finding) -> Verdict:
    """A finding as the links give it, with no infinite limits."""

    def finite(value: float | None) -> float | None:
        return float(value) if value is not None and math.isfinite(value) else None

    return Verdict(
        check=finding.check,
        passed=bool(finding.passed),
        part=finding.part,
        measured=finite(finding.measured),
        unit=finding.unit,
        least=finite(finding.least),
        most=finite(finding.most),
        note=finding.note,
    )


def failures(verdicts: Iterable[Verdict]) -> str | None:
    """The checks of a self-test that failed, if any did."""
    failed = dict.fromkeys(verdict.check for verdict in verdicts if not verdict.passed)
    return f"the self-test failed: {', '.join(failed)}" if failed else None


def finished(config: Config, place: Place) -> str:
    """That nothing is left to measure, and how to go on."""
    return (
        f"the {'plan' if config.plan else 'schedule'} is finished, in job {place.job}, pass "
        f"{place.pass_number}: `casedhole new-pass` starts it over"
    )
