"""The streaming estimate of a station, for the live page and the stopping rule."""

from collections.abc import Sequence

import numpy as np

from dsp.arrays import Bools, Floats
from dsp.detection import Accumulator
from dsp.resistivity import StageVoltages
from dsp.resistivity.stage_fit import Pair, stage_voltages
from hal.ad7714 import MID_SCALE
from service.acquisition.frontend import FrontEnd
from service.acquisition.recorder import Block
from service.config.model import Config
from service.station.recording import ABSENT, Stage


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
        self._volts_per_code = np.array(front_end.volts_per_code)
        self._limit_codes = front_end.limit_codes
        self._compensation, self._measurement = _LivePair(tones_hz), _LivePair(tones_hz)
        self._potential = Accumulator()

    def add(self, stage: Stage, block: Block, tails_v: Floats | float = 0.0) -> None:
        """Take the next frames of a burst, less what the wall adds to the two segments."""
        centred = block.codes - MID_SCALE
        volts = centred * self._volts_per_code
        time_s, taps_v = block.time_s, volts[:, :2] - tails_v
        first, second = block.polarity.T.astype(float)
        usable = block.settled & (np.abs(centred[:, :2]).max(axis=1) < self._limit_codes)
        if stage is Stage.COMPENSATION:
            self._compensation.add(time_s, first, second, taps_v, usable)
            return
        if stage is Stage.BOTH:
            self._compensation.add(time_s, second, first, taps_v, usable)
        if stage is not Stage.POTENTIAL:
            self._measurement.add(time_s, first, second, taps_v, usable)
        if block.codes[0, 2] != ABSENT:
            self._potential.add(time_s, first, volts[:, 2], block.settled, nuisance=second)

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
