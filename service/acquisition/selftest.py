"""Testing a board, one part after another. Whatever fails is named, with what to check."""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from dsp.arrays import Floats
from dsp.detection.channels import Channels
from dsp.detection.fit import MAINS_HZ
from dsp.detection.planning import alias_hz
from dsp.flags import Flag
from dsp.planning import TRIM_STEP_V, compensation_v
from dsp.resistivity.stage_fit import Words, fit_stages
from hal.board import Board
from hal.errors import ConverterError
from service.acquisition import symptoms
from service.acquisition.cycles import Cycles
from service.acquisition.drive_loop import Burst, DriveLoop, Plateau
from service.acquisition.fault_monitor import CLEAR_POTENTIAL_V
from service.acquisition.frontend import FrontEnd
from service.acquisition.interlock import Interlock, StationEndedError
from service.acquisition.rig import Rig
from service.acquisition.trim import Trimmer, offsets_of
from service.config import timing
from service.config.model import Config
from service.config.physics import gain_remedy
from service.station.processing import LOW_CURRENT, MOST_SHORTED_V
from service.station.recording import LATE_EDGE_S, POTENTIAL, Stage

QUIET_S, COMPENSATION_S, MEASUREMENT_S, SHORTED_S = 12.0, 6.0, 8.0, 8.0
BLOCK_WORDS = 12  # of quiet words, whose medians are compared
MOST_NOISE = 2.0  # times what the amplifier's data sheet allows
MOST_TONE_V = 2e-6  # in the words: twice a pump's
MOST_OFFSET = 0.5  # of the range, with no trim
LEAST_SCATTER = 0.65  # under drive, of that with the current off
AUDIBLE_CODES = 10  # less scatter than this is only the simulator with its noise off
LEAST_SIGNAL = 0.1  # of the nominal, for there to be a current at all
MOST_ASYMMETRY = 0.1
MOST_PICK_UP_V = 20e-9  # a few times the crosstalk on the thesis's bench
MAX_CLOCK_ERROR = 300e-6  # between the converters' oscillator and the computer's
BUSY = "give it real-time priority with sudo, and stop other programs"
CHECKS = (
    *("registers", "trim_step", "offset", "word_rate", "noise_floor", "hum", "saturation"),
    *("bridge_reversal", "contacts", "still", "stray_words", "timing", "current", "pick_up"),
)
_CHECK_OF = {
    Flag.CONVERTER_FAULT: "registers",
    Flag.LOST_TAP: "contacts",
    Flag.TRIM_LIMIT: "trim_step",
    Flag.CONTACT_POTENTIAL: "offset",
}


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

    def otherwise(self, remedy: str) -> Self:
        """With this note, if it failed."""
        return self if self.passed else replace(self, note=remedy)

    def as_row(self) -> dict[str, Any]:
        """As it is printed."""
        verdict = {"result": "pass" if self.passed else "fail"}
        return {"check": self.check, "part": self.part} | verdict | vars(self)


@dataclass(frozen=True)
class _Driven:
    """A burst, and how far each channel moved from rest with the current one way and the other."""

    plateaus: list[Plateau]
    positive_v: Floats
    negative_v: Floats

    @property
    def size_v(self) -> Floats:
        """Whether or not the current reversed."""
        return np.asarray(np.abs([self.positive_v, self.negative_v]).mean(axis=0))


