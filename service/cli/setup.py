"""``init``."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from service.cli.options import JsonFlag
from service.cli.output import print_json, say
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


def register(app: typer.Typer) -> None:
    app.command()(init)
