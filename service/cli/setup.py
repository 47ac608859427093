"""``init`` and ``install``."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from service.cli.options import JsonFlag, option
from service.cli.output import print_json, say
from service.config.shipped import ToolKind, profile_files
from service.errors import InputError
from service.formats.jsonlines import printable

ToolOption = Annotated[
    ToolKind,
    typer.Option(case_sensitive=False, help="The thesis's three taps, or six quiet ones."),
]


class Profile(StrEnum):
    BENCH = "bench"
    FIELD = "field"
    TUTORIAL = "tutorial"


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write the files.")],
    profile: Annotated[
        Profile,
        typer.Option(
            case_sensitive=False, help="The simulator, a real board, or the tutorial's well."
        ),
    ] = Profile.BENCH,
    as_json: JsonFlag = False,
    tool: ToolOption = ToolKind.THESIS,
) -> None:
    """Write a commented config.yaml, and for the field a systemd unit."""
    import shlex

    from service.formats.atomic import replacing
    from service.systemd import write_unit_files

    config = folder / "config.yaml"
    templates = {folder / name: data for name, data in profile_files(profile, tool).items()}
    for path, data in templates.items():
        if path.is_file() and path.read_bytes() != data:
            raise InputError(f"{path} already exists: move it away, or name another folder")
    for path, data in templates.items():
        with replacing(path) as scratch:
            scratch.write_bytes(data)
    files = [*templates, *(write_unit_files(folder, config) if profile is Profile.FIELD else ())]
    if as_json:
        print_json({"profile": profile, "config": config, "files": files})
    say(f"wrote {', '.join(map(str, files))}")
    step = "sudo casedhole install" if profile is Profile.FIELD else "casedhole run"
    say(f"next: {step} --config {shlex.quote(str(config))}")


def install(
    config: Annotated[
        Path, option("The service's config. The field profile is written there if it is absent.")
    ] = Path("/var/lib/casedhole/config.yaml"),
    dry_run: Annotated[bool, option("Only show what would be done.", "--dry-run")] = False,
    root: Annotated[
        Path, option("Install into a system that is mounted here, such as a card's image.")
    ] = Path("/"),
    as_json: JsonFlag = False,
) -> None:
    """Install the service: its user, folder, unit, udev rules and compiled kernels."""
    from itertools import chain

    from service.systemd.install import Installer
    from service.systemd.remaining import remaining

    installer = Installer(config, root, dry_run)
    for step in chain(installer.steps(), remaining(installer)):  # each as it ends: one is slow
        if as_json:
            print_json(vars(step))
        else:
            print(printable(f"{step.state:<12}  {step.step:<13}  {step.detail}"), flush=True)


def register(app: typer.Typer) -> None:
    app.command()(install)
    app.command()(init)
