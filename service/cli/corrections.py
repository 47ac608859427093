"""``correct``, ``discard``, ``restore``, ``rename-well`` and ``remark``, and their list."""

from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from service.cli.options import JobOption, JsonFlag, StorePath, TypedInFeet, depth_option, option
from service.cli.output import print_json, print_rows, say
from service.cli.status_text import date
from service.errors import InputError
from service.station.jobs import Correction, depth_text

Station = Annotated[int, typer.Option(min=1, help="Its number, as `export --singly` lists it.")]
Stations = Annotated[list[int], typer.Option("--station", min=1, help="Can be repeated.")]
Reason = Annotated[str, option("Why, for the record.")]


def in_feet(store: Path, job: int | None) -> bool:
    """Whether a job's depths are shown in feet."""
    from service.store import Reader

    with suppress(InputError), Reader(store) as reader:  # it may be the daemon's alone to read
        return bool((reader.job_settings(job or 0) or {}).get("well", {}).get("depth_unit") == "ft")
    return False


def make_corrections(
    store: Path, asked: list[Correction], as_json: bool, feet: bool = False
) -> list[Correction]:
    """All or none, through the daemon if one is running, since the store may be its alone."""
    from service.control import Client, NoDaemonError
    from service.store.corrections import check

    for correction in asked:
        check(correction, feet)
    found: list[str] = []
    try:
        made = Client(store).correct_all(asked)
    except NoDaemonError:
        from service.daemon import offline

        made, found = offline.correct(store, asked)
    job_in_feet = in_feet(store, made[0].job)
    for each in made:
        if as_json:
            print_json(asdict(each))
        elif not each.number:
            say("nothing changes: the store says so already")
        elif feet and not job_in_feet:
            say(f"{each.described()} ({depth_text(each.depth_m, feet)})")
        else:
            say(each.described(job_in_feet))
    for sentence in found:
        say(sentence)
    return made


def correct(
    store: StorePath,
    station: Station,
    depth: Annotated[float, depth_option("Where it really was: 1585 or 5200ft.")],
    reason: Reason = "",
    as_json: JsonFlag = False,
) -> None:
    """Correct a station's depth."""
    depth_m = round(depth, 6)  # feet leave float dust, which the store would keep
    asked = Correction(kind="depth", station=station, depth_m=depth_m, text=reason)
    make_corrections(store, [asked], as_json, isinstance(depth, TypedInFeet))


def discard(
    store: StorePath, stations: Stations, reason: Reason = "", as_json: JsonFlag = False
) -> None:
    """Leave stations out of the log. Their words stay in the store."""
    make_corrections(
        store, [Correction(kind="discard", station=n, text=reason) for n in stations], as_json
    )


def restore(
    store: StorePath, stations: Stations, reason: Reason = "", as_json: JsonFlag = False
) -> None:
    """Put discarded stations back in the log."""
    make_corrections(
        store, [Correction(kind="restore", station=n, text=reason) for n in stations], as_json
    )


def rename_well(
    store: StorePath,
    name: Annotated[str, option("The right name.")],
    job: JobOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Correct the name of a job's well."""
    make_corrections(store, [Correction(kind="rename", text=name, job=job)], as_json)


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
    make_corrections(
        store, [Correction(kind="remark", text=text, station=station, job=job)], as_json
    )


def corrections(
    store: StorePath,
    job: Annotated[int | None, typer.Option(min=1, help="Only this job's.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """List every correction and remark, oldest first."""
    from service.store import Reader

    with Reader(store) as reader:
        made = reader.corrections(job and reader.survey(job).job)
    feet = {number: in_feet(store, number) for number in {each.job for each in made}}
    lines = (
        {
            "number": each.number,
            "made": date(each.made_unix_s),
            "correction": each.described(feet[each.job]),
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
