"""Where each segment rests in its converter's range, with the current off."""

import numpy as np

from dsp.flags import Flag
from service.acquisition.frontend import Frame, FrontEnd
from service.acquisition.losses import Loss
from service.station.recording import POTENTIAL

LEVEL_WORDS = 3  # a median of three shrugs off a spike
HUM_V, HUM_S = 2e-6, 0.1  # words further apart are averaged over a beat of 50 with 60 Hz
CONTACT_WORDS = 12


class Offsets:
    """The offsets of amplifiers that have no trim, and so stay where the contacts put them."""

    def __init__(self, front_end: FrontEnd) -> None:
        self._front_end = front_end
        self.moves: list[tuple[float, int, int]] = []
        """Of the trims: the time, the segment and the new position."""

    def park(self) -> None:
        """Add nothing to the offsets."""

    def search(self) -> None:
        """Give up any segment that is out of range, or whose input floats."""
        front_end, levels = self._front_end, self._levels()
        for segment in front_end.live:
            if front_end.is_clipped(segment, levels[segment]):
                self.clips(segment, levels[segment])
        self.check_contacts()

    def centre(self) -> list[float]:
        """Remove what offset can be removed. Returns the levels left, in codes."""
        return self._levels()

    def correct(self, segment: int, offset_codes: float) -> float:
        """Act against an offset, and return the step that this makes, in codes."""
        return 0.0

    def aside(self, segment: int) -> float:
        """How far a segment has been moved off centre on purpose, in codes."""
        return 0.0

    def step_aside(self, segment: int, codes: float) -> float:
        """Hold a segment this far off centre, and return the step that this makes, in codes."""
        return 0.0

    def clips(self, segment: int, offset_codes: float) -> None:
        """A segment clips, and ``correct`` cannot help. Give it up if its offset is to blame."""
        front_end = self._front_end
        if abs(offset_codes) > front_end.limit_codes / 2:
            name = front_end.names[segment]
            range_mv = 1e3 * front_end.limit_codes * front_end.volts_per_code[segment]
            reason = (
                f"the contact potential between taps {segment} and {segment + 1} overfills the "
                f"range of {range_mv:.2g} mV: let it settle, or clean the taps and set the tool "
                "down again"
            )
            front_end.losses.give_up([segment], Loss(Flag.CONTACT_POTENTIAL, name, reason))

    def check_contacts(self) -> None:
        """Give up any segment whose input floats."""
        front_end = self._front_end
        if floating := front_end.open_segments([front_end.read() for _ in range(CONTACT_WORDS)]):
            front_end.losses.give_up_open(floating)

    def _levels(self) -> list[float]:
        """Each segment's distance from zero, once the filter has forgotten any move."""
        front_end = self._front_end
        settled_s = front_end.clock.now_s() + front_end.settling_words * front_end.period_s
        frames: list[Frame] = []
        while len(frames) < LEVEL_WORDS:
            frame = front_end.read()
            if front_end.time_s >= settled_s:
                frames.append(frame)
        if (
            np.ptp(np.array(frames)[:, :POTENTIAL], axis=0).max()
            > HUM_V / front_end.volts_per_code[0]
        ):
            frames += [
                front_end.read() for _ in range(round(HUM_S / front_end.period_s) - len(frames))
            ]
        front_end.verify()
        return front_end.levels(frames)[:POTENTIAL]