class _Tester:
    def __init__(self, board: Board, config: Config, interlock: Interlock) -> None:
        self._board = board
        self._config = config
        self._interlock = interlock
        self._front_end = front_end = FrontEnd(board, config, interlock)
        self._names = (*front_end.names, "potential")
        self._trimmer = offsets_of(board, front_end)
        settle_words = timing.words_to_settle(config)
        self._drive_loop = DriveLoop(board, front_end, settle_words, config.safety.max_on_s)
        self._cycles = Cycles.of(config, max(timing.candidate_frequencies_hz(config)))
        casing, tool = config.casing.to_casing(), config.tool.to_tool()
        self._nominal_v = compensation_v(casing, tool, config.drive.current_a)
        self._quiet_scatter: dict[int, float] = {}
        self._moves = 0
        self._reported = 0

    def findings(self) -> Iterator[Finding]:
        """A check is left out where an earlier failure leaves it nothing to judge."""
        self._trimmer.park()
        yield from self._registers()
        yield from self._offsets()
        yield from self._quiet_checks()
        self._interlock.vitals.current_on = True
        flowing = yield from self._drive_checks()
        yield from self._whole_test_checks()
        if flowing and self._config.drive.shunt_ohm:
            yield from self._currents(self._config.drive.shunt_ohm)
        if flowing and self._board.wiring.short_pin is not None:
            yield from self._pick_up()

    def _given_up(self) -> Iterator[Finding]:
        """The parts that an array has gone on without, since it was last asked."""
        parts = self._front_end.losses.parts
        for loss in parts[self._reported :]:
            yield Finding(_CHECK_OF[loss.flag], loss.part, note=loss.reason)
        self._reported = len(parts)

    def _contacts(self) -> Iterator[Finding]:
        self._trimmer.check_contacts()
        yield from self._given_up()

    def _registers(self) -> Iterator[Finding]:
        while True:
            try:
                self._front_end.calibrate()
                break
            except ConverterError as error:
                self._front_end.give_up(error)
                yield from self._given_up()
        count = len(self._board.converters) - self._reported
        part = "the others" if self._reported else "all"
        yield Finding("registers", part, count, "converters read back", count, count)

    def _offsets(self) -> Iterator[Finding]:
        """Each trim's step, or without trims each offset."""
        front_end, trimmer = self._front_end, self._trimmer
        trimmer.search()
        yield from self._given_up()
        volts_per_code, levels = front_end.volts_per_code[0], trimmer.centre()
        most_v = MOST_OFFSET * front_end.limit_codes * volts_per_code
        for segment in front_end.live:
            name = self._names[segment]
            if isinstance(trimmer, Trimmer):
                step_v = abs(trimmer.step_codes[segment]) * volts_per_code
                found = Finding("trim_step", name, step_v, "V", TRIM_STEP_V / 2, TRIM_STEP_V * 2)
                yield found.otherwise("check the trim's resistors, and amplifier.gain")
            else:
                found = Finding(
                    "offset", name, levels[segment] * volts_per_code, "V", -most_v, most_v
                )
                yield found.otherwise("clean its taps, or let them settle")

    def _quiet_checks(self) -> Iterator[Finding]:
        front_end, sightings = self._front_end, []
        rate_hz = 1 / front_end.period_s
        self._drive_loop.listen(
            round(QUIET_S * rate_hz), lambda: sightings.append((front_end.index, front_end.seen_s))
        )
        half = len(sightings) // 2
        counts, times_s = np.subtract(sightings[-half:], sightings[:half]).T
        found_hz, slack = float(np.median(counts / times_s)), MAX_CLOCK_ERROR * rate_hz
        yield Finding(
            "word_rate", "all", found_hz, "Hz", rate_hz - slack, rate_hz + slack
        ).otherwise("check the oscillator, unless time synchronisation was correcting the clock")

        quiet = self._drive_loop.recorder.block()
        yield from self._contacts()
        volts = quiet.volts[:, front_end.live]
        blocks = volts[: len(volts) // BLOCK_WORDS * BLOCK_WORDS].reshape(
            -1, BLOCK_WORDS, volts.shape[1]
        )
        self._moves += symptoms.leaps(np.median(blocks, axis=1))
        part = self._config.amplifier.figures
        allowed = replace(part.voltage_noise, level_v_per_rthz=part.datasheet_v_per_rthz)
        worst = replace(part, voltage_noise=allowed).noise(gain=self._config.channel_gain)
        for segment, words_v in zip(front_end.live, volts.T, strict=True):
            name = self._names[segment]
            heard = symptoms.listen_to(quiet.time_s, words_v, rate_hz, worst.corner_hz)
            if heard is None:
                raise StationEndedError(Flag.LOST_WORDS, f"too few words could be read: {BUSY}")
            self._quiet_scatter[segment] = heard.scatter_v / front_end.volts_per_code[segment]
            most = MOST_NOISE * worst.level_v_per_rthz
            yield Finding(
                "noise_floor", name, heard.level_v_per_rthz, "V/sqrt(Hz)", 0, most
            ).otherwise("clean its taps, and check its amplifier's supplies and screen")
            hum = Finding("hum", name, heard.tone_v, "V", 0, MOST_TONE_V)
            yield hum.otherwise(_hum_remedy(heard, rate_hz))

    def _drive(self, burst: Burst, duration_s: float | None = None) -> _Driven:
        if duration_s:
            duration_s = min(duration_s, self._config.station.max_drive_s / 2)
            burst = replace(burst, periods=max(int(duration_s / self._cycles.duration_s(1)), 2))
        rest = np.array([*self._trimmer.centre(), 0.0])
        plateaus = list(self._drive_loop.drive(burst))
        levels = ([p.levels for p in plateaus if sum(p.polarity) == sign] for sign in (1, -1))
        swings = (np.median(some, axis=0) - rest if some else 0 * rest for some in levels)
        return _Driven(plateaus, *(swing * self._front_end.volts_per_code for swing in swings))

    def _drive_checks(self) -> Generator[Finding, None, bool]:
        """Returns whether the current flows and reverses."""
        cycles, front_end = self._cycles, self._front_end
        compensation = self._drive(cycles.compensation_check(), COMPENSATION_S)
        # From the upper electrode alone: the sum of fields would leave no signal to judge.
        measurement = self._drive(replace(cycles.wall(), stage=Stage.CHECK), MEASUREMENT_S)
        yield from self._contacts()
        for driven in (compensation, measurement):
            levels = np.array([plateau.levels for plateau in driven.plateaus])
            self._moves += symptoms.leaps((levels * front_end.volts_per_code)[:, front_end.live])

        sound = []
        for segment in front_end.live:
            found = self._saturation(segment, compensation)
            sound += [segment] * found.passed
            yield found
        bridges = [compensation, measurement][:: -1 if cycles.two_bridges else 1]
        flowing = True
        for number, driven in enumerate(bridges[: len(self._board.bridges)] if sound else ()):
            found = self._reversal(number, driven, sound)
            flowing &= found.passed
            yield found
        if not flowing:
            return False

        for segment in sound:
            share = float(compensation.size_v[segment] / self._nominal_v)
            yield Finding(
                "contacts", self._names[segment], share, "of nominal signal", 0.5, 2
            ).otherwise("check its taps and its amplifier, and that `casing` describes this pipe")
        if not front_end.has_potential_converter:
            measurement = self._drive(cycles.potential())
        potential_v = float(abs(measurement.positive_v - measurement.negative_v)[POTENTIAL] / 2)
        yield Finding("contacts", "return", potential_v, "V", CLEAR_POTENTIAL_V, 2.0).otherwise(
            "check the return cable, and the potential's lead and reference"
            if potential_v < CLEAR_POTENTIAL_V
            else "the potential is near the converter's limit: lower drive.current_a"
        )
        return True

    def _saturation(self, segment: int, driven: _Driven) -> Finding:
        """An amplifier at the end of its swing passes no noise, even if its words are in range."""
        plateaus, others, shares = driven.plateaus, dict(self._quiet_scatter), []
        quiet = others.pop(segment)
        if driven.size_v[segment] < self._nominal_v / 2:  # its offset alone may have saturated it
            quiet = max(quiet, min(others.values()))
        for sign in (1, -1):
            runs = [[f[segment] for f in p.frames] for p in plateaus if sum(p.polarity) == sign]
            shares.append(symptoms.scatter(runs) / quiet if quiet > AUDIBLE_CODES else 1.0)
        found = Finding(
            "saturation", self._names[segment], min(shares), "of its noise", LEAST_SCATTER
        )
        if any(self._front_end.is_clipped(segment, p.levels[segment]) for p in plateaus):
            clips = f"the signal overfills the converter: {gain_remedy(self._config)}"
            return replace(found, measured=0.0, note=clips)
        return found.otherwise("its amplifier saturates: check that amplifier's supplies")

    def _reversal(self, number: int, driven: _Driven, segments: list[int]) -> Finding:
        part = ("first bridge", "second bridge")[number]
        up_v, down_v = (
            float(np.median(v[segments])) for v in (driven.positive_v, driven.negative_v)
        )
        if abs(up_v) + abs(down_v) < LEAST_SIGNAL * self._nominal_v:
            note = (
                "no current flows: check its supply, the cut-off, the selector and the electrodes"
            )
            return Finding("bridge_reversal", part, note=note)
        if up_v < 0 < down_v and not self._board.bridges[number].found_inverted():
            return Finding("bridge_reversal", part, note="backwards: swap the bridge's pins")
        asymmetry = abs(up_v + down_v) / (abs(up_v) + abs(down_v))
        return Finding(
            "bridge_reversal", part, asymmetry, "asymmetry", 0, MOST_ASYMMETRY
        ).otherwise(
            "the current does not reverse evenly: check both diagonals' FETs and gate drives"
        )

    def _whole_test_checks(self) -> Iterator[Finding]:
        recorder, front_end = self._drive_loop.recorder, self._front_end
        yield Finding("still", "tool", self._moves, "jumps", 0, 0).otherwise(
            "a contact potential jumped, as when a tap slides: clamp the tool, slacken the cable"
        )
        codes = recorder.block().codes
        for column in (*front_end.live, POTENTIAL):
            strays = symptoms.stray_words(codes[:, column], front_end.zero_code)
            yield Finding("stray_words", self._names[column], strays, "words", 0, 0).otherwise(
                "its converter gives false zeros: check its supplies, or lower its speed_hz"
            )
        worst_s = max(began_s - due_s for due_s, began_s, _ in recorder.edges_s)
        yield Finding("timing", "latest edge", worst_s, "s", 0, LATE_EDGE_S).otherwise(BUSY)
        yield Finding("timing", "lost words", recorder.lost_words, "words", 0, 0).otherwise(BUSY)

    def _currents(self, shunt_ohm: float) -> Iterator[Finding]:
        drive = self._config.drive
        paths = {"compensation": drive.current_a, "return": drive.measuring_current_a}
        for (part, set_a), burst in zip(paths.items(), self._cycles.currents(), strict=True):
            found_a = float(self._drive(burst).size_v[POTENTIAL] / shunt_ohm)
            limits_a = (LOW_CURRENT * set_a, set_a / LOW_CURRENT)
            yield Finding("current", part, found_a, "A", *limits_a).otherwise(
                "check the regulator's setting, this path's supply and resistance, and the shunt"
            )

    def _pick_up(self) -> Iterator[Finding]:
        """What neighbouring channels differ by, with the casing driven and their inputs shorted."""
        self._board.short_inputs(True)
        self._trimmer.park()
        self._trimmer.search()
        recorder = self._drive_loop.recorder
        start = len(recorder)
        self._drive(burst := self._cycles.shorted(min(SHORTED_S, self._config.station.max_drive_s)))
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
            part = "difference" + f" at tap {above + 1}" * (self._front_end.segments > 2)
            if not np.abs(fit.volts[above : above + 2]).sum() < 2 * MOST_SHORTED_V:
                note = "the relay does not short the inputs: check it and its drive"
                yield Finding("pick_up", part, note=note)
                continue
            difference_v, variance_v2 = fit.difference(above + 1)
            most_v = MOST_PICK_UP_V + 4 * math.sqrt(variance_v2)
            found = Finding("pick_up", part, difference_v, "V", -most_v, most_v)
            yield found.otherwise("ground the front end on the casing")


