"""The sequence of a station: calibrate, trim, listen, check, then drive until precise enough."""

import logging
import math
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Protocol, TypeVar

import numpy as np

from dsp.detection import Tone, choose_frequency
from dsp.detection.wall import LEAST_KEPT_WORDS, Wall
from dsp.flags import Flag, ordered
from dsp.resistivity import Algorithm
from dsp.resistivity.crosstalk import Crosstalk
from hal.board import Board
from hal.errors import ConverterError
from service.acquisition.cycles import Cycles, tones_in_the_way
from service.acquisition.drive_loop import Burst, DriveLoop, Plateau
from service.acquisition.fault_monitor import FaultMonitor
from service.acquisition.frontend import FrontEnd
from service.acquisition.headroom import Headroom
from service.acquisition.interlock import Interlock, StationEndedError
from service.acquisition.live_estimate import LiveEstimate
from service.acquisition.opening import Opening
from service.acquisition.recorder import Recorder
from service.acquisition.stopping import StoppingRule
from service.acquisition.trim import offsets_of
from service.config import timing
from service.config.model import Config
from service.config.physics import gain_remedy
from service.station.processing import Detection, detect
from service.station.recording import Recording, Stage
from service.station.screening import tones_heard

log = logging.getLogger(__name__)
T = TypeVar("T")

