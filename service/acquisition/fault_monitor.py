"""Watching the plateaus for faults that should switch the current off at once."""

from collections.abc import Sequence

from dsp.flags import Flag
from hal.ad7714 import MID_SCALE
from service.acquisition.drive_loop import Plateau
from service.acquisition.frontend import FrontEnd
from service.acquisition.interlock import LostTapError, StationEndedError
from service.station.recording import ABSENT, LOWER, POTENTIAL, UPPER

CLEAR_SIGNAL_V = (10e-6, 10e-6, 200e-6)  # far above any noise, and below any working signal
BAD_SWINGS = 2  # one can be a jump in contact potential; a missed reversal gives two

Amplitudes = Sequence[float]
"""Of the three channels, in codes."""

SILENT: Amplitudes = (0.0, 0.0, 0.0)


class FaultMonitor:
    """Compares each edge's swing with what the opening check found."""

    def __init__(self, front_end: FrontEnd) -> None:
        self._limit_codes = front_end.limit_codes
        self._front_end = front_end
        self.clear_codes = [
            clear_v / volts
            for clear_v, volts in zip(CLEAR_SIGNAL_V, front_end.volts_per_code, strict=True)
        ]
        self.offsets = [0.0, 0.0]
        """Where each tap channel would sit with the current off, in codes."""
        self.begin(SILENT, SILENT)

    def begin(self, first_bridge: Amplitudes, second_bridge: Amplitudes) -> None:
        """Start a burst in which each bridge should give these amplitudes."""
        self._amplitudes = list(zip(first_bridge, second_bridge, strict=True))
        self._last: tuple[Plateau, list[int]] | None = None
        self._bad_swings = 0

    def stepped(self, channel: int, step_codes: float) -> None:
        """Take note of a trim."""
        self.offsets[channel] += step_codes
        self._last = None

    def see(self, plateau: Plateau) -> None:
        """Raise if the signal has gone; otherwise bring ``offsets`` up to date."""
        levels = plateau.levels()
        first, second = plateau.polarity
        watched, wrong = self._judge(plateau, levels)
        self._last = plateau, levels
        if wrong:
            self._bad_swings += 1
            if self._bad_swings >= BAD_SWINGS:
                raise self.diagnose([plateau], everywhere=wrong == watched)
        else:
            self._bad_swings = 0
            for channel in (UPPER, LOWER):
                if plateau.frames[0][channel] != ABSENT:
                    one, other = self._amplitudes[channel]
                    self.offsets[channel] = levels[channel] - first * one - second * other

    def diagnose(self, plateaus: Sequence[Plateau], everywhere: bool) -> StationEndedError:
        """Name the reason why the signal is missing, on all channels or on some."""
        if not everywhere or any(self._front_end.is_open(p.frames) for p in plateaus):
            return LostTapError()
        shift = min(
            abs(plateaus[-1].levels()[channel] - self.offsets[channel]) / self.clear_codes[channel]
            for channel in (UPPER, LOWER)
        )
        if shift > 2:
            return StationEndedError(Flag.NO_REVERSAL, "the current flows but does not reverse")
        return StationEndedError(Flag.NO_CURRENT, "no current flows")

    def is_clipped(self, channel: int, level: float) -> bool:
        """Whether a level is too near a rail to be judged."""
        return abs(level) >= (MID_SCALE - 1 if channel == POTENTIAL else self._limit_codes)

    def _judge(self, plateau: Plateau, levels: list[int]) -> tuple[int, int]:
        """How many channels should have swung clearly at this edge, and how many did not."""
        if self._last is None:
            return 0, 0
        before, old_levels = self._last
        first = plateau.polarity[0] - before.polarity[0]
        second = plateau.polarity[1] - before.polarity[1]
        watched = wrong = 0
        for channel, (one, other) in enumerate(self._amplitudes):
            expected = first * one + second * other
            extreme = max(abs(levels[channel]), abs(old_levels[channel]))
            if abs(expected) > 2 * self.clear_codes[channel] and not self.is_clipped(
                channel, extreme
            ):
                watched += 1
                wrong += abs(levels[channel] - old_levels[channel] - expected) > abs(expected) * 0.4
        return watched, wrong
