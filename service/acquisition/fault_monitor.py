"""Watching the plateaus for faults that should switch the current off at once."""

import math
from collections.abc import Collection, Sequence

from dsp.flags import Flag
from service.acquisition.drive_loop import Plateau
from service.acquisition.frontend import FrontEnd
from service.acquisition.interlock import StationEndedError
from service.acquisition.losses import lost_contact

# Far above any noise, and below any working signal.
CLEAR_SEGMENT_V, CLEAR_POTENTIAL_V = 10e-6, 200e-6
BAD_SWINGS = 2  # one can be a jump in contact potential; a missed reversal gives two

Amplitudes = Sequence[float]
"""Of each segment and then the potential, in codes. NaN for one that was not read."""


class FaultMonitor:
    """Compares each edge's swing with what the opening check found."""

    def __init__(self, front_end: FrontEnd) -> None:
        self._front_end = front_end
        *segments, potential = front_end.volts_per_code
        self.clear_codes = [*(CLEAR_SEGMENT_V / v for v in segments), CLEAR_POTENTIAL_V / potential]
        self.offsets = [0.0] * len(segments)
        """Where each segment would sit with the current off, in codes."""
        self.silent: Amplitudes = [0.0] * len(self.clear_codes)
        self.begin(self.silent, self.silent)

    def begin(self, first_bridge: Amplitudes, second_bridge: Amplitudes) -> None:
        """Start a burst in which each bridge should give these amplitudes."""
        self._amplitudes = list(zip(first_bridge, second_bridge, strict=True))
        self._last: Plateau | None = None
        self._bad_swings: dict[int, int] = {}
        self._rest: float | None = None  # the potential's own offset

    def stepped(self, channel: int, step_codes: float) -> None:
        """Take note of a trim."""
        self.offsets[channel] += step_codes
        self._last = None

    def see(self, plateau: Plateau) -> None:
        """Give up what has lost its signal, and bring the others' ``offsets`` up to date."""
        first, second = plateau.polarity
        watched, wrong = self._judge(plateau)
        self._last = plateau
        for channel in watched:  # under the sum of fields, only a second bridge's edges are clear
            self._bad_swings[channel] = (self._bad_swings.get(channel, 0) + 1) * (channel in wrong)
        if gone := [channel for channel in wrong if self._bad_swings[channel] >= BAD_SWINGS]:
            self.diagnose([plateau], gone, everywhere=wrong == watched)
        for channel in self._front_end.live:
            if channel not in wrong and not math.isnan(level := plateau.levels[channel]):
                one, other = self._amplitudes[channel]
                self.offsets[channel] = level - first * one - second * other
        if not wrong:
            self._rest = plateau.levels[-1] - first * self._amplitudes[-1][0]

    def diagnose(
        self, plateaus: Sequence[Plateau], missing: Collection[int], everywhere: bool
    ) -> None:
        """Find why these channels have no signal. Give them up, or end the station."""
        front_end = self._front_end
        floating = {k for plateau in plateaus for k in front_end.open_segments(plateau.frames)}
        if floating or not everywhere:
            if segments := floating | {k for k in missing if k in front_end.live}:
                front_end.losses.give_up_open(segments)
            if front_end.segments in missing:
                raise StationEndedError(Flag.LOST_TAP, lost_contact("the potential's lead").reason)
            return
        levels = plateaus[-1].levels
        shifts = [abs(levels[k] - self.offsets[k]) / self.clear_codes[k] for k in front_end.live]
        # The sum of fields leaves the segments no signal, so only the potential shows its current.
        raised = self._rest is not None and abs(levels[-1] - self._rest) > 2 * self.clear_codes[-1]
        if raised or not any(shift <= 2 for shift in shifts):
            raise StationEndedError(Flag.NO_REVERSAL, "the current flows but does not reverse")
        raise StationEndedError(Flag.NO_CURRENT, "no current flows")

    def _judge(self, plateau: Plateau) -> tuple[list[int], list[int]]:
        """Which channels should have swung clearly at this edge, and which did not."""
        if (before := self._last) is None:
            return [], []
        front_end = self._front_end
        first = plateau.polarity[0] - before.polarity[0]
        second = plateau.polarity[1] - before.polarity[1]
        watched, wrong = [], []
        for channel in (*front_end.live, front_end.segments):
            one, other = self._amplitudes[channel]
            expected = first * one + second * other
            old, new = before.levels[channel], plateau.levels[channel]
            clipped = front_end.is_clipped(channel, max(abs(old), abs(new)))
            miss = abs(new - old - expected)
            if abs(expected) > 2 * self.clear_codes[channel] and not (clipped or math.isnan(miss)):
                watched.append(channel)
                if miss > 0.4 * abs(expected):
                    wrong.append(channel)
        return watched, wrong
