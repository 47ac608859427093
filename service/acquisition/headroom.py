"""Where in its converter's range each channel sits while the current flows."""

import math
from collections.abc import Mapping, Sequence

from dsp.flags import Flag
from service.acquisition.drive_loop import Plateau
from service.acquisition.fault_monitor import Amplitudes, FaultMonitor
from service.acquisition.frontend import FrontEnd
from service.acquisition.interlock import StationEndedError
from service.acquisition.trim import CHANNELS, Trimmer

RETRIM_AT = 0.6  # of the room that the signal leaves
LEAST_THROUGH = 0.1  # of the compensation's signal: a smaller one suffers no nonlinearity


class Headroom:
    """Moves the trims under drive, and tells the fault monitor of each step."""

    def __init__(self, front_end: FrontEnd, trimmer: Trimmer, monitor: FaultMonitor) -> None:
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
                    self.refuse_clipping(channel, [plateau.levels()[channel]], opening=False)
        return trimmed

    def step_aside(self, side: int, compensation: Amplitudes, measurement: Amplitudes) -> bool:
        """Move the measurement to one side of the range (1 or -1), or back to its middle (0).

        The result is a ratio of the two stages, so a converter's bend cancels only if both meet
        it alike. A measurement of half the size does, by covering each half of the compensation's
        span in turn. For another size, the same distance cancels the square and the cube.
        """
        moved = False
        for channel in CHANNELS:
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
        """End the station if a channel clips and no trim can help."""
        if any(self._monitor.is_clipped(channel, level) for level in levels):
            if self._trimmer.at_end:
                raise StationEndedError(Flag.TRIM_LIMIT, "an offset has outrun its trim")
            if opening:
                raise StationEndedError(Flag.CLIPPED, "the signal clips: lower amplifier.gain")
