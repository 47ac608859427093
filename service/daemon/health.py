"""What stations and self-tests say of the instrument, in words."""

import math
from collections.abc import Iterable

from dsp.flags import Flag
from service.acquisition.selftest import Finding
from service.config.model import Config
from service.control.commands import Problem, Verdict
from service.station.recording import Recording
from service.station.results import StationResult
from service.store.runs import Place

_SYMPTOMS = {
    Problem.CONVERTER: {Flag.CONVERTER_FAULT},
    Problem.ANALOG: {
        Flag.NO_CURRENT,
        Flag.NO_REVERSAL,
        Flag.LOST_TAP,
        Flag.TRIM_LIMIT,
        Flag.CLIPPED,
        Flag.LOW_CURRENT,
    },
    Problem.TIMING: {Flag.LOST_WORDS, Flag.LATE_EDGES},
    Problem.CLOCK: {Flag.CLOCK_STEP},
}


def symptoms(result: StationResult, recording: Recording) -> dict[Problem, str | None]:
    """Each problem that a station can show, and ``None`` for those that this one does not."""
    shown = {}
    for problem, flags in _SYMPTOMS.items():
        found = ", ".join(flag for flag in result.flags if flag in flags)
        cause = recording.note if flags.intersection(recording.flags) else ""
        shown[problem] = f"station {result.station}: {cause or found}" if found else None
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
        f"the {'plan' if config.plan else 'schedule'} is finished: job {place.job}, pass "
        f"{place.pass_number} has all its stations; `casedhole new-pass` starts it over"
    )
