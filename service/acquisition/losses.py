"""The parts that a set-down has given up. It goes on as long as one depth is left."""

import logging
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from dsp.flags import Flag, ordered
from service.acquisition.interlock import StationEndedError

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Loss:
    """One part, and why it was given up."""

    flag: Flag
    part: str
    reason: str


def open_parts(names: Sequence[str], segments: Collection[int]) -> list[str]:
    """What has come off, if these segments are open. An inner tap opens both of its segments."""
    last = len(names)
    taps = [tap for tap in range(1, last) if tap - 1 in segments and tap in segments]
    alone = [k for k in sorted(segments) if k not in taps and k + 1 not in taps]
    taps += [tap for tap, k in ((0, 0), (last, last - 1)) if k in alone]
    places = {0: " (the top one)", last: " (the bottom one)"}
    return [
        *(f"tap {tap}{places.get(tap, '')}" for tap in sorted(taps)),
        *(f"a lead of {names[k]}" for k in alone if 0 < k < last - 1),
    ]


class Losses:
    """Which segments are still live, and what each has suffered."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._flags: list[set[Flag]] = [set() for _ in names]
        self.live = list(range(len(names)))
        self.parts: list[Loss] = []

    @property
    def lost(self) -> tuple[int, ...]:
        """The segments that were given up."""
        return tuple(k for k in range(len(self._names)) if k not in self.live)

    @property
    def segment_flags(self) -> tuple[tuple[Flag, ...], ...]:
        """Each segment's."""
        return tuple(map(ordered, self._flags))

    @property
    def common_flags(self) -> set[Flag]:
        """Those that touch every depth."""
        return set.intersection(*map(set.union, self._flags, self._flags[1:]))

    def mark(self, segment: int, flag: Flag) -> None:
        """Flag a segment that goes on."""
        self._flags[segment].add(flag)

    def give_up(self, segments: Collection[int], *losses: Loss) -> None:
        """Go on without these segments, or end the station if that leaves no depth."""
        left = [k for k in self.live if k not in segments]
        if not any(k + 1 in left for k in left):
            reasons, parts = zip(*((loss.reason, loss.part) for loss in losses), strict=True)
            raise StationEndedError(losses[0].flag, "; ".join(reasons), ", ".join(parts))
        self.live = left
        self.parts += losses
        for loss in losses:
            log.warning("%s; going on without it", loss.reason)
            for segment in segments:
                self.mark(segment, loss.flag)

    def give_up_open(self, segments: Collection[int]) -> None:
        """The same for inputs that float, or that have no signal while the others do."""
        opened = {*segments, *(k for k in self.lost if Flag.LOST_TAP in self._flags[k])}
        known = [loss.part for loss in self.parts]
        parts = open_parts(self._names, opened)
        parts = [part for part in parts if part not in known] or parts
        self.give_up(segments, *map(lost_contact, parts))


def lost_contact(part: str) -> Loss:
    """A contact that is off the steel."""
    return Loss(
        Flag.LOST_TAP,
        part,
        f"{part} has lost the casing: set the tool down again, or check its lead",
    )
