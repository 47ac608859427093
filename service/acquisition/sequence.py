"""The sequence of a station: calibrate, trim, listen, check, then drive until precise enough."""

import logging
from collections.abc import Callable, Sequence
from contextlib import closing
from itertools import pairwise
from statistics import median
from typing import Protocol, TypeVar

import numpy as np

from dsp.detection import Tone, choose_frequency, find_tones
from dsp.flags import Flag, ordered
from dsp.resistivity import StageVoltages
from hal.ad7714 import MID_SCALE
from hal.board import Board
from hal.errors import ConverterError
from service.acquisition.cycles import Cycles, tones_in_the_way
from service.acquisition.drive_loop import Burst, DriveLoop
from service.acquisition.fault_monitor import SILENT, Amplitudes, FaultMonitor
from service.acquisition.frontend import FrontEnd
from service.acquisition.interlock import Interlock, StationEndedError
from service.acquisition.live_estimate import LiveEstimate
from service.acquisition.recorder import Recorder
from service.acquisition.stopping import drive_needed_s, is_precise
from service.acquisition.trim import Trimmer
from service.config import timing
from service.config.model import Config
from service.station.recording import LOWER, POTENTIAL, UPPER, Recording, Stage

log = logging.getLogger(__name__)
T = TypeVar("T")

MAX_RECOVERIES = 3
RECOVERY_PAUSE_S = 0.5
LEAST_SIGNAL = 0.15  # of what the nominal casing gives; below it, the signal is missing
RETRIM_AT = 0.6  # of the room that the signal leaves
UPDATE_WORDS = 40  # how often the streaming estimate takes the new frames


class Observer(Protocol):
    """Follows a station from inside the real-time loop, so it must not block."""

    def __call__(
        self, recorder: Recorder, drive_s: float, estimate: LiveEstimate | None
    ) -> None: ...


