"""Keeping each amplifier's offset near the middle of its converter's range."""

import math
from statistics import median

from dsp.flags import Flag
from dsp.planning import TRIM_STEP_V
from hal.ad7714 import MID_SCALE, SETTLING_WORDS
from hal.ad8400 import POSITIONS
from hal.board import CONVERTER_NAMES, Board
from service.acquisition.frontend import FrontEnd
from service.acquisition.interlock import LostTapError, StationEndedError

LEVEL_WORDS = 3  # a median of three shrugs off a spike
CONTACT_WORDS = 12
CENTRING_TRIES = 6
LEARNING_STEPS = 4
MIN_STEP_V = 0.2e-6  # at the taps; anything less means that the potentiometer is not answering
MIDDLE = len(POSITIONS) // 2  # adds no offset of its own
NEAR = 0.15  # of the converter's range: so near its middle, a trim's step can be learnt
STRIDE = 0.7  # of the way to the middle, for a trim with the nominal step
MOST_STRIDES = 100
CHANNELS = (0, 1)


def _on_track(position: int) -> int:
    return min(max(position, POSITIONS[0]), POSITIONS[-1])


class Trimmer:
    """Both potentiometers, whose step sizes and directions are learnt at each station."""

    def __init__(self, board: Board, front_end: FrontEnd) -> None:
        self._pots = board.trims
        self._clock = front_end.clock
        self._front_end = front_end
        self.step_codes = [0.0, 0.0]
        self.moves: list[tuple[float, int, int]] = []
        self.at_end = False
        self._aside = [0, 0]

    def park(self) -> None:
        """Put both trims in the middle. Where they were left, they may add to a new offset."""
        self._aside = [0, 0]
        for channel in CHANNELS:
            self._move(channel, MIDDLE)

    def search(self) -> None:
        """With the current off and the trims parked, bring both channels into range.

        A trim only ever moves against the offset, and in strides too short to cross the range,
        so an amplifier is never driven further than the offset alone would drive it.
        """
        front_end = self._front_end
        levels = self._levels()
        for channel in CHANNELS:
            levels = self._walk_into_range(channel, levels)
        if front_end.is_open([front_end.read() for _ in range(CONTACT_WORDS)]):
            raise LostTapError
        self._learn_steps()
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
        position = _on_track(wanted)
        self.at_end |= position != wanted
        if position != before:
            self._move(channel, position)
        return (position - before) * self.step_codes[channel]

    def aside(self, channel: int) -> float:
        """How far a channel has been moved off centre on purpose, in codes."""
        return self._aside[channel] * self.step_codes[channel]

    def step_aside(self, channel: int, codes: float) -> float:
        """Hold a channel this far off centre, and return the step that this makes, in codes.

        It stays centred unless its trim has room to go as far the other way.
        """
        before = self._pots[channel].position or 0
        centre = _on_track(before - self._aside[channel])  # a re-trim may have reached the end
        wanted = round(codes / self.step_codes[channel])
        has_room = centre - wanted in POSITIONS and centre + wanted in POSITIONS
        self._aside[channel] = wanted if has_room else 0
        if (position := centre + self._aside[channel]) != before:
            self._move(channel, position)
        return (position - before) * self.step_codes[channel]

    def _walk_into_range(self, channel: int, levels: list[float]) -> list[float]:
        pot, limit_codes = self._pots[channel], self._front_end.limit_codes
        step_codes = TRIM_STEP_V / self._front_end.volts_per_code[channel]
        stride = STRIDE * (pot.direction or 1)
        # Only a trim that has never been seen to work may turn out to be wired the other way.
        may_turn = not pot.direction
        for _ in range(MOST_STRIDES):
            before, level = pot.position or 0, levels[channel]
            position = _on_track(before - round(stride * level / step_codes))
            stuck = position == before
            if abs(level) < NEAR * limit_codes or (stuck and abs(level) < limit_codes):
                return levels
            if stuck and not may_turn:
                break
            self._move(channel, MIDDLE if stuck else position)
            levels = self._levels()
            if may_turn and (stuck or levels[channel] / level > 1 + STRIDE / 4):
                stride, may_turn = -stride, False
            elif levels[channel] / level < -0.5:  # its step is far above nominal
                stride /= 2
        name = CONVERTER_NAMES[channel]
        raise StationEndedError(Flag.TRIM_LIMIT, f"the {name} offset is beyond the trim")

    def _learn_steps(self) -> None:
        here, shifts = self._levels(), []
        for channel, pot in enumerate(self._pots):
            position = pot.position or 0
            shift = -int(math.copysign(LEARNING_STEPS, here[channel] * (pot.direction or 1)))
            shifts.append(shift if position + shift in POSITIONS else -shift)
            self._move(channel, position + shifts[channel])
        there = self._levels()
        for channel, pot in enumerate(self._pots):
            step = (there[channel] - here[channel]) / shifts[channel]
            if abs(step) * self._front_end.volts_per_code[channel] < MIN_STEP_V:
                name = CONVERTER_NAMES[channel]
                raise StationEndedError(Flag.TRIM_LIMIT, f"the {name} trim has no effect")
            self.step_codes[channel] = step
            pot.direction = 1 if step > 0 else -1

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
