"""Keeping each amplifier's offset near the middle of its converter's range."""

import math

from dsp.flags import Flag
from dsp.planning import TRIM_STEP_V
from hal.ad8400 import POSITIONS
from hal.board import Board
from service.acquisition.frontend import FrontEnd
from service.acquisition.interlock import StationEndedError
from service.acquisition.offsets import Offsets

CENTRING_TRIES = 6
LEARNING_STEPS = 4
MIN_STEP_V = 0.2e-6  # at the taps; anything less means that the potentiometer is not answering
MIDDLE = len(POSITIONS) // 2  # adds no offset of its own
NEAR = 0.15  # of the converter's range: so near its middle, a trim's step can be learnt
STRIDE = 0.7  # of the way to the middle, for a trim with the nominal step
MOST_STRIDES = 100


def _on_track(position: int) -> int:
    return min(max(position, POSITIONS[0]), POSITIONS[-1])


class Trimmer(Offsets):
    """Both potentiometers, whose step sizes and directions are learnt at each station."""

    def __init__(self, board: Board, front_end: FrontEnd) -> None:
        super().__init__(front_end)
        self._pots = board.trims
        self.step_codes = [0.0] * len(self._pots)
        self.at_end = False
        self._aside = [0] * len(self._pots)

    def park(self) -> None:
        """Put both trims in the middle. Where they were left, they may add to a new offset."""
        for segment in range(len(self._pots)):
            self._aside[segment] = 0
            self._move(segment, MIDDLE)

    def search(self) -> None:
        """With the current off and the trims parked, bring both channels into range.

        A trim only ever moves against the offset, and in strides too short to cross the range,
        so an amplifier is never driven further than the offset alone would drive it.
        """
        levels = self._levels()
        for segment in range(len(self._pots)):
            levels = self._walk_into_range(segment, levels)
        self.check_contacts()
        self._learn_steps()
        self.centre()

    def centre(self) -> list[float]:
        """With the current off, remove what offset has built up. Returns the levels left."""
        levels = self._levels()
        for _ in range(CENTRING_TRIES):
            clipped = max(map(abs, levels)) >= self._front_end.limit_codes
            for segment, level in enumerate(levels):
                self.correct(segment, level)
            levels = self._levels()
            if not clipped:  # a clipped level tells only the way to go, not how far
                break
        return levels

    def correct(self, segment: int, offset_codes: float) -> float:
        """Move one trim against an offset, and return the step that it makes, in codes."""
        before = self._pots[segment].position or 0
        wanted = before - round(offset_codes / self.step_codes[segment])
        position = _on_track(wanted)
        self.at_end |= position != wanted
        if position != before:
            self._move(segment, position)
        return (position - before) * self.step_codes[segment]

    def aside(self, segment: int) -> float:
        """How far a segment has been moved off centre on purpose, in codes."""
        return self._aside[segment] * self.step_codes[segment]

    def step_aside(self, segment: int, codes: float) -> float:
        """Hold a segment this far off centre, and return the step that this makes, in codes.

        It stays centred unless its trim has room to go as far the other way.
        """
        before = self._pots[segment].position or 0
        centre = _on_track(before - self._aside[segment])  # a re-trim may have reached the end
        wanted = round(codes / self.step_codes[segment])
        has_room = centre - wanted in POSITIONS and centre + wanted in POSITIONS
        self._aside[segment] = wanted if has_room else 0
        if (position := centre + self._aside[segment]) != before:
            self._move(segment, position)
        return (position - before) * self.step_codes[segment]

    def clips(self, segment: int, offset_codes: float) -> None:
        """End the station if a trim has run out."""
        if self.at_end:
            name = self._front_end.names[segment]
            reason = f"the {name} offset has outrun its trim: clean its taps, or let them settle"
            raise StationEndedError(Flag.TRIM_LIMIT, reason, name)

    def _walk_into_range(self, segment: int, levels: list[float]) -> list[float]:
        pot, limit_codes = self._pots[segment], self._front_end.limit_codes
        step_codes = TRIM_STEP_V / self._front_end.volts_per_code[segment]
        stride = STRIDE * (pot.direction or 1)
        # Only a trim that has never been seen to work may turn out to be wired the other way.
        may_turn = not pot.direction
        for _ in range(MOST_STRIDES):
            before, level = pot.position or 0, levels[segment]
            position = _on_track(before - round(stride * level / step_codes))
            stuck = position == before
            if abs(level) < NEAR * limit_codes or (stuck and abs(level) < limit_codes):
                return levels
            if stuck and not may_turn:
                break
            self._move(segment, MIDDLE if stuck else position)
            levels = self._levels()
            if may_turn and (stuck or levels[segment] / level > 1 + STRIDE / 4):
                stride, may_turn = -stride, False
            elif levels[segment] / level < -0.5:  # its step is far above nominal
                stride /= 2
        name = self._front_end.names[segment]
        reason = f"the {name} offset is beyond the trim: clean its taps, or let them settle"
        raise StationEndedError(Flag.TRIM_LIMIT, reason, name)

    def _learn_steps(self) -> None:
        here, shifts = self._levels(), []
        for segment, pot in enumerate(self._pots):
            position = pot.position or 0
            shift = -int(math.copysign(LEARNING_STEPS, here[segment] * (pot.direction or 1)))
            shifts.append(shift if position + shift in POSITIONS else -shift)
            self._move(segment, position + shifts[segment])
        there = self._levels()
        for segment, pot in enumerate(self._pots):
            step = (there[segment] - here[segment]) / shifts[segment]
            if abs(step) * self._front_end.volts_per_code[segment] < MIN_STEP_V:
                name = self._front_end.names[segment]
                reason = f"the {name} trim has no effect: check its select wire and its amplifier"
                raise StationEndedError(Flag.TRIM_LIMIT, reason, name)
            self.step_codes[segment] = step
            pot.direction = 1 if step > 0 else -1

    def _move(self, segment: int, position: int) -> None:
        self._pots[segment].set_position(position)
        self.moves.append((self._front_end.clock.now_s(), segment, position))


def offsets_of(board: Board, front_end: FrontEnd) -> Offsets:
    """With trims, if the board has them."""
    return Trimmer(board, front_end) if board.trims else Offsets(front_end)
