"""``init``, ``check`` and ``selftest``."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from service.cli.options import ConfigFile, JsonFlag
from service.cli.output import print_fields, print_json, print_rows, say
from service.errors import InputError


class Profile(StrEnum):
    BENCH = "bench"
    FIELD = "field"


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write the files.")],
    profile: Annotated[
        Profile, typer.Option(case_sensitive=False, help="The simulator, or a real board.")
    ] = Profile.BENCH,
    as_json: JsonFlag = False,
) -> None:
    """Write a commented config.yaml, and for the field a systemd unit."""
    import shlex

    from service.config.shipped import shipped
    from service.formats.atomic import replacing
    from service.systemd import write_unit_files

    config = folder / "config.yaml"
    template = (shipped("config") / f"{profile}.yaml").read_bytes()
    if config.is_file() and config.read_bytes() != template:
        raise InputError(f"{config} already exists: move it away, or name another folder")
    with replacing(config) as scratch:
        scratch.write_bytes(template)
    files = [config, *(write_unit_files(folder, config) if profile is Profile.FIELD else ())]
    if as_json:
        print_json({"profile": profile, "config": config, "files": files})
    say(f"wrote {', '.join(map(str, files))}")
    step = "run" if profile is Profile.BENCH else "selftest"
    say(f"next: casedhole {step} --config {shlex.quote(str(config))}")


def check(config: ConfigFile, as_json: JsonFlag = False) -> None:
    """Validate a config, the skin limits and the headroom included."""
    from service.config import load_config
    from service.config.physics import check_files, signal_v, spare_range, warnings
    from service.config.timing import candidate_frequencies_hz

    checked = load_config(config, physics=True)
    check_files(checked)
    job = checked.plan.depths() if checked.plan else ()
    frequencies_hz = candidate_frequencies_hz(checked)
    summary = {
        "ok": True,
        "backend": checked.backend,
        "store": checked.store,
        "planned_stations": checked.memory.stations if checked.memory else len(job),
        "lowest_frequency_hz": min(frequencies_hz),
        "highest_frequency_hz": max(frequencies_hz),
        "signal_v": signal_v(checked),
        "spare_range": spare_range(checked),
        "longest_station_s": checked.longest_station_s,
    }
    found = warnings(checked)
    print_fields(summary | {"warnings": found} if as_json else summary, as_json)
    for warning in found:
        say(f"warning: {warning}")


def selftest(config: ConfigFile, as_json: JsonFlag = False) -> None:
    """Test the board, with the taps on a pipe. The current flows for a few seconds."""
    from service.acquisition.selftest import run_selftest
    from service.config import load_config
    from service.systemd import configure_logging

    configure_logging()
    checked = load_config(config, physics=True)
    findings = run_selftest(checked, config)
    for_scripts = {"simulated": checked.simulated} if as_json else {}
    print_rows([finding.as_row() | for_scripts for finding in findings], as_json)
    if checked.simulated:
        say("these figures are the simulator's, not a board's")
    if not all(finding.passed for finding in findings):
        raise typer.Exit(1)


def register(app: typer.Typer) -> None:
    for command in (init, check, selftest):
        app.command()(command)
