"""The converters as one instrument: started together, and read one frame at a time."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from operator import eq
from statistics import median

from dsp.detection.fit import MAINS_HZ
from dsp.flags import Flag
from hal.ad7714 import (
    AD7714,
    CHECK_DRDY,
    CHECK_SUPPLY,
    MID_SCALE,
    SETTLING_WORDS,
    TOP_CODE,
    UPDATE_CLOCKS,
    Calibration,
    Channel,
    Setup,
    is_over_range,
)
from hal.board import Board
from hal.errors import ConverterError
from service.acquisition.interlock import Interlock, StationEndedError
from service.acquisition.losses import Loss, Losses
from service.acquisition.word_clock import WordClock
from service.config.model import Config
from service.config.timing import converter_setup, output_limit_v
from service.station.recording import ABSENT, POTENTIAL, Stage

MAX_SKEW_S = 1e-3  # between the converters' words
SYNC_ATTEMPTS = 20
FROZEN_WORDS = 6  # noise makes even one repeat unlikely
MAX_UNREADABLE = 60
OPEN_INPUT_V = 5e-6  # word-to-word scatter that no tap on steel gives
SHUNT_INPUT, SHARED_POTENTIAL_INPUT = Channel.AIN3_AIN6, Channel.AIN2_AIN6
Frame = tuple[int, ...]
"""A code for each segment from the top, and last the unamplified channel's."""


