"""The converters as one instrument: started together, and read one frame at a time."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from operator import eq
from statistics import median

from hal.ad7714 import (
    MID_SCALE,
    UPDATE_CLOCKS,
    Calibration,
    Channel,
    Setup,
    is_over_range,
)
from hal.board import Board
from hal.errors import ConverterError
from service.acquisition.interlock import Interlock
from service.acquisition.word_clock import WordClock
from service.config.model import Config
from service.config.timing import converter_setup, output_limit_v
from service.station.recording import ABSENT, LOWER, UPPER, Stage

MAX_SKEW_S = 1e-3  # between the converters' words
SYNC_ATTEMPTS = 20
FROZEN_WORDS = 6  # noise makes even one repeat unlikely
MAX_UNREADABLE = 60
OPEN_INPUT_V = 5e-6  # word-to-word scatter that no tap on steel gives
SHUNT_INPUT, SHARED_POTENTIAL_INPUT = Channel.AIN3_AIN6, Channel.AIN2_AIN6
Frame = tuple[int, ...]


class FrontEnd:
    """Reads frames, and knows when each one's filter window ended."""

    def __init__(self, board: Board, config: Config, interlock: Interlock) -> None:
        self._board = board
        self._converters = board.converters
        self._interlock = interlock
        setup = converter_setup(config)
        self._setups = (setup, setup, replace(setup, gain=1))[: len(self._converters)]
        # What the last converter is turned to in place of its own input, by stage.
        self._borrowed: dict[Stage, Setup] = {}
        if not self.has_potential_converter:
            self._borrowed[Stage.POTENTIAL] = replace(setup, channel=SHARED_POTENTIAL_INPUT, gain=1)
        if config.drive.shunt_ohm:
            shunt = replace(setup, channel=SHUNT_INPUT, gain=1)
            self._borrowed |= {Stage.COMPENSATION_CURRENT: shunt, Stage.RETURN_CURRENT: shunt}
        self._saved: list[tuple[int, Setup, Calibration]] = []
        self.period_s = setup.period_s
        volts_per_code = board.wiring.reference_v / MID_SCALE
        tap_volts = volts_per_code / config.channel_gain
        self.volts_per_code = (tap_volts, tap_volts, volts_per_code)
        self.limit_codes = int(output_limit_v(config) * setup.gain / volts_per_code)
        self._read_window_s = self.period_s - UPDATE_CLOCKS / setup.clock_hz - MAX_SKEW_S
        self._last: Frame = ()
        self._repeats = [0] * len(self._converters)
        self._turned_to: Setup | None = None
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
    def has_potential_converter(self) -> bool:
        """Whether the casing potential is converted along with the taps."""
        return len(self._converters) == 3

    def calibrate(self) -> None:
        """Set up and self-calibrate every channel in use, then start."""
        last = len(self._converters) - 1
        channels = [(last, setup) for setup in dict.fromkeys(self._borrowed.values())]
        channels += enumerate(self._setups)
        self._saved = []
        for index, setup in channels:
            self._interlock.check()
            converter = self._converters[index]
            converter.configure(setup)
            converter.calibrate()
            self._saved.append((index, setup, converter.read_calibration()))
        self._turned_to = None
        self.synchronise()

    def restore(self) -> None:
        """Recover from a fault with the station's own calibration, so that no gain moves."""
        for index, setup, calibration in self._saved:
            self._converters[index].configure(setup)
            self._converters[index].write_calibration(calibration)
        self._turned_to = None
        self.synchronise()

    def watch(self, stage: Stage) -> None:
        """Turn the last converter to the input that a stage needs, or back to its own."""
        if (wanted := self._borrowed.get(stage)) != self._turned_to:
            self._converters[-1].hold()
            self._converters[-1].configure(wanted or self._setups[-1])
            self._turned_to = wanted
            self.synchronise()

    def synchronise(self) -> None:
        """Restart the filters together."""
        for _ in range(SYNC_ATTEMPTS):
            for converter in self._converters:
                converter.hold()
            self._converters[0].release()
            first_s = self.clock.now_s()
            for converter in self._converters[1:]:
                converter.release()
            if self.clock.now_s() - first_s < MAX_SKEW_S:
                self.clock.restart()
                self._repeats = [0] * len(self._converters)
                return
        raise ConverterError("the converters could not be started together: SPI is too slow")

    def read(self) -> Frame:
        """The next frame that could be read safely, as upper, lower and unamplified codes."""
        for _ in range(MAX_UNREADABLE):
            self._interlock.check()
            # All must be ready before any is read, or they could end up a word apart for good.
            self.seen_s = max([converter.wait() for converter in self._converters])
            new = self.clock.see(self.seen_s)
            codes = tuple([converter.read_word() for converter in self._converters])
            if new and self._in_window():
                if any(map(eq, codes, self._last)):
                    self._count_repeats(codes)
                else:
                    self._repeats = [0] * len(codes)
                self._last = codes
                if len(codes) == 3:
                    return codes
                return (codes[0], ABSENT, codes[1]) if self._turned_to else (*codes, ABSENT)
        raise ConverterError("words cannot be read in time: check board.wiring.converter_clock_hz")

    def verify(self) -> None:
        """Raise unless every converter is still as it was set up. Call just after ``read``."""
        for converter in self._converters:
            converter.verify()
            if converter.is_ready() and self._in_window():
                raise ConverterError(f"{converter.name} converter: DRDY is stuck low")

    def is_open(self, frames: Sequence[Frame]) -> bool:
        """Whether either tap channel scatters like an input that is connected to nothing."""
        return len(frames) > 1 and any(
            median(abs(new[channel] - old[channel]) for old, new in pairwise(frames))
            > OPEN_INPUT_V / self.volts_per_code[channel]
            for channel in (UPPER, LOWER)
        )

    def _in_window(self) -> bool:
        """Whether the registers still hold the words of ``time_s``."""
        return self.clock.now_s() < self.clock.word_s + self._read_window_s

    def _count_repeats(self, codes: Frame) -> None:
        for index, (code, last) in enumerate(zip(codes, self._last, strict=True)):
            repeated = code == last and not is_over_range(code)
            self._repeats[index] = self._repeats[index] + 1 if repeated else 0
            if self._repeats[index] >= FROZEN_WORDS:
                name = self._converters[index].name
                raise ConverterError(f"{name} converter: frozen on the word {code:#08x}")
