"""From a recording to a result. The daemon, acquisition and ``reprocess`` share every line."""

from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from dsp.detection import Amplitude
from dsp.detection.result import LEAST_PERIODS
from dsp.detection.wall import Pattern
from dsp.flags import Flag, ordered
from dsp.planning import supply_needed_v
from dsp.resistivity import Algorithm, ArrayVoltages, Resistivity, StageVoltages
from dsp.resistivity.crosstalk import Crosstalk
from dsp.resistivity.stage_fit import StageFit, array_voltages, fit_stages, named
from service.config.kfactor import KFactorSettings
from service.config.measurement import DriveSettings, MeasurementSettings
from service.station.entry import Entry
from service.station.precision import Precision
from service.station.recording import Recording, Stage
from service.station.results import StationResult
from service.station.screening import CYCLES, Screening, scraped
from service.station.settling import measuring_pattern

if TYPE_CHECKING:
    from service.kfactor import Solver

FIT_VERSION = 3
"""Raised whenever the same words would give other voltages, so that stored fits are redone."""

# After these, nothing says that the words before them were good.
VOIDING = frozenset({Flag.NO_CURRENT, Flag.NO_REVERSAL, Flag.LOST_TAP})
LOW_CURRENT = 0.95  # of what the regulator is set to
DEAD_SHUNT = 0.02  # of the same: the taps saw a current, so it is the shunt that has failed
LEAST_SHORTED_POTENTIAL_V = 1e-3  # with less, the tool was not in a well
MOST_SHORTED_V = 5e-6  # with more, the relay did not short the inputs


@dataclass(frozen=True)
class Depth:
    """One inner tap's part of a detection."""

    tap: int
    voltages: StageVoltages | None
    flags: tuple[Flag, ...]
    settling_s: tuple[float | None, ...]
    """Of the segments above and below it."""


@dataclass(frozen=True)
class Detection:
    """What the words of a set-down come to, before any earth model."""

    voltages: ArrayVoltages | None
    depth_flags: tuple[tuple[Flag, ...], ...]
    """Of each inner tap, from the top."""
    settling_s: tuple[float | None, ...]
    """Of each segment."""
    return_current_a: float | None = None
    """Only if a shunt measured it."""
    asked: Precision = field(default_factory=Precision)
    """What each depth is held to. Nothing, if the set-down was cut short."""

    @cached_property
    def depths(self) -> tuple[Depth, ...]:
        """One for each inner tap, whatever became of it."""
        return tuple(
            Depth(
                tap,
                self.voltages.station(tap) if self.voltages else None,
                flags,
                self.settling_s[tap - 1 : tap + 1],
            )
            for tap, flags in enumerate(self.depth_flags, 1)
        )

    def to_dict(self) -> dict[str, Any]:
        """For JSON."""
        return {
            "voltages": self.voltages and self.voltages.to_dict(),
            "depth_flags": self.depth_flags,
            "settling_s": self.settling_s,
            "return_current_a": self.return_current_a,
            "asked": tuple(self.asked),
        }

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> Self:
        """The inverse of ``to_dict``."""
        return cls(
            values["voltages"] and ArrayVoltages.from_dict(values["voltages"]),
            tuple(map(ordered, values["depth_flags"])),
            tuple(values["settling_s"]),
            values["return_current_a"],
            Precision(*values["asked"]),
        )


def solver_for(settings: MeasurementSettings, k_factor: KFactorSettings | None = None) -> "Solver":
    """The solver for a run, with its own K factor or another."""
    # Here, so that the acquisition process need not lock the whole-log fit in its memory.
    from service.kfactor import Solver
    from service.kfactor.fixture import FixtureSolver

    if fixture := settings.to_fixture():
        return FixtureSolver(fixture, settings.casing.to_casing())
    return Solver(
        k_factor or settings.k_factor,
        settings.tool.to_tool(),
        settings.casing.to_casing(),
        settings.well.shoe_depth_m,
        site=settings.well,
    )


def _algorithm(recording: Recording, settings: MeasurementSettings) -> Algorithm:
    """Recordings of the first two releases do not say, and had no choice but the config's."""
    return recording.algorithm or settings.station.opening_algorithm


def _fit_potential(screening: Screening, stages: tuple[Stage, ...], reference: str) -> Amplitude:
    """From its own burst, if it had to borrow a converter, and else from these stages."""
    words = screening.words(Stage.POTENTIAL, potential=True)
    if not (words := words or screening.words(*stages, potential=True)):
        return Amplitude(np.nan, np.nan)
    fitted = words.channels.fit(words.volts[:, 0], words.usable[:, 0], reference=reference)
    return named(words, fitted.amplitudes[0], 0)


def _fit_pick_up(screening: Screening, stage: Stage) -> list[StageFit] | None:
    if (words := screening.words(stage)) is None:
        return None
    stages = fit_stages(words, words.screen(screening.segments), compensating=False).stages
    return stages if all(np.isfinite(fit.volts).any() for fit in stages) else None


def measure_crosstalk(
    recording: Recording, settings: MeasurementSettings | None = None
) -> Crosstalk | None:
    """What a zero test found, or ``None`` if it cannot be trusted.

    The settings only say what noise to expect, which the test's own words soon outweigh.
    """
    screening = Screening(recording, (settings or MeasurementSettings()).noise, "compensated")
    if recording.note or not (bridges := _fit_pick_up(screening, Stage.ZERO)):
        return None
    crosstalk = Crosstalk(bridges[0], bridges[1] if len(bridges) == 2 else None)
    if Stage.SHORTED not in recording.stages:
        return crosstalk
    shorted = _fit_pick_up(screening, Stage.SHORTED)
    potential_v = _fit_potential(screening, (Stage.SHORTED,), "square").amplitude_v
    if not shorted or np.nanmax(np.abs(shorted[0].volts)) >= MOST_SHORTED_V:
        return None
    in_a_well = abs(potential_v) > LEAST_SHORTED_POTENTIAL_V
    found = replace(crosstalk, shorted=shorted[0], shorted_potential_v=potential_v)
    return found if in_a_well else None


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