def _hum_remedy(heard: symptoms.Heard, rate_hz: float) -> str:
    for mains_hz in MAINS_HZ:
        if abs(alias_hz(mains_hz, rate_hz) - heard.tone_hz) < 0.5:
            passed = abs(np.sinc(mains_hz / rate_hz)) ** 3
            size = f", about {1e3 * heard.tone_v / passed:.2g} mV at the taps" * bool(passed > 1e-4)
            return (
                f"{mains_hz:g} Hz mains{size}: set converter.word_rate_hz to {mains_hz:g}, and "
                "twist and screen the taps' leads"
            )
    return f"a tone at {heard.tone_hz:.1f} Hz: stop what makes it, or screen the taps' leads"


def examine(rig: Rig, config: Config, interlock: Interlock) -> list[Finding]:
    """Run the checks, as far as one that leaves nothing to go on with."""
    findings: list[Finding] = []
    rig.set_down(config.plan.depths()[0] if config.plan else None, 0)
    rest = " (the later checks were not reached)"
    try:
        findings.extend(_Tester(rig.board, config, interlock).findings())
    except ConverterError as error:
        findings.append(Finding("registers", error.converter or "all", note=f"{error}{rest}"))
    except StationEndedError as error:
        findings.append(
            Finding(_CHECK_OF.get(error.flag, "timing"), error.part, note=f"{error}{rest}")
        )
    finally:
        rig.board.rest()
        interlock.vitals.current_on = False
    return findings
