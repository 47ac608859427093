"""The streaming estimate of a set-down, for the live page and the stopping rule.

Each mode of each stage has an accumulator. Frames wait in front of them, and one is served at each
edge, so that an array costs the real-time loop no more at any edge than three taps do. Starting
one takes several times as long, and waits until the current is off.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dsp.arrays import Bools, Floats
from dsp.detection import Accumulator, Amplitude
from dsp.resistivity import Algorithm, ArrayVoltages
from dsp.resistivity.stage_fit import Mode, array_voltages, from_modes, modes_of
from service.acquisition.frontend import FrontEnd
from service.acquisition.recorder import Block
from service.config.model import Config
from service.station.recording import POTENTIAL, Stage

MEASUREMENT, COMPENSATION = DRIVES = range(2)
_NONE_YET = Amplitude(math.nan, math.nan)


class _Frames(NamedTuple):
    time_s: Floats
    polarity: Floats
    other: Floats
    volts: Floats
    settled: Bools


@dataclass(eq=False)
class _Lane:
    """One accumulator, and what waits for it. ``None`` stands for a break."""

    accumulator: Accumulator
    columns: range
    weights: Floats
    waiting: list[_Frames | None]
    latest: Amplitude = _NONE_YET

    def serve(self) -> None:
        run: list[_Frames] = []
        for frames in self.waiting:
            if frames is None:
                self._add(run)
                self.accumulator.mark_break()
                run = []
            else:
                run.append(frames)
        self._add(run)
        self.waiting.clear()
        self.latest = self.accumulator.estimate()

    def _add(self, run: list[_Frames]) -> None:
        if run:
            time_s, polarity, other, volts, settled = map(np.concatenate, zip(*run, strict=True))
            voltage_v = volts[:, self.columns] @ self.weights
            self.accumulator.add(time_s, polarity, voltage_v, settled, nuisance=other)


class LiveEstimate:
    """Takes blocks of frames as they come, in constant memory."""

    def __init__(
        self, config: Config, front_end: FrontEnd, tones_hz: Sequence[float], algorithm: Algorithm
    ) -> None:
        self._currents_a = (config.drive.measuring_current_a, config.drive.current_a)
        self._algorithm = algorithm
        self._front_end = front_end
        self._tuning = (tones_hz, config.noise.corner_hz)
        self._limit_v = front_end.limit_codes * front_end.volts_per_code[0]
        self._scales = np.ones(front_end.segments)
        self._lanes: dict[tuple[int, Mode], _Lane] = {}
        own = range(front_end.segments, front_end.segments + 1)
        self._potential = _Lane(Accumulator(), own, np.ones(1), [])
        self._turns: deque[_Lane] = deque()

    def add(self, stage: Stage, block: Block, tails_v: Floats | float = 0.0) -> None:
        """Take the next frames of a burst, less what the wall adds to each segment."""
        volts, segments_v = block.volts.copy(), block.volts[:, :POTENTIAL]
        volts[:, :POTENTIAL] = np.where(np.abs(segments_v) < self._limit_v, segments_v, np.nan)
        volts[:, :POTENTIAL] -= tails_v
        first, second = block.polarity.T.astype(float)
        by_first = _Frames(block.time_s, first, second, volts, block.settled)
        running = {
            Stage.COMPENSATION: {COMPENSATION: by_first},
            Stage.MEASUREMENT: {MEASUREMENT: by_first},
            Stage.BOTH: {
                MEASUREMENT: by_first,
                COMPENSATION: by_first._replace(polarity=second, other=first),
            },
        }.get(stage, {})
        for drive, frames in running.items():
            for mode in modes_of(self._front_end.live):
                self._queue(self._lane(drive, mode), frames)
        if stage is not Stage.COMPENSATION and np.isfinite(volts[0, POTENTIAL]):
            self._queue(self._potential, by_first)

    def mark_break(self) -> None:
        """The offsets may jump here."""
        for lane in (*self._lanes.values(), self._potential):
            if not (lane.waiting and lane.waiting[-1] is None):
                lane.waiting.append(None)

    def serve_one(self) -> None:
        """Bring the running accumulator that has waited longest up to date."""
        if lane := next((lane for lane in self._turns if lane.latest.periods), None):
            self._turns.remove(lane)
            lane.serve()

    def catch_up(self) -> None:
        """Serve and start them all. This may outlast a word, so the current must be off."""
        while self._turns:
            self._turns.popleft().serve()

    def voltages(self) -> ArrayVoltages | None:
        """The estimate so far, once both stages have one."""
        modes = modes_of(self._front_end.live)
        measurement, compensation = (
            from_modes(modes, [self._lane(drive, mode).latest for mode in modes], self._scales)
            for drive in DRIVES
        )
        return array_voltages(
            measurement, compensation, self._potential.latest, self._currents_a, self._algorithm
        )

    def _lane(self, drive: int, mode: Mode) -> _Lane:
        """A lost segment parts the others into new runs, whose means start afresh."""
        if (drive, mode) not in self._lanes:
            weights = mode.weights(self._scales)
            self._lanes[drive, mode] = _Lane(Accumulator(*self._tuning), mode.segments, weights, [])
        return self._lanes[drive, mode]

    def _queue(self, lane: _Lane, frames: _Frames) -> None:
        if not any(lane.waiting):
            self._turns.append(lane)
        lane.waiting.append(frames)
