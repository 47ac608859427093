"""The operator's formation tops and perforations, and the intervals that are booked by them."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dsp.petro import Interpretation
from dsp.petro.intervals import Interval
from service.errors import InputError
from service.formats.columns import Column
from service.formats.table import read_table

MOST_ROWS = 1000

_THINNEST_M = 0.5  # worth a gun
_CLOSED = ("squeez", "plug", "clos", "shut", "isolat", "abandon", "plan", "propos")
_COLUMNS = (
    Column(
        "top_m", ("top_depth", "top_md", "from", "start"), complete=True, fallbacks=("depth", "md")
    ),
    Column(
        "bottom_m",
        ("base", "bottom_depth", "bottom_md", "base_md", "base_depth", "to", "end"),
        required=False,
    ),
    Column(
        "name",
        ("formation", "surface", "marker", "horizon", "top_name"),
        False,
        "text",
        fallbacks=("zone", "unit"),
    ),
    Column("kind", ("type",), required=False, kind="text"),
    Column("well", ("well_name", "wellbore", "uwi"), required=False, kind="text"),
    Column("status", ("state",), required=False, kind="text"),
)


@dataclass(frozen=True)
class Completion:
    """``None`` is a table that was not given."""

    formations: list[tuple[str, Interval]] | None = None
    perforations: list[Interval] | None = None
    """Those that are open."""

    def formation_of(self, part: Interval) -> str | None:
        """The one that holds most of it."""
        shares = [(part.overlap_m(bed), name) for name, bed in self.formations or ()]
        return max(shares)[1] if shares and max(shares)[0] > 0 else None

    def unperforated(self, answer: Interpretation) -> list[Interval]:
        """The bypassed pay outside every open perforation, with the most oil, or rock, first."""
        parts = []
        for zone in answer.zones.bypassed:
            top_m = zone.top_m
            for shot in [*(self.perforations or ()), Interval(math.inf, math.inf)]:
                parts.append(Interval(top_m, min(shot.top_m, zone.bottom_m)))
                top_m = max(top_m, shot.bottom_m)

        def worth(part: Interval) -> tuple[float, float]:
            booked = answer.book(part)
            return booked.hydrocarbon_now_m[0] or 0.0, booked.net_m[0] or 0.0

        return sorted((p for p in parts if p.thickness_m >= _THINNEST_M), key=worth, reverse=True)


def read_completion(tops: Path | None, perforations: Path | None, notes: list[str]) -> Completion:
    """One table may hold both, if its ``kind`` column says which rows are perforations."""
    beds: list[tuple[float, float, str]] = []
    shots: list[Interval] | None = None if perforations is None else []
    for path in dict.fromkeys(filter(None, (tops, perforations))):
        table = read_table(path, _COLUMNS)
        if len(table) > MOST_ROWS:
            raise InputError(f"{path} has {len(table)} rows; the limit is {MOST_ROWS}")
        if tops == perforations and "kind" not in table:
            raise InputError(f"{path} needs a column `kind` to tell perforations from tops")
        if len(wells := {name for name in table.texts.get("well", ()) if name}) > 1:
            raise InputError(f"{path} lists {len(wells)} wells; keep only this well's rows")
        notes += table.notes
        names, kinds, states = (
            table.texts.get(k, [""] * len(table)) for k in ("name", "kind", "status")
        )
        bottoms_m = table["bottom_m"] if "bottom_m" in table else np.full(len(table), np.nan)
        for row, (top_m, bottom_m) in enumerate(
            zip(table["top_m"].tolist(), bottoms_m.tolist(), strict=True)
        ):
            if bottom_m <= top_m:
                raise InputError(f"{table.where(row)}: the bottom must be deeper than the top")
            if path == tops and "perf" not in kinds[row].lower():
                beds.append((top_m, bottom_m, " ".join(names[row].split()) or f"row {row + 1}"))
            elif not kinds[row].lower().startswith(("top", "formation")):
                if math.isnan(bottom_m):
                    raise InputError(f"{table.where(row)}: a perforation needs a top and a bottom")
                is_open = not states[row].strip().lower().startswith(_CLOSED)
                shots = [*(shots or ()), *[Interval(top_m, bottom_m)] * is_open]
    beds.sort(key=lambda bed: bed[0])
    nexts_m = [*(top_m for top_m, _, _ in beds[1:]), math.inf]
    formations = [
        (name, Interval(top_m, next_m if math.isnan(bottom_m) else bottom_m))
        for (top_m, bottom_m, name), next_m in zip(beds, nexts_m, strict=False)
    ]
    return Completion(formations if tops else None, shots and sorted(shots, key=lambda p: p.top_m))
