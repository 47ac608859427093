"""``reprocess``."""

from typing import Annotated

import typer

from service.cli import koptions as k
from service.cli.columns import DepthColumn
from service.cli.options import JsonFlag, StorePath, option
from service.cli.output import print_rows, progress, say

_TABLE = ("station", "depth_m", "resistivity_ohmm", "sigma_ohmm", "k_method", "changed", "flags")

_Job = Annotated[
    int | None,
    typer.Option("--job", min=1, help="Default: every job; with a new K or well, the latest."),
]
_Forget = Annotated[
    bool,
    option("Drop what the config or an earlier run said of it.", "--forget-well", panel="The well"),
]


def reprocess(
    store: StorePath,
    job: _Job = None,
    k_method: k.KMethod = None,
    k_factor: k.KValue = None,
    well: k.KWell = None,
    tie: k.TieLog = None,
    tie_curve: k.TieCurve = None,
    tie_top: k.TieTop = None,
    tie_bottom: k.TieBottom = None,
    bypass: k.Bypass = None,
    shoe_depth: k.ShoeDepth = None,
    return_distance: k.ReturnDistance = None,
    reference_distance: k.ReferenceDistance = None,
    cement_resistivity: k.CementResistivity = None,
    hole_diameter: k.HoleDiameter = None,
    cement_top: k.CementTop = None,
    outer_shoe_depth: k.OuterShoeDepth = None,
    outer_size: k.OuterSize = None,
    forget_well: _Forget = False,
    depth_column: DepthColumn = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Leave the store as it is.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Recompute a store's results and check them: from the raw words, or with another K."""
    from service import reprocess as work
    from service.kfactor import verdict
    from service.store import Reader

    of_k = k.KOptions(
        k_method, k_factor, well, tie, tie_curve, tie_top, tie_bottom, bypass, depth_column
    )
    outside = (cement_resistivity, hole_diameter, cement_top, outer_shoe_depth, outer_size)
    of_well = k.WellOptions(shoe_depth, return_distance, reference_distance, *outside)
    new_k, site = None, None
    with Reader(store) as reader:
        if of_k != k.KOptions() or of_well != k.WellOptions() or forget_well:
            job = reader.survey(job).job
            last = work.last_settings(reader, job)
            if of_k != k.KOptions():
                new_k = of_k.settings(last.k_factor)
            if of_well != k.WellOptions() or forget_well:
                known = None if forget_well else last.well
                site = of_well.settings(last.casing.outer_radius_m, known)
        total, discarded = len(reader.entries(job)), reader.discarded()
    with progress("reprocessing", total) as advance:
        outcome = work.reprocess(
            store, new_k, write=not dry_run, advance=advance, job=job, site=site
        )
    rows = [r.as_row() | {"changed": r.station in outcome.changed} for r in outcome.results]
    print_rows(rows if as_json else [{key: row[key] for key in _TABLE} for row in rows], as_json)
    for number in dict.fromkeys(result.job for result in outcome.results):
        kept = [r for r in outcome.results if r.job == number and r.station not in discarded]
        say(f"job {number}: {verdict(kept)}")
    fate = "would change" if dry_run else "changed"
    say(f"{len(rows) - len(outcome.changed)} results reproduced, {len(outcome.changed)} {fate}")
    for station, reason in outcome.damaged.items():
        say(f"station {station} cannot be recomputed: {reason}")
    if outcome.damaged:
        raise typer.Exit(1)


def register(app: typer.Typer) -> None:
    app.command()(reprocess)
