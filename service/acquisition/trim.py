"""Keeping each amplifier's offset near the middle of its converter's range."""

from statistics import median

from dsp.flags import Flag
from hal.ad7714 import MID_SCALE, SETTLING_WORDS, is_over_range
from hal.ad8400 import POSITIONS
from hal.board import CONVERTER_NAMES, Board
from service.acquisition.frontend import FrontEnd
from service.acquisition.interlock import LostTapError, StationEndedError

LEVEL_WORDS = 3  # a median of three shrugs off a spike
CONTACT_WORDS = 12
CENTRING_TRIES = 6
LEARNING_STEPS = 4
MIN_STEP_V = 0.2e-6  # at the taps; anything less means that the potentiometer is not answering
CHANNELS = (0, 1)


class Trimmer:
    """Both potentiometers, whose step sizes and directions are learnt at each station."""

    def __init__(self, board: Board, front_end: FrontEnd) -> None:
        self._pots = board.trims
        self._clock = board.clock
        self._front_end = front_end
        self.step_codes = [0.0, 0.0]
        self.moves: list[tuple[float, int, int]] = []
        self.at_end = False

    def search(self) -> None:
        """With the current off, bring both channels into range from anywhere."""
        bottom, top = (self._try([end, end]) for end in (POSITIONS[0], POSITIONS[-1]))
        rising = [high > low for low, high in zip(bottom, top, strict=True)]
        positions = [0, 0]
        for bit in (128, 64, 32, 16, 8, 4, 2, 1):  # successive approximation
            levels = self._try([position + bit for position in positions])
            for channel in CHANNELS:
                positions[channel] += bit * ((levels[channel] < 0) == rising[channel])
        if self._front_end.is_open([self._front_end.read() for _ in range(CONTACT_WORDS)]):
            raise LostTapError
        self._learn_steps(positions)
        self.centre()

    def centre(self) -> list[float]:
        """With the current off, remove what offset has built up. Returns the levels left."""
        levels = self._levels()
        for _ in range(CENTRING_TRIES):
            clipped = max(map(abs, levels)) >= self._front_end.limit_codes
            for channel, level in enumerate(levels):
                self.correct(channel, level)
            levels = self._levels()
            if not clipped:  # a clipped level tells only the way to go, not how far
                break
        return levels

    def correct(self, channel: int, offset_codes: float) -> float:
        """Move one trim against an offset, and return the step that it makes, in codes."""
        before = self._pots[channel].position or 0
        wanted = before - round(offset_codes / self.step_codes[channel])
        position = min(max(wanted, POSITIONS[0]), POSITIONS[-1])
        self.at_end |= position != wanted
        if position != before:
            self._move(channel, position)
        return (position - before) * self.step_codes[channel]

    def _learn_steps(self, positions: list[int]) -> None:
        # Towards the middle of the track, where there is room.
        shifts = [LEARNING_STEPS if position < 128 else -LEARNING_STEPS for position in positions]
        here = self._try(positions)
        there = self._try([sum(pair) for pair in zip(positions, shifts, strict=True)])
        for channel in CHANNELS:
            name = CONVERTER_NAMES[channel]
            if is_over_range(int(here[channel]) + MID_SCALE):
                raise StationEndedError(Flag.TRIM_LIMIT, f"the {name} offset is beyond the trim")
            step = (there[channel] - here[channel]) / shifts[channel]
            if abs(step) * self._front_end.volts_per_code[channel] < MIN_STEP_V:
                raise StationEndedError(Flag.TRIM_LIMIT, f"the {name} trim has no effect")
            self.step_codes[channel] = step

    def _try(self, positions: list[int]) -> list[float]:
        for channel, position in enumerate(positions):
            self._move(channel, position)
        return self._levels()

    def _move(self, channel: int, position: int) -> None:
        self._pots[channel].set_position(position)
        self.moves.append((self._clock.now_s(), channel, position))

    def _levels(self) -> list[float]:
        """Both channels' distance from mid-scale, once the filter has forgotten any move."""
        front_end = self._front_end
        settled_s = self._clock.now_s() + SETTLING_WORDS * front_end.period_s
        frames: list[tuple[int, ...]] = []
        while len(frames) < LEVEL_WORDS:
            frame = front_end.read()
            if front_end.time_s >= settled_s:
                frames.append(frame)
        front_end.verify()
        return [median(frame[channel] for frame in frames) - MID_SCALE for channel in CHANNELS]
