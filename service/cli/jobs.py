"""``new-job``, ``new-pass``, ``finish``, ``arm``, ``disarm``, ``set-time`` and ``set-limits``."""

import math
import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from service.cli import koptions as k
from service.cli.options import ConfigFile, JsonFlag, option, quantity
from service.cli.output import print_json, say
from service.cli.remote import daemon_of, with_or_without_daemon
from service.cli.status_text import clock, limits, span, what_next
from service.errors import InputError

_HEADER = "The log's header"


def _begun(status: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print_json(status)
    else:
        well = f" ({' '.join(status['well'].split())})" if status["well"] else ""
        say(f"now in job {status['job']}{well}, pass {status['pass_number']}")
        if coming := what_next(status):
            say(coming)


def _begun_offline(job: int, pass_number: int, found: list[str], as_json: bool) -> None:
    for sentence in found:
        say(sentence)
    if as_json:
        print_json({"job": job, "pass_number": pass_number})
    else:
        say(f"no daemon is running: `casedhole run` will start in job {job}, pass {pass_number}")


def new_pass(config: ConfigFile, as_json: JsonFlag = False) -> None:
    """Close the pass in hand and begin a repeat. A plan or a schedule starts over."""
    from service.config import load_config
    from service.control import Client

    def alone() -> None:
        from service.daemon import offline

        place, found = offline.start_pass(load_config(config, physics=True))
        _begun_offline(*place, found, as_json)

    client = Client(load_config(config).store)
    with_or_without_daemon(lambda: _begun(client.start_pass(), as_json), alone)


def finish(
    store: Annotated[
        Path | None, typer.Argument(help="A store, in place of the config that names it.")
    ] = None,
    config: Annotated[Path | None, typer.Option(help="The instrument's config file.")] = None,
    shutdown: Annotated[
        bool, option("Then end the daemon, so that the power may be cut.", "--shutdown")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Close the pass in hand, check it, and return when every result is final."""
    from service.config import load_config
    from service.control import Client

    if (store and config) or not (path := store or (config and load_config(config).store)):
        raise InputError("give either --config or a store")

    def alone() -> dict[str, Any]:
        from service.daemon import offline

        place, final = offline.finish(path)
        return place._asdict() | {"final": final}

    status = with_or_without_daemon(lambda: Client(path).finish(shutdown), alone)
    if as_json:
        print_json(status)
        return
    for sentence in _verdicts(path, status["job"]):
        say(sentence)
    say(f"job {status['job']}: {'every result is final' if status['final'] else 'no stations'}")
    if shutdown:
        say("the store is closed, and the power may be cut")


def _verdicts(store: Path, job: int) -> list[str]:
    """What the check of a job's last pass found, if this user may read the store."""
    from service.kfactor import verdict
    from service.store import read_survey

    with suppress(InputError):
        stations = read_survey(store, job).stations
        last = [each for each in stations if each.pass_number == stations[-1].pass_number]
        return [f"job {job}, pass {each.pass_number}: {verdict(last)}" for each in last[:1]]
    return []


def _key_and_value(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"write --set as KEY=VALUE, such as county=Kern, not {text!r}")
    return key.strip().lower(), value.strip()


def new_job(
    config: ConfigFile,
    name: Annotated[
        str | None, option("The well. Without it, the config's well again.", panel=_HEADER)
    ] = None,
    uwi: Annotated[str | None, option("Its unique well identifier.", panel=_HEADER)] = None,
    field: Annotated[str | None, option("Its field.", panel=_HEADER)] = None,
    company: Annotated[str | None, option("Its operator.", panel=_HEADER)] = None,
    others: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="Any other key of the config's well block. Can be repeated.",
            rich_help_panel=_HEADER,
        ),
    ] = None,
    shoe_depth: k.ShoeDepth = None,
    casing_size: k.CasingSize = None,
    casing_weight: k.CasingWeight = None,
    as_json: JsonFlag = False,
) -> None:
    """Close the job in hand and begin another, in the same well or a new one."""
    from service.config import load_config
    from service.control import Client

    written = load_config(config)
    named = {"name": name, "uwi": uwi, "field": field, "company": company}
    well = {key: value for key, value in named.items() if value is not None}
    well |= dict(map(_key_and_value, others or []))
    if "name" in well and not well["name"].strip():
        raise InputError("the well's name is empty")
    block = ({} if "name" in well else written.well.model_dump(mode="json")) | well
    block |= {} if shoe_depth is None else {"shoe_depth_m": shoe_depth}
    casing = k.CasingOptions(casing_size, casing_weight).settings(written.casing).model_dump()

    def alone() -> None:
        from service.daemon import offline

        place, found = offline.start_job(load_config(config, physics=True), block, casing)
        _begun_offline(*place, found, as_json)

    client = Client(written.store)
    with_or_without_daemon(lambda: _begun(client.start_job(block, casing), as_json), alone)


def arm(
    config: ConfigFile,
    delay: Annotated[
        float | None, quantity("time", help="In place of the config's start delay: 90min.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Start memory mode's delay now. When it has run, the tool measures unasked."""
    status = daemon_of(config).arm(delay)
    if as_json:
        print_json(status)
        return
    left_s = status["next_station_in_s"]
    first = f"the first station is due in {span(left_s)}" if left_s else "the delay has run"
    say(f"armed for job {status['job']}, pass {status['pass_number']}: {first}")
    if status["clock_offset_s"] is None:
        say("the time has not been set from the surface: `casedhole set-time` does that")


def disarm(config: ConfigFile, as_json: JsonFlag = False) -> None:
    """Stop memory mode until it is armed again, even through a restart."""
    from service.config import load_config
    from service.control import Client

    def alone() -> tuple[dict[str, Any], str]:
        from service.daemon import offline

        offline.disarm(load_config(config, physics=True))
        return {"armed": False}, "no daemon is running: it will start disarmed"

    client = Client(load_config(config).store)
    status, message = with_or_without_daemon(
        lambda: (client.disarm(), "disarmed: the current is off"), alone
    )
    print_json(status) if as_json else say(message)


def _unix_s(text: str) -> float:
    from service.formats.times import parse_time

    try:
        unix_s = float(text) if text.replace(".", "", 1).isdecimal() else parse_time(text, None)
    except ValueError as error:
        raise InputError(f"--time: {text[:40]!r} {error}") from None
    if math.isnan(unix_s):
        raise InputError("--time is empty")
    return unix_s


def set_time(
    config: ConfigFile,
    surface: Annotated[
        str,
        option(
            "What the surface clock reads now: 2026-03-01 14:05:00, in UTC unless it names a "
            "zone, or seconds since 1970.",
            "--time",
        ),
    ],
    as_json: JsonFlag = False,
) -> None:
    """Record how far the tool's clock is from the surface's, for `merge-depth`."""
    given_s, unix_s = time.monotonic(), _unix_s(surface)
    status = daemon_of(config).set_time(unix_s + time.monotonic() - given_s)
    print_json(status) if as_json else say(f"the tool's clock reads {clock(status)}")


def set_limits(
    config: ConfigFile,
    precision: Annotated[
        float | None, quantity("fraction", help="A station ends once its sigma is this: 2%.")
    ] = None,
    max_drive: Annotated[
        float | None, quantity("time", help="Or once the current has flowed this long: 90s.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Change when a station ends, from the next one on."""
    if precision is None and max_drive is None:
        raise InputError("give --precision, --max-drive or both")
    status = daemon_of(config).set_limits(precision, max_drive)
    print_json(status) if as_json else say(f"each station now runs {limits(status)}")


def register(app: typer.Typer) -> None:
    for command in (new_job, new_pass, finish, arm, disarm, set_time, set_limits):
        app.command()(command)