class FrontEnd:
    """Reads frames, and knows when each one's filter window ended."""

    zero_code, top_code, settling_words = MID_SCALE, TOP_CODE, SETTLING_WORDS

    def __init__(self, board: Board, config: Config, interlock: Interlock) -> None:
        self._board = board
        self._interlock = interlock
        self.names = board.wiring.segment_names
        self.segments = len(self.names)
        self.losses = Losses(self.names)
        self._setup = setup = converter_setup(config)
        self._has_shunt = bool(config.drive.shunt_ohm)
        self._working = dict(enumerate(board.converters))  # by their own column
        self._saved: dict[tuple[int, Setup], Calibration] = {}
        self.period_s = setup.period_s
        volts_per_code = board.wiring.reference_v / MID_SCALE
        tap_volts = volts_per_code / config.channel_gain
        self.volts_per_code = (*[tap_volts] * self.segments, volts_per_code)
        self.limit_codes = int(output_limit_v(config) * setup.gain / volts_per_code)
        self._read_window_s = self.period_s - UPDATE_CLOCKS / setup.clock_hz - MAX_SKEW_S
        self._turned_to: Setup | None = None
        self._last: list[int] = []
        self._route()
        self.clock = WordClock(board.clock, setup.period_s)
        """What the words, the edges and the trims are timed by."""
        self.seen_s = 0.0
        """When DRDY was last seen to fall, by the computer's clock."""

    @property
    def index(self) -> int:
        """Counts word periods, lost ones too."""
        return self.clock.index

    @property
    def time_s(self) -> float:
        """When the latest frame's filter window ended."""
        return self.clock.word_s

    @property
    def live(self) -> list[int]:
        """The segments that have not been given up."""
        return self.losses.live

    @property
    def has_potential_converter(self) -> bool:
        """Whether the casing potential is converted along with the taps."""
        return self.segments in self._working

    def calibrate(self) -> None:
        """Set up and self-calibrate every channel in use, then start."""
        self._saved = {}
        self.restore()

    def restore(self) -> None:
        """Recover from a fault with the station's own calibration, so that no gain moves."""
        channels = [(self._lender, setup) for setup in dict.fromkeys(self._borrowed().values())]
        for column, setup in channels + [(column, self._own(column)) for column in self._working]:
            self._interlock.check()
            converter = self._working[column]
            converter.configure(setup)
            if saved := self._saved.get((column, setup)):
                converter.write_calibration(saved)
            else:
                converter.calibrate()
                self._saved[column, setup] = converter.read_calibration()
        self._turned_to = None
        self.synchronise()

    def watch(self, stage: Stage) -> None:
        """Turn the last converter to the input that a stage needs, or back to its own."""
        if (wanted := self._borrowed().get(stage)) != self._turned_to:
            lender = self._working[self._lender]
            lender.hold()
            lender.configure(wanted or self._own(self._lender))
            self._turned_to = wanted
            self.synchronise()

    def synchronise(self) -> None:
        """Restart the filters together."""
        self._route()
        first, *others = converters = self._reading.values()
        for _ in range(SYNC_ATTEMPTS):
            for converter in converters:
                converter.hold()
            with self._board.filters_held():
                first.release()
                first_s = self.clock.now_s()
                for converter in others:
                    converter.release()
            if self._board.wiring.sync_pin is not None or self.clock.now_s() - first_s < MAX_SKEW_S:
                self.clock.restart()
                return
        raise ConverterError(
            "the converters could not be started together: SPI is too slow, so raise its speed "
            "or wire board.wiring.sync_pin"
        )

    def read(self) -> Frame:
        """The next frame that could be read safely."""
        for _ in range(MAX_UNREADABLE):
            self._interlock.check()
            if len(self.live) != self._routed:
                self._route()
            # All must be ready before any is read, or they could end up a word apart for good.
            self.seen_s = max([converter.wait() for converter in self._awaited])
            new = self.clock.see(self.seen_s)
            codes = [converter.read_word() for converter in self._reading.values()]
            if new and self._in_window():
                if any(map(eq, codes, self._last)):
                    self._count_repeats(codes)
                else:
                    self._repeats = [0] * len(codes)
                self._last = codes
                if len(codes) > self.segments:
                    return tuple(codes)
                found = dict(zip(self._reading, codes, strict=True))
                return tuple([found.get(column, ABSENT) for column in range(self.segments + 1)])
        raise ConverterError("words cannot be read in time: check board.wiring.converter_clock_hz")

    def verify(self) -> None:
        """Raise unless every converter is still as it was set up. Call just after ``read``."""
        for converter in self._reading.values():
            converter.verify()
            if converter.has_drdy and converter.is_ready() and self._in_window():
                raise ConverterError("DRDY is stuck low", converter.name, CHECK_DRDY)

    def levels(self, frames: Sequence[Frame]) -> list[float]:
        """Each channel's median distance from zero, in codes. NaN if it is absent."""
        return [
            median(codes) - MID_SCALE if codes[-1] != ABSENT else float("nan")
            for codes in zip(*frames, strict=True)
        ]

    def is_clipped(self, channel: int, level: float) -> bool:
        """Whether a level is too near a rail to be judged."""
        amplified = channel not in (POTENTIAL, self.segments)
        return abs(level) >= (self.limit_codes if amplified else MID_SCALE - 1)

    def open_segments(self, frames: Sequence[Frame]) -> list[int]:
        """Those that scatter like an input that is connected to nothing, and not like mains."""
        most_codes = OPEN_INPUT_V / self.volts_per_code[0]

        def scatter(segment: int) -> float:
            steps: list[float] = [new[segment] - old[segment] for old, new in pairwise(frames)]
            threes = list(zip(steps, steps[1:], steps[2:], strict=False))
            # Of any sinusoid, the values either side add up to a fixed multiple of the middle one.
            multiples = (2 * math.cos(2 * math.pi * hz * self.period_s) for hz in MAINS_HZ)
            unhummed = ([a - times * b + c for a, b, c in threes] for times in multiples)
            return min(median(abs(v) for v in left) for left in [steps, *unhummed] if left)

        return [k for k in (self.live if len(frames) > 1 else ()) if scatter(k) > most_codes]

    def column_of(self, error: ConverterError) -> int | None:
        """Whose converter a fault is, if it is one converter's."""
        return next((k for k, chip in self._working.items() if chip.name == error.converter), None)

    def give_up(self, error: ConverterError) -> None:
        """Go on without a converter, or end the station. ``restore`` must follow."""
        column, lower = self.column_of(error), self.segments - 1
        left = self._working.keys() - {column}
        spare_way = self._board.wiring.lower_reads_potential and lower in left
        if column is None or not (self.segments in left or spare_way):
            raise StationEndedError(Flag.CONVERTER_FAULT, str(error), error.converter or "")
        loss = Loss(Flag.CONVERTER_FAULT, error.converter or "", str(error))
        self.losses.give_up([column] if column <= lower else [], loss)
        del self._working[column]

    @property
    def _lender(self) -> int:
        """The column of the converter that can be turned to other inputs."""
        return self.segments - (not self.has_potential_converter)

    def _own(self, column: int) -> Setup:
        return self._setup if column < self.segments else replace(self._setup, gain=1)

    def _borrowed(self) -> dict[Stage, Setup]:
        """What the lender is turned to in place of its own input, by stage."""
        inputs = {} if self.has_potential_converter else {Stage.POTENTIAL: SHARED_POTENTIAL_INPUT}
        if self._has_shunt:
            inputs |= dict.fromkeys((Stage.COMPENSATION_CURRENT, Stage.RETURN_CURRENT), SHUNT_INPUT)
        return {stage: replace(self._setup, channel=pins, gain=1) for stage, pins in inputs.items()}

    def _route(self) -> None:
        """Work out which converter fills which column, once for many words."""
        self._reading: dict[int, AD7714] = {k: self._working[k] for k in self.live}
        if self._turned_to or self.has_potential_converter:
            self._reading.pop(self._lender, None)
            self._reading[self.segments] = self._working[self._lender]
        # The last was started last, so those without a DRDY line are ready when it is.
        *others, last = self._reading.values()
        self._awaited = [*(converter for converter in others if converter.has_drdy), last]
        self._routed = len(self.live)
        self._last = []
        self._repeats = [0] * len(self._reading)

    def _in_window(self) -> bool:
        """Whether the registers still hold the words of ``time_s``."""
        return self.clock.now_s() < self.clock.word_s + self._read_window_s

    def _count_repeats(self, codes: Sequence[int]) -> None:
        for index, converter in enumerate(self._reading.values()):
            code = codes[index]
            repeated = code == self._last[index] and not is_over_range(code)
            self._repeats[index] = self._repeats[index] + 1 if repeated else 0
            if self._repeats[index] >= FROZEN_WORDS:
                frozen = f"frozen on the word {code:#08x}"
                raise ConverterError(frozen, converter.name, CHECK_SUPPLY)
