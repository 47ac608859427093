"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from service.errors import InputError
from service.formats.units import parse_quantity

_FEET = ("ft", "feet", "foot", "'")

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object per line.")]
ConfigFile = Annotated[Path, typer.Option("--config", help="The instrument's config.yaml.")]
StorePath = Annotated[Path, typer.Argument(metavar="STORE", help="A log.sqlite.")]
JobOption = Annotated[
    int | None,
    typer.Option("--job", min=1, help="The store's job, by number. Default: the latest."),
]
PassOption = Annotated[
    int | None, typer.Option("--pass", min=1, help="Only this pass. Default: all, combined.")
]
Feet = Annotated[bool, typer.Option("--feet", help="Write depths in feet.")]
DepthUnit = Annotated[
    str | None, typer.Option(metavar="m|ft", help="For a file that does not give its depth unit.")
]
CurveName = Annotated[
    str | None, typer.Option(help="The open-hole curve; else its deep resistivity.")
]


def option(text: str, *names: str, panel: str | None = None) -> Any:
    """An option with its help first, which keeps a long list of them readable."""
    return typer.Option(*names, help=text, rich_help_panel=panel)


def _parsed(text: str, kind: str) -> float:
    try:
        return parse_quantity(text, kind)
    except InputError as error:
        raise typer.BadParameter(str(error)) from error


def quantity(kind: str, *names: str, help: str, panel: str | None = None) -> Any:
    """An option that may carry a unit: ``Annotated[float, quantity("length", ...)]``."""

    def parse(text: str) -> float:
        return _parsed(text, kind)

    return typer.Option(
        *names, parser=parse, metavar=kind.upper(), help=help, rich_help_panel=panel
    )


class TypedInFeet(float):
    """A depth in metres, whose user is to be answered in feet."""


def depth_option(help: str) -> Any:
    """``--depth``."""

    def parse(text: str) -> float:
        depth_m = _parsed(text, "length")
        return TypedInFeet(depth_m) if text.strip().lower().endswith(_FEET) else depth_m

    return typer.Option("--depth", parser=parse, metavar="LENGTH", help=help)
