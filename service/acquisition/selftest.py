"""Testing a board, one part after another, each with the figure that was measured."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from dsp.arrays import Floats
from dsp.detection.planning import word_spectrum
from dsp.planning import TRIM_STEP_V, compensation_v
from dsp.resistivity.stage_fit import Words, fit_pair
from hal.ad7714 import MID_SCALE
from hal.board import CONVERTER_NAMES, Board
from hal.errors import ConverterError
from service.acquisition.cycles import Cycles
from service.acquisition.drive_loop import Burst, DriveLoop
from service.acquisition.fault_monitor import CLEAR_SIGNAL_V
from service.acquisition.frontend import FrontEnd
from service.acquisition.interlock import Interlock, StationEndedError
from service.acquisition.rig import Rig, open_rig, take_priority
from service.acquisition.safe import Drive, holding
from service.acquisition.signals import handling_signals
from service.acquisition.trim import CHANNELS, Trimmer
from service.config import timing
from service.config.model import Config
from service.station.processing import LOW_CURRENT, MOST_SHORTED_V
from service.station.recording import LATE_EDGE_S, POTENTIAL

CHECKS = (
    "registers",
    "word_rate",
    "trim_step",
    "noise_floor",
    "bridge_reversal",
    "contacts",
    "timing",
)
RATE_S = 6.0
QUIET_S = 8.0
SHORTED_S = 8.0
TIMING_S = 8.0
NOISE_BAND_HZ = (1.5, 8.0)
MOST_NOISE_V_PER_RTHZ = 26e-9  # twice the INA101's data sheet
MOST_ASYMMETRY = 0.1
MOST_PICK_UP_V = 20e-9  # a few times the crosstalk on the thesis's bench
MAX_CLOCK_ERROR = 300e-6  # between the converters' oscillator and the computer's


@dataclass(frozen=True)
class Finding:
    """One check of one part. It passes if the figure lies within the limits."""

    check: str
    part: str = ""
    measured: float | None = None
    unit: str = ""
    least: float = -math.inf
    most: float = math.inf
    note: str = ""

    @property
    def passed(self) -> bool:
        return self.measured is not None and self.least <= self.measured <= self.most

    def as_row(self) -> dict[str, Any]:
        """As it is printed."""
        verdict = {"result": "pass" if self.passed else "fail"}
        return {"check": self.check, "part": self.part} | verdict | vars(self)


def _noise_level_v_per_rthz(voltage_v: Floats, rate_hz: float) -> float:
    """The white level of INA101-shaped noise. The median passes over any tones."""
    window = np.hanning(len(voltage_v))
    index = np.arange(len(voltage_v))
    level_v = voltage_v - np.polyval(np.polyfit(index, voltage_v, 3), index)
    density = 2 * np.abs(np.fft.rfft(level_v * window)) ** 2 / (rate_hz * np.sum(window**2))
    frequency_hz = np.arange(len(density)) * rate_hz / len(voltage_v)
    band = (frequency_hz >= NOISE_BAND_HZ[0]) & (frequency_hz <= NOISE_BAND_HZ[1])
    ratios = density[band] / word_spectrum(frequency_hz[band], rate_hz)
    return math.sqrt(np.median(ratios) / math.log(2))  # the median of an exponential


class _Tester:
    def __init__(self, board: Board, config: Config, interlock: Interlock) -> None:
        self._board = board
        self._config = config
        self._interlock = interlock
        self._front_end = front_end = FrontEnd(board, config, interlock)
        self._trimmer = Trimmer(board, front_end)
        settle_words = timing.words_to_settle(config)
        self._drive_loop = DriveLoop(board, front_end, settle_words, config.safety.max_on_s)
        self._input_open = False
        self._cycles = Cycles.of(config, max(timing.candidate_frequencies_hz(config)))

    def findings(self) -> Iterator[Finding]:
        self._trimmer.park()
        self._front_end.calibrate()
        count = len(self._board.converters)
        yield Finding("registers", "all", count, "converters read back", count, count)
        yield from self._quiet_checks()
        self._interlock.vitals.current_on = True
        yield from self._drive_checks()
        yield from self._timing()
        if self._config.drive.shunt_ohm:
            yield from self._currents(self._config.drive.shunt_ohm)
        if self._board.wiring.short_pin is not None:
            yield from self._pick_up()

    def _quiet_checks(self) -> Iterator[Finding]:
        front_end = self._front_end
        words = 2 * round(RATE_S / front_end.period_s / 2)
        sightings = np.array(
            [(front_end.index, front_end.seen_s) for _ in range(words) if front_end.read()]
        )
        early, late = np.split(sightings, 2)
        counts, times_s = (late - early).T
        rate_hz, slack = 1 / front_end.period_s, MAX_CLOCK_ERROR / front_end.period_s
        found_hz = float(np.median(counts / times_s))
        rate = Finding("word_rate", "all", found_hz, "Hz", rate_hz - slack, rate_hz + slack)
        doubt = "check the oscillator, unless time synchronisation was correcting the clock"
        yield rate if rate.passed else replace(rate, note=doubt)

        self._trimmer.search()
        for channel in CHANNELS:
            step_v = abs(self._trimmer.step_codes[channel]) * front_end.volts_per_code[channel]
            limits_v = (TRIM_STEP_V / 2, TRIM_STEP_V * 2)
            yield Finding("trim_step", CONVERTER_NAMES[channel], step_v, "V", *limits_v)

        self._drive_loop.listen(round(QUIET_S / front_end.period_s))
        quiet = self._drive_loop.recorder.block()
        grid_s = np.arange(quiet.time_s[0], quiet.time_s[-1], front_end.period_s)
        for channel in CHANNELS:
            codes = np.interp(grid_s, quiet.time_s, quiet.codes[:, channel])
            level = _noise_level_v_per_rthz(codes * front_end.volts_per_code[channel], rate_hz)
            name = CONVERTER_NAMES[channel]
            yield Finding("noise_floor", name, level, "V/sqrt(Hz)", 0, MOST_NOISE_V_PER_RTHZ)

    def _swings_v(self, burst: Burst) -> tuple[Floats, Floats]:
        """How far each channel moves from rest, with the current one way and the other."""
        rest = [*self._trimmer.centre(), 0.0]
        plateaus = list(self._drive_loop.drive(burst))
        self._input_open |= any(self._front_end.is_open(plateau.frames) for plateau in plateaus)
        levels = ([p.levels() for p in plateaus if sum(p.polarity) == sign] for sign in (1, -1))
        positive, negative = (
            np.median(some, axis=0) if some else np.array(rest) for some in levels
        )
        volts_per_code = self._front_end.volts_per_code
        return (positive - rest) * volts_per_code, (negative - rest) * volts_per_code

    def _drive_checks(self) -> Iterator[Finding]:
        config, cycles = self._config, self._cycles
        nominal_v = compensation_v(
            config.casing.to_casing(), config.tool.to_tool(), config.drive.current_a
        )
        compensation = self._swings_v(cycles.compensation_check())
        measurement = self._swings_v(cycles.measurement_check())
        tested = {"first bridge": (compensation, 0)}
        if cycles.two_bridges:
            tested = {"first bridge": (measurement, 0), "second bridge": (compensation, 1)}
        for part, ((positive_v, negative_v), bridge) in tested.items():
            up_v, down_v = positive_v[:2].mean(), negative_v[:2].mean()
            if self._input_open:
                yield Finding("bridge_reversal", part, note="cannot be judged with an input open")
            elif abs(up_v) + abs(down_v) < 0.1 * nominal_v:
                yield Finding("bridge_reversal", part, note="the taps see no current")
            elif up_v < 0 < down_v and not self._board.bridges[bridge].found_inverted():
                yield Finding("bridge_reversal", part, note="backwards: swap the bridge's pins")
            else:
                asymmetry = float(abs(up_v + down_v) / (abs(up_v) + abs(down_v)))
                yield Finding("bridge_reversal", part, asymmetry, "asymmetry", 0, MOST_ASYMMETRY)
        for channel in CHANNELS:
            share = float(abs(compensation[0] - compensation[1])[channel] / 2 / nominal_v)
            yield Finding("contacts", CONVERTER_NAMES[channel], share, "of nominal signal", 0.5, 2)
        if not self._front_end.has_potential_converter:
            measurement = self._swings_v(cycles.potential())
        potential_v = float(abs(measurement[0] - measurement[1])[POTENTIAL] / 2)
        yield Finding("contacts", "return", potential_v, "V", CLEAR_SIGNAL_V[POTENTIAL], 2.0)

    def _timing(self) -> Iterator[Finding]:
        recorder = self._drive_loop.recorder
        edges, lost = len(recorder.edges_s), recorder.lost_words
        for _ in self._drive_loop.drive(
            self._cycles.zero(min(TIMING_S, self._config.station.max_drive_s))
        ):
            pass
        worst_s = max(began_s - due_s for due_s, began_s, _ in recorder.edges_s[edges:])
        yield Finding("timing", "latest edge", worst_s, "s", 0, LATE_EDGE_S)
        yield Finding("timing", "lost words", recorder.lost_words - lost, "words", 0, 0)

    def _currents(self, shunt_ohm: float) -> Iterator[Finding]:
        drive = self._config.drive
        paths = {"compensation": drive.current_a, "return": drive.measuring_current_a}
        for (part, set_a), burst in zip(paths.items(), self._cycles.currents(), strict=True):
            positive_v, negative_v = self._swings_v(burst)
            found_a = float(abs(positive_v - negative_v)[POTENTIAL] / 2 / shunt_ohm)
            yield Finding("current", part, found_a, "A", LOW_CURRENT * set_a, set_a / LOW_CURRENT)

    def _pick_up(self) -> Iterator[Finding]:
        """What the two channels differ by, with the casing driven and their inputs shorted."""
        self._board.short_inputs(True)
        self._trimmer.park()
        self._trimmer.search()
        recorder = self._drive_loop.recorder
        start = len(recorder)
        burst = self._cycles.shorted(min(SHORTED_S, self._config.station.max_drive_s))
        for _ in self._drive_loop.drive(burst):
            pass
        frames = recorder.block(start)
        taps_v = (frames.codes[:, :2] - MID_SCALE).astype(float) * self._front_end.volts_per_code[0]
        polarity = frames.polarity[:, 0].astype(float)
        pair = fit_pair(Words(frames.time_s, polarity, taps_v, frames.settled))
        if not abs(pair.upper_v) + abs(pair.lower_v) < 2 * MOST_SHORTED_V:
            yield Finding("pick_up", "difference", note="the relay does not short the inputs")
            return
        most_v = MOST_PICK_UP_V + 4 * math.sqrt(pair.difference_variance_v2)
        found = Finding("pick_up", "difference", pair.upper_v - pair.lower_v, "V", -most_v, most_v)
        yield found if found.passed else replace(found, note="ground the front end on the casing")


def examine(rig: Rig, config: Config, interlock: Interlock) -> list[Finding]:
    """Run every check. After one that cannot be completed, the rest fail with no figure."""
    findings: list[Finding] = []
    rig.set_down(config.plan.depths()[0] if config.plan else None, 0)
    try:
        findings.extend(_Tester(rig.board, config, interlock).findings())
    except (ConverterError, StationEndedError) as error:
        done = {finding.check for finding in findings}
        notes = iter([str(error)])
        fitted = {"current": config.drive.shunt_ohm, "pick_up": config.board.wiring.short_pin}
        checks = [*CHECKS, *(check for check, part in fitted.items() if part is not None)]
        missed = [check for check in checks if check not in done] or checks[-1:]
        findings += [Finding(check, note=next(notes, "not reached")) for check in missed]
    finally:
        rig.board.rest()
        interlock.vitals.current_on = False
    return findings


def run_selftest(config: Config, config_path: Path) -> list[Finding]:
    """Take the board, with no daemon running, and examine it."""
    interlock, drive = Interlock(), Drive.of(config)

    def stop() -> bool:
        interlock.on_signal()
        return False  # so that `safe` goes on to pull the lines low itself

    with handling_signals(interlock.on_signal), holding(drive, stop):
        drive.switch_off()
        drive.remember(config_path)
        rig = open_rig(config)
        with rig.board:
            take_priority(config)
            return examine(rig, config, interlock)
