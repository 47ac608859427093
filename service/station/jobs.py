"""How stations are grouped, and what the engineer says of them afterwards."""

from dataclasses import dataclass
from typing import Literal

Kind = Literal["depth", "discard", "restore", "rename", "remark", "match", "unmatch"]


@dataclass(frozen=True, kw_only=True)
class Pass:
    """One trip along the well. Its stations have consecutive numbers."""

    number: int
    """Within its job, from 1."""
    stations: int = 0
    """How many have a result and are not discarded."""
    discarded: int = 0
    first_station: int | None = None
    last_station: int | None = None
    top_m: float | None = None
    bottom_m: float | None = None
    started_unix_s: float | None = None
    final: bool = False
    """Whether it has results, and every one is."""


@dataclass(frozen=True, kw_only=True)
class Job:
    """One well, with one casing and one tool."""

    number: int
    well: str
    passes: tuple[Pass, ...]

    @property
    def stations(self) -> int:
        """How many its passes hold, less those discarded."""
        return sum(each.stations for each in self.passes)


@dataclass(frozen=True, kw_only=True)
class Correction:
    """A change to the log that leaves the raw words alone. The store keeps every one.

    A ``match`` moves each depth z of a job or a pass, as the log then has it, by
    ``shift_m + stretch * (z - depth_m)``. An ``unmatch`` takes back the last that still stands.
    """

    kind: Kind
    station: int | None = None
    """Needed by ``depth``, ``discard`` and ``restore``. A remark may name one."""
    depth_m: float | None = None
    """The right depth or, of a ``match``, that at which the stretch adds nothing."""
    text: str = ""
    """The well's new name, the remark, or the reason for any other correction."""
    job: int | None = None
    """If not given: the station's, or else the job in hand."""
    pass_number: int | None = None
    """Of a ``match`` or an ``unmatch``, unless it is of the whole job."""
    shift_m: float | None = None
    """Downwards."""
    stretch: float | None = None
    """In metres per metre."""
    number: int = 0
    """The store fills in this and the rest."""
    made_unix_s: float = 0.0
    previous_depth_m: float | None = None
    previous_name: str | None = None
