"""How stations are grouped, and what the engineer says of them afterwards."""

from dataclasses import dataclass
from typing import Literal

from service.formats.units import FOOT_M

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
    sigma_m: float | None = None
    """Of the shift."""
    number: int = 0
    """The store fills in this and the rest."""
    made_unix_s: float = 0.0
    previous_depth_m: float | None = None
    previous_name: str | None = None

    def described(self, feet: bool = False) -> str:
        """A stored correction in one line, without its reason or the text of a remark."""
        job, station = f"job {self.job}", f"station {self.station}"
        if self.kind == "depth":
            was, now = (depth_text(m, feet) for m in (self.previous_depth_m, self.depth_m))
            return f"{station}: {was} corrected to {now}"
        if self.kind == "rename":
            return f"{job}: the well {self.previous_name!r} renamed {self.text!r}"
        if self.kind == "remark":
            return f"{job if self.station is None else station}: remark"
        if self.kind in ("discard", "restore"):
            return f"{station}: {'discarded' if self.kind == 'discard' else 'restored'}"
        log = f"{job}, pass {self.pass_number}" if self.pass_number else job
        if self.kind == "unmatch":
            return f"{log}: the last depth match undone"
        shift_m, about = self.shift_m or 0.0, depth_text(self.depth_m or 0.0, feet)
        shifted = f"depths moved {depth_text(abs(shift_m), feet)} {'up' if shift_m < 0 else 'down'}"
        stretched = f", and stretched {self.stretch:+.3%} about {about}" if self.stretch else ""
        return f"{log}: {shifted}{stretched}"


def depth_text(depth_m: float | None, feet: bool = False) -> str:
    """A depth as a message gives it."""
    if depth_m is None:
        return "no depth"
    return f"{depth_m / FOOT_M:.2f} ft" if feet else f"{depth_m:.3f} m"
