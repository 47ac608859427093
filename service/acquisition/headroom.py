"""Where in its converter's range each channel sits while the current flows."""

import math
from collections.abc import Mapping, Sequence

from dsp.flags import Flag
from service.acquisition.drive_loop import Plateau
from service.acquisition.fault_monitor import Amplitudes, FaultMonitor
from service.acquisition.frontend import FrontEnd
from service.acquisition.losses import Loss
from service.acquisition.offsets import Offsets

RETRIM_AT = 0.6  # of the room that the signal leaves
LEAST_THROUGH = 0.1  # of the compensation's signal: a smaller one suffers no nonlinearity


class Headroom:
    """Moves the trims under drive, and tells the fault monitor of each step."""

    def __init__(
        self, front_end: FrontEnd, trimmer: Offsets, monitor: FaultMonitor, remedy: str
    ) -> None:
        self._front_end = front_end
        self._remedy = remedy
        self._limit_codes = front_end.limit_codes
        self._trimmer = trimmer
        self._monitor = monitor

    def keep_in_range(self, plateau: Plateau, peaks: Mapping[int, float]) -> bool:
        """Re-trim each channel whose offset has used up most of the room that its peak leaves."""
        trimmed = False
        for channel, peak in peaks.items():
            offset = self._monitor.offsets[channel] - self._trimmer.aside(channel)
            if abs(offset) > RETRIM_AT * (self._limit_codes - peak):
                if step := self._trimmer.correct(channel, offset):
                    self._monitor.stepped(channel, step)
                    trimmed = True
                else:
                    self.refuse_clipping(channel, [plateau.levels[channel]], opening=False)
        return trimmed

    def step_aside(self, side: int, compensation: Amplitudes, measurement: Amplitudes) -> bool:
        """Move the measurement to one side of the range (1 or -1), or back to its middle (0).

        The result is a ratio of the two stages, so a converter's bend cancels only if both meet
        it alike. A measurement of half the size does, by covering each half of the compensation's
        span in turn. For another size, the same distance cancels the square and the cube.
        """
        moved = False
        for channel in self._front_end.live:
            large, small = abs(compensation[channel]), abs(measurement[channel])
            distance = math.sqrt(max(large**2 - small**2, 0.0) / 3)
            spare = (1 - RETRIM_AT) / 2 * max(self._limit_codes - large, 0.0)
            distance = min(distance, max(large + spare - small, 0.0))
            if step := self._trimmer.step_aside(
                channel, side * distance * (small > LEAST_THROUGH * large)
            ):
                self._monitor.stepped(channel, step)
                moved = True
        return moved

    def refuse_clipping(self, channel: int, levels: Sequence[float], opening: bool) -> None:
        """Give up a channel that clips, if no trim can help."""
        front_end = self._front_end
        if any(front_end.is_clipped(channel, level) for level in levels):
            self._trimmer.clips(channel, self._monitor.offsets[channel])
            if opening and channel in front_end.live:
                name = front_end.names[channel]
                loss = Loss(Flag.CLIPPED, name, f"the {name} signal clips: {self._remedy}")
                front_end.losses.give_up([channel], loss)
