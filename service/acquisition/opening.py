"""A station's first periods: that the current flows and reverses, its signals, and the wall."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from statistics import median

import numpy as np

from dsp.arrays import Floats
from dsp.detection.planning import summing_is_quieter
from dsp.detection.wall import Pattern, Timeline, Wall, fit_wall
from dsp.flags import Flag
from hal.board import Board
from service.acquisition.cycles import Cycles
from service.acquisition.drive_loop import Burst, Plateau
from service.acquisition.fault_monitor import Amplitudes, FaultMonitor
from service.acquisition.frontend import FrontEnd
from service.acquisition.headroom import Headroom
from service.acquisition.interlock import StationEndedError
from service.acquisition.recorder import Recorder
from service.config.model import Config
from service.station.recording import POTENTIAL, Stage
from service.station.settling import first_bridge_patterns, measuring_pattern, patterns_of

LEAST_SIGNAL = 0.15  # of what the nominal casing gives; below it, the signal is missing

Drive = Callable[[Burst], tuple[slice, list[Plateau]]]
"""Runs a burst, and gives the recorder's rows that it filled and its plateaus."""


class Opening:
    """What the checks found, which the rest of the station is held to."""

    def __init__(
        self,
        board: Board,
        config: Config,
        front_end: FrontEnd,
        monitor: FaultMonitor,
        headroom: Headroom,
    ) -> None:
        self._board = board
        self._config = config
        self._front_end = front_end
        self._monitor = monitor
        self._headroom = headroom
        self._checked: list[tuple[slice, Pattern, int]] = []  # with the sign of each one's current
        self._patterns: dict[Stage, Pattern] = {}
        self._wall: Wall | None = None
        self.compensation = self.measurement = monitor.silent
        self._walled: list[int] = []

    def check(self, cycles: Cycles, drive: Drive) -> Cycles:
        """See that the current flows and reverses on both paths, and how large the signals are.

        Returns the cycles with the algorithm that suits this depth, if the config leaves it open.
        """
        config, front_end = self._config, self._front_end
        resistance_ohm = config.tool.spacing_m / config.casing.to_casing().conductance_s_m
        least = LEAST_SIGNAL * config.drive.current_a * resistance_ohm
        needs = dict.fromkeys(range(front_end.segments), least / front_end.volts_per_code[0])
        self._checked = []
        self.compensation = self._check(
            cycles.compensation_check(), Pattern.COMPENSATION, needs, drive
        )
        least = self._monitor.clear_codes[POTENTIAL] * config.drive.measuring_current_a / 2
        needs = {front_end.segments: least}
        choosing = config.station.algorithm == "auto"
        if choosing:
            self.measurement = self._check(cycles.wall(), Pattern.MEASUREMENT, needs, drive)
            summing = summing_is_quieter(self.weight)
            cycles = replace(cycles, algorithm="sum_of_fields" if summing else "compensated")
        pattern = measuring_pattern(cycles.algorithm)
        if pattern is Pattern.SUM_OF_FIELDS or not choosing:
            self.measurement = self._check(cycles.measurement_check(), pattern, needs, drive)
        if pattern is Pattern.SUM_OF_FIELDS and not choosing:
            self._checked.append((drive(cycles.wall())[0], Pattern.MEASUREMENT, 1))
        self._patterns = first_bridge_patterns(cycles.algorithm)
        return cycles

    def confirm_shorted(self, cycles: Cycles, drive: Drive) -> None:
        """See that the compensation, the larger signal, no longer reaches the amplifiers."""
        plateaus = drive(cycles.compensation_check())[1]
        swings = [np.abs(np.subtract(new.levels, old.levels)) for old, new in pairwise(plateaus)]
        usual = np.median(swings or [np.array(self._monitor.silent)], axis=0)
        if any(usual[k] > self._monitor.clear_codes[k] for k in self._front_end.live):
            raise StationEndedError(Flag.PICK_UP, "the shorting relay does not short the inputs")

    def measure_wall(self, recorder: Recorder) -> Wall | None:
        """Fit the wall to the checks' few edges. The result's own fit uses all of the station's."""
        front_end, frames = self._front_end, recorder.block()
        patterns = np.zeros((len(recorder), len(Pattern)))
        for rows, pattern, sign in self._checked:
            patterns[rows] = sign * patterns_of(frames.polarity[rows], pattern)
        driven = patterns.any(axis=1)
        self._walled = front_end.live
        time_s, volts = frames.time_s[driven], frames.volts[driven][:, self._walled]
        edges_s = recorder.edge_times_s(time_s[0])
        limit_v = front_end.volts_per_code[0] * front_end.limit_codes
        self._wall = fit_wall(
            Timeline.of(time_s, patterns[driven], edges_s, front_end.period_s),
            np.where(np.abs(volts) < limit_v, volts, np.nan),
            np.zeros(edges_s.size, np.bool_),
            limit_v,
        )
        return self._wall

    def tails_v(self, recorder: Recorder, start: int) -> Floats | float:
        """What the wall adds to each segment in the frames from ``start`` on."""
        if self._wall is None or (pattern := self._patterns.get(recorder.stages[-1])) is None:
            return 0.0
        frames = recorder.block(start - 1)  # one more, which shows what the first edge left
        timeline = Timeline.of(
            frames.time_s,
            patterns_of(frames.polarity, pattern),
            recorder.edge_times_s(frames.time_s[0]),
            self._front_end.period_s,
        )
        tails_v = np.zeros((len(frames.time_s) - 1, self._front_end.segments))
        tails_v[:, self._walled] = self._wall.tails_v(timeline)[1:]
        return tails_v

    def expected(self, stage: Stage) -> tuple[Amplitudes, Amplitudes]:
        """What the first and the second bridge should give."""
        silent = self._monitor.silent
        return {
            Stage.COMPENSATION: (self.compensation, silent),
            Stage.MEASUREMENT: (self.measurement, silent),
            Stage.BOTH: (self.measurement, self.compensation),
            Stage.POTENTIAL: ((*self.measurement[:POTENTIAL], 0.0), silent),
            Stage.SHORTED: ((*silent[:POTENTIAL], self.measurement[POTENTIAL]), silent),
        }.get(stage, (silent, silent))

    def peaks(self, stage: Stage) -> dict[int, float]:
        """The signal that each segment in use must have room for, in codes."""
        both, lent = stage is Stage.BOTH, self._front_end.segments - 1
        return {
            segment: abs(self.compensation[segment]) + both * abs(self.measurement[segment])
            for segment in self._front_end.live
            if (stage, segment) != (Stage.POTENTIAL, lent)
        }

    @property
    def weight(self) -> float:
        """The measurement's signal over the compensation's, by which that one's noise counts."""
        live = self._front_end.live
        return math.hypot(*(self.measurement[k] for k in live)) / math.hypot(
            *(self.compensation[k] for k in live)
        )

    def _check(
        self, burst: Burst, pattern: Pattern, least_codes: dict[int, float], drive: Drive
    ) -> Amplitudes:
        front_end = self._front_end
        rows, plateaus = drive(burst)
        levels = [plateau.levels for plateau in plateaus]
        for segment in front_end.live:
            self._headroom.refuse_clipping(segment, [at[segment] for at in levels], opening=True)
        read = [*front_end.live, *[front_end.segments] * front_end.has_potential_converter]
        least_codes = {channel: least_codes[channel] for channel in read if channel in least_codes}
        if front_end.segments in least_codes and any(
            front_end.is_clipped(POTENTIAL, level[POTENTIAL]) for level in levels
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
        missing = [k for k, least in least_codes.items() if abs(amplitudes[k]) < least]
        if missing:
            clear = self._monitor.clear_codes
            flows = any(abs(amplitudes[k]) > clear[k] for k in read if k not in missing)
            self._monitor.diagnose(plateaus, missing, everywhere=not flows)
        bridge = self._board.bridges[burst.pattern[0].index(1)]
        backwards = sum(amplitudes[channel] for channel in least_codes) < 0
        sign = -1 if backwards and bridge.found_inverted() else 1
        self._checked.append((rows, pattern, sign))
        return [sign * amplitude for amplitude in amplitudes]
