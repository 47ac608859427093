"""``correct``, ``discard``, ``restore``, ``rename-well`` and ``remark``, and their list."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from service.cli.options import JobOption, JsonFlag, StorePath, option, quantity
from service.cli.output import print_json, print_rows, say
from service.cli.status_text import date
from service.station.jobs import Correction

Station = Annotated[int, typer.Option(min=1, help="Its number, as `export --singly` lists it.")]
Stations = Annotated[list[int], typer.Option("--station", min=1, help="Can be repeated.")]
Reason = Annotated[str, option("Why, for the record.")]


def _describe(made: Correction) -> str:
    if made.kind == "depth":
        was = "no depth" if made.previous_depth_m is None else f"{made.previous_depth_m:.3f} m"
        return f"station {made.station}: {was} corrected to {made.depth_m:.3f} m"
    if made.kind == "rename":
        return f"job {made.job}: the well {made.previous_name!r} renamed {made.text!r}"
    if made.kind in ("match", "unmatch"):
        log = f"job {made.job}" + (f", pass {made.pass_number}" if made.pass_number else "")
        if made.kind == "unmatch":
            return f"{log}: the last depth match undone"
        about = f" about {made.depth_m or 0:.3f} m"
        stretched = f", stretched {made.stretch:+.3%}{about}" if made.stretch else ""
        return f"{log}: depths shifted {made.shift_m:+.3f} m{stretched}"
    if made.kind == "remark":
        return (
            f"job {made.job}: remark" if made.station is None else f"station {made.station}: remark"
        )
    return f"station {made.station}: {'discarded' if made.kind == 'discard' else 'restored'}"


def _make(store: Path, asked: list[Correction], as_json: bool) -> None:
    """Through the daemon if one is running, since the store may be its alone to write."""
    from service.control import Client, NoDaemonError
    from service.store.corrections import check

    for correction in asked:
        check(correction)
    found: list[str] = []
    made: list[Correction] = []
    try:
        for correction in asked:
            made.append(Client(store).correct(correction))
    except NoDaemonError:
        from service.daemon import offline

        rest, found = offline.correct(store, asked[len(made) :])
        made += rest
    finally:
        for each in made:
            if as_json:
                print_json(asdict(each))
            else:
                say(
                    _describe(each) if each.number else "nothing changes: the store says so already"
                )
    for sentence in found:
        say(sentence)


def correct(
    store: StorePath,
    station: Station,
    depth_m: Annotated[
        float, quantity("length", "--depth", help="Where it really was: 1585 or 5200ft.")
    ],
    reason: Reason = "",
    as_json: JsonFlag = False,
) -> None:
    """Correct a station's depth."""
    depth_m = round(depth_m, 6)  # feet leave float dust, which the store would keep
    _make(store, [Correction(kind="depth", station=station, depth_m=depth_m, text=reason)], as_json)


def discard(
    store: StorePath, stations: Stations, reason: Reason = "", as_json: JsonFlag = False
) -> None:
    """Leave stations out of the log. Their words stay in the store."""
    _make(store, [Correction(kind="discard", station=n, text=reason) for n in stations], as_json)


def restore(
    store: StorePath, stations: Stations, reason: Reason = "", as_json: JsonFlag = False
) -> None:
    """Put discarded stations back in the log."""
    _make(store, [Correction(kind="restore", station=n, text=reason) for n in stations], as_json)


def rename_well(
    store: StorePath,
    name: Annotated[str, option("The right name.")],
    job: JobOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Correct the name of a job's well."""
    _make(store, [Correction(kind="rename", text=name, job=job)], as_json)


def remark(
    store: StorePath,
    text: Annotated[str, option("What the log's header is to say.")],
    station: Annotated[
        int | None, typer.Option(min=1, help="The station that it is about.")
    ] = None,
    job: JobOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Add a remark to a job's log."""
    _make(store, [Correction(kind="remark", text=text, station=station, job=job)], as_json)


def corrections(
    store: StorePath,
    job: Annotated[int | None, typer.Option(min=1, help="Only this job's.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """List every correction and remark, oldest first."""
    from service.store import Reader

    with Reader(store) as reader:
        made = reader.corrections(job and reader.survey(job).job)
    lines = (
        {
            "number": each.number,
            "made": date(each.made_unix_s),
            "correction": _describe(each),
            "text": "" if each.kind == "rename" else each.text,
        }
        for each in made
    )
    print_rows(map(asdict, made) if as_json else lines, as_json)
    if not made:
        say("there are no corrections")


def register(app: typer.Typer) -> None:
    for command in (correct, discard, restore, rename_well, remark, corrections):
        app.command()(command)
