"""Testing a board, one part after another, each with the figure that was measured."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from dsp.amplifiers import Spectrum
from dsp.arrays import Floats
from dsp.detection.channels import Channels
from dsp.flags import Flag
from dsp.planning import TRIM_STEP_V, compensation_v
from dsp.resistivity.stage_fit import Words, fit_stages
from hal.board import Board
from hal.errors import ConverterError
from service.acquisition.cycles import Cycles
from service.acquisition.drive_loop import Burst, DriveLoop
from service.acquisition.fault_monitor import CLEAR_POTENTIAL_V
from service.acquisition.frontend import FrontEnd
from service.acquisition.interlock import Interlock, StationEndedError
from service.acquisition.losses import lost_contact, open_parts
from service.acquisition.rig import Rig, open_rig, take_priority
from service.acquisition.safe import Drive, holding
from service.acquisition.signals import handling_signals
from service.acquisition.trim import Trimmer, offsets_of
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
MOST_NOISE = 2.0  # times what the amplifier's data sheet allows
MOST_OFFSET = 0.5  # of the range, with no trim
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


def _noise_level_v_per_rthz(voltage_v: Floats, rate_hz: float, corner_hz: float) -> float:
    """The white level of noise with this corner. The median passes over any tones."""
    window = np.hanning(len(voltage_v))
    index = np.arange(len(voltage_v))
    level_v = voltage_v - np.polyval(np.polyfit(index, voltage_v, 3), index)
    density = 2 * np.abs(np.fft.rfft(level_v * window)) ** 2 / (rate_hz * np.sum(window**2))
    frequency_hz = np.arange(len(density)) * rate_hz / len(voltage_v)
    band = (frequency_hz >= NOISE_BAND_HZ[0]) & (frequency_hz <= NOISE_BAND_HZ[1])
    shape = Spectrum(1.0, corner_hz).density(frequency_hz[band])
    ratios = density[band] / (shape * np.sinc(frequency_hz[band] / rate_hz) ** 3) ** 2
    return math.sqrt(np.median(ratios) / math.log(2))  # the median of an exponential


class _Tester:
    def __init__(self, board: Board, config: Config, interlock: Interlock) -> None:
        self._board = board
        self._config = config
        self._interlock = interlock
        self._front_end = front_end = FrontEnd(board, config, interlock)
        self._trimmer = offsets_of(board, front_end)
        settle_words = timing.words_to_settle(config)
        self._drive_loop = DriveLoop(board, front_end, settle_words, config.safety.max_on_s)
        self._open: set[int] = set()
        self._cycles = Cycles.of(config, max(timing.candidate_frequencies_hz(config)))

    def findings(self) -> Iterator[Finding]:
        self._trimmer.park()
        yield from self._registers()
        yield from self._quiet_checks()
        self._interlock.vitals.current_on = True
        yield from self._drive_checks()
        yield from self._timing()
        if self._config.drive.shunt_ohm:
            yield from self._currents(self._config.drive.shunt_ohm)
        if self._board.wiring.short_pin is not None:
            yield from self._pick_up()

    def _registers(self) -> Iterator[Finding]:
        count = len(self._board.converters)
        while True:
            try:
                self._front_end.calibrate()
                break
            except ConverterError as error:
                self._front_end.give_up(error)
                count -= 1
                yield Finding("registers", error.converter or "", note=str(error))
        part = "all" if count == len(self._board.converters) else "the others"
        yield Finding("registers", part, count, "converters read back", count, count)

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

        yield from self._offsets()
        self._drive_loop.listen(round(QUIET_S / front_end.period_s))
        quiet = self._drive_loop.recorder.block()
        grid_s = np.arange(quiet.time_s[0], quiet.time_s[-1], front_end.period_s)
        part = self._config.amplifier.figures
        allowed = replace(part.voltage_noise, level_v_per_rthz=part.datasheet_v_per_rthz)
        worst = replace(part, voltage_noise=allowed).noise(gain=self._config.channel_gain)
        most = MOST_NOISE * worst.level_v_per_rthz
        for segment in front_end.live:
            volts = np.interp(grid_s, quiet.time_s, quiet.volts[:, segment])
            level = _noise_level_v_per_rthz(volts, rate_hz, worst.corner_hz)
            yield Finding("noise_floor", front_end.names[segment], level, "V/sqrt(Hz)", 0, most)

    def _offsets(self) -> Iterator[Finding]:
        """Each trim's step, or without trims each offset; and the parts that were given up."""
        front_end, trimmer = self._front_end, self._trimmer
        known = len(front_end.losses.parts)
        trimmer.search()
        volts_per_code, levels = front_end.volts_per_code[0], trimmer.centre()
        for segment in front_end.live:
            name = front_end.names[segment]
            if isinstance(trimmer, Trimmer):
                step_v = abs(trimmer.step_codes[segment]) * volts_per_code
                yield Finding("trim_step", name, step_v, "V", TRIM_STEP_V / 2, TRIM_STEP_V * 2)
            else:
                most_v = MOST_OFFSET * front_end.limit_codes * volts_per_code
                yield Finding(
                    "offset", name, levels[segment] * volts_per_code, "V", -most_v, most_v
                )
        for loss in front_end.losses.parts[known:]:
            yield Finding("contacts", loss.part, note=loss.reason)

    def _swings_v(self, burst: Burst) -> tuple[Floats, Floats]:
        """How far each channel moves from rest, with the current one way and the other."""
        rest = [*self._trimmer.centre(), 0.0]
        plateaus = list(self._drive_loop.drive(burst))
        self._open.update(k for p in plateaus for k in self._front_end.open_segments(p.frames))
        levels = ([p.levels for p in plateaus if sum(p.polarity) == sign] for sign in (1, -1))
        positive, negative = (
            np.median(some, axis=0) if some else np.array(rest) for some in levels
        )
        volts_per_code = self._front_end.volts_per_code
        return (positive - rest) * volts_per_code, (negative - rest) * volts_per_code

    def _drive_checks(self) -> Iterator[Finding]:
        config, cycles, front_end = self._config, self._cycles, self._front_end
        nominal_v = compensation_v(
            config.casing.to_casing(), config.tool.to_tool(), config.drive.current_a
        )
        compensation = self._swings_v(cycles.compensation_check())
        measurement = self._swings_v(cycles.measurement_check())
        tested = {"first bridge": (compensation, 0)}
        if cycles.two_bridges:
            tested = {"first bridge": (measurement, 0), "second bridge": (compensation, 1)}
        sound = [segment for segment in front_end.live if segment not in self._open]
        for part, ((positive_v, negative_v), bridge) in tested.items():
            up_v, down_v = (v[sound].sum() / max(len(sound), 1) for v in (positive_v, negative_v))
            if not sound:
                yield Finding("bridge_reversal", part, note="cannot be judged with an input open")
            elif abs(up_v) + abs(down_v) < 0.1 * nominal_v:
                yield Finding("bridge_reversal", part, note="the taps see no current")
            elif up_v < 0 < down_v and not self._board.bridges[bridge].found_inverted():
                yield Finding("bridge_reversal", part, note="backwards: swap the bridge's pins")
            else:
                asymmetry = float(abs(up_v + down_v) / (abs(up_v) + abs(down_v)))
                yield Finding("bridge_reversal", part, asymmetry, "asymmetry", 0, MOST_ASYMMETRY)
        for part in open_parts(front_end.names, self._open):
            yield Finding("contacts", part, note=lost_contact(part).reason)
        for segment in front_end.live:
            share = float(abs(compensation[0] - compensation[1])[segment] / 2 / nominal_v)
            yield Finding("contacts", front_end.names[segment], share, "of nominal signal", 0.5, 2)
        if not self._front_end.has_potential_converter:
            measurement = self._swings_v(cycles.potential())
        potential_v = float(abs(measurement[0] - measurement[1])[POTENTIAL] / 2)
        yield Finding("contacts", "return", potential_v, "V", CLEAR_POTENTIAL_V, 2.0)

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
        """What neighbouring channels differ by, with the casing driven and their inputs shorted."""
        self._board.short_inputs(True)
        self._trimmer.park()
        self._trimmer.search()
        recorder = self._drive_loop.recorder
        start = len(recorder)
        burst = self._cycles.shorted(min(SHORTED_S, self._config.station.max_drive_s))
        for _ in self._drive_loop.drive(burst):
            pass
        frames = recorder.block(start)
        drives, live = frames.polarity[:, :1].astype(float), self._front_end.live
        channels = Channels.of(
            frames.time_s, drives, [burst.half_words], self._config.noise.corner_hz
        )
        if channels is None:
            raise StationEndedError(Flag.LOST_WORDS, "the computer cannot keep up with the words")
        volts = frames.volts[:, :POTENTIAL]
        words = Words(channels, volts, np.isfinite(volts) & frames.settled[:, None])
        fit = fit_stages(words, words.screen(live), compensating=False).stages[0]
        for above in (segment for segment in live if segment + 1 in live):
            part = (
                "difference" if self._front_end.segments == 2 else f"difference at tap {above + 1}"
            )
            if not np.abs(fit.volts[above : above + 2]).sum() < 2 * MOST_SHORTED_V:
                yield Finding("pick_up", part, note="the relay does not short the inputs")
                continue
            difference_v, variance_v2 = fit.difference(above + 1)
            most_v = MOST_PICK_UP_V + 4 * math.sqrt(variance_v2)
            found = Finding("pick_up", part, difference_v, "V", -most_v, most_v)
            remedy = "ground the front end on the casing"
            yield found if found.passed else replace(found, note=remedy)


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
        if not rig.board.trims:
            checks[checks.index("trim_step")] = "offset"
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
