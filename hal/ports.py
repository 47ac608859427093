"""The three ports that every driver stands on. ``hal.linux`` and ``hal.sim`` provide them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable


@dataclass(frozen=True)
class SpiAddress:
    """Where a chip sits and how it is clocked."""

    bus: int
    device: int
    mode: int = 3
    speed_hz: int = 500_000
    select_pin: int | None = None
    """An active-low GPIO used as chip select, for more chips than the bus has selects."""


class Spi(Protocol):
    """One chip on an SPI bus."""

    def transfer(self, data: bytes) -> bytes:
        """Clock ``data`` out in one chip-select frame and return the bytes that came back."""


class Lines(Protocol):
    """Claimed GPIO lines, by BCM number. ``True`` is the high level."""

    def write(self, pin: int, high: bool) -> None: ...

    def read(self, pin: int) -> bool: ...

    def wait_low(self, pin: int, deadline_s: float) -> float | None:
        """Block until the input is low, or return ``None`` once the clock passes ``deadline_s``.

        Returns the best known time at which the line fell: the edge's own timestamp where the
        back end has one, otherwise the time at which it was seen low.
        """


@runtime_checkable
class SleepingLines(Protocol):
    """What ``Lines`` may also offer, to spare the battery."""

    def wait_level(self, pin: int, high: bool, deadline_s: float) -> bool:
        """Sleep until a slow input is at a level, and return whether it is."""


class Clock(Protocol):
    """Monotonic time."""

    def now_s(self) -> float: ...

    def sleep_until(self, deadline_s: float) -> None: ...


class Ports(Protocol):
    """A back end: the source of all three ports."""

    @property
    def clock(self) -> Clock: ...

    def claim_lines(self, outputs: Mapping[int, bool], inputs: Sequence[int]) -> Lines:
        """Claim the lines, once. Outputs take their given levels at once, in the given order."""

    def open_spi(self, address: SpiAddress) -> Spi:
        """Open a chip. Its ``select_pin``, if any, must be among the claimed outputs."""

    def close(self) -> None:
        """Release everything, leaving no output high that was low. Safe to repeat."""
