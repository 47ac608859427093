"""``reprocess``."""

from typing import Annotated

import typer

from service.cli import koptions as k
from service.cli.options import JsonFlag, StorePath
from service.cli.output import print_rows, progress, say

_TABLE = ("station", "depth_m", "resistivity_ohmm", "sigma_ohmm", "k_method", "changed", "flags")


def reprocess(
    store: StorePath,
    k_method: k.KMethod = None,
    k_factor: k.KValue = None,
    well: k.KWell = None,
    tie: k.TieLog = None,
    tie_curve: k.TieCurve = None,
    tie_top: k.TieTop = None,
    tie_bottom: k.TieBottom = None,
    bypass: k.Bypass = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Leave the store as it is.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Recompute every result from the raw words, with the same K factor or another."""
    from service import reprocess as job
    from service.store import Reader

    options = k.KOptions(k_method, k_factor, well, tie, tie_curve, tie_top, tie_bottom, bypass)
    new_k = None if options == k.KOptions() else options.settings(job.last_k_factor(store))
    with Reader(store) as reader:
        total = len(reader.entries())
    with progress("reprocessing", total) as advance:
        outcome = job.reprocess(store, new_k, write=not dry_run, advance=advance)
    rows = [r.as_row() | {"changed": r.station in outcome.changed} for r in outcome.results]
    print_rows(rows if as_json else [{key: row[key] for key in _TABLE} for row in rows], as_json)
    fate = "would change" if dry_run else "changed"
    say(f"{len(rows) - len(outcome.changed)} results reproduced, {len(outcome.changed)} {fate}")
    for station, reason in outcome.damaged.items():
        say(f"station {station} cannot be recomputed: {reason}")
    if outcome.damaged:
        raise typer.Exit(1)


def register(app: typer.Typer) -> None:
    app.command()(reprocess)
