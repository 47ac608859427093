"""From a recording to a result. The daemon and ``reprocess`` share every line of this."""

from dataclasses import asdict, dataclass, replace

from dsp.detection.wall import Pattern
from dsp.flags import Flag, ordered
from dsp.planning import supply_needed_v
from dsp.resistivity import Resistivity, StageVoltages
from dsp.resistivity.stage_fit import Crosstalk, Pair, fit_channel, fit_pair, stage_voltages
from service.config.kfactor import KFactorSettings
from service.config.measurement import DriveSettings, MeasurementSettings
from service.kfactor import Solver
from service.station.entry import Entry
from service.station.recording import Recording, Stage
from service.station.results import StationResult
from service.station.screening import Screening
from service.station.settling import measuring_pattern

FIT_VERSION = 2
"""Raised whenever the same words would give other voltages, so that stored fits are redone."""

# After these, nothing says that the words before them were good.
VOIDING = frozenset({Flag.NO_CURRENT, Flag.NO_REVERSAL, Flag.LOST_TAP})
# The fit sees only its own stage's words; the whole station's count is judged instead.
_JUDGED_BY_STATION = frozenset({Flag.LOST_WORDS, Flag.CLIPPED})
LOW_CURRENT = 0.95  # of what the regulator is set to
DEAD_SHUNT = 0.02  # of the same: the taps saw a current, so it is the shunt that has failed
LEAST_SHORTED_POTENTIAL_V = 1e-3  # with less, the tool was not in a well
MOST_SHORTED_V = 5e-6  # with more, the relay did not short the inputs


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


def fit_shorted(screening: Screening) -> tuple[Pair, float]:
    """What the amplifiers gave with their inputs shorted, and the casing potential meanwhile."""
    words = screening.words(Stage.SHORTED, Stage.POTENTIAL, potential=True)
    potential = fit_channel(words, words.taps_v[:, 0])
    return fit_pair(screening.words(Stage.SHORTED)), potential.amplitude_v


def measure_crosstalk(recording: Recording) -> Crosstalk | None:
    """What a zero test found, or ``None`` if it cannot be trusted."""
    screening = Screening(recording)
    bridges = 2 if recording.polarity[recording.rows_of(Stage.ZERO), 1].any() else 1
    pairs = [fit_pair(screening.words(Stage.ZERO, bridge=bridge)) for bridge in range(bridges)]
    if recording.note or not all(pair.is_finite for pair in pairs):
        return None
    crosstalk = Crosstalk(pairs[0], pairs[1] if bridges == 2 else None)
    if Stage.SHORTED not in recording.stages:
        return crosstalk
    shorted, potential_v = fit_shorted(screening)
    quiet = max(abs(shorted.upper_v), abs(shorted.lower_v)) < MOST_SHORTED_V
    if not (shorted.is_finite and quiet and abs(potential_v) > LEAST_SHORTED_POTENTIAL_V):
        return None
    return replace(crosstalk, shorted=shorted, shorted_potential_v=potential_v)


@dataclass(frozen=True)
class _Currents:
    compensation_a: float
    measurement_a: float
    measured: bool
    low: bool


def _currents(screening: Screening, drive: DriveSettings) -> _Currents:
    """From the shunt, or else from the config."""
    set_a = (drive.current_a, drive.measuring_current_a)
    if not drive.shunt_ohm:
        needed_v = supply_needed_v(set_a[1], drive.cable_resistance_ohm or 0.0)
        return _Currents(*set_a, measured=False, low=(drive.supply_v or needed_v) < needed_v)
    stages = (Stage.COMPENSATION_CURRENT, Stage.RETURN_CURRENT)
    found_a = [(screening.shunt_v(stage) or 0.0) / drive.shunt_ohm for stage in stages]
    share = min(found / wanted for found, wanted in zip(found_a, set_a, strict=True))
    if share < DEAD_SHUNT:
        return _Currents(*set_a, measured=False, low=True)
    return _Currents(found_a[0], found_a[1], measured=True, low=share < LOW_CURRENT)


def _fit_stages(
    screening: Screening, recording: Recording, settings: MeasurementSettings, currents: _Currents
) -> tuple[StageVoltages | None, set[Flag]]:
    station, settling = settings.station, screening.settling
    bridge = int(Stage.BOTH in recording.stages)
    ratio = screening.segment_ratio(bridge)
    compensation, measurement = (
        settling.allowed_for(
            fit_pair(screening.words(stage, Stage.BOTH, bridge=by), ratio, station.reference),
            pattern,
        )
        for stage, by, pattern in (
            (Stage.COMPENSATION, bridge, Pattern.COMPENSATION),
            (Stage.MEASUREMENT, 0, measuring_pattern(station.algorithm)),
        )
    )
    words = screening.words(Stage.MEASUREMENT, Stage.BOTH, Stage.POTENTIAL, potential=True)
    potential = fit_channel(words, words.taps_v[:, 0], station.reference)
    voltages = stage_voltages(
        compensation,
        measurement,
        potential,
        currents.measurement_a,
        station.algorithm,
        currents.compensation_a,
    )
    flags = {*compensation.flags, *measurement.flags} - _JUDGED_BY_STATION
    return voltages, flags | ({Flag.UNSETTLED} & {*potential.flags})


def detect(
    recording: Recording, settings: MeasurementSettings, crosstalk: Crosstalk | None = None
) -> Detection:
    """Fit every stage."""
    screening = Screening(recording, settings.station.algorithm)
    flags = {*recording.flags, *screening.flags()}
    if VOIDING.intersection(flags) or not recording.drive_s:
        return Detection(None, ordered(flags - {Flag.UNSETTLED}))
    currents = _currents(screening, settings.drive)
    voltages, fit_flags = _fit_stages(screening, recording, settings, currents)
    flags |= fit_flags
    if voltages is None:
        return Detection(None, ordered([*flags, Flag.FEW_PERIODS]))
    moved = screening.scraped(voltages)
    if crosstalk:
        voltages = crosstalk.removed_from(voltages)
    if crosstalk and crosstalk.shorted:
        picked_up = crosstalk.outweighs(voltages)
    else:
        picked_up = settings.amplifier.ground == "reference"
    found = {Flag.MOVED: moved, Flag.PICK_UP: picked_up, Flag.LOW_CURRENT: currents.low}
    return Detection(
        voltages,
        ordered([*flags, *(flag for flag, raised in found.items() if raised)]),
        *screening.settling.times_s,
        currents.measurement_a if currents.measured else None,
    )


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
        return_current_a=detection.return_current_a,
        set_down=entry.set_down,
        tap=entry.tap,
        temperature_c=entry.temperature_c,
        calibration=entry.calibration,
        job=entry.job,
        pass_number=entry.pass_number,
        clock_offset_s=entry.clock_offset_s,
    )


def with_solution(bare: StationResult, solved: Resistivity | None) -> StationResult:
    """The result with its resistivity, if there is one."""
    if solved is None:
        return bare
    shared = {name: value for name, value in asdict(solved).items() if hasattr(bare, name)}
    shared["flags"] = ordered(bare.flags + solved.flags)
    return replace(bare, **shared)