class Station:
    """One station, or one zero test. Whatever happens, it ends with the current off."""

    def __init__(
        self,
        board: Board,
        config: Config,
        interlock: Interlock | None = None,
        observer: Observer | None = None,
    ) -> None:
        self._board = board
        self._config = config
        self._interlock = interlock or Interlock()
        self._observer = observer
        self._front_end = FrontEnd(board, config, self._interlock)
        self._trimmer = Trimmer(board, self._front_end)
        self._settle_words = timing.words_to_settle(config)
        self._drive_loop = DriveLoop(
            board, self._front_end, self._settle_words, config.safety.max_on_s
        )
        self._monitor = FaultMonitor(self._front_end)
        self._flags: list[Flag] = []
        self._recoveries = 0
        self._frequency_hz: float | None = None
        self._tones: Sequence[Tone] = ()
        self._compensation = self._measurement = SILENT
        self._estimate: LiveEstimate | None = None
        self._estimated = 0

    @property
    def recorder(self) -> Recorder:
        """What has been recorded so far."""
        return self._drive_loop.recorder

    def measure(self) -> Recording:
        """Record a station."""
        return self._record(self._measure)

    def zero_test(self) -> Recording:
        """Record the crosstalk: the usual drive, into the dummy load."""
        return self._record(self._zero_test)

    def _record(self, drive: Callable[[Cycles], None]) -> Recording:
        started_s, note = self._board.clock.now_s(), ""
        try:
            cycles = self._recovering(self._prepare, restore=False)
            self._interlock.vitals.current_on = True
            drive(cycles)
        except StationEndedError as ended:
            self._flags.append(ended.flag)
            note = str(ended)
        finally:
            self._board.rest()
            self._interlock.vitals.current_on = False
        return self._recording(started_s, note)

    def _prepare(self) -> Cycles:
        config, front_end, recorder = self._config, self._front_end, self.recorder
        front_end.calibrate()
        self._trimmer.search()
        start = len(recorder)
        self._drive_loop.listen(round(config.station.listen_s / front_end.period_s), self._observe)
        quiet = recorder.block(start)
        volts = (quiet.codes - MID_SCALE) * front_end.volts_per_code[UPPER]
        self._tones = find_tones(quiet.time_s, volts[:, UPPER] - volts[:, LOWER])
        self._frequency_hz = choose_frequency(
            timing.candidate_frequencies_hz(config),
            tones_in_the_way(config, self._tones),
            1 / front_end.period_s,
            self._settle_words,
        )
        self._monitor.offsets = self._trimmer.centre()
        return Cycles.of(config, self._frequency_hz)

    def _zero_test(self, cycles: Cycles) -> None:
        if any(bridge.drive == "flip_flop" for bridge in self._board.wiring.bridges):
            self._open(cycles)  # only the casing can show which way a flip-flop lies
        self._run(cycles.zero(self._config.station.zero_test_s))

    def _measure(self, cycles: Cycles) -> None:
        station, drive_loop = self._config.station, self._drive_loop
        self._open(cycles)
        tones_hz = [tone.frequency_hz for tone in self._tones]
        self._estimate = LiveEstimate(self._config, self._front_end, tones_hz)
        if not self._front_end.has_potential_converter:
            self._run(cycles.potential())
        weight = abs(sum(self._measurement[:2]) / sum(self._compensation[:2]))
        opening_s = drive_loop.drive_s
        if not cycles.cycle(weight, 0, station.max_drive_s - opening_s):
            weight = 1.0  # the shortest cycle there is
        voltages: StageVoltages | None = None
        while (needed_s := drive_needed_s(station, voltages, drive_loop.drive_s, opening_s)) > 0:
            bursts = cycles.cycle(weight, needed_s, station.max_drive_s - drive_loop.drive_s)
            if not bursts:
                break
            for burst in bursts:
                self._run(burst, min(drive_loop.drive_s + needed_s, station.max_drive_s))
            voltages = self._estimate.voltages()
        if not is_precise(station, voltages):
            self._flags.append(Flag.IMPRECISE)

    def _open(self, cycles: Cycles) -> None:
        """See that the current flows and reverses on both paths, and how large the signals are."""
        config, volts_per_code = self._config, self._front_end.volts_per_code
        resistance_ohm = config.tool.spacing_m / config.casing.to_casing().conductance_s_m
        least = LEAST_SIGNAL * config.drive.current_a * resistance_ohm / volts_per_code[UPPER]
        self._compensation = self._check(cycles.compensation_check(), {UPPER: least, LOWER: least})
        if self._front_end.has_potential_converter:
            needs = {POTENTIAL: self._monitor.clear_codes[POTENTIAL] * config.drive.current_a / 2}
            self._measurement = self._check(cycles.measurement_check(), needs)
        else:
            self._measurement = self._check(cycles.measurement_check(), {})

    def _check(self, burst: Burst, least_codes: dict[int, float]) -> Amplitudes:
        plateaus = self._recovering(lambda: list(self._drive_loop.drive(burst)))
        levels = [plateau.levels() for plateau in plateaus]
        for channel in (UPPER, LOWER):
            self._refuse_clipping(channel, [level[channel] for level in levels], opening=True)
        if POTENTIAL in least_codes and any(
            self._monitor.is_clipped(POTENTIAL, level[POTENTIAL]) for level in levels
        ):
            raise StationEndedError(Flag.CLIPPED, "the casing potential clips: lower the current")
        swings = [
            [sum(after.polarity) * (b - a) / 2 for a, b in zip(old, new, strict=True)]
            for (before, after), (old, new) in zip(
                pairwise(plateaus), pairwise(levels), strict=True
            )
            if before.polarity != after.polarity
        ]
        if not swings:
            raise StationEndedError(Flag.LOST_WORDS, "the computer cannot keep up with the words")
        amplitudes = [median(swing) for swing in zip(*swings, strict=True)]
        missing = [abs(amplitudes[channel]) < least for channel, least in least_codes.items()]
        if any(missing):
            raise self._monitor.diagnose(plateaus, everywhere=all(missing))
        bridge = self._board.bridges[burst.pattern[0].index(1)]
        sign = sum(amplitudes[channel] for channel in least_codes)
        if sign < 0 and bridge.found_inverted():
            return [-amplitude for amplitude in amplitudes]
        return amplitudes

    def _run(self, burst: Burst, expected_drive_s: float | None = None) -> None:
        def once() -> None:
            self._monitor.begin(*self._expected(burst.stage))
            self._estimated = len(self.recorder)
            with closing(self._drive_loop.drive(burst)) as plateaus:
                for plateau in plateaus:
                    self._monitor.see(plateau)
                    self._keep_in_range(burst.stage, plateau.levels)
                    if len(self.recorder) - self._estimated >= UPDATE_WORDS:
                        self._update(burst.stage)
                        whole_s = expected_drive_s or burst.words * self._front_end.period_s
                        self._advance_progress(self._drive_loop.drive_s / whole_s)
            self._update(burst.stage, then_break=True)

        self._recovering(once)

    def _expected(self, stage: Stage) -> tuple[Amplitudes, Amplitudes]:
        """What the first and the second bridge should give."""
        return {
            Stage.COMPENSATION: (self._compensation, SILENT),
            Stage.MEASUREMENT: (self._measurement, SILENT),
            Stage.BOTH: (self._measurement, self._compensation),
            Stage.POTENTIAL: ((self._measurement[UPPER], 0.0, 0.0), SILENT),
        }.get(stage, (SILENT, SILENT))

    def _keep_in_range(self, stage: Stage, levels: Callable[[], list[int]]) -> None:
        """Re-trim a channel whose offset has used up most of its headroom."""
        for channel in (UPPER,) if stage is Stage.POTENTIAL else (UPPER, LOWER):
            signal = abs(self._compensation[channel])
            signal += abs(self._measurement[channel]) * (stage is Stage.BOTH)
            offset = self._monitor.offsets[channel]
            if abs(offset) > RETRIM_AT * (self._front_end.limit_codes - signal):
                if step := self._trimmer.correct(channel, offset):
                    self._monitor.stepped(channel, step)
                    self._update(stage, then_break=True)
                else:
                    self._refuse_clipping(channel, [levels()[channel]], opening=False)

    def _refuse_clipping(self, channel: int, levels: Sequence[float], opening: bool) -> None:
        if any(self._monitor.is_clipped(channel, level) for level in levels):
            if self._trimmer.at_end:
                raise StationEndedError(Flag.TRIM_LIMIT, "an offset has outrun its trim")
            if opening:
                raise StationEndedError(Flag.CLIPPED, "the signal clips: lower amplifier.gain")

    def _update(self, stage: Stage, then_break: bool = False) -> None:
        recorder = self.recorder
        if self._estimate and len(recorder) > self._estimated:
            self._estimate.add(stage, recorder.block(self._estimated))
        if self._estimate and then_break:
            self._estimate.mark_break()
        self._estimated = len(recorder)
        self._observe()

    def _observe(self) -> None:
        if self._observer:
            self._observer(self.recorder, self._drive_loop.drive_s, self._estimate)

    def _advance_progress(self, fraction: float) -> None:
        vitals = self._interlock.vitals
        vitals.progress = max(vitals.progress, min(fraction, 0.99))

    def _recovering(self, step: Callable[[], T], restore: bool = True) -> T:
        """Run a step, and run it again after mending the converters if they fail."""
        failed = False
        while True:
            try:
                if failed and restore:
                    self._front_end.restore()
                return step()
            except ConverterError as error:
                failed = True
                self._recoveries += 1
                self._flags.append(Flag.CONVERTER_FAULT)
                if self._recoveries > MAX_RECOVERIES:
                    raise StationEndedError(Flag.CONVERTER_FAULT, str(error)) from error
                log.warning("%s; setting the converters up again", error)
                if self._estimate:
                    self._estimate.mark_break()
                self._interlock.pause(self._board.clock, RECOVERY_PAUSE_S * self._recoveries)

    def _recording(self, started_s: float, note: str) -> Recording:
        recorder, front_end = self.recorder, self._front_end
        frames = recorder.block()
        return Recording(
            time_s=frames.time_s - started_s,
            codes=frames.codes,
            polarity=frames.polarity,
            burst=recorder.bursts(),
            suspect=recorder.suspects(),
            edges_s=np.reshape(recorder.edges_s, (-1, 3)) - started_s,
            trims=np.reshape(self._trimmer.moves, (-1, 3)) - (started_s, 0.0, 0.0),
            stages=tuple(recorder.stages),
            period_s=front_end.period_s,
            settle_words=self._settle_words,
            frequency_hz=self._frequency_hz,
            volts_per_code=front_end.volts_per_code,
            limit_codes=front_end.limit_codes,
            flags=ordered(self._flags),
            note=note,
            lost_words=recorder.lost_words,
            drive_s=self._drive_loop.drive_s,
            duration_s=self._board.clock.now_s() - started_s,
        )