def _fit_cycles(
    screening: Screening, settings: MeasurementSettings, algorithm: Algorithm, currents: _Currents
) -> tuple[ArrayVoltages | None, list[set[Flag]]]:
    """The voltages, and what their fit says of each depth."""
    rough, reference = screening.words(*CYCLES), settings.station.reference
    if rough is None or len(rough.channels.timeline.drives) < 2 or not screening.segments:
        return None, []
    screened = rough.screen(screening.segments)
    screening.settle_again(screened)
    words, settling = screening.words(*CYCLES) or rough, screening.settling
    fits = fit_stages(words, screened, compensating=True, reference=reference)
    potential = _fit_potential(screening, CYCLES, reference)
    voltages = array_voltages(
        settling.allowed_for(fits.stages[0], measuring_pattern(algorithm)),
        settling.allowed_for(fits.stages[1], Pattern.COMPENSATION),
        potential,
        (currents.measurement_a, currents.compensation_a),
        algorithm,
    )
    raised = {
        Flag.UNSETTLED: settling.too_slow or Flag.UNSETTLED in potential.flags,
        Flag.MOVED: scraped(words, screened),
        Flag.LOW_CURRENT: currents.low,
        Flag.FEW_PERIODS: words.channels.fewest_periods < LEAST_PERIODS,
    }
    shared = {flag for flag, found in raised.items() if found}
    return voltages, [shared | set(flags) for flags in fits.flags]


def fit_words(recording: Recording, settings: MeasurementSettings) -> Detection:
    """Fit every stage. The crosstalk is still in the voltages, so no depth is yet judged."""
    algorithm = _algorithm(recording, settings)
    screening = Screening(recording, settings.noise, algorithm)
    flags = [screening.flags_at(tap) for tap in range(1, recording.segments)]
    if all(VOIDING & own for own in flags) or not recording.drive_s:
        return Detection(None, tuple(map(ordered, flags)), (None,) * recording.segments)
    currents = _currents(screening, settings.drive)
    voltages, found = _fit_cycles(screening, settings, algorithm, currents)
    for tap, own in enumerate(flags, 1):
        if voltages and voltages.station(tap):
            own |= found[tap - 1]
        elif not {tap - 1, tap} & {*recording.lost_segments}:
            own.add(Flag.FEW_PERIODS)
    return Detection(
        voltages,
        tuple(map(ordered, flags)),
        tuple(screening.settling.times_s),
        currents.measurement_a if currents.measured and voltages else None,
        Precision() if recording.note else Precision(recording.precision, recording.precision_v),
    )


def without_crosstalk(
    raw: Detection, crosstalk: Crosstalk | None, settings: MeasurementSettings
) -> Detection:
    """Take the crosstalk off what ``fit_words`` gave, and judge each depth by what is left."""
    if raw.voltages is None:
        return raw
    voltages = crosstalk.removed_from(raw.voltages) if crosstalk else raw.voltages
    unmeasured = settings.amplifier.ground == "reference" and not (crosstalk and crosstalk.shorted)
    flags = []
    for depth, shortfall in zip(raw.depths, raw.asked.shortfalls(voltages), strict=True):
        raised = {
            Flag.PICK_UP: unmeasured or (crosstalk and crosstalk.in_doubt(voltages, depth.tap)),
            Flag.IMPRECISE: raw.asked.is_set and shortfall > 1,
        }
        found = [flag for flag, is_raised in raised.items() if is_raised and depth.voltages]
        flags.append(ordered([*depth.flags, *found]))
    voltages = _with_gain_shift(voltages, settings.amplifier.gain_shift)
    return replace(raw, voltages=voltages, depth_flags=tuple(flags))


def _with_gain_shift(v: ArrayVoltages, shift: float) -> ArrayVoltages:
    """No word shows a gain that follows the current's path, and it is the same all down the log."""
    if not shift:
        return v
    errors_v = np.diag(np.nan_to_num(v.segments_v) * shift / 2**0.5)
    if v.zero_error_v is not None:
        errors_v = np.hstack([v.zero_error_v, errors_v])
    return replace(v, zero_error_v=errors_v, zero_test=v.zero_test or "gain")


def detect(
    recording: Recording, settings: MeasurementSettings, crosstalk: Crosstalk | None = None
) -> Detection:
    """A set-down's voltages and flags."""
    return without_crosstalk(fit_words(recording, settings), crosstalk, settings)


def assemble(
    entry: Entry, recording: Recording, detection: Detection, tap: int = 1
) -> StationResult:
    """A station's result as far as it goes without an earth model."""
    depth = detection.depths[tap - 1]
    return StationResult(
        station=entry.id,
        depth_m=entry.depth_m,
        flags=ordered(depth.flags + (Flag.CLOCK_STEP,) * entry.clock_step),
        frequency_hz=recording.frequency_hz,
        drive_s=recording.drive_s,
        started_unix_s=entry.started_unix_s,
        duration_s=recording.duration_s,
        lost_words=recording.lost_words,
        late_edges=recording.late_edges,
        simulated=entry.simulated,
        upper_settling_s=depth.settling_s[0],
        lower_settling_s=depth.settling_s[1],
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
