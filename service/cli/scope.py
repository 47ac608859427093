"""``scope``, ``bug-report`` and ``replay``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from service.cli.options import JsonFlag, StorePath, option, quantity
from service.cli.output import print_json, print_rows, say
from service.errors import InputError
from service.formats.atomic import PICTURES, check_outputs

if TYPE_CHECKING:
    from service.scope.view import View

_Station = Annotated[
    int | None, typer.Option("--station", min=1, help="By its number. Default: the last.")
]
_REPLAYED = ("station", "depth_m", "resistivity_ohmm", "sigma_ohmm", "k_method", "same", "flags")


def scope(
    store: Annotated[
        Path | None, typer.Argument(metavar="STORE", help="A log.sqlite, or a bug report.")
    ] = None,
    station: _Station = None,
    config: Annotated[
        Path | None, option("Listen to this tool now. The current stays off.", "--config")
    ] = None,
    duration_s: Annotated[
        float | None, quantity("time", "--duration", help="How long to listen. Default: 20 s.")
    ] = None,
    out: Annotated[Path | None, option("Draw a .png, .pdf or .svg.", "--out", "--plot")] = None,
    csv: Annotated[Path | None, option("Write the raw words to this file.", "--csv")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Show each channel's waveform, spectrum and tones, beside the noise expected."""
    if (store is None) == (config is None):
        raise InputError("give either a store, or --config to listen to the tool itself")
    if config and station:
        raise InputError("--station is one of a store: give the store in place of --config")
    if store and duration_s is not None:
        raise InputError("--duration is for listening with --config, not for a stored station")
    check_outputs([], [out], PICTURES)
    check_outputs([], [csv], (".csv",))
    check_outputs([store, config], [out, csv])
    view = _listened(config, duration_s) if config else _stored(store or Path(), station)
    if csv:
        from service.scope.words import write_words

        write_words(view.recording, csv)
    if out:
        from service.scope.plot import draw

        draw(view.traces, view.title, out)
    if as_json:
        print_rows(view.rows(), as_json)
    else:
        print(view.title, end="\n\n")
        print_rows(view.noise_table(), as_json)
        print()
        print_rows(view.tone_table(), as_json)
    for remark in view.remarks():
        say(remark)
    if not view.recording.time_s.size:
        raise typer.Exit(1)


def _listened(path: Path, duration_s: float | None) -> "View":
    from service.config import load_config
    from service.daemon.testing import listen_or_request
    from service.systemd import configure_logging

    configure_logging()
    return listen_or_request(load_config(path), path, duration_s)


def _stored(path: Path, station: int | None) -> "View":
    from service.scope.bundle import Bundle, is_bundle
    from service.scope.view import View

    if not is_bundle(path):
        return View.of_station(path, station)
    bundle = Bundle.read(path)
    if station not in (None, bundle.station):
        raise InputError(f"{path} holds the words of station {bundle.station} alone")
    with bundle.as_store() as store:
        return View.of_station(store, bundle.station)


def bug_report(
    store: StorePath,
    out: Annotated[Path, option("The .zip to write.", "--out")],
    station: _Station = None,
    log: Annotated[
        Path | None, option("A file of the daemon's log lines. Default: the journal.", "--log")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Pack a station's words, settings, versions and log lines. No token goes in."""
    from service.scope.bundle import pack

    check_outputs([store, log], [out], (".zip",))
    packed = pack(store, station, out, log)
    if as_json:
        print_json({"file": out} | vars(packed))
    size = f"{packed.bytes / 1e3:,.0f} kB, with {packed.log_lines} log lines"
    say(f"station {packed.station} is packed in {out} ({size})")
    shared = [
        "the well's name",
        f"the readings of the job's {packed.other_stations} other stations",
    ]
    say(f"it also holds {', '.join([*shared, *packed.open_hole_logs])}: mind who gets it")
    if not (packed.log_lines or log):
        say("the journal gave no lines: use sudo, or give the daemon's output with --log")


def replay(
    bundle: Annotated[Path, typer.Argument(metavar="REPORT", help="From `casedhole bug-report`.")],
    as_json: JsonFlag = False,
) -> None:
    """Recompute a bug report's station from its words. Exits 1 if the result differs."""
    from service.scope.bundle import Bundle, versions

    report = Bundle.read(bundle)
    depths = report.replay()
    rows = [d.result.as_row() | {"same": d.same, "stored": d.differences} for d in depths]
    print_rows(rows if as_json else [{key: row[key] for key in _REPLAYED} for row in rows], as_json)
    if all(depth.same for depth in depths):
        say("the stored result is reproduced")
        return
    for depth in depths:
        if depth.stored is None:
            say(f"station {depth.result.station}: the report has no stored result to compare")
        for name, was in depth.differences.items():
            value = getattr(depth.result, name)
            say(f"station {depth.result.station}: {name} was {was}, and is {value}")
    if any(depth.stored and not depth.stored.final for depth in depths):
        say("it was not final, so its pass may have grown since it was solved")
    say(f"it was measured by {report.manifest['measured_by']}")
    for name, now in versions().items():
        if (was := report.manifest["versions"].get(name, now)) != now:
            say(f"it was packed with {name} {was}, and this is {now}")
    raise typer.Exit(1)


def register(app: typer.Typer) -> None:
    for command in (scope, bug_report, replay):
        app.command()(command)
