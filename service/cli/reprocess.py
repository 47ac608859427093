"""``reprocess``."""

from typing import Annotated

import typer

from service.cli import koptions as k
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


@k.with_groups
def reprocess(
    store: StorePath,
    *,
    job: _Job = None,
    of_k: k.KOptions,
    of_well: k.WellOptions,
    forget_well: _Forget = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Leave the store as it is.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Recompute a store's results and check them: from the raw words, or with another K."""
    from service import reprocess as work
    from service.kfactor import verdict
    from service.store import Reader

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
