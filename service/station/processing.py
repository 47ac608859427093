"""From a recording to a result. The daemon and ``reprocess`` share every line of this."""

from dataclasses import asdict, dataclass, replace

from dsp.flags import Flag, ordered
from dsp.resistivity import Resistivity, StageVoltages
from dsp.resistivity.stage_fit import Crosstalk, fit_channel, fit_pair, stage_voltages
from service.config.kfactor import KFactorSettings
from service.config.measurement import MeasurementSettings
from service.kfactor import Solver
from service.station.entry import Entry
from service.station.recording import Recording, Stage
from service.station.results import StationResult
from service.station.screening import Screening

FIT_VERSION = 1
"""Raised whenever the same words would give other voltages, so that stored fits are redone."""

# After these, nothing says that the words before them were good.
VOIDING = frozenset({Flag.NO_CURRENT, Flag.NO_REVERSAL, Flag.LOST_TAP})
# The fit sees only its own stage's words; the whole station's count is judged instead.
_JUDGED_BY_STATION = frozenset({Flag.LOST_WORDS, Flag.CLIPPED})


@dataclass(frozen=True)
class Detection:
    """What the words of a station come to, before any earth model."""

    voltages: StageVoltages | None
    flags: tuple[Flag, ...]
    upper_settling_s: float | None = None
    lower_settling_s: float | None = None
    return_current_a: float | None = None
    """Only if a shunt measured it."""


def solver_for(settings: MeasurementSettings, k_factor: KFactorSettings | None = None) -> Solver:
    """The solver for a run, with its own K factor or another."""
    return Solver(
        k_factor or settings.k_factor,
        settings.tool.to_tool(),
        settings.casing.to_casing(),
        settings.well.shoe_depth_m,
        site=settings.well,
    )


def measure_crosstalk(recording: Recording) -> Crosstalk | None:
    """What a zero test found, or ``None`` if it cannot be trusted."""
    screening = Screening(recording)
    bridges = 2 if recording.polarity[recording.rows_of(Stage.ZERO), 1].any() else 1
    pairs = [fit_pair(screening.words(Stage.ZERO, bridge=bridge)) for bridge in range(bridges)]
    if recording.note or not all(pair.is_finite for pair in pairs):
        return None
    return Crosstalk(*pairs)


def detect(
    recording: Recording, settings: MeasurementSettings, crosstalk: Crosstalk | None = None
) -> Detection:
    """Fit every stage."""
    screening = Screening(recording)
    flags = [*recording.flags, *screening.flags()]
    if VOIDING.intersection(flags) or not recording.drive_s:
        return Detection(None, ordered(flags))
    reference = settings.station.reference
    bridge = int(Stage.BOTH in recording.stages)
    ratio = screening.segment_ratio(bridge)
    compensation, measurement = (
        fit_pair(screening.words(stage, Stage.BOTH, bridge=by), ratio, reference)
        for stage, by in ((Stage.COMPENSATION, bridge), (Stage.MEASUREMENT, 0))
    )
    words = screening.words(Stage.MEASUREMENT, Stage.BOTH, Stage.POTENTIAL, potential=True)
    potential = fit_channel(words, words.taps_v[:, 0], reference)
    voltages = stage_voltages(
        compensation, measurement, potential, settings.drive.current_a, settings.station.algorithm
    )
    flags += {*compensation.flags, *measurement.flags} - _JUDGED_BY_STATION
    if voltages is None:
        return Detection(None, ordered([*flags, Flag.FEW_PERIODS]))
    if screening.scraped(voltages):
        flags.append(Flag.MOVED)
    return Detection(crosstalk.removed_from(voltages) if crosstalk else voltages, ordered(flags))


def assemble(entry: Entry, recording: Recording, detection: Detection) -> StationResult:
    """A station's result as far as it goes without an earth model."""
    return StationResult(
        station=entry.id,
        depth_m=entry.depth_m,
        flags=ordered(detection.flags + (Flag.CLOCK_STEP,) * entry.clock_step),
        frequency_hz=recording.frequency_hz,
        drive_s=recording.drive_s,
        started_unix_s=entry.started_unix_s,
        duration_s=recording.duration_s,
        lost_words=recording.lost_words,
        late_edges=recording.late_edges,
        simulated=entry.simulated,
        upper_settling_s=detection.upper_settling_s,
        lower_settling_s=detection.lower_settling_s,
    )


def with_solution(bare: StationResult, solved: Resistivity | None) -> StationResult:
    """The result with its resistivity, if there is one."""
    if solved is None:
        return bare
    shared = {name: value for name, value in asdict(solved).items() if hasattr(bare, name)}
    shared["flags"] = ordered(bare.flags + solved.flags)
    return replace(bare, **shared)
