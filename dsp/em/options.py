"""What to match a record against, and how."""

from collections.abc import Sequence
from dataclasses import dataclass

from dsp.em.metal import BALLS
from dsp.em.references import CONDUCTANCES_S, HorizontalSheet, Reference
from dsp.errors import DataError

MAX_CHANNELS = 32


@dataclass(frozen=True)
class Options:
    cycles: int = 32
    references: Sequence[Reference] = ()
    """By default six horizontal sheets, buried as the data require; or with ``metal``, balls."""
    carrier: Sequence[Reference] = ()
    """The carrier's own eddy currents, fitted at any amplitude and then ignored."""
    off_time: bool = False
    metal: bool = False
    repetition_hz: float | None = None

    def __post_init__(self) -> None:
        names = [reference.name for reference in self.references]
        if len(names) + len(self.carrier) > MAX_CHANNELS:
            raise DataError(f"there are more channels than the limit of {MAX_CHANNELS}")
        if twice := [name for name in names if names.count(name) > 1]:
            raise DataError(f"two channels would both be called {twice[0]}")

    @property
    def channels(self) -> tuple[Reference, ...]:
        default = BALLS if self.metal else map(HorizontalSheet, CONDUCTANCES_S)
        return tuple(self.references or default)