MAX_RECOVERIES = 3
RECOVERY_PAUSE_S = 0.5
SHORTED_SHARE = 2 / 3  # of a zero test, with a shorting relay: its error counts for more
POTENTIAL_S = 8.0  # of listening to it, if it must borrow a converter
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
        self._trimmer = offsets_of(board, self._front_end)
        self._drive_loop = DriveLoop(
            board, self._front_end, timing.words_to_settle(config), config.safety.max_on_s
        )
        self._monitor = FaultMonitor(self._front_end)
        self._headroom = Headroom(
            self._front_end, self._trimmer, self._monitor, gain_remedy(config)
        )
        self._opening = Opening(board, config, self._front_end, self._monitor, self._headroom)
        self._flags: list[Flag] = []
        self._recoveries: Counter[int | None] = Counter()  # by each converter's column
        self._crosstalk: Crosstalk | None = None
        self._frequency_hz: float | None = None
        self._algorithm: Algorithm = config.station.opening_algorithm
        self._started_s = 0.0
        self._tones: Sequence[Tone] = ()
        self._estimate: LiveEstimate | None = None
        self._estimated = 0

    @property
    def recorder(self) -> Recorder:
        """What has been recorded so far."""
        return self._drive_loop.recorder

    def measure(self, crosstalk: Crosstalk | None = None) -> Recording:
        """Record a set-down, from whose result this crosstalk will be taken."""
        self._crosstalk = crosstalk
        return self._record(self._measure)

    def zero_test(self, duration_s: float | None = None, moving: bool = False) -> Recording:
        """Record the crosstalk: the usual drive, into the dummy load, then with inputs shorted.

        On the move, only the dummy load is driven, and a shorting relay stands in for the taps.
        """
        duration_s = duration_s or self._config.station.zero_test_s
        test = self._into_dummy_load if moving else self._zero_test
        return self._record(partial(test, duration_s), shorted=moving)

    def listen(self, duration_s: float) -> Recording:
        """Record every channel, and never drive. One that a station would give up is kept."""
        front_end, note = self._front_end, ""
        self._started_s = self._board.clock.now_s()

        def hear(stage: Stage, for_s: float) -> None:
            front_end.watch(stage)
            self._drive_loop.listen(round(for_s / front_end.period_s), self._observe)

        try:
            self._trimmer.park()
            self._recovering(front_end.calibrate, restore=False)
            if self._board.trims:
                try:
                    self._recovering(self._trimmer.search)
                except StationEndedError as ended:
                    if ended.flag not in (Flag.LOST_TAP, Flag.TRIM_LIMIT):
                        raise
                    note = str(ended)
            self._recovering(partial(hear, Stage.LISTEN, duration_s))
            if not front_end.has_potential_converter:
                self._recovering(partial(hear, Stage.POTENTIAL, min(duration_s, POTENTIAL_S)))
        except StationEndedError as ended:
            self._flags.append(ended.flag)
            note = str(ended)
        return self._recording(note)

    def _record(self, drive: Callable[[Cycles], None], shorted: bool = False) -> Recording:
        self._started_s, note = self._board.clock.now_s(), ""
        try:
            self._board.short_inputs(shorted)
            cycles = self._recovering(self._prepare, restore=False)
            self._interlock.vitals.current_on = True
            drive(cycles)
        except StationEndedError as ended:
            self._flags.append(ended.flag)
            note = str(ended)
        finally:
            self._board.rest()
            self._interlock.vitals.current_on = False
        return self._recording(note)

    def _prepare(self) -> Cycles:
        config, front_end, recorder = self._config, self._front_end, self.recorder
        self._trimmer.park()
        front_end.calibrate()
        self._trimmer.search()
        start = len(recorder)
        self._drive_loop.listen(round(config.station.listen_s / front_end.period_s), self._observe)
        quiet = recorder.block(start)
        self._tones = tones_heard(quiet.time_s, quiet.volts, front_end.live)
        self._monitor.offsets = self._trimmer.centre()
        return self._choose(timing.candidate_frequencies_hz(config))

    def _choose(self, candidates_hz: Sequence[float]) -> Cycles:
        self._frequency_hz = choose_frequency(
            candidates_hz,
            tones_in_the_way(self._config, self._tones),
            1 / self._front_end.period_s,
            self._drive_loop.settle_words,
            self._config.noise.level_v_per_rthz,
            self._config.noise.corner_hz,
        )
        return replace(Cycles.of(self._config, self._frequency_hz), algorithm=self._algorithm)

    def _into_dummy_load(self, duration_s: float, cycles: Cycles) -> None:
        left_s = self._config.safety.max_on_s - self._drive_loop.drive_s - cycles.duration_s(2)
        self._run(cycles.zero(min(duration_s, left_s)))

    def _zero_test(self, duration_s: float, cycles: Cycles) -> None:
        wiring = self._board.wiring
        shorting = wiring.short_pin is not None
        # Only the casing can show which way a flip-flop lies, and that the tool is in a well.
        if shorting or any(bridge.drive == "flip_flop" for bridge in wiring.bridges):
            cycles = self._check(cycles)
        if shorting:
            self._read_potential(cycles)
        shorted_s = SHORTED_SHARE * duration_s * shorting
        self._into_dummy_load(duration_s - shorted_s, cycles)
        if shorting:
            self._board.short_inputs(True)
            self._trimmer.park()  # the contacts' offsets have gone
            self._recovering(self._trimmer.search)
            self._opening.confirm_shorted(cycles, self._record_check)
            left_s = self._config.safety.max_on_s - self._drive_loop.drive_s
            self._run(cycles.shorted(min(shorted_s, left_s - cycles.duration_s(1))))

    def _open(self, cycles: Cycles) -> Cycles:
        """Check the paths, and suit the drive to the wall that their edges show."""
        cycles = self._check(cycles)
        wall = self._opening.measure_wall(self.recorder)
        if wall is None:
            return cycles
        suited = self._suit(cycles, wall)
        # If the checks' own plateaus never settled, the amplitudes that they found are wrong.
        wrong = cycles.half_words <= wall.unsettled_words < suited.half_words
        spare_s = self._config.station.max_drive_s - self._drive_loop.drive_s
        if wrong and spare_s > suited.duration_s(timing.LEAST_PERIODS):
            return self._suit(
                self._check(suited), self._opening.measure_wall(self.recorder) or wall
            )
        return suited

    def _check(self, cycles: Cycles) -> Cycles:
        cycles = self._opening.check(cycles, self._record_check)
        self._algorithm = cycles.algorithm
        return cycles

    def _suit(self, cycles: Cycles, wall: Wall) -> Cycles:
        """The quietest drive for this wall. If time allows none, the drive stays as it is."""
        settling_s = wall.slowest_tau * cycles.period_s
        self._drive_loop.settle_words = wall.unsettled_words
        allowed_hz = timing.candidate_frequencies_hz(self._config, settling_s)
        if allowed_hz and not self._config.drive.frequency_hz:
            return self._choose(allowed_hz)
        most = cycles.half_words - LEAST_KEPT_WORDS
        self._drive_loop.settle_words = min(wall.unsettled_words, most)
        return cycles

    def _record_check(self, burst: Burst) -> tuple[slice, list[Plateau]]:
        def once() -> tuple[slice, list[Plateau]]:
            start, plateaus = len(self.recorder), list(self._drive_loop.drive(burst))
            return slice(start, len(self.recorder)), plateaus

        return self._recovering(once)

    def _measure(self, cycles: Cycles) -> None:
        station, drive_loop = self._config.station, self._drive_loop
        cycles = self._open(cycles)
        for burst in cycles.currents() if self._config.drive.shunt_ohm else ():
            self._record_check(burst)
        tones_hz = [tone.frequency_hz for tone in self._tones]
        live = LiveEstimate(self._config, self._front_end, tones_hz, cycles.algorithm)
        self._estimate = live
        self._read_potential(cycles)
        weight, opening_s = self._opening.weight, drive_loop.drive_s
        rule = StoppingRule(station, self._crosstalk, opening_s, self._fit_so_far)
        while True:
            drive_s = drive_loop.drive_s
            room = (station.max_drive_s - drive_s, drive_s == opening_s)
            if not cycles.cycle(weight, 0.0, *room):
                return
            voltages = live.voltages()
            if (needed_s := rule.needed_s(drive_s, voltages)) <= 0:
                return
            expected_s = min(drive_s + needed_s if voltages else math.inf, station.max_drive_s)
            for burst in cycles.cycle(weight, needed_s, *room):
                self._run(burst, expected_s)
            self._read_potential(cycles)

    def _fit_so_far(self) -> Detection:
        """With the current off and the supervisor told so, since this may outlast a lease."""
        vitals = self._interlock.vitals
        vitals.current_on = False
        detection = detect(self._recording(), self._config, self._crosstalk)
        self._interlock.check()
        vitals.current_on = True
        return detection

    def _read_potential(self, cycles: Cycles) -> None:
        """Give it a burst of its own, once, if it has no converter or has just lost it."""
        if not (self._front_end.has_potential_converter or Stage.POTENTIAL in self.recorder.stages):
            self._run(cycles.potential(), math.inf)

    def _run(self, burst: Burst, expected_drive_s: float | None = None) -> None:
        stage, opening, headroom = burst.stage, self._opening, self._headroom
        aside = stage is Stage.MEASUREMENT

        def once() -> None:
            self._monitor.begin(*opening.expected(stage))
            headroom.step_aside(int(aside), opening.compensation, opening.measurement)
            self._estimated = len(self.recorder)
            with closing(self._drive_loop.drive(burst)) as plateaus:
                for count, plateau in enumerate(plateaus, 1):
                    self._monitor.see(plateau)
                    trimmed = headroom.keep_in_range(plateau, opening.peaks(stage))
                    if aside and count == burst.halves // 2:
                        trimmed |= headroom.step_aside(
                            -1, opening.compensation, opening.measurement
                        )
                    if trimmed or len(self.recorder) - self._estimated >= UPDATE_WORDS:
                        self._update(stage, then_break=trimmed)
                        whole_s = expected_drive_s or burst.words * self._front_end.period_s
                        self._advance_progress(self._drive_loop.drive_s / whole_s)
                    if self._estimate:
                        self._estimate.serve_one()
            self._update(stage, then_break=True)
            if self._estimate:
                self._estimate.catch_up()
                self._observe()

        self._recovering(once)

    def _update(self, stage: Stage, then_break: bool = False) -> None:
        recorder, start = self.recorder, self._estimated
        if self._estimate and len(recorder) > start:
            tails_v = self._opening.tails_v(recorder, start)
            self._estimate.add(stage, recorder.block(start), tails_v)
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
                if self._estimate:
                    self._estimate.mark_break()
                column = self._front_end.column_of(error)
                self._recoveries[column] += 1
                if (count := self._recoveries[column]) > MAX_RECOVERIES:
                    self._front_end.give_up(error)
                    del self._recoveries[column]  # nothing that is left rests on its words
                else:
                    log.warning("%s; setting the converters up again", error)
                    self._interlock.pause(self._board.clock, RECOVERY_PAUSE_S * count)

    def _recording(self, note: str = "") -> Recording:
        recorder, front_end, started_s = self.recorder, self._front_end, self._started_s
        frames, losses = recorder.block(), front_end.losses
        for column in self._recoveries:
            for segment in range(front_end.segments):
                if column in (segment, None, front_end.segments):
                    losses.mark(segment, Flag.CONVERTER_FAULT)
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
            settle_words=self._drive_loop.settle_words,
            frequency_hz=self._frequency_hz,
            volts_per_code=front_end.volts_per_code,
            limit_codes=front_end.limit_codes,
            flags=ordered([*self._flags, *losses.common_flags]),
            note=note,
            lost_words=recorder.lost_words,
            drive_s=self._drive_loop.drive_s,
            duration_s=self._board.clock.now_s() - started_s,
            zero_code=front_end.zero_code,
            top_code=front_end.top_code,
            segment_flags=losses.segment_flags,
            lost_segments=losses.lost,
            faults=tuple(loss.reason for loss in losses.parts),
            algorithm=self._algorithm,
            precision=self._config.station.precision,
            precision_v=self._config.station.precision_v,
        )
