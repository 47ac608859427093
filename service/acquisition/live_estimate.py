"""The streaming estimate of a station, for the live page and the stopping rule."""

from collections.abc import Sequence

import numpy as np

from dsp.arrays import Bools, Floats
from dsp.detection import Accumulator
from dsp.resistivity import StageVoltages
from dsp.resistivity.stage_fit import Pair, stage_voltages
from service.acquisition.frontend import FrontEnd
from service.acquisition.recorder import Block
from service.config.model import Config
from service.station.recording import ABSENT, POTENTIAL, Stage


class _LivePair:
    """One stage's two channels, as their mean and their difference."""

    def __init__(self, tones_hz: Sequence[float]) -> None:
        self.accumulators = (Accumulator(tones_hz), Accumulator(tones_hz))

    def add(
        self, time_s: Floats, polarity: Floats, other: Floats, taps_v: Floats, usable: Bools
    ) -> None:
        upper_v, lower_v = taps_v.T
        common, difference = self.accumulators
        common.add(time_s, polarity, (upper_v + lower_v) / 2, usable, nuisance=other)
        difference.add(time_s, polarity, upper_v - lower_v, usable, nuisance=other)

    def pair(self) -> Pair:
        common, difference = self.accumulators
        return Pair.from_modes(common.estimate(), difference.estimate())


class LiveEstimate:
    """Takes blocks of frames as they come, in constant memory."""

    def __init__(self, config: Config, front_end: FrontEnd, tones_hz: Sequence[float]) -> None:
        self._config = config
        self._limit_v = front_end.limit_codes * front_end.volts_per_code[0]
        self._compensation, self._measurement = _LivePair(tones_hz), _LivePair(tones_hz)
        self._potential = Accumulator()

    def add(self, stage: Stage, block: Block, tails_v: Floats | float = 0.0) -> None:
        """Take the next frames of a burst, less what the wall adds to the two segments."""
        volts = np.nan_to_num(block.volts, nan=self._limit_v)
        time_s, taps_v = block.time_s, (volts[:, :POTENTIAL] - tails_v)[:, :2]
        first, second = block.polarity.T.astype(float)
        usable = block.settled & (np.abs(volts[:, :2]).max(axis=1) < self._limit_v)
        if stage is Stage.COMPENSATION:
            self._compensation.add(time_s, first, second, taps_v, usable)
            return
        if stage is Stage.BOTH:
            self._compensation.add(time_s, second, first, taps_v, usable)
        if stage is not Stage.POTENTIAL:
            self._measurement.add(time_s, first, second, taps_v, usable)
        if block.codes[0, POTENTIAL] != ABSENT:
            self._potential.add(time_s, first, volts[:, POTENTIAL], block.settled, nuisance=second)

    def mark_break(self) -> None:
        """The offsets may jump here."""
        for pair in (self._compensation, self._measurement):
            for accumulator in pair.accumulators:
                accumulator.mark_break()
        self._potential.mark_break()

    def voltages(self) -> StageVoltages | None:
        """The estimate so far, once both stages have one."""
        return stage_voltages(
            self._compensation.pair(),
            self._measurement.pair(),
            self._potential.estimate(),
            self._config.drive.measuring_current_a,
            self._config.station.algorithm,
            self._config.drive.current_a,
        )
